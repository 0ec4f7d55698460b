"""No control law gets more energy than its DC side has."""

import numpy as np
import pytest
from helpers import between, feeder, large_unit, load, simulate, thorough

FORMATS = pytest.mark.parametrize("format", [1, 2])
STORED = 0.04 * 1e5
"""Joules in the default DC link of 100 kVA."""


def energy(result, start=0):
    return np.trapezoid(between(result, "inv.p", start), between(result, "t", start))


@FORMATS
@pytest.mark.parametrize("kind", ["droop", "gfm", "vsi"])
def test_pv_at_night_holds_an_island_no_longer_than_its_capacitor_lasts(kind, format):
    scenario = feeder(
        large_unit(kind, pv={"power": 0}),
        ratio=10,
        loads=[load(power=30e3)],
        events=[{"at": 0.2, "open": "grid"}],
        duration=3,
        format=format,
    )
    result = simulate(scenario)
    assert energy(result) < STORED
    assert between(result, "pcc.v", 0.25 + STORED / 30e3).max() < 0.05
    assert [found["kind"] for found in result.violations] == ["trip", "dead bus"]


@pytest.mark.parametrize("kind", ["droop", "gfm", "vsi"])
@pytest.mark.parametrize("efficiency", [1, 0.8])
def test_a_battery_gives_its_charge_times_its_efficiency_and_no_more(kind, efficiency):
    battery = {"capacity": 1e5, "soc": 0.5, "efficiency": efficiency}
    result = simulate(
        feeder(large_unit(kind, 50e3, battery=battery), loads=[load(power=50e3)], duration=4)
    )
    assert 0.98 * 5e4 * efficiency < energy(result) < 5e4 * efficiency + STORED
    assert 0 <= result["inv.soc"].min() < 1e-3
    assert result["inv.on"][-1] == 0


def test_a_battery_keeps_that_share_of_what_it_is_given():
    battery = {"capacity": 1e6, "soc": 0.5, "efficiency": 0.8}
    inverter = large_unit("pll", -50e3, battery=battery, filter={"resistance": 0})
    inverter["filter"]["damping_resistance"] = 0
    result = simulate(feeder(inverter, ratio=20, duration=1))
    assert result["inv.soc"][-1] == pytest.approx(0.5 + 0.8 * 50e3 / 1e6, abs=2e-5)


def test_a_full_battery_that_is_pushed_blocks_on_overvoltage():
    full = large_unit("vsi", battery={"capacity": 1e6, "soc": 1})
    pushing = large_unit("pll", name="source")
    events = [{"at": 0.1, "dispatch": "source", "setpoint": {"p": 60e3}}]
    result = simulate(feeder(full, pushing, loads=[load(power=1e3)], events=events, duration=1))
    assert result["inv.soc"].max() <= 1
    assert result["inv.v_dc"].max() == pytest.approx(1.25 * 2.5 * 480, rel=0.01)
    assert "DC overvoltage" in result.violations[0]["text"]


def test_the_bridge_reaches_no_more_than_half_the_dc_voltage():
    link = {"min_voltage": 0.2, "capacitance": 0.05}
    inverter = large_unit("vsi", pv={"power": 30e3, "profile": [[0.1, 1], [0.1, 0]]}, dc_link=link)
    result = simulate(feeder(inverter, loads=[load(power=20e3)], duration=3))
    reach = result["inv.v_dc"] / 2 / (480 * np.sqrt(2 / 3))
    low = (reach < 0.9) & (result["inv.on"] == 1)
    assert low.sum() > 100
    assert (result["inv.v"][low] / reach[low]).max() == pytest.approx(1, abs=0.02)


@FORMATS
@pytest.mark.parametrize("kind", ["gfl", "gfm", "pll"])
@pytest.mark.parametrize(
    ("ohms", "ratio"),
    [(0.002, 5), (0.2, 10), *thorough([(0.002, 10), (0.02, 5), (0.02, 10), (0.2, 5)])],
)
def test_pv_is_back_at_its_power_and_frequency_after_any_fault(ohms, ratio, kind, format):
    for phases, ground in (("a", True), ("bc", False), ("abc", True)):
        fault = {"phases": phases, "ground": ground, "resistance": ohms, "duration": 0.15}
        scenario = feeder(
            large_unit(kind, 80e3, pv={"power": 90e3}),
            ratio=ratio,
            events=[{"at": 0.1, "fault": "pcc", **fault}],
            duration=2.5,
            format=format,
        )
        result = simulate(scenario)
        assert result["inv.f"][-1] == pytest.approx(60, abs=0.01), fault
        assert result["inv.p"][-1] == pytest.approx(80e3, rel=0.01), fault
        assert result["inv.i_bridge"].max() < 1.0501 * 1.5 * 1e5 / (480 * np.sqrt(1.5))


def test_a_battery_can_be_an_islands_voltage_source():
    inverter = large_unit("vsi", battery={"capacity": "10 kWh"})
    result = simulate(feeder(inverter, loads=[load(power=50e3)], format=1))
    assert (result["inv.v"][-1], result["pcc.f"][-1]) == pytest.approx((1, 60), abs=2e-3)


@pytest.mark.parametrize("shaping", ["diagonal", "triangular"])
def test_support_that_the_source_cannot_give_does_not_turn_into_reactive_power(shaping):
    inverter = large_unit(pv={"power": 0}, control={"shaping": shaping})
    events = [{"at": 0.1, "set": "grid", "frequency": 57, "ramp": 2}]
    result = simulate(feeder(inverter, grid={"bus": "pcc"}, events=events, duration=4))
    assert abs(complex(result["inv.p"][-1], result["inv.q"][-1])) < 2e3


def test_an_array_that_follows_a_cloud_is_no_violation():
    inverter = large_unit("gfm", 80e3, pv={"power": 90e3, "profile": [[0.1, 1], [1, 0.3]]})
    result = simulate(feeder(inverter, ratio=10, duration=0.9))
    assert (result.verdict, result.violations) == ("settled", [])
