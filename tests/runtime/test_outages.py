"""A real-time run outlives what happens in a lab, and its result and its logs say what did.

The time limits are set so short that an outage of seconds stands for one of any length.
"""

import json
import os
import re
import signal
import socket
import threading
import time
import urllib.request
from contextlib import suppress

import psutil
from helpers import (
    WEAK_GRID,
    assert_same_bits,
    cli,
    free_port,
    is_alive,
    island,
    rows_written,
    simulate,
    subscriber,
    unit,
    wait_for,
    write,
)

import kappagrid

ISLAND = island(
    unit("inv1", mode="gfm"),
    unit("inv2", mode="gfm"),
    format=2,
    step="100 us",
    secondary={"policy": "restore"},
)
SLOW_POLICY = """
import time

class Slow:
    def step(self, seen):
        time.sleep(0.09)
"""


def let_pass(folder, seconds):
    """Of simulated time, which lags on a busy machine."""
    enough = rows_written(folder) + 1000 * seconds
    wait_for(lambda: rows_written(folder) > enough)


def outages(result, role):
    return [outage for outage in result.summary["outages"] if outage["role"] == role]


def page_state(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/events", timeout=5) as events:
        return json.loads(
            next(line for line in events if line.startswith(b"data")).partition(b":")[2]
        )
    return {"plant": None}


def test_roles_outlive_a_frozen_and_a_dead_broker_and_are_then_stopped_together(
    roles_of, mosquitto, start, tmp_path
):
    role, out, page = roles_of(ISLAND), tmp_path / "out", free_port()
    listen = "--listen", f"127.0.0.1:{page}", "--end-with-run"
    dashboard = start("kappagrid", "dashboard", "--broker", mosquitto.url, *listen)
    plant, agent = role("plant", "--realtime", "--until-stopped"), role("agent", "inv1", "inv2")
    wait_for(lambda: "connected" in plant.output)
    dispatcher = role("dispatcher", "--wait", 2, "--timeout", 1)
    wait_for(lambda: (out / "messages.jsonl").stat().st_size)
    let_pass(out, 0.3)

    mosquitto.process.popen.send_signal(signal.SIGSTOP)
    let_pass(out, 2.5)
    mosquitto.process.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: "the dispatcher is back" in plant.output.rpartition("broker is absent")[2])
    mosquitto.process.kill()
    let_pass(out, 2.5)
    mosquitto.start()
    wait_for(lambda: "the dispatcher is back" in plant.output.rpartition("broker is absent")[2])
    reached = rows_written(out) / 1000
    wait_for(lambda: (page_state(page)["plant"] or {"t": 0})["t"] > reached)
    wait_for(lambda: ", 2 of 2 running" in agent.output)

    for process in (agent, dispatcher, plant):
        process.popen.terminate()
        time.sleep(0.2)
    assert [process.wait() for process in (plant, agent, dispatcher, dashboard)] == [0] * 4
    result = kappagrid.open_result(out)
    assert (result.status, result.summary["happenings"]) == ("finished", [])
    for name, least in (("broker", 0.5), ("dispatcher", 2.3)):
        long = [o for o in outages(result, name) if o["to"] - o["from"] > least]
        assert len(long) >= 2
        assert f"the {name} was absent" in (out / "report.html").read_text()
    with subscriber(mosquitto.port, "kappagrid/test/inverters/inv2/status") as receive:
        assert receive()["state"] == "finished"

    for process, title, middle in (
        (plant, "plant", "the agent of inv1, inv2 has joined.*the run begins.*broker is absent"),
        (agent, "agent inv1 and 1 more", "joined the run.*broker is out of reach.*broker is back"),
        (dispatcher, "dispatcher", "joined the run.*broker is out of reach.*broker is back"),
        (dashboard, "dashboard", "broker is out of reach.*broker is back"),
    ):
        lines = re.findall(rf"^[\d-]{{10}} [\d:]{{8}} {title}: (.*)", process.output, re.MULTILINE)
        assert re.fullmatch(f"started .*{middle}.* ended", " ".join(lines))
        assert len(lines) < 30


def test_a_run_outlives_a_sleep_and_ctrl_z_and_accounts_for_a_killed_dispatcher(start, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_POLICY)
    scenario = write(tmp_path / "s.json", ISLAND | {"secondary": {"timeout": 1}})
    flags = "--realtime", "--until-stopped", "--timeout", 1, "--policy", "slow.py:Slow"
    run = start("kappagrid", "run", scenario, "--out", "out", *flags, process_group=0)
    let_pass(out := tmp_path / "out", 0.3)

    everyone = [psutil.Process(run.popen.pid), *run.family()]
    for process in everyone:
        process.suspend()
    time.sleep(2.5)
    for process in everyone:
        process.resume()
    let_pass(out, 0.3)

    roles = [process for process in everyone if process != run.role("supervisor")]
    os.killpg(run.popen.pid, signal.SIGTSTP)
    wait_for(lambda: {process.status() for process in roles} == {psutil.STATUS_STOPPED}, 10)
    time.sleep(1.1)
    os.killpg(run.popen.pid, signal.SIGCONT)
    let_pass(out, 0.3)
    assert all(map(is_alive, everyone))

    killed_at = rows_written(out) / 1000
    run.role("dispatcher").kill()
    wait_for(lambda: "The dispatcher is back" in run.output.partition("SIGKILL")[2])
    os.killpg(run.popen.pid, signal.SIGHUP)
    assert run.wait() == 0
    result = kappagrid.open_result(out)
    assert result.summary["happenings"] == []
    assert sum(outage["wall_seconds"] > 1.1 for outage in outages(result, "plant")) >= 2
    assert any(abs(outage["from"] - killed_at) < 0.7 for outage in outages(result, "dispatcher"))
    assert "Note: the dispatcher was absent" in run.output


def test_a_run_that_is_killed_under_ctrl_z_leaves_nothing_and_can_be_finished(start, tmp_path):
    flags = "--realtime", "--until-stopped", "--on-agent-loss", "trip", "--out", "out"
    run = start("kappagrid", "run", write(tmp_path / "s.json", ISLAND), *flags, process_group=0)
    let_pass(out := tmp_path / "out", 0.3)
    family, plant = run.family(), run.role("plant")
    run.role("agent inv2").kill()
    wait_for(lambda: "The agent of inv2 is absent" in run.output)
    os.killpg(run.popen.pid, signal.SIGTSTP)
    wait_for(lambda: plant.status() == psutil.STATUS_STOPPED)
    refused = cli("finish", out)
    assert (refused.returncode, "is still going on" in refused.stderr) == (2, True)
    plant.kill()
    run.popen.kill()
    wait_for(lambda: not any(map(is_alive, family)), 10)

    before = kappagrid.open_result(out).to_numpy()
    done = cli("finish", out)
    assert (done.returncode, "the run was cut off" in done.stdout) == (0, True)
    result = kappagrid.open_result(out)
    assert {path.name for path in out.iterdir()} == {
        *("summary.json", "scenario.yaml", "requested.yaml"),
        *("messages.jsonl", "signals.parquet", "report.html", ".kappagrid-files.json"),
    }
    assert all(result[name].tobytes() == values.tobytes() for name, values in before.items())
    assert (result.status, result.summary["coupling"]) == ("failed", "shm")
    assert result.summary["metrics"]["messages"]["sent"] > 0
    assert "inv2" in [outage["inverter"] for outage in outages(result, "agent")]


def test_a_result_says_that_its_dispatcher_never_came(roles_of, tmp_path):
    role = roles_of(ISLAND)
    plant, _ = role("plant", "--realtime"), role("agent", "inv1", "inv2")
    assert plant.wait() == 0
    assert "Note: the dispatcher was absent for the whole run" in plant.output
    (outage,) = outages(kappagrid.open_result(tmp_path / "out"), "dispatcher")
    assert (outage["from"], outage["to"]) == (0, None)


SLOW_START = """
import pathlib, time
from kappagrid.runtime import kernels

def warm_up(*arguments, real=kernels.warm_up):
    while not pathlib.Path("compiled").exists():
        time.sleep(0.01)
    real(*arguments)

kernels.warm_up = warm_up
"""


def delayed(listener, port):
    """Passes connections on to a port, each piece 2 ms late, like a link between two towns."""

    def pump(source, sink):
        with suppress(OSError), source:
            while data := source.recv(65536):
                time.sleep(0.002)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    with suppress(OSError):
        while True:
            ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for end in ends:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for pair in (ends, ends[::-1]):
                threading.Thread(target=pump, args=pair, daemon=True).start()


def test_neither_a_plant_that_compiles_nor_a_slow_link_passes_for_silence(roles_of, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    scenario = ISLAND | {"duration": 0.15, "grid": WEAK_GRID, "secondary": {"period": 1}}
    role = roles_of(scenario)
    plant = role("plant", "--timeout", 1, env={"PYTHONPATH": path})
    wait_for(lambda: "connected" in plant.output)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=delayed, args=(listener, role.port), daemon=True).start()
        link = "--coupling", "tcp", "--plant", f"127.0.0.1:{listener.getsockname()[1]}"
        agent = role("agent", "inv1", "inv2", *link, "--wait", 1)
        dispatcher = role("dispatcher", "--wait", 1)
        wait_for(lambda: "connected" in agent.output and "connected" in dispatcher.output)
        time.sleep(1.5)
        (tmp_path / "compiled").touch()
        assert [process.wait() for process in (plant, agent, dispatcher)] == [0] * 3
    result = kappagrid.open_result(tmp_path / "out")
    assert result.summary["speed"]["stepping_seconds"] > 2
    assert_same_bits(result, simulate(scenario))
