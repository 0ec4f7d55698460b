"""A sweep's own metrics, kept signals and charts, and the input that it refuses."""

import csv
import json
import re
from dataclasses import dataclass

import pytest
from helpers import busy, cli, island, simulate, unit, write

import kappagrid
from kappagrid.studies.sweeps.metrics import failed, measure
from kappagrid.studies.sweeps.report import write_report
from kappagrid.studies.sweeps.table import Layout

SCORES = """
from typing import Annotated

def final(result) -> Annotated[float, "Hz"]:
    return result["pcc.f"][-1]
"""


def charts(folder):
    text = (folder / "report.html").read_text(encoding="utf-8")
    found = re.findall(r'class="chart"><script type="application/json">(.*?)</script>', text)
    return list(map(json.loads, found))


def test_own_metrics_and_kept_signals_follow_the_droop_law(tmp_path, page):
    """One droop unit with no set-point: f = 60 Hz - droop · P."""
    scenario = island(unit(control={"type": "droop"}), duration=1)
    (tmp_path / "scores.py").write_text(SCORES)
    done = cli(
        *("sweep", write(tmp_path / "s.json", scenario), "--out", "out", "--workers", 1),
        *("--vary", "loads.base.power=1000,2000", "--metric", "scores.py:final"),
        *("--vary", "inverters.inv.control.p_droop=0.1 Hz/kW,0.2 Hz/kW", "--keep", "*.f"),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert re.match(r"loads.base.power \(W\) .* nadir \(Hz\) .* final \(Hz\)\n", done.stdout)
    with (tmp_path / "out" / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[2:6] == ["status", "verdict", "voltage_min", "nadir"]
    assert [60 - float(row["final"]) for row in rows] == pytest.approx([0.1, 0.2, 0.2, 0.4], 0.02)
    kept = kappagrid.open_result(tmp_path / "out" / rows[3]["folder"])
    assert kept.units == {"t": "s", "pcc.f": "Hz", "inv.f": "Hz"}
    assert kept["pcc.f"].tobytes() == simulate(kept.scenario)["pcc.f"].tobytes()
    heat = next(c["data"][0] for c in charts(tmp_path / "out") if "z" in c["data"][0])
    assert heat["z"] == [pytest.approx(line, abs=0.01) for line in ([59.9, 59.8], [59.8, 59.6])]
    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert page.locator(".chart .main-svg .cartesianlayer").count() == len(charts(tmp_path / "out"))
    assert "final (Hz)" in page.locator("th").all_text_contents()


def test_a_band_spans_the_seeds_and_no_mean_hides_a_run_that_never_settles(tmp_path):
    times = {"a": [1.0, 2.0, 6.0], "b": [2.0, 3.0, 4.0], "c": [0.5, None, 0.5]}
    rows = [
        failed("") | {"x": x, "seed": seed, "verdict": "settled", "nadir": 59.5, "settling_time": t}
        for x, values in times.items()
        for seed, t in enumerate(values)
    ]
    layout = Layout({"x": list(times), "seed": [0, 1, 2]}, {}, keeps=False)
    write_report(tmp_path, kappagrid.load(busy()), layout, rows, [])
    (chart,) = charts(tmp_path)
    band, mean, each = chart["data"]
    assert (band["x"], band["y"]) == (list("abba"), [1, 2, 4, 6])
    assert (mean["y"], len(each["y"])) == ([3, 3, None], 8)
    assert "flat: Frequency nadir (Hz) at 59.5." in (tmp_path / "report.html").read_text("utf-8")


def test_a_metric_that_fails_says_where_and_the_other_figures_stay():
    result = simulate(busy(duration=0.5))
    row, _ = measure(result, {"bad": lambda r: 1 / 0, "good": lambda r: r.t[-1]})
    assert (row["status"], row["bad"], row["good"]) == ("failed", None, 0.5)
    assert re.search(r"metric bad failed.*test_sweep_figures.py:\d+: ZeroDivision", row["reason"])
    assert "one number or None" in measure(result, {"all": lambda r: r.t})[0]["reason"]
    row, notes = measure(result, {"none": lambda r: float("nan")})
    assert (row["status"], row["none"], "gave nan" in notes[0]) == ("finished", None, True)


@dataclass
class Lift(kappagrid.Policy):
    size: float = 0.1

    def step(self, seen):
        yield kappagrid.Command(inverter="inv1", frequency_offset=self.size)


@dataclass
class LiftOwn(kappagrid.AgentPolicy):
    size: float = 0.1

    def step(self, seen):
        yield kappagrid.Command(frequency_offset=self.size)


def nadir(result):
    return 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"policies": [Lift()], "vary": {"secondary.parameters.size": [0.1, 0.2]}},
            "pass the class",
        ),
        (
            {"agent_policy": LiftOwn(), "vary": {"secondary.agents.parameters.size": [0.1, 0.2]}},
            "pass the class",
        ),
        ({"policies": [Lift], "vary": {"secondary.parameters.sise": [1]}}, "did you mean 'size'"),
        ({"policies": [Lift], "vary": {"secondary.policy": ["restore"]}}, "takes its place"),
        ({"vary": {"seed": [1, 2]}, "seeds": [3]}, "so do the seeds"),
        ({"seeds": 3}, r"range\(3\)"),
        ({"vary": {"duration": 3}}, "a list of values"),
        ({"agent_policy": "dapi", "agent_policies": ["dapi"]}, "not both"),
        ({"metrics": [lambda result: 1]}, "needs a name"),
        ({"metrics": [nadir]}, "already has a column"),
        ({"metrics": {"two": lambda result, more: 1}}, "one argument"),
        ({"metrics": ["nowhere.py:score"]}, "FILE.py:FUNCTION"),
        ({"keep": ["pcc.ff"]}, "did you mean 'pcc.f'"),
    ],
)
def test_input_that_would_be_ignored_is_refused_before_anything_runs(options, words, tmp_path):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.sweep(busy(secondary={}), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_study_never_runs_code(tmp_path):
    study = {"scenario": "restore-island", "metrics": ["scores.py:final"]}
    done = cli("sweep", write(tmp_path / "study.json", study), cwd=tmp_path)
    assert (done.returncode, "never runs code" in done.stderr) == (2, True)


def test_agent_policies_are_compared_and_an_axis_without_effect_is_named(tmp_path, capsys):
    rows = kappagrid.sweep(
        busy(secondary={}),
        {"secondary.parameters.ki": [1]},
        agent_policies=[LiftOwn(0.1), LiftOwn(0.2)],
        metrics={"offset (Hz)": lambda result: result["inv1.frequency_offset"][-1]},
        out=tmp_path,
        workers=1,
    )
    assert [(row["agent_policy"], row["offset (Hz)"]) for row in rows] == [
        ("python:LiftOwn(size=0.1)", 0.1),
        ("python:LiftOwn(size=0.2)", 0.2),
    ]
    assert "secondary.parameters has no effect" in capsys.readouterr().err
