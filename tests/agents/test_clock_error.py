"""A clock that is fast by ε turns the controller's frame at (1 + ε) times what it believes."""

import math

import numpy as np
import pytest
from helpers import OMEGA, V0, feeder, island, large_unit, on_grid, simulate, unit

import kappagrid

DROOP = 1e-3
"""rad/s for each W."""
LAWS = {
    "droop": {"control": {"type": "droop", "p_droop": DROOP}},
    "unified": {"mode": "gfm", "support": {"kappa_theta": 1 / (1.5 * V0**2 * DROOP)}},
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("written", "error"), [("50 ppm", 50e-6), (-1e-3, -1e-3)])
def test_on_a_grid_the_power_shifts_by_the_error_over_the_droop_from_the_start(law, written, error):
    result = simulate(on_grid(unit(clock_error=written, **LAWS[law])))
    assert result["inv.p"] == pytest.approx(error * OMEGA / DROOP, rel=0.005)


@pytest.mark.parametrize("law", LAWS)
def test_a_unit_that_is_plugged_in_later_comes_to_the_same_shift(law):
    late = unit(clock_error=1e-3, connected=False, **LAWS[law])
    result = simulate(on_grid(late, events=[{"at": 0.05, "close": "inv"}], duration=2.5))
    assert result["inv.p"][-1] == pytest.approx(1e-3 * OMEGA / DROOP, rel=0.005)


@pytest.mark.parametrize("law", LAWS)
def test_in_an_island_two_clocks_move_power_across_and_the_frequency_by_their_mean(law):
    units = [unit(n, clock_error=e, **LAWS[law]) for n, e in (("a", 2e-4), ("b", 0))]
    result = simulate(island(*units, loads=[]))
    assert result["a.p"] == pytest.approx(1e-4 * OMEGA / DROOP, rel=0.005)
    assert result["pcc.f"] - 60 == pytest.approx(1e-4 * 60, rel=0.005)


@pytest.mark.parametrize("kind", ["gfl", "gfm", "droop", "pll"])
def test_a_fast_clock_reads_the_frequency_low(kind):
    fast = large_unit(kind, 4e4, clock_error="200 ppm")
    result = simulate(feeder(fast, ratio=10, frequency=50, sample_period=1e-4, step=5e-5))
    assert result["pcc.f"] == pytest.approx(50, abs=1e-4)
    assert result["inv.f"] == pytest.approx(50 / 1.0002, abs=5e-4)
    assert result.summary["inverters"][0]["f"] == pytest.approx(50 / 1.0002, abs=1e-5)


def test_the_poles_are_those_of_an_exact_clock_with_the_shifted_set_point():
    def slowest(**keys):
        poles = kappagrid.analyze(on_grid(unit(**LAWS["droop"], **keys))).poles
        return np.sort_complex(poles[abs(poles) < math.tau * 20])

    shifted = slowest(setpoint={"p": 1e-3 * OMEGA / DROOP})
    assert len(shifted) > 2
    assert slowest(clock_error=1e-3) == pytest.approx(shifted, rel=0.005)


def test_parts_per_million_without_their_unit_are_refused():
    with pytest.raises(kappagrid.InputError, match=r"inv\.clock_error: .*write it as 50 ppm"):
        kappagrid.load(on_grid(unit(clock_error=50)))
