"""Lines, neutrals, grids and loads on any conductors, against phasor algebra."""

import cmath
import math

import numpy as np
import pytest
from feeders import LOW, A, E, W, network, rms
from helpers import simulate

import kappagrid
from kappagrid.scenarios.advice.general import advice

Z1, Z0 = complex(0.2, 0.3), complex(0.7, 1.1)
SEQUENCES = {
    "resistance": Z1.real,
    "reactance": Z1.imag,
    "zero_sequence": {"resistance": Z0.real, "reactance": Z0.imag},
}


def line(name="l", **keys):
    return {"name": name, "from": "a", "to": "b", **keys}


def fault(**keys):
    return [{"at": 0, "fault": "b", "phases": "a", "resistance": 0, **keys}]


def test_an_earth_fault_behind_a_line_draws_three_e_over_the_sum_of_the_sequences():
    result = simulate(network(lines=[line(**SEQUENCES)], events=fault()))
    assert rms(result, "l.ia") == pytest.approx(3 * E / (2 * Z1 + Z0), rel=1e-4)
    assert rms(result, "b.vb") == pytest.approx(E * (A[1] - (Z0 - Z1) / (2 * Z1 + Z0)), rel=1e-4)


@pytest.mark.parametrize("zero", [Z0, 0.3 * Z1, 0j])
def test_an_earth_fault_at_a_grid_meets_the_grids_own_zero_sequence(zero):
    grid = {"bus": "b", "resistance": Z1.real, "inductance": Z1.imag / W}
    grid["zero_sequence"] = {"resistance": zero.real, "inductance": zero.imag / W}
    result = simulate(network(buses=["b"], grid=grid, events=fault()))
    assert rms(result, "grid.ia") == pytest.approx(3 * E / (2 * Z1 + zero), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_coupled_conductors_in_any_order_start_on_their_phasor_solution(seed):
    rng = np.random.default_rng(seed)
    letters = "".join(rng.permutation(list("abc"))[: 1 + seed % 3])
    count = len(letters)
    r, x, c = (size * (m := rng.uniform(0, 1, (count, 4))) @ m.T for size in (0.1, 0.3, 2e-5))
    loads = rng.uniform(3, 9, 3)
    keys = {"conductors": letters, "resistance": r.tolist(), "capacitance": c.tolist()}
    keys["reactance"] = [row[: n + 1] for n, row in enumerate(x.tolist())]
    load = {"name": "load", "bus": "b", "resistance": loads.tolist()}
    result = simulate(network(lines=[line(**keys)], loads=[load]))
    order = ["abc".index(letter) for letter in letters]
    shunt = np.diag(1 / loads[order]) + 0.5j * W * c
    expected = np.linalg.solve(np.eye(count) + (r + 1j * x) @ shunt, E * A[order])
    for start in (0, 0.18):
        found = [rms(result, f"b.v{letter}", start) for letter in letters]
        assert found == pytest.approx(expected, rel=1e-5)
    measured = {1: expected[0], 2: (expected[0] - expected[-1]) / math.sqrt(3)}
    if count < 3:
        assert result["b.v"] == pytest.approx(abs(measured[count]) / E, rel=1e-4)
        assert result["b.f"] == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("grounding", [None, 2.0])
def test_a_neutral_carries_the_unbalance_back_and_rises_with_it(grounding):
    buses = ["a", {"name": "b", "grounding": grounding}]
    load = {"name": "load", "bus": "b", "phases": "a", "resistance": 5}
    wires = line(conductors="abcn", resistance=[0.1, 0.1, 0.1, 0.4])
    result = simulate(network(buses=buses, lines=[wires], loads=[load]))
    back = 1 / (1 / 0.4 + (1 / grounding if grounding else 0))
    assert rms(result, "b.vn") == pytest.approx(E * back / (5.1 + back), rel=1e-5)
    assert rms(result, "l.in") == pytest.approx(-rms(result, "b.vn") / 0.4, rel=1e-5)


def test_a_grounding_resistor_limits_an_earth_fault_but_not_one_to_the_neutral():
    scenario = network(buses=[{"name": "b", "grounding": "20 ohm"}], grid={"bus": "b"})
    for keys, ohms in (({}, 21), ({"phases": "an", "ground": False}, 1)):
        result = simulate(scenario | {"events": fault(resistance=1, **keys)})
        assert rms(result, "grid.ia") == pytest.approx(E / ohms, rel=1e-5)


def test_an_opened_four_wire_line_leaves_nothing_behind_and_recloses():
    wires = line(conductors="abcn", resistance=0.1, inductance=(np.eye(4) + 1) * 2e-4)
    wires |= {"inductance": wires["inductance"].tolist(), "capacitance": 1e-7}
    load = {"name": "load", "bus": "b", "power": [9e3, 3e3, 1e3], "reactive_power": 3e3}
    events = [{"at": 0.04, "open": "l"}, {"at": 0.1, "close": "l"}]
    result = simulate(network(lines=[wires], loads=[load], events=events))
    assert max(abs(rms(result, f"l.i{letter}", 0.07)) for letter in "abcn") == 0
    assert rms(result, "l.in") == pytest.approx(rms(result, "l.in", 0), rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"resistance": "0.4 ohm/km", "reactance": "0.6 Ω/km", "length": "500 m"},
        {"resistance": 0.4, "reactance": 0.6, "per": "mi", "length": "2640 ft"},
        {"resistance": "0.2 mohm/m", "inductance": f"{0.3 / W} H/km", "length": "1 km"},
    ],
)
def test_values_for_a_unit_of_length_are_multiplied_by_the_length(keys):
    scenario = kappagrid.load(network(lines=[line(**keys)]))
    for loaded in (scenario, kappagrid.load(scenario.data())):
        assert complex(loaded.lines[0].resistance, W * loaded.lines[0].inductance) == pytest.approx(
            Z1
        )


def test_two_grids_exchange_the_power_that_their_angle_gives():
    grids = [{"name": "one", "bus": "a", "angle": "10 deg"}, {"name": "two", "bus": "b"}]
    result = simulate(network(grid=grids, lines=[line(reactance=0.5, resistance=0.05)]))
    v = cmath.rect(E, math.radians(10))
    expected = 3 * v * ((v - E) / complex(0.05, 0.5)).conjugate()
    assert result["one.p"] + 1j * result["one.q"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("conductors", ["abc", "b"])
@pytest.mark.parametrize(("kind", "exponent"), [("constant_power", 0), ("constant_current", 1)])
def test_each_phase_of_a_load_holds_its_own_power_or_current(conductors, kind, exponent):
    load = {"name": "load", "bus": "b", "power": 3e3 * len(conductors), kind: True}
    load |= {"reactive_power": 1e3 * len(conductors), "each_phase": True, "voltage": 220}
    sag = [{"at": 0.1, "set": "grid", "voltage": [1, 0.8, 0.9]}]
    scenario = network(lines=[line(conductors=conductors, **SEQUENCES)], loads=[load], events=sag)
    result = simulate(scenario, {"grid.voltage": [1.02, 0.95, 1], "duration": 0.6})
    for letter in conductors:
        for start in (0, 0.02, 0.58):
            v, i = (rms(result, f"{name}{letter}", start) for name in ("b.v", "l.i"))
            expected = complex(3e3, 1e3) * (abs(v) / 220) ** exponent
            assert v * i.conjugate() == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"resistance": 0.4, "length": "2 km"}, "add `per: km`"),
        ({"resistance": "0.4 ohm/km"}, "needs a `length`"),
        ({"resistance": 1, "per": "km"}, "needs a `length`"),
        ({"resistance": [[1, 0.2], [0.2, 1]]}, "2 entries, for the 3 conductors"),
        ({"conductors": "ab", "resistance": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ({"conductors": "ab", "inductance": [[1], [2, 1]]}, "mutual terms are larger"),
        ({"conductors": "abcn", **SEQUENCES}, "include the return path"),
        ({"inductance": 1e-3, "reactance": 1}, "not both"),
        ({"conductors": "abd"}, "n for the neutral"),
        ({"conductors": "a"}, "no phase b or c"),
    ],
)
def test_a_line_that_cannot_be_is_refused_with_the_fix(keys, words):
    units = [{"name": "inv", "bus": "b", "rating": 1e4}]
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.load(network(lines=[line(**keys)], inverters=units, system=LOW))


@pytest.mark.parametrize("each_phase", [True, False])
@pytest.mark.parametrize("ramp", [0, 0.2])
def test_a_constant_power_load_raises_no_spike_when_its_voltage_comes_back(each_phase, ramp):
    load = {"name": "load", "bus": "b", "power": 2e4, "constant_power": True}
    events = [{"at": 0.01, "set": "grid", "voltage": 0.2}]
    events += [{"at": 0.1, "set": "grid", "voltage": 1, "ramp": ramp}]
    scenario = network(lines=[line(**SEQUENCES)], loads=[load | {"each_phase": each_phase}])
    result = simulate(scenario | {"events": events, "duration": 0.4}, {"record.every": 2e-5})
    assert max(abs(result[f"b.v{p}"]).max() for p in "abc") < 1.05 * E * 2**0.5


def transformer(name="t", **keys):
    return line(name, rating=1e5, **keys)


OVEN = [{"name": "oven", "bus": "b", "phases": "a", "power": 1e3}]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"transformers": [transformer(connection="YNd5")], "loads": OVEN}, "no return path"),
        ({"transformers": [transformer()], "loads": OVEN}, None),
        ({"lines": [line(conductors="abcn")], "loads": OVEN}, None),
        (
            {"lines": [line()], "loads": OVEN, "buses": ["a", {"name": "b", "grounding": False}]},
            "the neutral at 'b' floats",
        ),
        ({"transformers": [transformer(), transformer("u", connection="Dyn1")]}, "differ by 60°"),
        ({"transformers": [transformer(), transformer("u")]}, None),
        (
            {"transformers": [transformer()], "grid": [{"bus": "a"}, {"name": "g", "bus": "b"}]},
            "differ by 30°",
        ),
        (
            {
                "transformers": [transformer(conductors="an")],
                "buses": ["a", {"name": "b", "voltage": 230}],
            },
            "for 230 V write 398 V",
        ),
    ],
)
def test_a_network_that_is_surely_a_slip_gets_advice_and_its_repair_none(keys, words):
    said = advice(kappagrid.load(network(**keys)))
    assert [words in text for text in said] == [True] * bool(words)
