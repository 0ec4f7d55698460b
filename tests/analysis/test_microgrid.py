"""The linearised microgrid, against expected poles and against its own simulation."""

import json
import math

import numpy as np
import pytest
from helpers import (
    OMEGA,
    WEAK_GRID,
    between,
    cli,
    island,
    microgrid,
    on_grid,
    simulate,
    unit,
    write,
)
from scipy.linalg import hankel

import kappagrid

AS_PRINTED = {"current_feedforward": False, "transient_damping": False}


@pytest.mark.parametrize(
    ("keys", "expected", "verdict"),
    [
        ({"mode": "gfm"}, [-7.53 + 3.96j, -80.2 + 342j], "stable"),
        ({"mode": "gfl"}, [-7.16, -22.0 + 14.2j, -80.1 + 337j], "stable"),
        ({"mode": "gfl", "control": AS_PRINTED}, [73 + 299j], "unstable"),
    ],
)
def test_the_sampled_poles_are_the_expected_ones(tmp_path, keys, expected, verdict):
    done = cli(
        "analyze",
        write(tmp_path / "s.json", on_grid(unit(setpoint={"id": 10}, **keys))),
        "--json",
        cwd=tmp_path,
    )
    found = json.loads(done.stdout)
    poles = np.array([complex(*pair) for pair in found["poles"]])
    assert (done.returncode, found["verdict"]) == (0, verdict)
    for pole in (*expected, *np.conj(expected)):
        assert poles[abs(poles - pole).argmin()] == pytest.approx(pole, rel=0.01)


def test_a_coil_has_its_own_pole_moved_by_the_frame_and_takes_all_of_it():
    analysis = kappagrid.analyze(
        on_grid(loads=[{"name": "coil", "bus": "pcc", "resistance": 1, "inductance": 0.02}])
    )
    assert sorted(analysis.poles, key=np.imag) == pytest.approx(
        [-50 - 1j * OMEGA, -50, -50 + 1j * OMEGA], rel=1e-4
    )
    assert all(name.startswith("coil.") for mode in analysis.modes for name in mode.participation)


def test_a_lone_machine_has_its_governors_poles_and_none_for_its_angle():
    machine = {
        "name": "g",
        "bus": "pcc",
        "rating": 1e4,
        "power": 3000,
        "inertia": 2,
        "damping": 0,
        "inductance": 1e-5,
    }
    analysis = kappagrid.analyze(island(generators=[machine]))
    assert analysis.poles[:2] == pytest.approx(
        sorted(np.roots([2 * 2 * 0.5, 2 * 2, 1 / 0.05]), key=lambda pole: -pole.imag), rel=1e-3
    )
    assert set(analysis.modes[0].participation) == {"g.speed", "g.p_mechanical"}


def fitted_poles(samples, step, order):
    """The matrix pencil method."""
    _, _, rows = np.linalg.svd(
        hankel(samples[: len(samples) // 2], samples[len(samples) // 2 - 1 :]), full_matrices=False
    )
    basis = rows[:order].T
    z = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:]).astype(complex)
    amplitudes = np.linalg.lstsq(z ** np.arange(len(samples))[:, None], samples)[0]
    return (np.log(z) / step)[abs(amplitudes) > 1e-2 * abs(amplitudes).max()]


@pytest.mark.parametrize(
    ("scenario", "signal", "settled"),
    [
        (
            kappagrid.load(
                island(
                    unit("inv1", mode="gfm"),
                    unit("inv2", mode="gfm", kappa_theta=0.02, line={"inductance": 2e-3}),
                )
            ),
            "inv1.id",
            0.5,
        ),
        (kappagrid.load("four-droop"), "inv1.p", 0.6),
    ],
    ids=["unified", "droop"],
)
def test_the_dominant_pole_is_what_a_simulated_disturbance_shows(scenario, signal, settled):
    events = [{"at": 0, "close": "extra"}]
    scenario = kappagrid.load(
        scenario, {"events": events, "loads.extra.power": 50, "duration": 2, "record.every": 0.005}
    )
    predicted = kappagrid.analyze(scenario, at=1).poles[0]
    fitted = fitted_poles(
        np.diff(between(simulate(scenario), signal, settled, settled + 0.8)), 0.005, 7
    )
    slowest = fitted[fitted.real.argmax()]
    assert (slowest.real, abs(slowest.imag)) == pytest.approx(
        (predicted.real, abs(predicted.imag)), rel=0.02
    )


def test_at_a_given_time_the_breakers_and_modes_of_that_time_count():
    later = kappagrid.analyze("on-grid-transitions", at=8)
    changes = {
        "events": [],
        "grid.connected": False,
        "inverters.inv2.mode": "ess",
        "inverters.inv3.mode": "statcom",
    }
    assert later.poles == pytest.approx(
        kappagrid.analyze(kappagrid.load("on-grid-transitions", changes)).poles, rel=1e-3, abs=0.05
    )
    assert later.verdict == "stable"


def test_two_islands_and_a_mix_of_controllers_leave_no_frame_pole():
    scenario = island(
        unit("a", mode="gfm"),
        unit("b", control={"type": "pll"}),
        unit("c", bus="far", control={"type": "droop"}),
        buses=["pcc", "far"],
    )
    scenario["loads"].append({"name": "drive", "bus": "far", "power": 1000, "constant_power": True})
    assert kappagrid.analyze(scenario).poles.real.max() < -1


def test_stability_is_lost_where_a_run_starts_to_oscillate():
    scenario = kappagrid.load(
        "four-droop",
        {"events": [{"at": 0, "close": "extra"}], "loads.extra.power": 10, "duration": 4},
    )
    limit = kappagrid.stability_limit(scenario, "inverters.*.control.p_droop", 1e-4, 1e-2)
    for share, grows in ((0.97, False), (1.03, True)):
        result = simulate(scenario, {"inverters.*.control.p_droop": share * limit})
        assert (
            np.ptp(between(result, "inv1.p", 3)) > np.ptp(between(result, "inv1.p", 1, 2))
        ) == grows


def test_the_default_controller_holds_at_40_microseconds_and_not_at_100():
    grid = kappagrid.stability_map(
        on_grid(unit(mode="gfm")), "step", ["20 us", "40 us", "100 us"], "kappa_v", [0, 1]
    )
    assert (grid < 0).tolist() == [[True, True, False]] * 2


def test_the_report_draws_poles_the_kappa_map_and_bode_plots(tmp_path, page):
    done = cli(
        "analyze",
        write(tmp_path / "s.json", island(unit(mode="gfm"))),
        "--kappa-map",
        "--limit",
        "inverters.inv.control.d_bandwidth=600Hz:5kHz",
        "--out",
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert "stability is lost at" in done.stdout
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator(".js-plotly-plot").count() == 2 + 6
    # An island has no steady state on either axis, where one kind of support is missing.
    assert page.locator(".heatmap-label").count() == 6 * 6


@pytest.mark.parametrize(
    ("scenario", "warnings"),
    [
        (on_grid(unit(control=AS_PRINTED)), ["the starting point is unstable, with a pole at +73"]),
        (
            island(unit(mode="statcom"), grid=WEAK_GRID, events=[{"at": 0.2, "open": "grid"}]),
            ["from 0.2 s the island at pcc has no frequency support"],
        ),
        (
            island(
                unit(),
                grid=WEAK_GRID,
                communication={"delay": 0.2},
                events=[{"at": 0.1, "dispatch": "inv", "mode": "gfm"}, {"at": 0.2, "open": "grid"}],
            ),
            ["has no voltage support", "has no frequency support"],
        ),
        (microgrid(inverters=[unit(mode="gfm")]), []),
        ("on-grid-transitions", []),
    ],
)
def test_check_warns_of_an_unstable_start_and_of_an_island_without_support(
    tmp_path, scenario, warnings
):
    done = cli(
        "check", scenario if isinstance(scenario, str) else write(tmp_path / "s.json", scenario)
    )
    assert (done.returncode, done.stdout.count("warning: ")) == (0, len(warnings)), done.stdout
    assert all(text in done.stdout for text in warnings)


def test_damping_and_frequency_follow_from_the_pole():
    mode = kappagrid.analyze(on_grid(unit(mode="gfm", setpoint={"id": 10}))).modes[7]
    assert (mode.damping, mode.frequency) == pytest.approx((0.23, 342 / (2 * math.pi)), rel=0.01)
