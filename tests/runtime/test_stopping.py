"""Ctrl-C is a clean end of a real-time run."""

import os
import signal
import sys

import pytest
from helpers import assert_same_bits, island, rows_written, simulate, unit, wait_for, write

import kappagrid
from kappagrid.results.folder import RESERVE

HOUR = island(
    unit("inv1", mode="gfm"),
    secondary={"policy": "restore"},
    events=[{"at": 3000, "open": "inv1"}],
    duration=3600,
)
FROM_PYTHON = """
import kappagrid, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
print(kappagrid.run("s.json", out="out", realtime=True, coupling="inprocess").status)
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
RUN = "kappagrid", "run", "s.json", "--out", "out", "--realtime", "--coupling"


@pytest.mark.parametrize(
    ("command", "number"),
    [
        ((*RUN, "shm"), signal.SIGINT),
        ((*RUN, "tcp"), signal.SIGTERM),
        ((*RUN, "inprocess", "--set", "secondary.period=20s"), signal.SIGINT),
        ((sys.executable, "-c", FROM_PYTHON), signal.SIGINT),
    ],
    ids=["shm", "tcp", "in a long tick", "from Python"],
)
def test_a_stopped_real_time_run_is_finished_and_replays(command, number, start, tmp_path):
    write(tmp_path / "s.json", HOUR)
    run = start(*command, start_new_session=True)
    wait_for(lambda: rows_written(tmp_path / "out") > 200)
    os.killpg(run.popen.pid, number)
    assert run.wait(15) == 0
    result = kappagrid.open_result(tmp_path / "out")
    assert result.status == "finished"
    assert result.verdict
    assert result.summary["metrics"]["energy"]["inv1"]["delivered_kwh"] > 0
    assert (tmp_path / "out" / "report.html").exists()
    assert result.scenario.duration == result.summary["simulated"] < 60
    assert_same_bits(simulate(tmp_path / "out" / "scenario.yaml"), result)


def test_a_real_time_run_that_is_stopped_before_its_first_step_has_failed(start, tmp_path):
    write(tmp_path / "s.json", HOUR)
    run = start(*RUN, "inprocess")
    wait_for((tmp_path / "out" / RESERVE).exists)
    run.popen.send_signal(signal.SIGINT)
    assert run.wait() == 1
    assert "Ctrl-C" in kappagrid.open_result(tmp_path / "out").summary["failure"]
