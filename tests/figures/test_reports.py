"""What the reports of a run and of an analysis draw."""

import json
import math
import re

import numpy as np
import pytest
from helpers import island, on_grid, simulate, unit

import kappagrid
from kappagrid.analysis.state_names import meaning
from kappagrid.figures import panels
from kappagrid.results.signals import open_signals
from kappagrid.scenarios.laws.catalogue import SHIPPED


def drawn(path, kind):
    pattern = f'<div class="{kind}"><script type="application/json">(.*?)</script>'
    return [json.loads(text) for text in re.findall(pattern, path.read_text(encoding="utf-8"))]


def test_the_table_and_the_marks_have_every_event_with_its_values(tmp_path, page):
    link = {"from": "inv", "to": "dispatcher", "outages": [{"at": 0.3, "duration": 0.05}]}
    events = [{"at": 0.1, "set": "grid", "frequency": 60.5, "ramp": 0.05}]
    scenario = island(unit(), grid={"bus": "pcc"}, events=events, communication={"links": [link]})

    class Shedder(kappagrid.Policy):
        def step(self, seen):
            yield kappagrid.Switch(open="base" if seen.t > 0.35 else "extra")

    simulate(scenario, {"seed": 4}, policy=Shedder, out=tmp_path / "out")
    page.goto((tmp_path / "out" / "report.html").as_uri())
    page.locator(".annotation-text").first.wait_for()
    marks = ["grid frequency", "outage of inv → dispatcher", "open base"]
    assert page.locator(".annotation-text").all_text_contents() == marks
    header, *rows = (row.split("\t") for row in page.locator(".events tr").all_inner_texts())
    assert [row[1] for row in rows] == [
        "start",
        "grid frequency: frequency 60.5 Hz, over 0.05 s",
        "outage of inv → dispatcher: for 0.05 s",
        "open base",
        "whole run",
    ]
    assert float(rows[-1][header.index("Highest (Hz)")]) == pytest.approx(60.5, abs=1e-3)
    assert "seed=4" in page.inner_text(".changes")


def test_a_band_covers_every_unit_of_a_large_run_and_names_its_extremes(tmp_path):
    """The extremes are the last two units, which are beyond those that get a line each."""
    powers = [*range(1000, 2300, 100), 3000, 200]
    result = simulate(
        on_grid(
            *(unit(f"inv{n}", setpoint={"p": p}) for n, p in enumerate(powers)),
            loads=[{"name": "spare", "bus": "pcc", "power": 100, "connected": False}],
            events=[{"at": 0.2, "dispatch": f"inv{n}", "mode": "ess"} for n in (3, 13)],
        ),
        out=tmp_path / "out",
    )
    (chart,) = drawn(tmp_path / "out" / "report.html", "chart")
    axes = {key: axis for key, axis in chart["layout"].items() if key.startswith("yaxis")}
    titles = {axis["title"]["text"]: key for key, axis in axes.items()}
    axis = titles["Power (W)"].replace("axis", "")
    band, *lines = (trace for trace in chart["data"] if trace.get("yaxis") == axis)
    assert [line["name"] for line in lines] == ["inv14", "inv13"]
    edge = np.array(band["y"], float)
    assert (np.nanmin(edge), np.nanmax(edge)) == pytest.approx((200, 3000), abs=3)
    counts = {trace["name"]: trace["y"] for trace in chart["data"] if "stackgroup" in trace}
    assert counts == {"gfl": [15, 13, 13], "ess": [0, 2, 2]}

    (diagram,) = drawn(tmp_path / "out" / "report.html", "diagram")
    state = diagram["state"]
    assert (state["v"]["pcc"], state["p"]["grid"]) == pytest.approx((1, -sum(powers)), rel=2e-3)
    assert [name for name, closed in state["closed"].items() if not closed] == ["spare"]

    (power,) = (axis for axis in result.plot().axes if axis.get_ylabel() == "Power (W)")
    edge = power.collections[0].get_paths()[0].vertices[:, 1]
    assert (edge.min(), edge.max()) == pytest.approx((200, 3000), abs=3)


def test_a_bar_with_too_many_modes_does_not_prolong_the_last_that_it_shows(monkeypatch):
    monkeypatch.setattr(panels, "_MOST_SPANS", 3)
    changes = enumerate(["ess", "gfm", "statcom", "gfl"], start=1)
    events = [{"at": n / 100, "dispatch": "inv", "mode": mode} for n, mode in changes]
    result = simulate(on_grid(unit(), events=events, duration=0.1))
    spans = panels.mode_spans(result.scenario, open_signals(result.folder))["inv"]
    assert [mode for *_, mode in spans] == ["gfl", "ess", "gfm", "not shown"]
    assert spans[-1][:2] == pytest.approx((0.03, 0.1), abs=2e-3)


def test_the_margins_on_a_bode_plot_reach_from_its_curves_to_their_limits(tmp_path):
    """The figures are those of the paper's loops, which python-control confirms elsewhere."""
    analysis = kappagrid.analyze(on_grid(unit(mode="gfm", setpoint={"id": 10})))
    analysis.write_report(tmp_path / "report.html")
    gain, phase = (
        {trace["name"]: trace for trace in chart["data"]}
        for chart in drawn(tmp_path / "report.html", "chart")[1:3]
    )

    def at(curve, hertz):
        return np.interp(math.log(hertz), np.log(curve["x"]), curve["y"])

    for axis, degrees, decibels in (("d", 102, 16.3), ("q", 69, 14.7)):
        bar = phase[f"{axis}: phase margin {degrees}°"]
        assert bar["y"] == pytest.approx([-180, at(phase[f"L_{axis}"], bar["x"][0])], abs=0.5)
        assert at(gain[f"L_{axis}"], bar["x"][0]) == pytest.approx(0, abs=0.05)
        bar = gain[f"{axis}: gain margin {decibels} dB"]
        assert bar["y"] == pytest.approx([at(gain[f"L_{axis}"], bar["x"][0]), 0], abs=0.05)
        assert at(phase[f"L_{axis}"], bar["x"][0]) == pytest.approx(-180, abs=0.5)

    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    named = set(re.findall(r"inv\.(\w+) \d+%", text))
    assert named
    assert named <= set(re.findall("<dt>(.*?)</dt>", text))


def test_every_state_of_the_shipped_laws_and_parts_is_explained():
    scenario = kappagrid.load(
        island(
            *(unit(law, control={"type": law}) for law in SHIPPED),
            format=2,
            generators=[{"name": "diesel", "bus": "pcc", "rating": 2e4, "inertia": 2}],
            motors=[{"name": "pump", "bus": "pcc", "rating": 2000}],
        )
    )
    names = {name for mode in kappagrid.analyze(scenario).modes for name in mode.participation}
    assert {"diesel.speed", "pump.speed"} <= names
    for inverter in scenario.inverters:
        names |= {f"{inverter.name}.{state}" for state in inverter.law.program.moving_states}
    assert [name for name in names if meaning(scenario, name).startswith("A state of")] == []
    assert meaning(scenario, "diesel.speed") != meaning(scenario, "vsm.speed")
