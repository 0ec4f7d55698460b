"""Breakers, faults and the timing of events."""

import math

import numpy as np
import pytest
from helpers import OMEGA, RATED, V0, WEAK_GRID, between, island, on_grid, phasor, simulate, unit

WAVES = {"every": 20e-6, "waveforms": True}
MOTOR = {"name": "motor", "bus": "far", "resistance": 1.0, "inductance": 5e-3}
FEEDER = {"name": "feeder", "from": "pcc", "to": "far", "resistance": 0.05, "inductance": 3e-4}
LAG = math.atan2(OMEGA * 5.8e-3, 1.07)


def feeder(*events, **keys):
    return on_grid(
        **{
            "grid": WEAK_GRID,
            "buses": ["pcc", "far"],
            "lines": [FEEDER],
            "loads": [MOTOR],
            "record": WAVES,
            "duration": 0.08,
            "events": list(events),
            **keys,
        }
    )


@pytest.mark.parametrize("breaker", ["feeder", "motor"])
@pytest.mark.parametrize(
    "leak", [[], [{"name": "leak", "bus": "pcc", "resistance": 1e4}]], ids=["bare", "10 kohm"]
)
@pytest.mark.parametrize(
    ("angle", "instant"),
    [(0, True), (math.pi / 2, True), (0, False)],
    ids=["peak", "zero", "each at its zero"],
)
def test_opening_an_inductive_load_leaves_no_ringing(breaker, leak, angle, instant):
    at = (2 * math.pi + LAG + angle) / OMEGA
    result = simulate(feeder({"at": at, "open": breaker, "instant": instant}, loads=[MOTOR, *leak]))
    assert abs(result.at("motor.ia", at)) == pytest.approx(
        V0 / abs(complex(1.07, OMEGA * 5.8e-3)) * math.cos(angle), abs=0.4
    )
    for name in ("pcc.va", "pcc.vb", "far.va"):
        bends = np.diff(between(result, name, at + (1e-4 if instant else 1 / 120)), 2)
        assert abs(bends).max() < 1.1 * V0 * (OMEGA * 20e-6) ** 2, name


def test_each_pole_opens_at_its_own_current_zero():
    result = simulate(feeder({"at": 0.02, "open": "feeder"}))
    for p in "abc":
        current = result[f"feeder.i{p}"]
        last = np.flatnonzero(current)[-1]
        assert 0.02 < result.t[last] < 0.02 + 1 / 120 + 1e-4
        assert abs(current[last]) < OMEGA * 20e-6 * abs(current).max()


def test_a_pole_with_no_current_zero_is_forced_after_a_cycle():
    """A lossless coil that is switched on at the right instant keeps a full offset."""
    coil = {"name": "coil", "bus": "pcc", "inductance": 0.01, "phases": "a", "connected": False}
    events = [
        {"at": 0.0125, "close": "coil"},
        {"at": 0.0208, "set": "grid", "voltage": 0.2},
        {"at": 0.03, "open": "coil"},
    ]
    result = simulate(on_grid(loads=[coil], events=events, record=WAVES, duration=0.06))
    assert result.t[np.flatnonzero(result["coil.ia"])[-1]] == pytest.approx(0.03 + 1 / 60, abs=3e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"connection": "delta"},
        {"connected": False},
        {"constant_power": True},
        {"profile": [[0, 0]]},
        {"capacitance": 1e-3},
    ],
    ids=str,
)
def test_a_bus_that_is_cut_off_reads_zero_volts(keys):
    result = simulate(
        feeder(
            {"at": 0.02, "open": "feeder"},
            loads=[MOTOR | keys],
            lines=[FEEDER | {"capacitance": 1e-6}],
            buses=["pcc", "far", "unused"],
            duration=0.15,
        )
    )
    trapped_charge = "capacitance" in keys
    assert trapped_charge or between(result, "far.v", 0.1).max() < 1e-6
    assert trapped_charge or not between(result, "far.f", 0.1).any()
    assert not result["unused.v"].any()
    assert between(result, "pcc.v", 0.1) == pytest.approx(1)
    assert all(np.isfinite(values).all() for values in result.to_numpy().values())


@pytest.mark.parametrize(
    ("phases", "ground", "volts", "loops"),
    [("a", True, 1, 1), ("abc", True, 1, 1), ("ab", False, math.sqrt(3), 2)],
)
def test_a_fault_draws_the_current_that_its_loop_gives(phases, ground, volts, loops):
    fault = {
        "at": 0.01,
        "fault": "pcc",
        "phases": phases,
        "ground": ground,
        "resistance": 0.5,
        "duration": 0.1,
    }
    result = simulate(on_grid(grid=WEAK_GRID, events=[fault], record=WAVES, duration=0.15))
    expected = volts * V0 / abs(0.5 + loops * complex(0.02, OMEGA * 0.5e-3))
    assert abs(phasor(result, "grid.ia", 60, 0.05, 0.1)) == pytest.approx(expected, rel=1e-4)
    assert abs(between(result, "grid.ia", 0.13)).max() < 1e-9


def test_a_ground_fault_on_an_ungrounded_island_only_lifts_the_other_phases():
    scenario = island(
        unit(mode="gfm"),
        events=[{"at": 0.02, "fault": "pcc", "phases": "a"}],
        record=WAVES,
        duration=0.1,
    )
    result = simulate(scenario, {"loads.*.connection": "delta"})
    assert abs(phasor(result, "pcc.vb", 60, 0.05, 0.1)) == pytest.approx(
        math.sqrt(3) * V0 * result["pcc.v"][0], rel=0.02
    )
    assert np.ptp(result["inv.id"]) < 0.01


@pytest.mark.parametrize(
    ("at", "step"),
    [(0.07, 3500), (0.13, 6500), (0.29, 14500), (0.070001, 3501), (0.07001999, 3501), (0, 0)],
)
def test_events_land_on_the_right_step(at, step):
    events = [
        {"at": at, "close": "extra"},
        {"at": at, "dispatch": "inv", "mode": "gfm", "setpoint": {"id": 5}},
    ]
    result = simulate(
        island(unit(), grid={"bus": "pcc"}, events=events, record=WAVES, duration=0.3)
    )
    assert result.t[step] == round(step * 20e-6, 9)
    assert np.flatnonzero(result["inv.kappa_v"])[0] == step
    # A breaker acts over the step that follows, and the bridge one sample after the controller.
    assert np.flatnonzero(result["extra.ia"])[0] == step + 1
    assert np.flatnonzero(abs(result["inv.id"]) > 0.003)[0] == step + 2


def test_a_command_takes_effect_one_link_delay_after_its_time():
    events = [{"at": 0.29, "dispatch": "inv", "mode": "ess"}]
    result = simulate(on_grid(unit(), events=events, communication={"delay": "130 ms"}))
    assert result.t[np.flatnonzero(result["inv.kappa_theta"])[0]] == 0.42


def test_a_synchronism_check_waits_until_the_angle_comes_round():
    check = {"voltage": 0.1, "frequency": 0.5, "angle": "5 deg"}
    events = [
        {"at": 0, "set": "grid", "frequency": 60.25, "phase_jump": "90 deg"},
        {"at": 0.5, "close": "grid", "sync_check": check},
    ]
    scenario = island(
        unit(control={"type": "droop"}),
        power=0,
        grid=WEAK_GRID | {"connected": False},
        events=events,
        duration=4.5,
    )
    result = simulate(scenario)
    (closing,) = result.summary["happenings"]
    # The meters look back over one cycle, so they are half a cycle late.
    assert closing["at"] == pytest.approx((360 - 90 - 5) / 90 + 1 / 120, abs=2e-3)
    assert result["inv.i_bridge"].max() < RATED
    assert simulate(scenario, {"events.1.sync_check.frequency": 0.2}).summary["happenings"] == []
