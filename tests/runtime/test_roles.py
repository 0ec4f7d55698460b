"""Roles that are started alone: who is let in, and who is named when missing."""

import json
import socket
import subprocess

import pytest
from helpers import (
    LONG,
    Mosquitto,
    assert_kept,
    busy,
    cli,
    program,
    rows_written,
    wait_for,
    write,
)

from kappagrid.version import VERSION

TOKEN = {"KAPPAGRID_TOKEN": "secret"}


@pytest.fixture
def role(roles_of):
    return roles_of(LONG)


def test_missing_roles_are_named_after_a_bounded_wait(role):
    agent = role("agent", "inv1", "inv3")
    plant = role("plant", "--wait", 3)
    assert (plant.wait(), agent.wait()) == (1, 1)
    assert "is still waiting for the agent of inv2, the dispatcher" in plant.output
    for kind, *names in (["agent", "inv1"], ["dispatcher"]):
        alone = role(kind, *names, "--wait", 1)
        assert alone.wait() == 1
        assert "the plant" in alone.output


def test_a_missing_broker_and_a_busy_port_are_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        listen = "--listen", f"127.0.0.1:{port}"
        for command in (
            ["plant", "four-droop", *listen],
            ["broker", "--port", port],
            ["run", "four-droop", "--dashboard", *listen],
        ):
            done = cli(*command, cwd=tmp_path, env=TOKEN)
            assert done.returncode == 1
            assert f"cannot listen on 127.0.0.1:{port}: address already in use" in done.stderr
    done = cli("run", "four-droop", "--broker", f"mqtt://127.0.0.1:{port}", cwd=tmp_path)
    assert (done.returncode, f"the broker mqtt://127.0.0.1:{port}" in done.stderr) == (1, True), (
        done.stderr
    )


def test_a_wrong_peer_is_refused_by_name_and_the_run_goes_on(role, tmp_path):
    plant = role("plant")
    first = role("agent", "inv1", "inv2", "inv3")
    role("dispatcher")
    wait_for(lambda: rows_written(tmp_path / "out"))
    for flags, env, words in (
        (["--set", "seed=1"], TOKEN, "it has another scenario"),
        (["--coupling", "tcp"], {"KAPPAGRID_TOKEN": "guess"}, "its token is wrong"),
        (["--coupling", "tcp"], TOKEN, "the name 'inv2' is already taken"),
    ):
        peer = role("agent", "inv2", *flags, env=env)
        assert peer.wait() == 2
        assert f"refused the agent of inv2: {words}" in peer.output
    hello = {"kind": "hello", "token": "secret", "inverters": ["inv2"]}

    def greeting(protocol, version):
        return json.dumps(hello | {"protocol": protocol, "version": version}).encode() + b"\n"

    for data, answer in (
        (greeting(2, "0.0.1"), b"inv2: it is version 0.0.1"),
        (greeting(1, VERSION), b"with protocol 1, and the plant is"),
        (b"GET / HTTP/1.1\r\n\r\n", b""),
    ):
        with socket.create_connection(("127.0.0.1", role.port), 20) as peer:
            peer.sendall(data)
            reply = peer.makefile("rb").read()
            assert answer in reply if answer else not reply
    rows = rows_written(tmp_path / "out")
    wait_for(lambda: rows_written(tmp_path / "out") > rows)

    plant.popen.kill()
    assert first.wait(5) == 1
    assert "the plant ended and gave no reason" in first.output
    assert_kept(tmp_path / "out", "cut off")


def test_roles_on_their_own_need_a_token_and_the_same_scenario(role):
    assert role("plant", env={"KAPPAGRID_TOKEN": ""}).wait() == 2
    plant = role("plant")
    dispatcher = role("dispatcher", "--set", "seed=1")
    assert (dispatcher.wait(), plant.wait()) == (2, 1)
    assert "the dispatcher has another scenario" in plant.output


def test_an_outside_broker_works_with_a_password_and_tls(start, tmp_path):
    key, certificate, passwords = (
        tmp_path / name for name in ("key.pem", "certificate.pem", "passwords")
    )
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run(
        [program("openssl"), *request, "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", passwords, "lab", "p@ss"], check=True)
    broker = Mosquitto(
        start, tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}\n"
    )
    good = {
        "KAPPAGRID_MQTT_USERNAME": "lab",
        "KAPPAGRID_MQTT_PASSWORD": "p@ss",
        "KAPPAGRID_MQTT_CA": str(certificate),
    }
    for wrong, code, words in (
        ({}, 0, ""),
        ({"KAPPAGRID_MQTT_PASSWORD": "no"}, 1, "refused the login"),
        ({"KAPPAGRID_MQTT_CA": ""}, 1, "is not trusted"),
    ):
        done = cli(
            "run",
            write(tmp_path / "s.json", busy()),
            "--broker",
            f"mqtts://127.0.0.1:{broker.port}",
            cwd=tmp_path,
            env=good | wrong,
        )
        assert (done.returncode, words in done.stderr) == (code, True), done.stderr
    assert not any(b"p@ss" in path.read_bytes() for path in (tmp_path / "results").rglob("*.*"))
