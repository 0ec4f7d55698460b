"""The comparison of control laws: that it is fair, and that its table says what happened."""

import csv
import math

import pytest
from helpers import OMEGA, ROOT, cli, feeder, large_unit, simulate, write
from laws.swing import Swing

import kappagrid
from kappagrid.studies.comparison.entrants import with_user_laws
from kappagrid.studies.comparison.scores import score
from kappagrid.studies.study import find_study
from kappagrid.studies.sweeps.metrics import row_of

STUDY = find_study("compare-laws")
LABELS, DISTURBANCES = STUDY.vary["law"], STUDY.vary["disturbance"]


def scored(result):
    return score(row_of(result) | {"folder": result.folder}, "inv")


def test_each_of_six_laws_meets_five_disturbances_on_the_same_hardware():
    units = [kappagrid.load(STUDY.scenario, changes).inverters[0] for changes in LABELS.values()]
    assert [unit.control.type for unit in units] == list(LABELS)
    assert set(LABELS) == {"unified", "droop", "pll", "vsm", "dvoc", "matching"}
    hardware = [
        unit.model_dump(exclude={"control", "mode", "support", "commands"}) for unit in units
    ]
    assert hardware == [hardware[0]] * len(units)
    events = [kappagrid.load(STUDY.scenario, changes).events for changes in DISTURBANCES.values()]
    assert list(map(len, events)) == [1] * 5


@pytest.mark.parametrize("law", [name for name in LABELS if name != "pll"])
def test_each_grid_forming_law_has_a_droop_of_one_per_cent_there(law):
    result = simulate(STUDY.scenario, LABELS[law] | {"grid.frequency": 59.82, "duration": 0.01})
    assert result["inv.p"][0] == pytest.approx(50e3 + 0.003 / 0.01 * 1e5, rel=0.01)


def test_recovery_from_a_phase_jump_takes_as_long_as_its_first_order_decay():
    """Power jumps by δ/X, and then falls at the rate m·ω0/X until it is within 2 %."""
    line = {"inductance": 0.4 * 480**2 / 1e5 / OMEGA, "resistance": 0.01}
    inverter = large_unit(line=line, control={"type": "droop", "p_droop": 0.002 * OMEGA / 1e5})
    events = [{"at": 0.1, "set": "grid", "phase_jump": -0.06}]
    keys = {"grid": {"bus": "pcc"}, "events": events, "duration": 4.5, "sample_period": 1e-4}
    found = scored(simulate(feeder(inverter, **keys)))
    assert found.outcome == "survived"
    assert found.recovery == pytest.approx(math.log(0.15 / 0.02) * 0.4 / (0.002 * OMEGA), rel=0.02)


@pytest.mark.parametrize(("seconds", "outcome"), [(0.1, "survived"), (1.5, "slipped a pole")])
def test_a_rotor_slips_a_pole_if_the_grid_is_gone_for_long_enough(seconds, outcome):
    """With no load it runs 2 % · 0.5 · 60 Hz fast, and so gains 0.6 turns each second."""
    events = [
        {"at": 0.1, "set": "grid", "voltage": 0},
        {"at": 0.1 + seconds, "set": "grid", "voltage": 1},
    ]
    inverter = large_unit("swing", 50e3, current_limit=10)
    scenario = feeder(inverter, ratio=5, events=events, duration=4, sample_period=1e-4)
    lossless = kappagrid.load(scenario, {"grid.resistance": 0}, laws={"swing": Swing})
    assert scored(simulate(lossless)).outcome == outcome


@pytest.mark.parametrize(("sag", "outcome"), [(1, "survived"), (0, "slipped a pole")])
def test_a_slip_counts_from_the_reclosing(sag, outcome):
    """The island gains one whole turn in 1/0.6 s, and so closes in phase."""
    events = [
        {"at": 0.1, "open": "grid"},
        {"at": 1.8, "close": "grid"},
        {"at": 2.5, "set": "grid", "voltage": sag},
        {"at": 4, "set": "grid", "voltage": 1},
    ]
    inverter = large_unit("swing", 50e3, current_limit=10)
    scenario = feeder(inverter, ratio=5, events=events, duration=7, sample_period=1e-4)
    lossless = kappagrid.load(scenario, {"grid.resistance": 0}, laws={"swing": Swing})
    assert scored(simulate(lossless)).outcome == outcome


def test_the_signals_that_a_study_keeps_are_enough_to_score_a_run_on_the_grid(tmp_path):
    vary = {"disturbance": {"jump": DISTURBANCES["phase jump"]}, "law": {"droop": LABELS["droop"]}}
    study = write(tmp_path / "s.json", {"scenario": "law-bench", "compare": "inv", "vary": vary})
    done = cli("sweep", study, "--out", tmp_path / "out", "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert "survived" in (tmp_path / "out/comparison.csv").read_text(encoding="utf-8")


def test_a_users_law_joins_the_table_and_its_other_droop_is_noted(tmp_path):
    labels = {name: LABELS[name] for name in ("droop", "pll")}
    vary = {"disturbance": {"islanding": DISTURBANCES["islanding"]}, "law": labels}
    study = write(tmp_path / "s.json", {"scenario": "law-bench", "compare": "inv", "vary": vary})
    law = f"swing={ROOT / 'tests/laws/swing.py'}:Swing"
    changes = ["--set", "sample_period=100us", "--set", "events=[]"]
    done = cli("sweep", study, "--law", law, *changes, "--out", tmp_path / "out", "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert "'swing' has a frequency droop of 2 %, and the others have 1 %" in done.stderr
    assert "--set events has no effect on 'islanding'" in done.stderr
    with (tmp_path / "out/comparison.csv").open(encoding="utf-8") as file:
        rows = {row["law"]: row for row in csv.DictReader(file)}
    outcomes = {name: row["outcome"] for name, row in rows.items()}
    assert outcomes == {"droop": "survived", "pll": "tripped", "swing": "survived"}
    surplus = float(rows["droop"]["peak power (pu)"]) - 0.5
    assert 60 - float(rows["droop"]["nadir (Hz)"]) == pytest.approx(0.6 * surplus, rel=0.03)
    assert rows["pll"]["nadir (Hz)"] == rows["pll"]["recovery (s)"] == ""
    assert (tmp_path / "out/comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("inverter", "axes", "words"),
    [
        ("inv1", STUDY.vary, "there is no inverter 'inv1'"),
        ("inv", {"law": ["droop"]}, "needs an axis `law` with labels"),
        ("inv", {"law": {"swing": LABELS["vsm"]}}, "'swing' stands for another law"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(inverter, axes, words):
    base = kappagrid.load(STUDY.scenario, laws={"swing": Swing})
    with pytest.raises(kappagrid.InputError, match=words):
        with_user_laws(base, inverter, axes, ["swing"], print)
