"""What holds for the scores of any microgrid."""

import random

import numpy as np
import pytest
from helpers import simulate, thorough

import kappagrid
from ordinary.from_rows import Rows
from ordinary.generator import EVENT_TIME, ordinary

LATER, END = 1.2, 2.0
SEEDS = [*range(3), *thorough(range(3, 12))]


def eventful(seed):
    """An ordinary microgrid, in which something is opened later. Every third is unbalanced."""
    scenario, draw = ordinary(seed), random.Random(seed)
    parts = [*scenario["lines"], *scenario["loads"], *scenario["inverters"][1:]]
    scenario["events"].append({"at": LATER, "open": draw.choice(parts)["name"]})
    if seed % 3 == 2:
        first = scenario["loads"][0]
        lopsided = {"name": "lopsided", "power": 0.1 * first["power"], "phases": "a"}
        scenario["loads"].append(lopsided | {"bus": first["bus"], "connection": "delta"})
    return scenario | {"duration": END, "sample_period": 1e-4}


def findings(result):
    keys = "metrics", "verdict", "verdict_reason", "trend", "violations"
    return {key: result.summary[key] for key in keys}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_score_changes_with_what_is_recorded(seed):
    usual = findings(simulate(eventful(seed)))
    for record in ({"every": 0.7, "flows": False}, {"every": 3e-4, "waveforms": True}):
        assert findings(simulate(eventful(seed) | {"record": record})) == usual


@pytest.mark.parametrize("seed", SEEDS)
def test_a_later_event_changes_no_earlier_entry(seed):
    scenario = eventful(seed)
    whole = simulate(scenario).summary["metrics"]
    cut = simulate(scenario | {"events": scenario["events"][:1], "duration": LATER})
    earlier = cut.summary["metrics"]["events"]
    assert whole["start"] == cut.summary["metrics"]["start"]
    assert whole["events"][: len(earlier)] == earlier
    assert whole["events"][len(earlier)]["at"] == LATER


@pytest.mark.parametrize(("seed", "coupling"), [(2, "shm"), *thorough([(5, "tcp"), (7, "shm")])])
def test_no_score_changes_with_the_coupling(seed, coupling):
    scenario = eventful(seed) | {"secondary": {"policy": "restore"}}
    assert findings(kappagrid.run(scenario, coupling=coupling)) == findings(simulate(scenario))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_score_changes_with_who_did_the_switching(seed):
    scenario = eventful(seed)
    switchings = [event for event in scenario["events"] if "fault" not in event]

    class Switcher(kappagrid.Policy):
        """It repeats its commands at every tick, as many policies do."""

        def step(self, seen):
            due = [event for event in switchings if event["at"] <= seen.t + 1e-9]
            for event in {event.get("open") or event["close"]: event for event in due}.values():
                yield kappagrid.Switch(open=event.get("open"), close=event.get("close"))

    faults = [event for event in scenario["events"] if "fault" in event]
    planned, commanded = (
        simulate(scenario),
        simulate(scenario | {"events": faults}, policy=Switcher),
    )
    for result in (planned, commanded):
        del result.summary["metrics"]["messages"]
    assert findings(commanded) == findings(planned)


@pytest.mark.parametrize("seed", [*range(6), *thorough(range(6, 18))])
def test_each_score_equals_that_from_a_row_at_every_step(seed):
    result = simulate(eventful(seed) | {"record": {"every": 1e-4}})
    rows, metrics, point = Rows(result), result.summary["metrics"], 1 / 800
    entries = [metrics["start"], *metrics["events"]]
    for entry, stop in zip(entries, [*(e["at"] for e in entries[1:]), END], strict=True):
        start = entry["at"]
        if not np.isfinite(rows.f[result.t > start][0]).any() and entry["nadir"] is None:
            continue
        expected = rows.frequencies(start, stop)
        assert {key: entry[key] for key in expected} == pytest.approx(expected, rel=1e-3, abs=2e-3)
        for key, sign in (("voltage_min", -1), ("voltage_max", 1)):
            low, high = rows.voltage_bounds(start, stop, sign)
            assert low - 1e-6 <= entry[key] <= high + 1e-6
        assert entry["peak_current"] == pytest.approx(rows.peak(start, stop), rel=0.01)
        if seed % 3 != 2 and entry["settling_time"] is not None:
            earliest, latest = rows.settling(start, stop, 1.05), rows.settling(start, stop, 0.99)
            assert earliest - 0.02 <= entry["settling_time"] <= latest + 2 * point
        if (start, stop) == (EVENT_TIME, LATER) and entry["sharing_error"] is not None:
            assert entry["sharing_error"] == pytest.approx(rows.sharing(start, stop), 0.02, 2e-3)
    whole = metrics["run"]
    for key, expected in rows.integrals().items():
        # Eight points in a period miss the mean size of a sinusoid by up to 5 %.
        ripples = key == "iae_v" and seed % 3 == 2
        assert whole[key] == pytest.approx(expected, 0.05 if ripples else 0.01, 2e-4)
    watts = sum(load.power for load in result.scenario.loads)
    assert whole["unserved_kwh"] == pytest.approx(rows.unserved_kwh(), abs=0.02 * watts / 3.6e6)
    if whole["final_sharing_error"] is not None and "cable" not in entries[-1]["event"]:
        assert whole["final_sharing_error"] == pytest.approx(rows.sharing(None, END), 0.02, 2e-3)
    for key, worst in (("nadir", min), ("voltage_min", min), ("rocof", max), ("peak_current", max)):
        assert whole[key] == worst(entry[key] for entry in entries if entry[key] is not None)


def near_the_edge(seed):
    """Equal grid-following units on a weak grid. About half of these are unstable."""
    draw = random.Random(seed)
    control = {"type": "pll", "pll_bandwidth": draw.uniform(35, 75)}
    keys = {"bus": "pcc", "rating": 1e5, "setpoint": {"p": 8e4}, "control": control}
    return {
        "format": 2,
        "duration": 0.4,
        "system": {"voltage": 400, "frequency": 50},
        "buses": ["pcc"],
        "grid": {"bus": "pcc", "short_circuit_ratio": draw.uniform(1.8, 2.6), "x_over_r": 5},
        "inverters": [{"name": f"inv{n}", **keys} for n in range(draw.choice([1, 2, 3, 14]))],
    }


def test_a_run_is_settled_only_where_the_analysis_finds_no_growing_mode():
    verdicts = [
        (simulate(scenario).verdict, kappagrid.analyze(scenario).verdict)
        for scenario in map(near_the_edge, range(16))
    ]
    assert {("settled", "stable"), ("unstable", "unstable")} <= {*verdicts}
    assert [pair for pair in verdicts if (pair[0] == "settled") != (pair[1] == "stable")] == []
