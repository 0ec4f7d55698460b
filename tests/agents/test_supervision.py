"""Trips, restarts, the DC side and the black start."""

import numpy as np
import pytest
from helpers import RATED, WEAK_GRID, between, island, on_grid, simulate, unit

LAWS = [
    {"mode": "gfl"},
    {"mode": "gfm"},
    {"control": {"type": "droop"}},
    {"control": {"type": "pll"}},
]


def stop_time(result):
    off = np.flatnonzero(result["inv.on"] == 0)
    return result.t[off[0]] if len(off) else None


@pytest.mark.parametrize(
    ("category", "change", "element", "clearing"),
    [
        ("II", {"voltage": 0.3}, "uv2", 0.16),
        ("II", {"voltage": 1.25}, "ov2", 0.16),
        ("II", {"voltage": 1.15}, "ov1", 2.0),
        ("I", {"voltage": 0.6}, "uv1", 2.0),
        ("I", {"voltage": [0.4, 1, 1]}, "uv1", 2.0),
        ("II", {"frequency": 62.5}, "of2", 0.16),
        ("II", {"frequency": 56}, "uf2", 0.16),
        ("II", {"voltage": 0.6}, None, None),
        ("II", {"frequency": 58}, None, None),
    ],
)
def test_trips_follow_the_clearing_times_of_ieee_1547(category, change, element, clearing):
    """With phase a at 0.4 pu the mean is 0.8 pu, which is allowed; the worst phase is not."""
    inverter = unit(
        setpoint={"id": 5},
        protection={"category": category},
        control={"type": "pll", "pll_bandwidth": 20},
    )
    result = simulate(
        on_grid(inverter, events=[{"at": 0.1, "set": "grid", **change}], duration=2.5)
    )
    assert result.summary["inverters"][0]["tripped_by"] == element
    if element:
        detection = 0.01 * ("frequency" in change)
        assert clearing - 0.02 < stop_time(result) - 0.1 <= clearing + detection
        assert between(result, "inv.i_bridge", clearing + 0.13).max() < 1e-3
    else:
        assert stop_time(result) is None


def test_category_three_ceases_in_a_deep_sag_and_returns_without_tripping():
    events = [{"at": 0.1, "set": "grid", "voltage": 0.3}, {"at": 1.1, "set": "grid", "voltage": 1}]
    result = simulate(
        on_grid(
            unit(setpoint={"id": 20}, protection={"category": "III"}), events=events, duration=1.6
        )
    )
    assert stop_time(result) < 0.1 + 0.083
    assert not between(result, "inv.on", 0.2, 1.1).any()
    assert between(result, "inv.id", 1.1 + 0.4).min() > 0.8 * 20


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_tripped_inverter_restarts_after_its_delay_without_a_surge(law):
    events = [
        {"at": 0.1, "set": "grid", "voltage": 0.1},
        {"at": 0.5, "set": "grid", "voltage": 1, "phase_jump": 2},
    ]
    result = simulate(
        on_grid(
            unit(setpoint={"id": 17}, protection={"reconnect_after": 1}, **law),
            grid=WEAK_GRID,
            events=events,
            duration=3.5,
        )
    )
    assert 1.5 < result.t[np.flatnonzero(result["inv.on"] == 0)[-1]] < 1.7
    assert between(result, "inv.i_bridge", 1).max() < 1.3 * 17
    assert result["inv.id"][-1] == pytest.approx(result["inv.id"][0], abs=0.05)


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("protection", [None, {}])
def test_an_inverter_whose_breaker_was_opened_comes_back_without_a_surge(law, protection):
    events = [{"at": 0.1, "open": "inv"}, {"at": 1.0073, "close": "inv"}]
    result = simulate(
        on_grid(
            unit(setpoint={"id": 17}, protection=protection, **law),
            grid=WEAK_GRID | {"frequency": 59.9},
            events=events,
            duration=3,
        )
    )
    current = np.hypot(result["inv.id"], result["inv.iq"])
    assert not current[(result.t > 0.13) & (result.t < 1)].any()
    assert current.max() < 1.3 * current[0]
    assert current[-1] == pytest.approx(current[0], abs=0.05)


@pytest.mark.parametrize("law", [{"mode": "gfm"}, {"control": {"type": "droop"}}], ids=str)
def test_a_black_start_rises_from_zero_to_the_steady_state(law):
    scenario = island(
        unit(protection={}, **law),
        unit("follower", setpoint={"p": 1000}, protection={}),
        duration=3,
    )
    black = simulate(scenario | {"start": "black"})
    steady = simulate(scenario)
    assert black["pcc.v"][0] == 0
    assert black.at("pcc.v", 0.1) == pytest.approx(0.5, abs=0.03)
    assert black["pcc.v"].max() < 1.05
    assert black["inv.i_bridge"].max() < RATED
    for name in ("pcc.v", "pcc.f", "follower.p"):
        assert black[name][-1] == pytest.approx(steady[name][-1], rel=1e-4)


def test_a_unit_that_has_ceased_on_a_dead_bus_stays_on_after_its_black_start():
    events = [{"at": 0.05, "fault": "pcc", "resistance": 0.01, "duration": 0.05}]
    inverter = unit(mode="gfm", protection={"category": "III"})
    result = simulate(island(inverter, events=events, duration=0.8))
    assert result.at("inv.on", 0.1) == 0
    assert between(result, "inv.on", 0.25).all()
    assert result["pcc.v"][-1] == pytest.approx(result["pcc.v"][0], abs=0.01)


def test_a_grid_following_unit_alone_leaves_a_dead_bus_dead():
    result = simulate(island(unit(setpoint={"p": 1000}), start="black"))
    assert not result["pcc.v"].any()
    assert result.verdict == "collapsed"


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_pv_delivers_no_more_than_is_available_whatever_its_droop_asks(law):
    pv = {"power": 4000, "profile": [[0.2, 1], [0.7, 0.25], [3, 0.25], [3.5, 1]]}
    result = simulate(
        on_grid(
            unit(setpoint={"p": 2500}, pv=pv, **law),
            grid=WEAK_GRID | {"frequency": 59.9},
            duration=5.5,
        )
    )
    assert between(result, "inv.p", 2.5, 3) == pytest.approx(1000, abs=5)
    assert result["inv.p"][-1] == pytest.approx(result["inv.p"][0], abs=5)


def test_a_battery_runs_down_by_the_energy_that_it_delivers_and_then_stops():
    battery = {"capacity": "10 Wh", "power": 3000, "soc": 0.4, "min_soc": 0.2}
    result = simulate(on_grid(unit(setpoint={"p": 4000}, battery=battery), duration=4))
    assert result.at("inv.soc", 2) == pytest.approx(0.4 - 2 * 3000 / 36_000, abs=1e-5)
    assert result["inv.soc"][-1] == pytest.approx(0.2, abs=2e-3)
    assert abs(result["inv.p"][-1]) < 5


def test_a_full_battery_takes_no_more():
    result = simulate(
        on_grid(
            unit(mode="ess", battery={"capacity": "10 Wh", "soc": 0.95}),
            grid={"bus": "pcc", "frequency": 60.3},
            duration=5,
        )
    )
    assert result["inv.p"][0] < -1000
    assert result["inv.soc"].max() <= 1
    assert abs(result["inv.p"][-1]) < 5


def test_an_island_whose_source_is_too_small_collapses():
    result = simulate(
        island(unit(mode="gfm", pv={"power": 4000, "profile": [[0.1, 1], [0.2, 0.5]]}), duration=4)
    )
    assert result.verdict == "collapsed"


@pytest.mark.parametrize("instant", [True, False])
def test_opening_an_inverter_at_full_current_does_not_pump_up_its_capacitor(instant):
    events = [{"at": 0.1, "open": "inv", "instant": instant}]
    result = simulate(on_grid(unit(setpoint={"id": 45}), events=events, record={"every": 2e-5}))
    assert result["inv.v"].max() < 2
