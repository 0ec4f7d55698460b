"""Format 2's defaults work far from the paper's circuit, and format 1 warns where its own fail."""

import math
import re
from itertools import product

import pytest
from helpers import between, cli, feeder, large_unit, load, simulate, thorough, write

import kappagrid

CLOCKS = pytest.mark.parametrize(
    ("frequency", "kilohertz"),
    [
        *product([50, 400], [10, 50]),
        *thorough([(60, 10), (60, 50), *product([50, 60, 400], [16, 20])]),
    ],
)


@CLOCKS
@pytest.mark.parametrize("kind", ["gfl", "gfm", "droop", "pll"])
def test_every_law_follows_a_set_point_on_a_stiff_and_a_weak_grid(kind, frequency, kilohertz):
    for ratio in (2.5, 100):
        scenario = feeder(
            large_unit(kind, 20e3),
            ratio=ratio,
            frequency=frequency,
            sample_period=1e-3 / kilohertz,
            events=[{"at": 0.05, "dispatch": "inv", "setpoint": {"p": 70e3}}],
            duration=2,
        )
        assert kappagrid.analyze(scenario).verdict == "stable"
        assert between(simulate(scenario), "inv.p", 1.8) == pytest.approx(70e3, rel=5e-3)


@CLOCKS
def test_gfm_carries_rated_power_at_a_short_circuit_ratio_of_one_and_a_quarter(
    frequency, kilohertz
):
    events = [{"at": 0.05, "dispatch": "inv", "setpoint": {"p": 1e5}, "ramp": 0.3}]
    keys = {"frequency": frequency, "sample_period": 1e-3 / kilohertz, "duration": 4}
    result = simulate(feeder(large_unit("gfm", 50e3), ratio=1.25, events=events, **keys))
    assert result["inv.p"][-1] == pytest.approx(1e5, rel=5e-3)
    assert (result.verdict, result["pcc.v"][-1] > 0.9) == ("settled", True)


def seventy_per_cent(**keys):
    loads = [load(power=70e3, reactive_power=33.9e3, constant_power=True)]
    events = [{"at": 0.2, "open": "grid"}]
    return feeder(large_unit("gfm", 70e3), ratio=20, loads=loads, events=events, duration=2, **keys)


def test_gfm_droops_by_three_per_cent_and_its_line():
    assert simulate(seventy_per_cent())["pcc.v"][-1] == pytest.approx(1 - 0.09 * 0.37, abs=0.005)


def test_format_1_keeps_its_steep_droop_and_says_so(tmp_path):
    result = simulate(seventy_per_cent(format=1))
    assert result.verdict == "collapsed"
    assert ["`format: 2`" in text for text in result.summary["advice"]] == [True]
    done = cli("check", write(tmp_path / "s.json", seventy_per_cent(format=1)))
    assert (done.returncode, "`format: 2`" in done.stdout + done.stderr) == (0, True)


@pytest.mark.parametrize(
    "scenario",
    [
        seventy_per_cent(),
        feeder(large_unit("gfl"), ratio=20, format=1),
        feeder(large_unit(support={"kappa_v": 14}), ratio=20, format=1),
        feeder(large_unit(), ratio=20, frequency=400, sample_period=1e-4, step=2e-5),
        "on-grid-transitions",
    ],
)
def test_no_note_is_given_where_no_poor_default_is_used(scenario):
    assert simulate(scenario).summary["advice"] == []


def short_cable(format):
    cable = {"resistance": 0.01, "inductance": 13e-6, "capacitance": 87.8e-9}
    return feeder(
        large_unit("gfm", 50e3, bus="far"),
        buses=["pcc", "far"],
        lines=[{"name": "cable", "from": "pcc", "to": "far", **cable}],
        loads=[load(power=50e3, reactive_power=24.2e3)],
        events=[{"at": 0.1, "dispatch": "inv", "setpoint": {"p": 55e3}}],
        duration=3,
        format=format,
    )


def test_a_short_cable_is_harmless_behind_a_real_filter():
    assert simulate(short_cable(2)).verdict == "settled"


def test_behind_a_lossless_one_the_result_names_a_step_that_works():
    result = simulate(short_cable(1))
    (note,) = result.summary["notes"]
    assert (result.verdict != "settled", "depends on the step" in note) == (True, True)
    assert simulate(short_cable(1), dict(re.findall(r"`(\w+): (.+?)`", note))).verdict == "settled"


def test_a_finer_step_leaves_the_controller_as_it_is_and_converges():
    events = [{"at": 0.02, "set": "grid", "phase_jump": 0.05}]
    scenario = feeder(large_unit(), ratio=5, sample_period=1e-4, events=events, duration=0.1)
    coarse, medium, fine = (simulate(scenario, {"step": 1e-4 / n}) for n in (2, 4, 32))
    assert coarse.scenario.inverters == fine.scenario.inverters
    errors = [abs(result["inv.id"] - fine["inv.id"]).max() for result in (coarse, medium)]
    assert errors[1] < 0.6 * errors[0] < 0.005 * 1e5 / (480 * math.sqrt(1.5))


@pytest.mark.parametrize("given", ["step", "sample_period"])
def test_either_clock_defaults_to_the_other(given):
    scenario = kappagrid.load(feeder(**{given: "50 us"}))
    assert (scenario.step, scenario.sample_period) == pytest.approx((50e-6, 50e-6))


def test_a_step_that_does_not_divide_the_sample_period_is_refused_with_one_that_does():
    with pytest.raises(kappagrid.InputError, match=r"step: .*divide sample_period.*try 25 us"):
        kappagrid.load(feeder(step="22 us", sample_period="50 us"))
