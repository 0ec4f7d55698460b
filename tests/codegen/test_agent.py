"""The C agent as a program: in real time, in single precision, and when something goes wrong."""

import json
import signal
import socket
import subprocess

import numpy as np
import pytest
from helpers import (
    feeder,
    free_port,
    program,
    rows_written,
    simulate,
    subscriber,
    unit,
    wait_for,
)

import kappagrid
from kappagrid.codegen import folder as code

TOPICS = "kappagrid/test/inverters/inv"
ONE = feeder(
    unit(rating=2e4, setpoint={"p": 5e3}),
    ratio=10,
    step="100 us",
    events=[{"at": 0.05, "dispatch": "inv", "mode": "gfm", "setpoint": {"p": 9e3}, "ramp": 0.05}],
)


def assert_ends(agent, code, words):
    assert agent.wait(20) == code
    (line,) = agent.output.splitlines()
    assert line.startswith("error: ")
    assert words in line


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """By its own Makefile."""
    out, scenario = tmp_path_factory.mktemp("c"), kappagrid.load(ONE)
    code.write(out, code.sources(scenario, scenario.inverters[0], []), overwrite=False)
    command = [program("make"), "-C", out, f"CC={program('gcc')}"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return out / "agent"


def test_in_real_time_it_obeys_any_client_and_python_replays_the_run(bench, built, mosquitto):
    run = bench(ONE)
    with subscriber(mosquitto.port, f"{TOPICS}/telemetry") as receive:
        plant = run.role("plant", "--realtime", "--until-stopped")
        run.role("dispatcher")
        assert_ends(run.c_agent(built, env={"KAPPAGRID_TOKEN": "guess"}), 2, "its token is wrong")
        agent = run.c_agent(built)
        receive(lambda report: report["mode"] == "gfm")
        assert_ends(run.c_agent(built), 2, "the name 'inv' is already taken")
        mosquitto.publish(f"{TOPICS}/command", {"mode": "statcom", "ramp": 0.02})
        receive(lambda report: report["mode"] == "statcom")
    plant.popen.send_signal(signal.SIGINT)
    assert (plant.wait(), agent.wait(), agent.output) == (0, 0, "")
    with subscriber(mosquitto.port, f"{TOPICS}/status") as receive:
        assert receive()["state"] == "finished"
    assert run.result.summary["agent_programs"] == {"inv": "C, double"}
    result, replay = run.result, simulate(run.folder / "out" / "scenario.yaml")
    for name in replay.units:
        np.testing.assert_allclose(result[name], replay[name], rtol=0, atol=1e-9, err_msg=name)


def test_in_float_it_is_close_and_after_ctrl_c_it_rejoins_until_the_plant_dies(bench, built):
    run = bench(ONE | {"duration": 3000})
    plant = run.role("plant", "--on-agent-loss", "trip")
    run.role("dispatcher")
    single = run.build("inv", "-DKG_FLOAT")
    assert_ends(run.c_agent(built), 2, "another scenario; run `kappagrid codegen`")

    def let_rows_pass(count):
        enough = rows_written(run.folder / "out") + count
        wait_for(lambda: rows_written(run.folder / "out") > enough)

    first = run.c_agent(single)
    let_rows_pass(300)
    first.popen.send_signal(signal.SIGINT)
    assert first.wait(20) == 1
    assert first.output.splitlines()[1:] == ["error: interrupted"]
    with subscriber(run.broker().port, f"{TOPICS}/telemetry") as receive:
        second = run.c_agent(single)
        last = receive(lambda report: report["state"] == "blocked")
        last = receive(lambda report: report["t"] > last["t"] + 0.7)
    assert (last["mode"], last["p"]) == ("gfm", pytest.approx(9e3, rel=0.05))
    plant.popen.kill()
    assert second.wait(20) == 1
    assert second.output.splitlines()[1:] == ["error: the plant ended and gave no reason"]
    error = run.result["inv.p"][:300] - simulate(ONE)["inv.p"][:300]
    assert 0 < abs(error).max() < 1e-3 * 2e4


@pytest.mark.parametrize(
    ("flags", "token", "code", "words"),
    [
        ([], "", 2, "set KAPPAGRID_TOKEN"),
        (["--plant", "localhost"], "t", 2, "write HOST:PORT"),
        (["--wait=soon"], "t", 2, "--wait: write a number of seconds"),
        (["--timeout"], "t", 2, "--timeout needs a value"),
        (["--broker", "mqtt://127.0.0.1"], "t", 2, "the plant speaks MQTT for this agent"),
        (["s.yaml"], "t", 2, "there is no option 's.yaml'"),
        (["--wait", 0.5], "t", 1, "is still missing (Connection refused)"),
    ],
)
def test_bad_options_and_a_missing_plant_are_named(built, start, flags, token, code, words):
    agent = start(built, "--plant", free_port(), *flags, env={"KAPPAGRID_TOKEN": token})
    assert_ends(agent, code, words)


WELCOME = {"kind": "welcome", "step": 0, "last_step": 9, "starts": [[False, 0, 0, 0, 0]]}


@pytest.mark.parametrize(
    ("line", "frame", "words"),
    [
        (json.dumps(WELCOME), b"", "the plant has been silent for 0.5 s"),
        (json.dumps(WELCOME), bytes(192), "the plant has sent a malformed frame"),
        (json.dumps({"kind": "goodbye", "failure": 'a "b"\nc'}), b"", 'a "b" c'),
        ("HTTP/1.1 400 Bad Request", b"", "is no kappagrid plant"),
    ],
    ids=["frozen", "garbled", "failed", "stranger"],
)
def test_a_plant_that_misbehaves_is_named(built, start, line, frame, words):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        flags = "--plant", server.getsockname()[1], "--timeout", 0.5
        agent = start(built, *flags, env={"KAPPAGRID_TOKEN": "t"})
        with server.accept()[0] as frames:
            frames.sendall(b'{"kind": "beat"}\n')
            with server.accept()[0] as control, control.makefile() as lines:
                control.sendall(line.encode() + b"\n")
                frames.sendall(frame)
                assert words in json.loads(lines.readlines()[-1])["failure"]
            assert_ends(agent, 1, words)
