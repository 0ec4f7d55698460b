"""The figures that `kappagrid validate` expects are those that the model in reference/ gives."""

import subprocess
import sys
from decimal import Decimal

import pytest
from helpers import ROOT

from kappagrid.validation import dynamic, steady, transitions

sys.path.append(str(ROOT))
from reference import experiments
from reference.margins import margins


def assert_rounds_to(found, literal, decimals=0):
    """To the literal's digits. Python drops its trailing zeros, so `decimals` gives the fewest."""
    for part, given in ((found.real, literal.real), (found.imag, literal.imag)):
        digits = max(decimals, -Decimal(str(given)).normalize().as_tuple().exponent)
        assert round(float(part), digits) == given, f"{found} is not {literal}"


def assert_table(points, table, with_q):
    assert points.keys() == table.keys()
    for t, (*currents, f, v) in table.items():
        for found, literal in zip(points[t].currents, currents, strict=True):
            assert_rounds_to(found if with_q else found.real, literal, 3)
        assert_rounds_to(points[t].f, f, 4)
        assert_rounds_to(points[t].v, v, 4)


def test_the_on_grid_transitions():
    assert_table(experiments.on_grid_transitions(), transitions.ON_GRID, with_q=True)


def test_the_off_grid_transitions_and_their_shares():
    points = experiments.off_grid_transitions()
    assert_table(points, transitions.OFF_GRID, with_q=False)
    shares = experiments.shares(points[2], points[4])
    for found, literal in zip(shares, transitions.SHARES, strict=True):
        assert_rounds_to(found, literal)


def test_the_rocof_of_each_ramp():
    found = experiments.transition_speed()
    for ramp, literal in transitions.ROCOF.values():
        assert_rounds_to(found[ramp], literal, 1)


def test_the_droop_on_a_disturbed_grid():
    assert_rounds_to(experiments.droop(), steady.DROOP_CURRENT, 3)


def test_the_tracking_error_at_each_kappa():
    found = experiments.tracking_against_kappa()
    for name, literal in steady.TRACKING_ERRORS.items():
        assert_rounds_to(found[name], literal, 3)


def test_the_shares_on_unequal_lines():
    found = experiments.unequal_lines()
    assert_rounds_to(abs(found["diagonal"] - transitions.SHARES).max(), steady.MISSED_SHARE)
    for share, literal in zip(found["triangular"], transitions.SHARES, strict=True):
        assert_rounds_to(share, literal, 3)


def test_the_overshoot_and_rise_time_of_each_inertia():
    found = experiments.inertia()
    for setting, modes in dynamic.INERTIA.items():
        for mode, (overshoot, time) in modes.items():
            found_overshoot, found_time = found[setting][mode]
            assert_rounds_to(found_overshoot, overshoot)
            assert_rounds_to(found_time, time, 1)


def test_the_peak_and_rise_time_on_each_wrong_line():
    found = experiments.wrong_line()
    for name, (peak, time) in dynamic.WRONG_LINE.items():
        found_peak, found_time = found[name]
        assert_rounds_to(found_peak, peak, 2)
        assert_rounds_to(found_time, time)


def test_the_ripple_of_each_controller_under_unbalance():
    found = experiments.line_to_ground()
    for name, literals in dynamic.RIPPLE.items():
        for ripple, literal in zip(found[name], literals, strict=True):
            assert_rounds_to(ripple, literal)


def test_the_controller_is_unstable_only_as_printed():
    poles = experiments.slow_poles()
    assert_rounds_to(poles["gfl as printed"][0], dynamic.UNSTABLE_POLE)
    assert max(poles["gfl"].real) < 0
    assert max(poles["gfm"].real) < 0


@pytest.mark.parametrize(("axis", "literals"), [("d", (601, 102, 16.3)), ("q", (602, 69, 14.7))])
def test_the_margins_of_each_loop(axis, literals):
    for found, literal in zip(margins()[axis], literals, strict=True):
        assert_rounds_to(found, literal)


def test_the_command_prints_its_figures_without_kappagrid():
    program = (
        "import runpy, sys; sys.modules['kappagrid'] = None; "
        "runpy.run_module('reference', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "| 4 | 10.000, 0.000 | 10.000, 0.000 | 10.017, -6.453 | 60.0000 |" in done.stdout
    assert "| gfl as printed | 73.33 ± 298.81j," in done.stdout
