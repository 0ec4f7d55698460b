"""The bridge current stays at its limit, and the limit never latches."""

import cmath
import math
import random

import numpy as np
import pytest
from helpers import RATED, between, island, on_grid, simulate, thorough, unit

MODES = ("gfl", "statcom", "ess", "gfm")


def sag(depth, duration):
    return [
        {"at": 0.05, "set": "grid", "voltage": depth},
        {"at": 0.05 + duration, "set": "grid", "voltage": 1},
    ], duration


def fault(phases="abc", resistance=1e-4):
    return [
        {"at": 0.05, "fault": "pcc", "phases": phases, "resistance": resistance, "duration": 0.3}
    ], 0.3


def jump(degrees):
    return [{"at": 0.05, "set": "grid", "phase_jump": math.radians(degrees)}], 0


def check_ride_through(inverter, inductance, disturbance, peak, back_after, tolerance):
    events, duration = disturbance
    result = simulate(
        on_grid(
            inverter,
            grid={"bus": "pcc", "inductance": inductance},
            events=events,
            duration=round(duration + back_after + 0.2, 3),
        )
    )
    assert result["inv.i_bridge"].max() <= peak * 1.5 * RATED, (inverter, events)
    for axis in ("inv.id", "inv.iq"):
        assert (
            abs(between(result, axis, 0.05 + duration + back_after) - result[axis][0]).max()
            < tolerance
        ), (inverter, events)


@pytest.mark.parametrize("depths", [3, *thorough([18])])
@pytest.mark.parametrize("inductance", [0, 0.5e-3])
@pytest.mark.parametrize("mode", MODES)
def test_an_inverter_is_back_at_its_set_point_half_a_second_after_any_sag_fault_or_jump(
    mode, inductance, depths
):
    sags = [sag(v, duration) for v in np.linspace(0.9, 0.05, depths) for duration in (0.15, 1)]
    for disturbance in (*sags, fault(), jump(30), jump(-30)):
        # With the gate driver's cut out of reach, this is the control law's own limit.
        inverter = unit(mode=mode, setpoint={"id": RATED / 2}, peak_limit=100)
        check_ride_through(inverter, inductance, disturbance, 1.025, 0.525, 0.01 * RATED)


@pytest.mark.parametrize("cases", [25, *thorough([90])])
def test_the_limit_never_latches_at_rated_current_in_any_direction_or_with_any_controller(cases):
    draw = random.Random(0)
    for _ in range(cases):
        current = cmath.rect(RATED, draw.choice([0, math.pi, draw.uniform(0, 2 * math.pi)]))
        law = draw.choice(
            [
                *({"mode": mode} for mode in MODES),
                {"control": {"type": "droop"}},
                {"control": {"type": "pll"}},
            ]
        )
        disturbance = draw.choice(
            [
                sag(draw.uniform(0.03, 0.9), 0.3),
                fault(draw.choice(["a", "bc", "abc"]), 0.01),
                jump(draw.uniform(-120, 120)),
            ]
        )
        check_ride_through(
            unit(setpoint={"id": current.real, "iq": current.imag}, **law),
            draw.choice([0, 0.5e-3, 1e-3]),
            disturbance,
            peak=1.0501,
            back_after=1,
            tolerance=0.5,
        )


def test_in_a_deep_sag_support_fills_the_room_under_the_limit():
    result = simulate(on_grid(unit(mode="statcom"), events=sag(0.2, 1)[0], duration=1.1))
    assert between(result, "inv.iq", 0.8, 1) == pytest.approx(-0.95 * 1.5 * RATED, rel=0.01)


@pytest.mark.parametrize(
    "keys", [{"mode": "gfm"}, {"mode": "vsi"}, {"control": {"type": "droop"}}], ids=str
)
@pytest.mark.parametrize(
    "events",
    [[{"at": 0.1, "close": "extra"}, {"at": 1, "open": "extra"}], fault()[0]],
    ids=["overload", "fault"],
)
def test_an_island_sags_at_the_limit_and_recovers(keys, events):
    result = simulate(island(unit(**keys), events=events, duration=3), {"loads.extra.power": 8000})
    assert 1.45 * RATED < result["inv.i_bridge"].max() < 1.0501 * 1.5 * RATED
    assert np.ptp(result["pcc.v"][[0, -1]]) < 1e-3
