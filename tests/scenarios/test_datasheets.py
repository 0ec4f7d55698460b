"""Values as data sheets give them."""

import math

import pytest
from helpers import OMEGA, load, microgrid, on_grid, simulate, unit

import kappagrid
from kappagrid.scenarios import units

BASE = {"voltage": 120, "frequency": 60, "base_power": "14.4 kVA"}
"""Its base impedance is 1 ohm."""


def two_buses(**line):
    lines = [{"name": "line", "from": "pcc", "to": "far", **line}]
    return on_grid(buses=["pcc", "far"], lines=lines)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1 h", 3600),
        ("2 minutes", 120),
        ("1.5 Hours", 5400),
        ("2d", 172800),
        ("20 milliseconds", 0.02),
    ],
)
def test_a_time_may_be_in_words(text, seconds):
    assert units.parse(text, "s") == seconds


@pytest.mark.parametrize("text", ["1 H", "20 mH", "2 m", "1 kh"])
def test_a_henry_or_a_metre_is_no_time(text):
    with pytest.raises(ValueError, match="wrong unit"):
        units.parse(text, "s")


@pytest.mark.parametrize(
    "strength", [{"short_circuit_power": "60 kVA"}, {"short_circuit_ratio": 4}]
)
def test_a_grid_feeds_its_short_circuit_power_into_a_fault(strength):
    idle = [unit(name, rating=7500, connected=False) for name in "ab"]
    grid = {"bus": "pcc", "x_over_r": 0.75, **strength}
    short = load(resistance=1e-5)
    result = simulate(microgrid(grid=grid, inverters=idle, loads=[short], duration=0.05))
    # All of the 120 V stands across the grid, so its current is S/(√3·V).
    amperes = result["pcc.v"][-1] * 120 / math.sqrt(3) / 1e-5
    assert amperes == pytest.approx(60e3 / (math.sqrt(3) * 120), rel=1e-3)
    grid = result.scenario.grid
    assert (grid.resistance, OMEGA * grid.inductance) == pytest.approx((0.192, 0.144))


@pytest.mark.parametrize(
    ("factor", "vars"), [(0.8, 3000), ("80 % lagging", 3000), ("0.8 leading", -3000), (1, 0)]
)
def test_a_power_factor_gives_the_reactive_power(factor, vars):
    loads = [
        load(power="4 kW", power_factor=factor),
        load("each", power=[0, 0, 4e3], power_factor=factor),
    ]
    whole, each = kappagrid.load(on_grid(loads=loads)).loads
    assert (whole.reactive_power, *each.reactive_power) == pytest.approx((vars, 0, 0, vars))


def test_per_unit_is_on_the_parts_own_rating_or_on_the_systems_base():
    scenario = two_buses(resistance="2 %", reactance=["0.1 pu", 0.2, "30 %"], capacitance="0.01 pu")
    small = {"rating": 1440}  # 10 ohm
    scenario |= {
        "system": BASE,
        "buses": ["pcc", {"name": "far", "grounding": {"reactance": 5}}],
        "grid": {"bus": "pcc", "inductance": "0.05 pu", "zero_sequence": {"reactance": "15 %"}},
        "generators": [
            {"name": "g", "bus": "pcc", "reactance": "12 %", "resistance": "1 %"} | small
        ],
        "loads": [load(resistance=4, reactance=3)],
        "inverters": [
            unit(
                filter={"reactance": "0.1 pu", "capacitance": "5 %"},
                line={"inductance": "6 %", "resistance": "0.01 p.u."},
                control={"design_line": {"reactance": "7 %"}},
                **small,
            ),
            unit("single", phases="a", rating=480, line={"reactance": "6 %"}),
        ],
    }
    first = kappagrid.load(scenario)
    for loaded in (first, kappagrid.load(first.data())):
        (line,), (machine,), (three, single) = loaded.lines, loaded.generators, loaded.inverters
        coils = (
            loaded.grid,
            loaded.grid.zero_sequence,
            machine,
            loaded.loads[0],
            loaded.buses[1].grounding,
        )
        coils += three.filter, three.line, three.design_line, single.line
        henries = [*line.inductance, *(part.inductance for part in coils)]
        ohms = [0.1, 0.2, 0.3, 0.05, 0.15, 1.2, 3, 5, 1, 0.6, 0.7, 0.6]
        assert [OMEGA * size for size in henries] == pytest.approx(ohms)
        resistances = [part.resistance for part in (line, machine, three.line)]
        assert resistances == pytest.approx([0.02, 0.1, 0.1])
        siemens = [OMEGA * part.capacitance for part in (line, three.filter)]
        assert siemens == pytest.approx([0.01, 0.005])
        assert loaded.fingerprint() == first.fingerprint()


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (two_buses(reactance="0.1 pu"), "line.reactance: .*add `base_power`"),
        (on_grid(grid={"bus": "pcc", "zero_sequence": {"resistance": "1 %"}}), "add `base_power`"),
        (on_grid(grid={"bus": "pcc", "short_circuit_power": 1e6}), "needs `x_over_r`"),
        (on_grid(grid={"bus": "pcc", "x_over_r": 5}), "goes with `short_circuit_power`"),
        (on_grid(grid={"bus": "pcc", "short_circuit_ratio": 3, "x_over_r": 5}), "no inverter"),
        (on_grid(grid={"bus": "pcc", "short_circuit_ratio": 3, "resistance": 1}), "not both"),
        (on_grid(unit(line={"reactance": 1, "inductance": 1e-3})), "not both"),
        (on_grid(loads=[load(power=1, power_factor=-0.9)]), "0.9 leading"),
        (on_grid(loads=[load(power=1, power_factor=90)]), "at most 1, not 90"),
        (on_grid(loads=[load(resistance=1, power_factor=0.9)]), "goes with `power`"),
        (on_grid(loads=[load(resistance="1 pu")]), "wrong unit"),
    ],
)
def test_a_value_that_leaves_something_open_is_refused(scenario, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.load(scenario)


@pytest.mark.parametrize("key", ["step", "sample_period"])
def test_the_defaults_follow_a_step_that_does_not_divide_them(key):
    scenario = kappagrid.load(on_grid(unit(), secondary={"policy": "restore"}, **{key: "15us"}))
    assert (scenario.record.every, scenario.secondary.period) == pytest.approx(
        (67 * 15e-6, 6667 * 15e-6)
    )
