"""Transformers against their sequence networks."""

import cmath
import math
from itertools import product

import numpy as np
import pytest
from feeders import A, E, W, network, rms
from helpers import between, simulate

import kappagrid

HIGH = 20e3 / math.sqrt(3)
BASE = 400**2 / 1e5
Z = complex(0.02, 0.04) * BASE
KINDS = ("d", "y", "yn", "z", "zn")


def substation(*units, **keys):
    common = {"from": "a", "to": "b", "rating": 1e5, "resistance": 0.02}
    return network(
        buses=[{"name": "a", "voltage": 20e3}, "b"],
        transformers=[common | {"name": f"t{n or ''}"} | unit for n, unit in enumerate(units)],
        **keys,
    )


def group(first, second, turns):
    return f"{first.upper()}{second}{(2 * turns + ((first[0] == 'y') != (second[0] == 'y'))) % 12}"


GROUPS = [group(*pair, n) for n, pair in enumerate(product(KINDS, KINDS))]


@pytest.mark.parametrize("connection", GROUPS)
@pytest.mark.parametrize("core", [None, {"current": 1e-7, "loss": 1e-8}], ids=["ideal", "core"])
def test_every_vector_group_turns_the_sequences_in_opposite_ways(connection, core):
    grid = {"bus": "a", "voltage": [1.0, 0.9, 0.95]}
    loads = [{"name": "load", "bus": "b", "resistance": 4.8, "connection": "delta"}]
    unit = {"connection": connection, "magnetising": core}
    result = simulate(substation(unit, grid=grid, loads=loads, duration=0.02))
    turn = cmath.exp(-1j * math.pi / 6 * result.scenario.transformers[0].clock_number)
    found, given = np.array([rms(result, f"b.v{p}") for p in "abc"]), E * A * grid["voltage"]
    for sequence, shift in ((A.conj(), turn), (A, 1 / turn)):
        expected = given @ sequence * shift * 1.6 / (1.6 + Z)
        assert found @ sequence == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "zero"),
    [
        ({"connection": "Dyn5"}, Z),
        ({"connection": "YNyn0"}, Z),
        ({"connection": "Yzn11", "zero_sequence": abs(Z) / BASE / 10}, Z / 10),
        ({"connection": "Dzn0"}, Z),
        ({"connection": "Yyn0", "zero_sequence": abs(Z) / BASE * 8}, 8 * Z),
        ({"connection": "Dyn11", "to_grounding": "2 ohm"}, Z + 6),
        ({"connection": "Dyn11", "phase_shift": "7 deg"}, Z),
        ({"connection": "YNd5"}, math.inf),
        ({"connection": "Yyn0"}, math.inf),
    ],
)
def test_an_earth_fault_meets_the_zero_sequence_of_its_windings(keys, zero):
    events = [{"at": 0, "fault": "b", "phases": "a", "resistance": 0}]
    result = simulate(substation(keys, events=events))
    assert abs(rms(result, "t.ia")) == pytest.approx(3 * E / abs(2 * Z + zero), 1e-4, 1e-3)


def test_a_grounded_star_on_a_delta_feeds_an_earth_fault_on_its_own_side():
    grid = {"bus": "a", "grounded": False}
    events = [{"at": 0, "fault": "a", "phases": "a", "resistance": 0}]
    result = simulate(substation({"connection": "YNd5"}, grid=grid, events=events))
    assert abs(rms(result, "t.from_ib")) == pytest.approx(HIGH / abs(Z * 50**2), rel=1e-4)


def test_taps_and_a_phase_shift_set_the_no_load_voltage_and_a_tap_can_move():
    unit = {"connection": "YNyn0", "tap": [10, 8, -11], "phase_shift": "-12 deg", "ratio": 1.02}
    result = simulate(substation(unit, events=[{"at": 0.1, "set": "t", "to": {"tap": 2}}]))
    for start, taps in ((0, unit["tap"]), (0.15, [2, 2, 2])):
        expected = E * A * 1.02 * (1 + 0.00625 * np.array(taps)) * cmath.exp(1j * math.radians(12))
        assert [rms(result, f"b.v{p}", start) for p in "abc"] == pytest.approx(expected, rel=1e-6)


def test_an_open_delta_of_two_single_phase_units_gives_three_phases():
    result = simulate(substation({"conductors": "ab"}, {"conductors": "cb"}))
    a, b, c = (rms(result, f"b.v{p}") for p in "abc")
    assert [a - b, b - c] == pytest.approx(E * (A[:2] - A[1:]), rel=1e-6)


@pytest.mark.parametrize(("ends", "volts"), [("an", E), ("ab", 400)])
def test_a_single_phase_unit_has_its_impedance_on_its_own_winding(ends, volts):
    loads = [{"name": "load", "bus": "b", "resistance": 2.0}]
    loads[0] |= {"connection": "delta"} if ends == "ab" else {}
    result = simulate(substation({"conductors": "cn", "to_conductors": ends}, loads=loads))
    z = complex(0.02, 0.04) * volts**2 / 1e5
    assert rms(result, "t.ia") == pytest.approx(A[2] * volts / (2 + z), rel=1e-5)
    assert result["b.v"][-1] == pytest.approx(2 / abs(2 + z), rel=1e-4)


@pytest.mark.parametrize("connection", ["Dyn11", "YNd1", "Yy0"])
def test_the_core_draws_its_no_load_current_and_loss(connection):
    core = {"current": 0.01, "loss": 0.006, "position": 0, "knee": 1.2}
    result = simulate(substation({"connection": connection, "magnetising": core}))
    assert result["grid.p"] + 1j * result["grid.q"] == pytest.approx(600 + 800j, rel=3e-3)


@pytest.mark.parametrize("residual", [0, 0.6])
def test_inrush_peaks_at_the_flux_beyond_the_knee_over_the_saturated_reactance(residual):
    core = {"current": 0.002, "loss": 0.001, "knee": 1.15, "residual_flux": residual}
    unit = {"conductors": "an", "resistance": 0, "magnetising": core, "connected": False}
    result = simulate(substation(unit, events=[{"at": 0.015, "close": "t"}], duration=0.06))
    rated = math.sqrt(2) * 1e5 / HIGH
    expected = (2 + residual - 1.15) / (0.2 + 0.02) + 1.15 * 0.002
    assert result["t.from_ia"].max() / rated == pytest.approx(expected, rel=0.005)
    assert abs(between(result, "t.from_ia", 0.035, 0.037)).max() < 0.01 * rated


@pytest.mark.parametrize("connection", ["Dyn11", "YNd5", "Yzn5", "Dd0"])
def test_an_opened_transformer_leaves_its_bus_dead_and_recloses(connection):
    unit = {"connection": connection, "magnetising": {"knee": 1.2}}
    loads = [{"name": "load", "bus": "b", "power": 5e4, "reactive_power": 2e4}]
    events = [{"at": 0.02, "open": "t"}, {"at": 0.08, "close": "t"}]
    result = simulate(substation(unit, loads=loads, events=events, duration=1.5))
    assert between(result, "b.v", 0.06, 0.08).max() < 1e-3
    assert rms(result, "load.ia") == pytest.approx(rms(result, "load.ia", 0), rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"connection": "Dyn6"}, "'Dyn6' needs one of the clock numbers 1, 3"),
        ({"connection": "star"}, "'star' is no vector group"),
        ({"connection": "Dy11", "to_grounding": 5}, "an N in `connection`"),
        ({"conductors": "an", "connection": "Dyn11"}, "a single-phase unit has none"),
        ({"conductors": "a"}, "between two conductors"),
        ({"magnetising": {"loss": 0.02}}, "cannot be larger"),
    ],
)
def test_a_transformer_that_cannot_be_is_refused_with_the_fix(keys, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.load(substation(keys))


def test_only_its_tap_can_be_set():
    with pytest.raises(kappagrid.InputError, match="only tap can be set"):
        kappagrid.load(substation({}, events=[{"at": 0, "set": "t", "to": {"reactance": W}}]))


def test_an_earth_fault_behind_a_delta_is_no_violation_as_no_load_feels_it():
    events = [{"at": 0, "fault": "b", "phases": "a"}]
    result = simulate(substation({"connection": "YNd5"}, events=events))
    assert abs(rms(result, "b.vb")) == pytest.approx(400, rel=1e-4)
    assert not result.violations
