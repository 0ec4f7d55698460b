"""What holds on any ordinary microgrid. `make survey` runs a thousand of them."""

import pytest
from helpers import thorough

from ordinary.generator import FORMING_LAWS, ordinary
from ordinary.invariants import CHECKS, is_good, run_with_waveforms

FLOATING_CABLES = 654
"""An island with no ground, whose cables hold a charge."""
IDLE_TRANSFORMER = 963
"""Its coil has no voltage, beside buses of many kilovolts."""
EMPTYING_BATTERY = 35
ALL_LAWS = 1016


def breaches(result):
    return [text for check in CHECKS for text in check(result)]


@pytest.mark.parametrize(
    "seed", [*range(10), FLOATING_CABLES, IDLE_TRANSFORMER, *thorough(range(10, 36))]
)
def test_in_format_2_it_settles_at_a_normal_voltage_and_breaks_no_invariant(seed):
    result = run_with_waveforms(ordinary(seed))
    assert breaches(result) == []
    assert is_good(result), result.summary["verdict_reason"]


def test_a_mix_of_all_grid_forming_laws_settles_and_breaks_no_invariant():
    result = run_with_waveforms(ordinary(ALL_LAWS))
    assert {unit.control.type for unit in result.scenario.inverters} >= set(FORMING_LAWS)
    assert breaches(result) == []
    assert is_good(result), result.summary["verdict_reason"]


def test_virtual_machines_settle_beside_a_battery_that_runs_empty():
    assert is_good(run_with_waveforms(ordinary(EMPTYING_BATTERY, laws=["vsm"])))


@pytest.mark.parametrize("seed", [*range(3), *thorough(range(3, 12))])
def test_in_format_1_it_may_fail_but_breaks_no_invariant(seed):
    assert breaches(run_with_waveforms(ordinary(seed, format=1))) == []
