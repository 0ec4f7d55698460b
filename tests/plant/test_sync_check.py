"""When a breaker may close between two live sides, and what its poles do."""

import math

import numpy as np
import pytest
from helpers import OMEGA, V0, WEAK_GRID, between, on_grid, simulate, unit

ASKED = 0.1
CHECK = {"voltage": 0.03, "frequency": 0.3, "angle": "5 deg"}
LINE = {"lines": [{"name": "tie", "from": "pcc", "to": "far", "connected": False}]}
WAVES = {"every": 20e-6, "waveforms": True}


def transformer(**keys):
    ends = {"name": "tie", "from": "pcc", "to": "far"}
    return {"transformers": [{**ends, "rating": 5000, "connected": False, **keys}]}


def tie(join, *events, far=1.0, lead=0, **grid):
    """A stiff grid, `lead` degrees ahead, and an idle machine at `far` pu behind an open tie."""
    machine = {"name": "machine", "bus": "far", "rating": 5000, "voltage": far, "regulator": False}
    scenario = on_grid(
        buses=["pcc", {"name": "far", "voltage": 120 if join is LINE else 400}],
        generators=[machine],
        events=[
            {"at": 0, "set": "grid", "phase_jump": math.radians(lead), **grid},
            {"at": ASKED, "close": "tie", "sync_check": CHECK},
            *events,
        ],
        duration=0.3,
        **join,
    )
    return simulate(scenario)


def closings(result):
    return [happening["at"] for happening in result.summary["happenings"]]


@pytest.mark.parametrize(
    ("near", "far", "closes"),
    [(1, 1.025, True), (1, 0.975, True), (1, 1.035, False), (1, 0.965, False), (0.9, 0.9, True)],
)
def test_a_breaker_closes_only_across_a_small_difference_in_voltage(near, far, closes):
    assert closings(tie(LINE, far=far, voltage=near)) == [ASKED] * closes


def test_a_breaker_waits_until_a_rising_voltage_is_within_its_limit():
    rise = {"at": ASKED, "set": "grid", "voltage": 1, "ramp": 0.2}
    # The meters look back over one cycle, so they are half a cycle late.
    assert closings(tie(LINE, rise, voltage=0.9)) == pytest.approx(
        [ASKED + (0.1 - 0.03) / 0.5 + 1 / 120], abs=2e-3
    )


@pytest.mark.parametrize(("lead", "closes"), [(4, True), (-4, True), (6, False), (-6, False)])
def test_a_breaker_closes_only_across_a_small_angle(lead, closes):
    assert closings(tie(LINE, lead=lead)) == [ASKED] * closes


@pytest.mark.parametrize(("lead", "closes"), [(40, True), (-40, False)])
def test_the_angle_that_counts_is_the_one_between_the_two_sides(lead, closes):
    jump = {"at": 0, "set": "machine", "phase_jump": "40 deg"}
    assert closings(tie(LINE, jump, lead=lead)) == [ASKED] * closes


@pytest.mark.parametrize(("slip", "closes"), [(0.25, 1), (-0.25, 1), (0.35, 0), (-0.35, 0)])
def test_a_breaker_closes_only_at_a_small_slip(slip, closes):
    """The two sides are in phase just when the closing is asked for."""
    result = tie(LINE, lead=-360 * slip * ASKED, frequency=60 + slip)
    assert closings(result) == [ASKED] * closes


@pytest.mark.parametrize(("near", "closes"), [(0, True), (0.04, True), (0.06, False)])
def test_a_side_below_five_per_cent_is_dead_and_needs_no_synchronism(near, closes):
    assert closings(tie(LINE, lead=120, voltage=near)) == [ASKED] * closes


@pytest.mark.parametrize(
    ("connection", "lag"), [("Dyn1", 30), ("Dyn5", 150), ("YNyn6", 180), ("Dyn11", -30)]
)
def test_a_transformer_is_in_step_when_its_far_side_lags_by_its_clock_number(connection, lag):
    join = transformer(connection=connection)
    result = tie(join, lead=lag)
    assert closings(result) == [ASKED]
    assert abs(result["machine.p"]).max() < 0.01 * 5000
    assert closings(tie(join, lead=0)) == []


@pytest.mark.parametrize(("far", "closes"), [(1.1, True), (1, False), (1 / 1.1, False)])
def test_a_tapped_transformer_is_in_step_at_its_no_load_voltage(far, closes):
    result = tie(transformer(connection="YNyn0", ratio=1.1), far=far)
    assert closings(result) == [ASKED] * closes
    assert abs(result["machine.q"]).max() < 0.01 * 5000


def test_a_breaker_that_is_closed_already_does_not_close_again():
    assert closings(tie(LINE, {"at": 0.05, "close": "tie"})) == []


def test_a_breaker_that_is_opening_can_be_closed_before_any_pole_has_parted():
    """The currents' zeros come 30° after each sixth of a cycle."""
    events = [{"at": 0.05, "open": "grid"}, {"at": 0.0505, "close": "grid", "sync_check": True}]
    load = {"name": "load", "bus": "pcc", "resistance": 10}
    result = simulate(on_grid(loads=[load], events=events, record=WAVES, duration=0.1))
    assert closings(result) == [0.0505]
    assert result["load.ia"] == pytest.approx(V0 / 10 * np.cos(OMEGA * result.t), abs=1e-3)


def test_a_coil_that_was_cut_off_starts_again_from_no_current():
    coil = {"name": "coil", "bus": "pcc", "resistance": 1, "inductance": 5e-3}
    events = [{"at": 0.02, "open": "coil", "instant": True}, {"at": 0.05, "close": "coil"}]
    result = simulate(on_grid(loads=[coil], events=events, record=WAVES, duration=0.08))
    t, steady = between(result, "t", 0.05) - 0.05, V0 / complex(1, OMEGA * 5e-3)
    assert between(result, "coil.ia", 0.05) == pytest.approx(
        (steady * (np.exp(1j * OMEGA * t) - np.exp(-t / 5e-3))).real, abs=0.02
    )


def test_a_single_phase_load_closes_only_its_own_phase():
    load = {"name": "load", "bus": "pcc", "resistance": 10, "phases": "a", "connected": False}
    events = [{"at": 0.01, "close": "load"}]
    result = simulate(on_grid(loads=[load], events=events, record=WAVES, duration=0.05))
    assert [abs(result[f"grid.i{p}"]).max() for p in "abc"] == pytest.approx(
        [V0 / 10, 0, 0], abs=1e-3
    )


@pytest.mark.parametrize("at", [0.05, 0.052, 0.054, 0.056])
def test_an_inverter_opens_one_pole_at_its_zero_and_the_other_two_together(at):
    """With three wires, the last two poles carry one current."""
    scenario = on_grid(
        unit(setpoint={"id": 20}), events=[{"at": at, "open": "inv"}], record=WAVES, duration=0.08
    )
    result = simulate(scenario)
    currents = [result[f"inv.i{p}"] for p in "abc"]
    lasts = [np.flatnonzero(abs(current) > 1e-6)[-1] for current in currents]
    first, second, third = sorted(result.t[lasts])
    assert at < first < second == third < at + 1 / 60
    for current, last in zip(currents, lasts, strict=True):
        # The blocked bridge's 20 A die with a time constant of 1 ms.
        assert abs(current[last]) < 20 / 1e-3 * 20e-6


@pytest.mark.parametrize("at", [0.05, 0.054])
def test_a_precharged_inverter_connects_with_no_inrush(at):
    """The line takes over the capacitor's current ωCV, with an overshoot of at most 100 %."""
    scenario = on_grid(
        unit(connected=False, filter={"capacitance": 20e-6}),
        grid=WEAK_GRID,
        events=[{"at": at, "close": "inv"}],
        record=WAVES,
    )
    result = simulate(scenario, {"duration": at + 0.01})
    largest = max(abs(result[f"inv.i{p}"]).max() for p in "abc")
    assert 0.5 < largest / (OMEGA * 20e-6 * V0) < 2


def test_an_inverter_delivers_only_while_its_breaker_is_closed():
    events = [{"at": 0.05, "open": "inv"}, {"at": 0.15, "close": "inv"}]
    result = simulate(on_grid(unit(setpoint={"p": 2000}), events=events, duration=1.5))
    assert not between(result, "inv.on", 0.06, 0.15).any()
    assert result["inv.p"][-1] == pytest.approx(2000, rel=0.01)


def test_a_waiting_breaker_does_not_close_onto_a_grid_that_dies_and_closes_when_it_is_back():
    dies = {"at": 0.12, "set": "grid", "voltage": 0}
    again = {"at": 0.16, "close": "tie", "sync_check": CHECK}
    back = {"at": 0.2, "set": "grid", "voltage": 1, "phase_jump": "-60 deg"}
    (closing,) = closings(tie(LINE, dies, again, back, lead=60))
    assert 0.2 < closing < 0.2 + 2 / 60


@pytest.mark.parametrize(
    ("dies", "closes"), [({"set": "grid", "voltage": 0}, False), ({"open": "machine"}, True)]
)
def test_a_waiting_grid_breaker_picks_up_a_dead_island_but_does_not_feed_a_dead_grid(dies, closes):
    events = [
        {"at": 0, "set": "grid", "phase_jump": "60 deg"},
        {"at": 0.05, "close": "grid", "sync_check": True},
        {"at": 0.1, **dies},
    ]
    scenario = on_grid(
        grid={"bus": "pcc", "connected": False},
        generators=[{"name": "machine", "bus": "pcc", "rating": 5000, "power": 500}],
        loads=[{"name": "load", "bus": "pcc", "power": 500}],
        events=events,
        duration=0.2,
    )
    assert [at > 0.1 for at in closings(simulate(scenario))] == [True] * closes


@pytest.mark.parametrize(("voltage", "closes"), [(0, False), (0.75, False), (0.85, True)])
def test_with_a_least_voltage_both_sides_must_have_it(voltage, closes):
    strict = {"at": ASKED, "close": "tie", "sync_check": {"min_voltage": 0.8}}
    result = tie(LINE, strict, far=voltage or 1, voltage=voltage)
    assert closings(result) == [ASKED] * closes


@pytest.mark.parametrize("dies_at", [0.35, 0.45], ids=["command on its way", "check armed"])
def test_resynchronise_does_not_close_onto_a_grid_that_died_after_it_asked(dies_at):
    """It sees a live grid, 10° away, from 0.2 s on. Its first command arrives at 0.4 s."""
    scenario = on_grid(
        unit(mode="gfm"),
        grid={**WEAK_GRID, "connected": False},
        events=[
            {"at": 0, "set": "grid", "phase_jump": "10 deg"},
            {"at": dies_at, "set": "grid", "voltage": 0},
        ],
        secondary={"policy": "resynchronise"},
        communication={"delay": 0.2},
        duration=1,
    )
    result = simulate(scenario)
    assert closings(result) == []
    assert "no closing" in [found["kind"] for found in result.violations]
