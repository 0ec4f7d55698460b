"""Whatever goes wrong, the run ends, names the cause, keeps its signals, and cleans up."""

import errno
import os
import re
import signal
import subprocess
import threading
import time
from itertools import product
from pathlib import Path

import psutil
import pytest
from helpers import (
    KAPPAGRID,
    LONG,
    add_entry_point,
    assert_kept,
    busy,
    cli,
    free_port,
    is_alive,
    is_listening,
    microgrid,
    missing,
    program,
    rows_written,
    thorough,
    unit,
    wait_for,
    write,
)

import kappagrid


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
        if not {"tcp", "inprocess"} & {*flags}:
            maps = Path(f"/proc/{run.role('plant').pid}/maps").read_text()
            shared_memory.append(re.search(r"/dev/shm/kappagrid-\S+", maps)[0])
        return run

    shared_memory = []
    yield begin
    assert not any(map(os.path.exists, shared_memory))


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


STOPS = {"Ctrl-C": signal.SIGINT, "SIGTERM": signal.SIGTERM}


@pytest.mark.parametrize(
    ("coupling", "cause"),
    [
        ("shm", "Ctrl-C"),
        ("tcp", "SIGTERM"),
        ("inprocess", "SIGTERM"),
        *thorough([("shm", "SIGTERM"), ("tcp", "Ctrl-C"), ("inprocess", "Ctrl-C")]),
    ],
)
def test_ctrl_c_ends_the_run_within_five_seconds(running, tmp_path, coupling, cause):
    run = running("--coupling", coupling)
    family = run.family()
    os.killpg(run.popen.pid, STOPS[cause])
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
    ("coupling", "harm"), [("tcp", "kill"), ("shm", "freeze"), *thorough([("shm", "kill")])]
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
FAULTS = {
    "Raises": r"failed at t = 0.2 s, at .*bad.py:6: ZeroDivisionError",
    "Hangs": r"did not return within 0.5 s at t = 0.2 s, at .*bad.py:1[01]",
    "NotANumber": r"bad.py:15: kappa_v: expected a finite number",
    "Stranger": r"no inverter 'inv11'; did you mean 'inv1'",
    "Exits": r"SystemExit",
}


@pytest.mark.parametrize(
    ("coupling", "name"),
    [
        *product(["inprocess"], FAULTS),
        *product(["shm"], ["Raises", "Hangs"]),
        *thorough(product(["shm"], ["NotANumber", "Stranger", "Exits"])),
    ],
)
def test_a_faulty_policy_gets_a_clear_error_and_the_signals_are_kept(tmp_path, coupling, name):
    (tmp_path / "bad.py").write_text(POLICIES)
    threads, children = set(threading.enumerate()), psutil.Process().children(recursive=True)
    with pytest.raises(kappagrid.RunError, match=FAULTS[name]) as caught:
        kappagrid.run(
            busy(secondary={"timeout": 0.5}),
            policy=f"{tmp_path / 'bad.py'}:{name}",
            coupling=coupling,
        )
    assert caught.value.result.status == "failed"
    assert caught.value.result.t[-1] >= 0.199
    wait_for(lambda: set(threading.enumerate()) <= threads, 5)
    assert {*psutil.Process().children(recursive=True)} <= {*children}


def test_a_policy_is_found_through_an_entry_point(tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import kappagrid\nclass P:\n    def step(self, seen):\n        yield "
        "kappagrid.Command(inverter='inv2', kappa_v=0.7)\n"
    )
    add_entry_point(tmp_path, "kappagrid.policies", "mine = plugin:P")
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


def test_a_long_run_that_is_interrupted_is_left_as_a_stream_that_opens(running, tmp_path):
    run = running("--coupling", "inprocess", "--set", "record.every=20us")
    wait_for(lambda: rows_written(tmp_path / "out") > 400_000)
    run.popen.send_signal(signal.SIGINT)
    assert run.wait(5) == 1
    assert not (tmp_path / "out" / "signals.parquet").exists()
    assert (end := kappagrid.open_result(tmp_path / "out").t[-1]) >= 8
    assert f"kappagrid finish {tmp_path / 'out'}" in run.output
    assert cli("finish", tmp_path / "out").returncode == 0
    result = kappagrid.open_result(tmp_path / "out")
    assert (result.t[-1], "Ctrl-C" in result.summary["failure"]) == (end, True)
    assert {"signals.parquet", "report.html"} <= {path.name for path in result.folder.iterdir()}


def test_a_terminal_that_closes_leaves_a_report(tmp_path):
    ours, theirs = os.openpty()
    command = [*KAPPAGRID, "run", write(tmp_path / "s.json", LONG), "--out", tmp_path / "out"]
    with subprocess.Popen(command, preexec_fn=lambda: os.login_tty(theirs)) as run:
        os.close(theirs)
        try:
            with open(ours, "rb"):
                wait_for(lambda: rows_written(tmp_path / "out") > 100)
            assert run.wait(30) == 1
        finally:
            run.kill()
    assert_kept(tmp_path / "out", "SIGHUP")
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_supervisor_that_never_gets_its_job_ends_without_a_word(is_killed, start):
    """It is started first, and is still there while the command reads its scenario."""
    run = start("kappagrid", "run", "on-grid-transitions")
    (supervisor,) = wait_for(run.family)
    if is_killed:
        run.popen.kill()
    else:
        run.popen.send_signal(signal.SIGINT)
    run.wait()
    wait_for(lambda: not is_alive(supervisor), 20)
    assert "Traceback" not in run.output


def test_hundreds_of_agent_processes_get_a_note_before_the_run(tmp_path):
    """The occupied folder ends the command before any process is forked."""
    crowd = [unit(f"u{n}") for n in range(201)]
    path = write(tmp_path / "s.json", microgrid(grid={"bus": "pcc"}, inverters=crowd))
    notes = [
        "201 agent processes take long" in cli("run", path, "--out", tmp_path, *flags).stderr
        for flags in ([], ["--processes", 2])
    ]
    assert notes == [True, False]
