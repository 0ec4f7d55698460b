"""Single-phase, four-wire and switched inverters, and the start under unbalance."""

import math

import numpy as np
import pytest
from feeders import A, E, W, network, rms
from helpers import assert_same_bits, between, simulate

import kappagrid

WEAK = {"bus": "a", "resistance": 0.2, "inductance": 2e-3}


def site(*units, **keys):
    inverters = [{"name": "inv", "bus": "a", "rating": 1e4} | unit for unit in units]
    return network(buses=["a"], inverters=inverters, **keys)


def drift(result, name, cycles=5):
    """How far the first cycles are from later ones, at 50 Hz."""
    rows = round(0.02 * cycles / result.scenario.record.every)
    return abs(result[name][:rows] - result[name][rows : 2 * rows]).max()


@pytest.mark.parametrize("phases", ["b", "ac"])
@pytest.mark.parametrize("grid", [{"bus": "a"}, WEAK], ids=["stiff", "weak"])
def test_a_single_phase_unit_delivers_its_set_point_in_real_watts(phases, grid):
    more = [{"at": 0.2, "dispatch": "inv", "setpoint": {"p": 8e3, "q": -3e3}}]
    unit = {"phases": phases, "setpoint": {"p": 4e3, "q": 1e3}}
    result = simulate(site(unit, grid=grid, events=more, duration=2))
    for start, power in ((0, 4e3 + 1e3j), (1.98, 8e3 - 3e3j)):
        v, i = (rms(result, f"inv.{name}{phases}", start) for name in "vi")
        assert v * i.conjugate() == pytest.approx(power, rel=2e-3)
        assert result.at("inv.p", start) == pytest.approx(power.real, rel=2e-3)
    assert rms(result, f"grid.i{phases[0]}") == pytest.approx(-i, rel=1e-6)
    assert result.summary["inverters"][0]["p"] == pytest.approx(8e3, rel=2e-3)
    assert math.hypot(result["inv.id"][-1], result["inv.iq"][-1]) == pytest.approx(
        abs(i) * 2**0.5, rel=2e-3
    )


def test_single_phase_units_hold_an_island_and_share_it_by_their_ratings():
    units = (
        {"name": n, "phases": "a", "mode": "gfm", "rating": s} for n, s in (("x", 1e4), ("y", 5e3))
    )
    loads = [{"name": "load", "bus": "a", "phases": "a", "power": 9e3, "reactive_power": 2e3}]
    events = [{"at": 0.1, "open": "grid"}]
    result = simulate(site(*units, loads=loads, events=events, duration=3))
    x, y = (between(result, f"{name}.p", 2.8) for name in "xy")
    assert x == pytest.approx(2 * y, rel=2e-3)
    unit = result.scenario.inverter("x")
    slip = result["x.id"][-1] / (unit.support.kappa_theta * E * 2**0.5) / (2 * math.pi)
    assert 50 - result["x.f"][-1] == pytest.approx(slip, rel=0.02)
    assert np.ptp(x) < 10


def test_a_single_phase_unit_keeps_to_its_pv_power_and_its_current_limit():
    unit = {"phases": "a", "setpoint": {"p": 9e3}, "pv": {"power": 6e3}}
    events = [{"at": 0.2, "fault": "a", "resistance": 0.05, "duration": 0.1}]
    result = simulate(site(unit, grid=WEAK, events=events, duration=3))
    assert result["inv.p"][[0, -1]] == pytest.approx(6e3, rel=0.01)
    assert result["inv.i_bridge"].max() <= 1.5 * 1.05 * 1e4 / E * 2**0.5 * 1.0001


def test_a_four_wire_unit_feeds_a_single_phase_load_through_its_zero_sequence():
    unit = {"mode": "gfm", "neutral": {"inductance": 1e-3}}
    loads = [{"name": "load", "bus": "a", "phases": "a", "power": 2e3}]
    grid = {"bus": "a", "grounded": False}
    result = simulate(site(unit, loads=loads, grid=grid))
    inverter = result.scenario.inverter("inv")
    coil = complex(inverter.filter.resistance, W * (inverter.filter.inductance + 3e-3))
    capacitor = complex(inverter.filter.damping_resistance, -1 / (W * inverter.filter.capacitance))
    z = complex(inverter.line.resistance, W * inverter.line.inductance) + 1 / (
        1 / coil + 1 / capacitor
    )
    for start in (0, 0.18):
        v, i = (sum(rms(result, name + p, start) for p in "abc") for name in ("a.v", "inv.i"))
        assert i == pytest.approx(rms(result, "load.ia", start), rel=1e-6)
        assert -v / i == pytest.approx(z, rel=2e-3)


def test_no_phase_of_a_four_wire_unit_passes_the_peak_limit_in_an_earth_fault():
    events = [{"at": 0.05, "fault": "a", "phases": "a", "resistance": 0.05, "duration": 0.1}]
    events += [{"at": 1.5, "open": "inv"}, {"at": 1.6, "close": "inv"}]
    unit = {"mode": "gfm", "neutral": True, "setpoint": {"p": 5e3}}
    result = simulate(site(unit, grid=WEAK, events=events, duration=4))
    limit = 1.5 * 1.05 * 1e4 / 3 / E * 2**0.5
    assert 0.9 * limit < result["inv.i_bridge"].max() <= 1.0001 * limit
    assert max(abs(between(result, f"inv.i{p}", 0.08, 0.15)).max() for p in "abc") < 1.1 * limit
    assert max(abs(between(result, f"inv.i{p}", 1.53, 1.6)).max() for p in "abc") == 0
    assert result["inv.p"][[7000, -1]] == pytest.approx(5e3, rel=0.01)


def switching(unit, **keys):
    record = {"every": 1e-6, "waveforms": ["inv"]}
    return site({"setpoint": {"p": 8e3}} | unit, record=record, duration=0.02, **keys)


def test_a_leg_to_the_neutral_has_a_ripple_of_the_dc_voltage_over_4lf():
    result = simulate(switching({"switching": {"frequency": 2e4}, "neutral": True}, step=1e-6))
    unit, i = result.scenario.inverter("inv"), result["inv.bridge_ia"][:-1].reshape(-1, 50)
    i = i - np.linspace(0, 1, 50, endpoint=False) * (np.roll(i[:, :1], -1, 0) - i[:, :1])
    expected = unit.dc_voltage / (4 * unit.filter.inductance * 2e4)
    assert np.ptp(i, axis=1).max() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("phases", ["abc", "a"])
def test_dead_time_takes_a_square_wave_from_the_bridge_voltage(phases):
    class Fixed(kappagrid.ControlLaw):
        serves_single_phase = forms_grid = True

        def step(self, x, now):
            return self.unit.v0 + 0j, 0.0

    def current(dead_time):
        unit = {"control": {"type": "fixed"}, "switching": {"dead_time": dead_time}}
        unit |= {"phases": phases, "setpoint": {}, "black_start_ramp": 1e-3, "dc_voltage": 800}
        loads = [{"name": "load", "bus": "a", "resistance": 12, "phases": phases}]
        scenario = switching(unit, loads=loads, grid=None, start="black") | {"duration": 0.06}
        return abs(rms(simulate(kappagrid.load(scenario, laws={"fixed": Fixed})), "inv.ia"))

    legs = 1 if phases == "abc" else 2
    lost = legs * 4 / math.pi * 800 * 0.5e-6 * 5e4 / (E * 2**0.5)
    assert 1 - current(0.5e-6) / current(0) == pytest.approx(lost, rel=0.03)


@pytest.mark.parametrize("unit", [{}, {"phases": "a"}, {"neutral": True}], ids=str)
def test_a_switched_bridge_follows_the_averaged_one(unit):
    unit = unit | {
        "sensors": {"bandwidth": 0}
    }  # A low-pass would move the ripple into the samples.
    more = [{"at": 0.005, "dispatch": "inv", "setpoint": {"p": 3e3}}]
    averaged = simulate(switching(unit, events=more, step=1e-6, sample_period=2e-5))
    switched = simulate(switching(unit | {"switching": True}, events=more))
    rated = averaged.scenario.rated_current(averaged.scenario.inverter("inv"))
    gap = (switched["inv.ia"] - averaged["inv.ia"])[:-1].reshape(-1, 20).mean(axis=1)
    assert abs(gap).max() < 0.01 * rated


@pytest.mark.parametrize("kind", ["gfl", "gfm", "droop", "pll"])
@pytest.mark.parametrize("format", [1, 2])
def test_under_unbalance_and_harmonics_the_first_cycles_are_like_the_later_ones(kind, format):
    law = {"control": {"type": kind}} if kind in ("droop", "pll") else {"mode": kind}
    loads = [{"name": "load", "bus": "a", "power": [6e3, 1e3, 0], "constant_power": True}]
    generators = [{"name": "diesel", "bus": "a", "rating": 2e4, "power": 5e3}]
    grid = WEAK | {"harmonics": {5: 0.01}, "angle": 1.0}
    scenario = site(law | {"setpoint": {"p": 4e3}}, loads=loads, grid=grid, generators=generators)
    result = simulate(scenario | {"format": format})
    assert drift(result, "inv.ia") < 1e-3 * 20
    assert drift(result, "diesel.ia") < 1e-3 * 40
    behind = [rms(result, f"a.v{p}") + (0.2 + 2e-3j * W) * rms(result, f"grid.i{p}") for p in "abc"]
    assert behind == pytest.approx(E * A * np.exp(1j), rel=1e-4)


def test_every_kind_of_unit_gives_the_same_bits_in_separate_processes():
    units = [{"phases": "b", "battery": {"capacity": 1e5}}, {"neutral": True, "mode": "gfm"}]
    units = [unit | {"name": f"u{n}", "setpoint": {"p": 2e3}} for n, unit in enumerate(units)]
    scenario = site(*units, grid=WEAK, events=[{"at": 0.05, "open": "grid"}])
    result = simulate(scenario)
    assert result["u0.soc"][0] == 0.5
    assert_same_bits(result, kappagrid.run(scenario))


@pytest.mark.parametrize(
    ("unit", "keys", "words"),
    [
        ({"phases": "a", "control": {"type": "droop"}}, {}, "is a three-phase law"),
        ({"phases": "a", "neutral": True}, {}, "`neutral` is for three phases"),
        ({"switching": True}, {"step": 2e-5}, "leave `step` out"),
        ({"switching": {"dead_time": 2}}, {}, "check its unit"),
        ({"phases": "ab", "dc_voltage": 500}, {}, "needs over 566 V"),
    ],
)
def test_a_unit_that_cannot_be_is_refused_with_the_fix(unit, keys, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.load(site(unit, **keys))


@pytest.mark.parametrize("phases", ["b", "ac"])
def test_a_bus_with_only_a_single_phase_unit_has_its_phases_and_is_healthy(phases):
    load = {"name": "load", "bus": "a", "power": 4e3}
    load |= {"connection": "delta"} if len(phases) == 2 else {}
    unit = {"phases": phases, "mode": "gfm", "setpoint": {"p": 4e3}}
    result = simulate(site(unit, grid=None, loads=[load]))
    assert (result.verdict, result.violations) == ("settled", [])
    assert result["a.v"] == pytest.approx(1, abs=0.005)
    assert result["inv.p"] == pytest.approx(4e3, rel=0.01)


def test_with_dead_time_a_single_phase_unit_still_delivers_the_power_that_it_reports():
    unit = {"phases": "a", "setpoint": {"p": 4e3}, "switching": {"dead_time": 2e-7}}
    record = {"every": 7e-6, "waveforms": True}
    result = simulate(site(unit, grid=WEAK, record=record, duration=0.14))
    assert (result["inv.va"] * result["inv.ia"]).mean() == pytest.approx(4e3, abs=0.01 * 1e4)
    assert result["inv.p"].mean() == pytest.approx(4e3, abs=0.01 * 1e4)
