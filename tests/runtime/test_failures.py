"""Whatever goes wrong, the run ends, names the cause, keeps its signals, and cleans up."""

import errno
import json
import os
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import (
    KAPPAGRID,
    Mosquitto,
    busy,
    cli,
    free_port,
    is_alive,
    is_listening,
    missing,
    program,
    rows_written,
    simulate,
    wait_for,
    write,
)

import kappagrid
from kappagrid.broker.link.control import PROTOCOL

LONG = busy(duration=3000, secondary={"policy": "restore"})
TOKEN = {"KAPPAGRID_TOKEN": "secret"}


def shared_memory():
    return set(Path("/dev/shm").glob("kappagrid-*"))


def assert_kept(folder, cause):
    result = kappagrid.open_result(folder)
    assert (result.status, result.verdict) == ("failed", None)
    assert cause in result.summary["failure"]
    assert (
        result["inv1.id"][:100].tobytes()
        == simulate(LONG, {"duration": 0.5})["inv1.id"][:100].tobytes()
    )


@pytest.fixture
def running(start, tmp_path):
    def begin(*flags):
        run = start(
            "kappagrid",
            "run",
            write(tmp_path / "s.json", LONG),
            "--out",
            "out",
            *flags,
            start_new_session=True,
        )
        wait_for(lambda: rows_written(tmp_path / "out") > 100)
        return run

    before = shared_memory()
    yield begin
    assert shared_memory() <= before


@pytest.mark.parametrize("victim", ["agent inv2", "plant", "dispatcher", "broker", "supervisor"])
def test_the_death_of_any_process_ends_the_run_within_five_seconds(running, tmp_path, victim):
    run = running()
    family = run.family()
    assert len(family) == 3 + 4
    run.role(victim).kill()
    assert run.wait(5) == 1
    assert f"error: the {victim}" in run.output
    assert not any(map(is_alive, family))
    assert_kept(tmp_path / "out", victim)


@pytest.mark.parametrize("coupling", ["shm", "tcp", "inprocess"])
@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")]
)
def test_ctrl_c_ends_the_run_within_five_seconds(running, tmp_path, coupling, number, cause):
    run = running("--coupling", coupling)
    family = run.family()
    os.killpg(run.popen.pid, number)
    assert run.wait(5) == 1
    assert cause in run.output
    assert not any(map(is_alive, family))
    assert_kept(tmp_path / "out", cause)


def test_when_the_launcher_is_killed_the_rest_end_and_the_stream_opens(running, tmp_path):
    run = running()
    family = run.family()
    run.popen.kill()
    wait_for(lambda: not any(map(is_alive, family)), 5)
    assert_kept(tmp_path / "out", "cut off")
    assert cli("export", tmp_path / "out").returncode == 0


@pytest.mark.parametrize(
    ("victim", "cause"),
    [
        ("agent inv2", "the agent of inv2 has been silent for 2 s"),
        ("plant", "the plant has been silent for 2 s"),
        ("dispatcher", "the dispatcher has been silent"),
    ],
)
def test_a_frozen_process_is_named_within_a_bounded_time(running, tmp_path, victim, cause):
    run = running("--timeout", 2, "--set", "secondary.timeout=1")
    family = run.family()
    run.role(victim).suspend()
    assert run.wait(15) == 1
    assert not any(map(is_alive, family))
    assert_kept(tmp_path / "out", cause)


@pytest.mark.parametrize(
    ("coupling", "harm"), [("shm", "kill"), ("tcp", "kill"), ("shm", "freeze")]
)
def test_a_lost_agent_can_be_tripped_and_then_rejoins(start, tmp_path, coupling, harm):
    scenario = busy(
        duration=3000,
        secondary={"policy": "dapi"},
        communication={},
        events=[{"at": 0, "dispatch": "inv2", "mode": "gfm"}],
    )
    flags = "--on-agent-loss", "trip", "--coupling", coupling, "--timeout", 2
    run = start("kappagrid", "run", write(tmp_path / "s.json", scenario), "--out", "out", *flags)
    wait_for(lambda: rows_written(tmp_path / "out") > 300)
    agent = run.role("agent inv2")
    if harm == "freeze":
        agent.suspend()
        time.sleep(0.5)
        stalled = rows_written(tmp_path / "out")
        wait_for(lambda: rows_written(tmp_path / "out") > stalled + 200)
        agent.resume()
    else:
        agent.kill()
    wait_for(lambda: not is_alive(agent))
    run.role("agent inv2")
    time.sleep(1)
    rows = rows_written(tmp_path / "out")
    wait_for(lambda: rows_written(tmp_path / "out") > rows + 2500)
    run.popen.terminate()
    run.wait()
    result = kappagrid.open_result(tmp_path / "out")
    lost, rejoined = result.summary["happenings"]
    assert (lost["lost"], rejoined["rejoined"]) == ("inv2", "inv2")
    assert result.at("inv2.i_bridge", lost["at"] + 0.05) < 0.01
    assert result["inv2.i_bridge"].max() < 0.5 * 34
    assert (result["inv2.p"][-1], result["inv2.kappa_v"][-1]) == pytest.approx((1000, 1), rel=0.1)


POLICIES = """
import kappagrid

class Raises(kappagrid.Policy):
    def step(self, seen):
        return [] if seen.t < 0.2 else 1 / 0

class Hangs(kappagrid.Policy):
    def step(self, seen):
        while seen.t >= 0.2:
            pass

class NotANumber(kappagrid.Policy):
    def step(self, seen):
        yield kappagrid.Command(inverter="inv1", kappa_v=1 if seen.t < 0.2 else float("nan"))

class Stranger(kappagrid.Policy):
    def step(self, seen):
        yield kappagrid.Command(inverter="inv1" if seen.t < 0.2 else "inv11", mode="gfm")

class Exits(kappagrid.Policy):
    def step(self, seen):
        if seen.t >= 0.2:
            raise SystemExit(0)
"""


@pytest.mark.parametrize("coupling", ["inprocess", "shm"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Raises", r"failed at t = 0.2 s, at .*bad.py:6: ZeroDivisionError"),
        ("Hangs", r"did not return within 0.5 s at t = 0.2 s, at .*bad.py:1[01]"),
        ("NotANumber", r"bad.py:15: kappa_v: expected a finite number"),
        ("Stranger", r"no inverter 'inv11'; did you mean 'inv1'"),
        ("Exits", r"SystemExit"),
    ],
)
def test_a_faulty_policy_gets_a_clear_error_and_the_signals_are_kept(
    tmp_path, coupling, name, words
):
    (tmp_path / "bad.py").write_text(POLICIES)
    with pytest.raises(kappagrid.RunError, match=words) as caught:
        kappagrid.run(
            busy(secondary={"timeout": 0.5}),
            policy=f"{tmp_path / 'bad.py'}:{name}",
            coupling=coupling,
        )
    assert caught.value.result.status == "failed"
    assert caught.value.result.t[-1] >= 0.199
    wait_for(lambda: "policy" not in [thread.name for thread in threading.enumerate()], 5)
    assert not psutil.Process().children(recursive=True)


def test_a_policy_is_found_through_an_entry_point(tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import kappagrid\nclass P:\n    def step(self, seen):\n        yield "
        "kappagrid.Command(inverter='inv2', kappa_v=0.7)\n"
    )
    (info := tmp_path / "plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[kappagrid.policies]\nmine = plugin:P\n")
    done = cli(
        "run",
        write(tmp_path / "s.json", busy()),
        "--policy",
        "mine",
        "--out",
        tmp_path / "out",
        env={"PYTHONPATH": str(tmp_path)},
    )
    assert done.returncode == 0, done.stderr
    assert kappagrid.open_result(tmp_path / "out")["inv2.kappa_v"][-1] == 0.7


@pytest.mark.parametrize("coupling", ["inprocess", "shm"])
def test_a_full_disk_leaves_a_result_that_opens(tmp_path, coupling):
    (disk := tmp_path / "disk").mkdir()
    private = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        missing("a mount namespace")
    run = (
        f"{' '.join(KAPPAGRID)} run {write(tmp_path / 's.json', LONG)} --coupling {coupling} --out "
        f"{disk}/out"
    )
    script = (
        f"mount -t tmpfs -o size=500k tmpfs {disk} && {run}; code=$?; cp -r {disk}/out {tmp_path}; "
        "exit $code"
    )
    done = subprocess.run(
        [*private, "sh", "-c", script], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert_kept(tmp_path / "out", os.strerror(errno.ENOSPC))


@pytest.fixture
def waiting_plant(mosquitto, start, tmp_path):
    scenario, port = write(tmp_path / "s.json", LONG), free_port()

    def role(kind, *flags, env=TOKEN):
        place = {
            "plant": ["--listen", f"127.0.0.1:{port}", "--out", "out"],
            "agent": ["--plant", f"127.0.0.1:{port}"],
        }
        return start(
            "kappagrid",
            kind,
            scenario,
            "--broker",
            mosquitto.url,
            *place.get(kind, []),
            *flags,
            env=env,
        )

    role.port = port
    return role


def test_missing_roles_are_named_after_a_bounded_wait(waiting_plant):
    agent = waiting_plant("agent", "inv1", "inv3")
    plant = waiting_plant("plant", "--wait", 3)
    assert (plant.wait(), agent.wait()) == (1, 1)
    assert "still misses the agent of inv2, the dispatcher" in plant.output
    for kind, *names in (["agent", "inv1"], ["dispatcher"]):
        alone = waiting_plant(kind, *names, "--wait", 1)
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


def test_a_wrong_peer_is_refused_by_name_and_the_run_goes_on(waiting_plant, tmp_path):
    plant, first = waiting_plant("plant"), waiting_plant("agent", "inv1", "inv2", "inv3")
    waiting_plant("dispatcher")
    wait_for(lambda: rows_written(tmp_path / "out"))
    for flags, env, words in (
        (["--set", "seed=1"], TOKEN, "it has another scenario"),
        (["--coupling", "tcp"], {"KAPPAGRID_TOKEN": "guess"}, "its token is wrong"),
        (["--coupling", "tcp"], TOKEN, "the name 'inv2' is already taken"),
    ):
        peer = waiting_plant("agent", "inv2", *flags, env=env)
        assert peer.wait() == 2
        assert f"refused the agent of inv2: {words}" in peer.output
    hello = {
        "kind": "hello",
        "protocol": PROTOCOL,
        "version": "0.0.1",
        "token": "secret",
        "inverters": ["inv2"],
    }
    for data, answer in (
        (json.dumps(hello).encode() + b"\n", b"inv2: it is version 0.0.1"),
        (b"GET / HTTP/1.1\r\n\r\n", b""),
    ):
        with socket.create_connection(("127.0.0.1", waiting_plant.port), 20) as peer:
            peer.sendall(data)
            reply = peer.makefile("rb").read()
            assert answer in reply if answer else not reply
    rows = rows_written(tmp_path / "out")
    wait_for(lambda: rows_written(tmp_path / "out") > rows)

    plant.popen.kill()
    assert first.wait(5) == 1
    assert "the plant has ended" in first.output
    assert_kept(tmp_path / "out", "cut off")


def test_roles_on_their_own_need_a_token_and_the_same_scenario(waiting_plant):
    assert waiting_plant("plant", env={"KAPPAGRID_TOKEN": ""}).wait() == 2
    plant, dispatcher = waiting_plant("plant"), waiting_plant("dispatcher", "--set", "seed=1")
    assert (dispatcher.wait(), plant.wait()) == (2, 1)
    assert "the dispatcher has another scenario" in plant.output


def test_a_local_run_listens_on_loopback_only(running):
    run = running("--dashboard", "--listen", f"127.0.0.1:{(port := free_port())}")
    wait_for(lambda: is_listening(port))
    listening = {
        c.laddr
        for process in run.family()
        for c in process.net_connections()
        if c.status == psutil.CONN_LISTEN
    }
    assert (len(listening), {address.ip for address in listening}) == (3, {"127.0.0.1"})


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
