"""What `analyze` says of its inverters and of the delay margin, in the terminal and on the page."""

import math
import re
from dataclasses import replace

import pytest
from helpers import island, on_grid, unit, write

import kappagrid
from kappagrid.analysis import inverter_report, report
from kappagrid.analysis.secondary.margin import DelayMargin
from kappagrid.cli import analysis_commands

AS_PRINTED = {"current_feedforward": False, "transient_damping": False}
"""The paper's controller without our additions, which is unstable when it is sampled."""


def analyzed(scenario, folder, capsys):
    analysis_commands.analyze(str(write(folder / "s.json", scenario)), out=folder)
    return capsys.readouterr().out


def test_no_failed_condition_is_hidden_behind_other_inverters(tmp_path, capsys, page):
    """On a line with L/R = 5 s, whose resonance the loop cancels, the sector bound fails."""
    sound = [unit(name, rating=1e4 * n, mode="gfm") for n, name in enumerate("abcd", 1)]
    weak = [
        unit(f"weak{n}", mode="gfm", line={"resistance": 1e-3, "inductance": (5 + n // 2) * 1e-3})
        for n in range(9)
    ]
    grid = {"bus": "pcc", "resistance": 0.01, "inductance": 2e-4}
    scenario = on_grid(*sound, *weak, format=2, grid=grid, system={"voltage": 400, "frequency": 50})
    printed, names = analyzed(scenario, tmp_path, capsys), [inverter["name"] for inverter in weak]
    assert re.findall(r"^(\w+) +sector bound +-", printed, re.M) == names
    page.goto((tmp_path / "report.html").as_uri())
    for text in (printed, page.inner_text("main")):
        assert "fails for 9 of 13 unified inverters" in text
    assert page.locator("table").first.locator("td:first-child").all_inner_texts() == names
    folded = [text.partition(":")[0] for text in page.locator("summary").all_inner_texts()]
    assert folded == ["fails weak8", *"abcd"]
    assert page.locator(".chart").count() == 1 + 4 * 6


def test_the_margins_of_an_unstable_unit_come_with_a_warning(tmp_path, capsys):
    printed = analyzed(on_grid(unit("good"), unit("bad", control=AS_PRINTED)), tmp_path, capsys)
    for text in (printed, (tmp_path / "report.html").read_text(encoding="utf-8")):
        beside = re.findall(r" dB(?:\n|</p>\n<p[^>]*>)Despite these margins, (.*?)\.", text)
        assert beside == ["a mode of bad grows", "the microgrid is unstable"]
        assert "There is no delay margin, as no policy closes a loop" in text


@pytest.fixture(scope="module")
def restored():
    secondary = {"policy": "restore", "parameters": {"ki": 2}}
    return kappagrid.analyze(island(unit(mode="gfm"), secondary=secondary))


def test_a_loop_that_is_itself_unstable_shows_no_healthy_margin(restored):
    """A static K_L that turns by half a circle makes the feedback positive."""
    (group,) = inverter_report.alike(restored, restored.data())
    assert inverter_report.caveat(restored, group) == ""
    wrong = replace(restored.inverter("inv"), static_angles=(math.pi, math.pi))
    analysis = replace(restored, inverters={"inv": wrong})
    (group,) = inverter_report.alike(analysis, analysis.data())
    assert "itself unstable" in inverter_report.caveat(analysis, group)
    _, rows = inverter_report.failure_table([group])
    assert [row[1] for row in rows] == ["MIMO stability", "sector bound"]
    assert all(row[2] is None or row[2] < 0 for row in rows)


def test_the_delay_margin_is_called_so(restored):
    """An integrator takes π/(2·ki) around its loop: twice the link's, and a tick at most."""
    text = report.render(restored, restored.data())
    link = float(re.search(r"The delay margin is (\S+) s on each link", text)[1])
    assert 2 * link == pytest.approx(math.pi / 4 - 0.1, abs=0.1)


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ({"delay_margin": DelayMargin(None, None, None, 3.0)}, "delay margin is over 3 s"),
        ({"delay_margin": DelayMargin(0.0, 0.0, 1.0)}, "delay margin is 0"),
        ({"verdict": "no steady state"}, "no delay margin, as there is no steady state"),
        ({"closed_loop_poles": None}, "no delay margin, as the policy is not included"),
        ({"verdict": "unstable"}, "no delay margin, as the microgrid is not stable even"),
    ],
)
def test_each_other_outcome_of_the_delay_margin_is_told(restored, found, words):
    analysis = replace(restored, **{"delay_margin": None} | found)
    assert words in " ".join(report.findings(analysis, {"notes": []}))
