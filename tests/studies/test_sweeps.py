"""Sweeps on local workers and on a scheduler of their own."""

import csv
import multiprocessing
import signal
import sys

import psutil
import pytest
from helpers import (
    ROOT,
    busy,
    cli,
    is_alive,
    on_grid,
    simulate,
    wait_for,
    write,
)

import kappagrid

POLICY = """
import os, time
import kappagrid

class Moody(kappagrid.Policy):
    def __init__(self, mood: str = "fine", once: str = ""):
        self.mood, self.once = mood, once

    def step(self, seen):
        if self.mood == "raises":
            raise ValueError("no luck")
        if self.mood == "kills" and not os.path.exists(self.once):
            open(self.once, "w").close()
            os._exit(1)
        if self.mood == "always kills":
            if hasattr(os, "fork") and not os.fork():  # The child inherits the worker's pipes.
                time.sleep(1000)
            os._exit(1)
        if self.mood == "stays":
            open(self.once, "w").close()
            time.sleep(200)
"""


def table(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_an_axis_named_verdict_keeps_its_labels(tmp_path):
    axis = {"hoped for": {"seed": 1}, "feared": {"seed": 2}}
    kappagrid.sweep(on_grid(duration=0.2), {"verdict": axis}, out=tmp_path, workers=1)
    assert [(row["verdict (axis)"], row["verdict"]) for row in table(tmp_path)] == [
        ("hoped for", "settled"),
        ("feared", "settled"),
    ]


def test_as_delay_grows_detection_loses_the_island_and_support_beforehand_does_not(tmp_path, page):
    done = cli("sweep", "delay-to-outage", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    detect, before = (table(tmp_path)[n::2] for n in (0, 1))
    assert (detect[0]["verdict"], detect[-2]["verdict"], detect[-1]["verdict"]) == (
        "settled",
        "collapsed",
        "collapsed",
    )
    assert {row["verdict"] for row in before} == {"settled"}
    assert [float(row["voltage_min"]) for row in before] == pytest.approx(
        [float(before[0]["voltage_min"])] * len(before), abs=1e-5
    )
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator(".chart").first.locator(".legendtext").all_text_contents() == [
        "detect-and-switch",
        "support dispatched beforehand",
    ]


def test_a_sweep_runs_on_a_separate_scheduler_and_survives_a_failed_case_and_a_lost_worker(
    start_dask, tmp_path
):
    address, workers = start_dask(workers=2, threads=1)
    (tmp_path / "moody.py").write_text(POLICY)
    done = cli(
        *(
            "sweep",
            write(tmp_path / "s.json", busy(secondary={})),
            "--scheduler",
            address,
            "--out",
            tmp_path / "out",
            "--seeds",
            2,
        ),
        *(
            "--policy",
            f"{tmp_path / 'moody.py'}:Moody",
            "--vary",
            "secondary.parameters.mood=fine,raises,kills",
        ),
        *("--set", f"secondary.parameters.once={tmp_path / 'once'}"),
    )
    rows = table(tmp_path / "out")
    assert [row["status"] for row in rows] == ["finished"] * 2 + ["failed"] * 2 + ["finished"] * 2
    assert (done.returncode, "2 of 6 cases failed" in done.stderr) == (1, True)
    assert "ValueError: no luck" in rows[2]["reason"]
    assert [worker.popen.poll() for worker in workers].count(1) >= 1
    alone = simulate(busy(secondary={}, seed=1)).summary["metrics"]["events"]
    assert float(rows[1]["nadir"]) == min(entry["nadir"] for entry in alone)


def test_a_local_worker_that_dies_costs_no_other_case(tmp_path):
    (tmp_path / "moody.py").write_text(POLICY)
    rows = kappagrid.sweep(
        on_grid(duration=0.2, secondary={"parameters": {"once": str(tmp_path / "once")}}),
        {"secondary.parameters.mood": ["always kills", "kills", "fine"]},
        policies=[f"{tmp_path / 'moody.py'}:Moody"],
        out=tmp_path / "out",
        workers=2,
    )
    assert [row["status"] for row in rows] == ["failed", "finished", "finished"]
    assert rows[0]["reason"].endswith("that tried it; the last of 3 ended with EXIT(1)")
    assert multiprocessing.active_children() == []


def test_busy_workers_end_when_their_sweep_is_killed(start, tmp_path):
    (tmp_path / "moody.py").write_text(POLICY)
    secondary = {"timeout": 300, "parameters": {"mood": "stays", "once": str(tmp_path / "once")}}
    path = write(tmp_path / "s.json", on_grid(duration=0.2, secondary=secondary))
    command = "sweep", path, "--policy", "moody.py:Moody", "--seeds", 2
    sweep = start("kappagrid", *command, env={"TMPDIR": str(tmp_path)})
    wait_for((tmp_path / "once").exists)
    family = sweep.family()
    sweep.popen.kill()
    wait_for(lambda: family and not any(map(is_alive, family)), 10)
    assert list(tmp_path.glob("kappagrid-*")) == []


def test_a_sweep_that_starts_on_import_says_so_and_does_not_hang(start, tmp_path):
    call = "kappagrid.sweep('restore-island', policies=[Moody], out='out')"
    (tmp_path / "study.py").write_text(f"{POLICY}\nprint({call}[0]['reason'])")
    script = start(sys.executable, "-c", "import study")
    assert script.wait(60) == 0
    assert "calls `sweep` itself; move that call into a function" in script.output


def test_an_interrupted_sweep_resumes_where_it_stopped(start, tmp_path):
    command = (
        "sweep",
        "restore-island",
        "--vary",
        "communication.delay=0:300ms:12",
        "--policy",
        "restore",
        "--policy",
        "none",
        "--out",
        "out",
    )
    first = start("kappagrid", *command)
    cases = tmp_path / "out" / "cases"
    wait_for(lambda: len(list(cases.glob("*.json"))) >= 2)
    family = first.family()
    listening = {
        c.laddr.ip
        for p in (psutil.Process(first.popen.pid), *family)
        for c in p.net_connections()
        if c.status == psutil.CONN_LISTEN
    }
    assert listening == set()
    first.popen.send_signal(signal.SIGINT)
    assert first.wait(30) == 1
    wait_for(lambda: not any(map(is_alive, family)), 10)
    written = {path: path.stat().st_mtime_ns for path in cases.glob("*.json")}
    assert len(table(tmp_path / "out")) == len(written) < 24
    assert cli(*command, cwd=tmp_path).returncode == 0
    assert {path: path.stat().st_mtime_ns for path in written} == written
    assert len(table(tmp_path / "out")) == 24
    assert cli(*command, "--set", "seed=5", cwd=tmp_path).returncode == 2


def test_a_sweep_from_python_takes_a_class(tmp_path):
    class Lift(kappagrid.Policy):
        def step(self, seen):
            yield kappagrid.Command(inverter="inv1", frequency_offset=0.3)

    policies = [Lift, f"{ROOT / 'examples' / 'my_policy.py'}:Integral"]
    rows = kappagrid.sweep(
        busy(), {"loads.extra.power": [500, "2 kW"]}, policies=policies, out=tmp_path, workers=1
    )
    assert [(row["policy"], row["loads.extra.power"], row["status"]) for row in rows] == [
        (policy, power, "finished")
        for policy in ("python:Lift", "my_policy.py:Integral")
        for power in (500, "2 kW")
    ]


def test_a_note_that_holds_for_some_cases_says_for_how_many(tmp_path):
    def only_when_short(result):
        return 1.0 if result.t[-1] < 0.15 else float("nan")

    kappagrid.sweep(
        on_grid(), vary={"duration": [0.1, 0.2]}, metrics=[only_when_short], out=tmp_path, workers=1
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "in 1 of 2 cases: the metric only_when_short gave nan" in page
