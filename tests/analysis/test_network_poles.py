"""The poles of balanced networks with coupled lines, neutrals, cores, motors and several grids."""

import numpy as np
import pytest
from feeders import W, network
from helpers import between, simulate

import kappagrid

LINE = {"name": "line", "from": "a", "to": "b", "resistance": 0.1, "inductance": 1e-3}
LOAD = {"name": "load", "bus": "b", "resistance": 1}
UNIT = {"name": "inv", "bus": "b", "rating": 1e5, "mode": "gfm", "neutral": True}


def sequences(**keys):
    modes = kappagrid.analyze(network(**keys)).modes
    return [[mode.pole for mode in modes if mode.zero_sequence == zero] for zero in (False, True)]


@pytest.mark.parametrize(
    ("line", "zero_pole"),
    [
        ({"zero_sequence": {"resistance": 0.4, "inductance": 3e-3}}, -1.4 / 3e-3),
        ({"conductors": "abcn"}, -1.4 / 4e-3),
    ],
    ids=["coupled", "four wires"],
)
def test_each_sequence_of_a_line_decays_at_its_own_r_over_l(line, zero_pole):
    positive, zero = sequences(lines=[LINE | line], loads=[LOAD])
    assert positive == pytest.approx([-1100 + 1j * W, -1100 - 1j * W], rel=1e-3)
    assert zero == pytest.approx([zero_pole], rel=1e-3)


def test_a_current_between_two_grids_decays_in_both_of_their_impedances():
    grids = [{"name": f"grid {bus}", "bus": bus, "inductance": 2e-3} for bus in "ab"]
    positive, _ = sequences(lines=[LINE], grid=[grids[0], grids[1] | {"angle": 0.1}])
    assert positive == pytest.approx([-20 + 1j * W, -20 - 1j * W], rel=1e-3)


@pytest.mark.parametrize(
    "keys", [{"connection": "Yzn11"}, {"connection": "Yy0", "phase_shift": 0.2}]
)
def test_the_flux_of_a_core_is_not_a_marginal_pole(keys):
    bare = {"name": "t", "from": "a", "to": "b", "rating": 2e5} | keys
    with_core, without = (
        kappagrid.analyze(network(transformers=[transformer], inverters=[UNIT], step=1e-4))
        for transformer in (bare | {"magnetising": {"position": 0, "knee": 1.2}}, bare)
    )
    assert with_core.verdict == "stable"
    assert with_core.poles[:4] == pytest.approx(without.poles[:4], rel=1e-3)


def test_a_motor_comes_back_to_its_speed_at_its_slowest_pole():
    motor = {"name": "motor", "bus": "b", "rating": 2e4, "inertia": 3, "load_torque": 0.79}
    events = [{"at": 0.01, "set": "motor", "to": {"load_torque": 0.8}}]
    loads = [{"name": "load", "bus": "b", "power": 2e4, "constant_current": True}]
    scenario = network(lines=[LINE], motors=[motor], loads=loads, events=events, duration=1)
    slopes = np.diff(between(simulate(scenario), "motor.speed", 0.4)[::1000])
    slowest = kappagrid.analyze(scenario, 0.02).modes[0]
    assert slowest.pole == pytest.approx(np.log(slopes[1] / slopes[0]) / 0.2, rel=0.01)
    assert next(iter(slowest.participation)) == "motor.speed"
