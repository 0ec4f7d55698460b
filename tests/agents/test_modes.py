"""The unified controller's modes, ramps and set-points, against the paper's closed forms."""

import math

import numpy as np
import pytest
from helpers import OMEGA, RATED, V0, WEAK_GRID, between, island, on_grid, phasor, simulate, unit

import kappagrid

Z = abs(complex(1e-3, OMEGA * 1e-3))


@pytest.mark.parametrize(
    ("kappa_v", "kappa_theta"), [(0, 0), (1, 0), (0, 0.05), (0.37, 0.11), (4, 0.003)]
)
def test_every_point_of_the_plane_droops_by_its_kappas(kappa_v, kappa_theta):
    events = [
        {"at": 0.1, "dispatch": "inv", "kappa_v": kappa_v, "kappa_theta": kappa_theta},
        {"at": 0.2, "set": "grid", "voltage": 0.96, "frequency": 59.95},
    ]
    result = simulate(on_grid(unit(), events=events, duration=3))
    assert result["inv.id"][-1] == pytest.approx(kappa_theta * V0 * 2 * math.pi * 0.05, abs=0.03)
    assert result["inv.iq"][-1] == pytest.approx(-0.04 * V0 * kappa_v / (1 + Z * kappa_v), abs=0.03)


@pytest.mark.parametrize("keys", [{"mode": "gfl"}, {"control": {"type": "pll"}}])
def test_power_set_points_are_met_at_rated_power_on_a_low_grid(keys):
    events = [{"at": 0.1, "dispatch": "inv", "setpoint": {"p": "4.5 kW", "q": "2 kvar"}}]
    result = simulate(
        on_grid(unit(**keys), grid=WEAK_GRID | {"voltage": 0.9}, events=events, duration=2)
    )
    assert (result["inv.p"][-1], result["inv.q"][-1]) == pytest.approx((4500, 2000), abs=0.5)
    assert result["inv.iq"][-1] < 0


def test_kappa_ramps_linearly_to_its_support_and_geometrically_beyond():
    events = [{"at": 0.1, "dispatch": "inv", "mode": "vsi", "ramp": 0.2}]
    result = simulate(on_grid(unit(), events=events))
    expected = {0.1: 0, 0.125: 0.25, 0.2: 1, 0.25: math.sqrt(1000), 0.3: 1000, 0.5: 1000}
    assert [result.at("inv.kappa_v", t) for t in expected] == pytest.approx(list(expected.values()))
    assert result["inv.kappa_theta"] == pytest.approx(0.05 * result["inv.kappa_v"])


def test_a_command_during_a_ramp_starts_from_the_present_kappa():
    events = [
        {"at": 0.1, "dispatch": "inv", "mode": "gfm", "ramp": 0.2},
        {"at": 0.2, "dispatch": "inv", "kappa_v": 0, "ramp": 0.1},
    ]
    result = simulate(on_grid(unit(), events=events))
    assert [result.at("inv.kappa_v", t) for t in (0.2, 0.25, 0.3)] == pytest.approx([0.5, 0.25, 0])
    assert result.at("inv.kappa_theta", 0.3) == pytest.approx(0.05)


def test_a_step_of_mode_on_a_nominal_grid_moves_the_current_by_under_one_per_cent():
    events = [
        {"at": 0.1 * n, "dispatch": "inv", "mode": mode}
        for n, mode in enumerate(("gfm", "ess", "statcom", "gfl"), 1)
    ]
    result = simulate(on_grid(unit(setpoint={"id": 20, "iq": -5}), events=events))
    assert abs(result["inv.id"] - 20).max() < 0.01 * RATED
    assert abs(result["inv.iq"] + 5).max() < 0.01 * RATED


@pytest.mark.parametrize(
    ("modes", "verdict"),
    [
        (("gfm", "gfl", "gfl"), "settled"),
        (("statcom", "ess", "gfl"), "settled"),
        (("gfl", "gfl", "gfl"), "collapsed"),
    ],
)
@pytest.mark.parametrize("duration", [1.5, 4])
def test_with_no_command_an_island_survives_only_with_both_kinds_of_support(
    modes, verdict, duration
):
    changes = {f"inverters.{n}.mode": mode for n, mode in enumerate(modes)}
    result = simulate(
        "on-grid-transitions",
        changes
        | {
            "events": [{"at": 0.5, "open": "grid"}],
            "duration": duration + 2 * (verdict == "settled"),
        },
    )
    assert (result.status, result.verdict) == ("finished", verdict)
    assert {message["kind"] for message in result.messages()} == {"telemetry"}


def test_an_all_gfl_island_is_at_two_thirds_of_its_voltage_after_a_second():
    result = simulate(
        "on-grid-transitions", {"events": [{"at": 0.5, "open": "grid"}], "duration": 1.5}
    )
    assert result["pcc.v"][-1] == pytest.approx(0.66, abs=0.02)


def test_without_the_set_point_correction_a_complex_line_is_missed():
    inverter = unit(
        mode="gfm",
        setpoint={"id": 15, "iq": -5},
        line={"resistance": 0.377},
        control={"setpoint_correction": False},
    )
    result = simulate(on_grid(inverter))
    assert (result["inv.id"][-1], result["inv.iq"][-1]) == pytest.approx((11.6, -1.6), abs=0.1)


def test_a_resonant_term_moves_a_harmonic_out_of_the_current_and_a_notch_out_of_the_voltage():
    controls = {
        "plain": {},
        "resonant": {"resonant": [{"harmonic": 6, "gain": 20, "damping": 0.002}]},
        "notch": {"notch": [{"harmonic": 6}]},
    }
    inverters = [unit(name, mode="gfm", control=control) for name, control in controls.items()]
    result = simulate(
        on_grid(
            *inverters,
            grid={"bus": "pcc", "harmonics": {5: 0.03}},
            record={"every": 1e-4, "waveforms": True},
            duration=2,
        )
    )
    current, voltage = (
        {name: abs(phasor(result, f"{name}.{signal}", 300, 1.9, 2)) for name in controls}
        for signal in ("ia", "va")
    )
    assert current["resonant"] < current["plain"] / 5
    assert voltage["resonant"] == pytest.approx(0.03 * V0, rel=0.1)
    assert voltage["notch"] < voltage["plain"] / 3


def test_sharing_ratios_and_a_total_droop_give_the_kappas():
    sharing = [{"shares": {"a": 1, "b": 3}, "frequency_droop": "1 %", "voltage_droop": "30 %"}]
    events = [{"at": 0.1, "set": "grid", "frequency": 60 * (1 - 0.001), "voltage": 1 - 0.03}]
    result = simulate(
        on_grid(
            unit("a", mode="gfm"), unit("b", mode="gfm"), sharing=sharing, events=events, duration=3
        )
    )
    tenth_of_both_ratings = 0.1 * 10_000 / (1.5 * V0)
    assert [result[f"{name}.id"][-1] for name in "ab"] == pytest.approx(
        np.array([0.25, 0.75]) * tenth_of_both_ratings, rel=0.01
    )
    assert [-result[f"{name}.iq"][-1] for name in "ab"] == pytest.approx(
        np.array([0.25, 0.75]) * tenth_of_both_ratings, rel=0.01
    )


def test_the_three_controllers_share_one_island_by_their_droops():
    inverters = (
        unit("unified", mode="gfm"),
        unit("droop", control={"type": "droop"}),
        unit("pll", control={"type": "pll"}, setpoint={"p": 500}),
    )
    result = simulate(island(*inverters, events=[{"at": 0.1, "close": "extra"}], duration=3))
    fall = 2 * math.pi * (60 - result["pcc.f"][-1])
    assert result["droop.p"][-1] == pytest.approx(5000 * fall / (0.01 * OMEGA), rel=1e-3)
    assert result["unified.id"][-1] == pytest.approx(0.05 * V0 * fall, rel=1e-3)
    assert between(result, "pll.p", 2) == pytest.approx(500, abs=0.5)


@pytest.mark.parametrize(
    "system", [{"voltage": 120, "frequency": 60}, {"voltage": 690, "frequency": 50}]
)
@pytest.mark.parametrize("inductance", [0, 0.1, 0.4])
@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "gfm"},
        {"mode": "gfl"},
        {"control": {"type": "droop"}},
        {"control": {"type": "pll"}},
    ],
    ids=str,
)
def test_default_gains_are_stable_from_stiff_to_weak_grids_at_any_rating(system, inductance, keys):
    henries = inductance * system["voltage"] ** 2 / 2e5 / (2 * math.pi * system["frequency"])
    scenario = on_grid(
        unit(rating=2e5, setpoint={"p": 1e5}, **keys),
        system=system,
        grid={"bus": "pcc", "inductance": henries},
    )
    assert kappagrid.analyze(scenario).verdict == "stable"
