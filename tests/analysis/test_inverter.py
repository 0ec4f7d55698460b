"""One inverter's loops, against the paper's propositions and python-control."""

import json
import math
from dataclasses import replace

import control
import numpy as np
import pytest
from helpers import OMEGA, RATED, V0, cli, on_grid, simulate, unit, write
from hypothesis import given, settings
from hypothesis import strategies as st

import kappagrid
from kappagrid.analysis.inverter import InverterLoop, largest
from kappagrid.scenarios.schema.inverters.control import Impedance


def loop(mode="gfm", **keys):
    return kappagrid.analyze(on_grid(unit(mode=mode, setpoint={"id": 10}, **keys))).inverter("inv")


@pytest.mark.parametrize("mode", ["gfl", "gfm"])
@pytest.mark.parametrize(
    ("axis", "crossover", "phase", "gain"), [("d", 601, 102, 16.3), ("q", 602, 69, 14.7)]
)
def test_the_default_margins_are_the_expected_ones(mode, axis, crossover, phase, gain):
    found = loop(mode).margins(axis)
    assert (found.crossover, found.phase_margin) == pytest.approx((crossover, phase), abs=1)
    assert found.gain_margin == pytest.approx(gain, abs=0.2)


@pytest.mark.parametrize(
    ("hertz", "a", "kappa_v", "kappa_theta"),
    [(600, 0.27, 1, 0.05), (300, 0.5, 0, 0), (900, 0.35, 3, 0.01)],
)
def test_margins_agree_with_python_control(hertz, a, kappa_v, kappa_theta):
    s = control.tf("s")
    w = 2 * math.pi * hertz
    z = abs(complex(1e-3, OMEGA * 1e-3))
    w_2, w_j = 2 * math.pi * 100, 2 * math.pi * 10
    w_theta, lead = 2 * a * w * w_j / w_2, (s + a * w) / (a * s + w)
    printed = {
        "d": (s + 200)
        / (s + 2 * math.sqrt(2) * a * z * 200 * kappa_v)
        * (math.sqrt(2) * w / (s + w)) ** 3
        * lead,
        "q": math.hypot(w, w_2) * s / (s + w_j / 5) / (s + w_2) * 2 * (w / (s + w)) ** 2 * lead
        + w_theta / s * (s + 8) / (s + 8 * w_theta * z * kappa_theta) * w_2 / (s + w_2),
    }
    ours = loop(
        kappa_v=kappa_v,
        kappa_theta=kappa_theta,
        control={"d_bandwidth": hertz, "q_bandwidth": hertz, "lead": a},
    )
    for axis, system in printed.items():
        gains, phases, _, _, crossovers, _ = control.stability_margins(system, returnall=True)
        expected = (
            crossovers[-1] / (2 * math.pi),
            phases[-1],
            20 * math.log10(min(gain for gain in gains if gain > 1)),
        )
        assert ours.margins(axis) == pytest.approx(expected, rel=1e-6)


PAPER = kappagrid.load(on_grid(unit())).inverter("inv").control
LINES = st.builds(Impedance, inductance=st.floats(1e-4, 5e-3), resistance=st.floats(1e-3, 1))


@settings(max_examples=60)
@given(
    LINES,
    LINES,
    st.floats(0, 5),
    st.floats(0, 0.3),
    st.floats(0.2, 0.9),
    st.sampled_from(["diagonal", "triangular"]),
    st.none() | st.tuples(st.floats(0, 0.7), st.floats(0, 0.7)),
)
def test_the_factorisation_holds_to_rounding_on_random_lines_and_gains(
    true, design, kappa_v, kappa_theta, lead, shaping, static
):
    law = PAPER.model_copy(update={"design_line": design, "lead": lead, "shaping": shaping})
    r = InverterLoop(law, true, kappa_v, kappa_theta, OMEGA, V0, RATED, static).responses(
        np.geomspace(1, 1e5, 40)
    )
    direct = np.linalg.inv(np.eye(2) + r["K~"] @ r["K_L"] @ r["G_L"])
    assert (largest(r["Gamma"] @ r["X_c"] @ r["S~"] - direct) < 1e-9 * largest(direct)).all()
    assert r["S~"][:, 1, 1] + r["T_theta"] + r["T_v"] == pytest.approx(1)
    small = r["epsilon"] < 1
    assert (
        largest(r["X_c"] - np.eye(2))[small] <= (r["epsilon"] / (1 - r["epsilon"]))[small] + 1e-9
    ).all()


def test_condition_numbers_are_those_of_the_papers_formulas():
    complex_line = loop(line={"resistance": 0.377})
    angle, ends = math.atan2(OMEGA * 1e-3, 0.377), [1e-6, 1e9]
    assert complex_line.responses()["condition"] == pytest.approx(1)
    static = replace(complex_line, static_angles=(angle, 0)).responses(ends)["condition"]
    assert static == pytest.approx(
        math.sqrt((1 + math.sin(angle)) / (1 - math.sin(angle))), rel=1e-4
    )
    triangular = loop(line={"resistance": 0.377}, control={"shaping": "triangular"})
    assert triangular.responses(ends)["condition"] == pytest.approx(
        (1 + math.cos(angle)) / math.sin(angle), rel=1e-4
    )
    assert triangular.conditions()[0].holds


@pytest.mark.parametrize("mode", ["gfl", "statcom", "ess", "gfm"])
def test_the_mode_is_read_from_the_zeros_and_every_condition_holds(mode):
    found = loop(mode)
    assert found.mode() == mode
    assert [condition.holds for condition in found.conditions()] == [True] * 3


def test_the_droop_slopes_are_those_that_a_run_shows():
    slopes = loop().droop()
    grid = {
        "bus": "pcc",
        "voltage": 1 - slopes["voltage_percent"] / 1000,
        "frequency": 60 * (1 - slopes["frequency_percent"] / 1000),
    }
    result = simulate(on_grid(unit(mode="gfm"), grid=grid))
    assert (result["inv.id"][-1], -result["inv.iq"][-1]) == pytest.approx(
        (RATED / 10, RATED / 10), rel=0.01
    )


def test_a_line_far_shorter_than_its_design_fails_the_stability_condition():
    wrong = loop(line={"inductance": 0.1e-3}, control={"design_line": {"inductance": 1e-3}})
    assert not wrong.conditions()[0].holds


def test_a_resonant_term_at_the_fundamental_cures_the_sector_bound():
    failing = loop().conditions(max_frequency_deviation=1)[1]
    assert not failing.holds
    gain = float(failing.detail.partition("gain: ")[2].partition(",")[0])
    cure = {"resonant": [{"harmonic": 1, "gain": gain, "damping": 1 / 60}]}
    assert loop(control=cure).conditions(max_frequency_deviation=1)[1].holds
    assert kappagrid.analyze(on_grid(unit(mode="gfm", control=cure))).verdict == "stable"


def test_the_sector_gain_is_the_peak_of_the_state_space_model():
    found = loop()
    system = found.closed_loop()
    assert found.sector_gain() == pytest.approx(
        largest(system(1j * np.linspace(370, 384, 2000))).max(), rel=1e-3
    )


def test_the_lyapunov_bound_is_shown_beside_simulation(tmp_path):
    done = cli(
        "analyze", write(tmp_path / "s.json", on_grid(unit())), "--path", "gfl:gfm", "--json"
    )
    move = json.loads(done.stdout)["transition"]
    assert move["simulated_ramp"] == 0
    assert move["conservatism"] == pytest.approx(move["lyapunov_ramp"] / 20e-6)
    analysis = kappagrid.analyze(on_grid(unit()))
    assert analysis.transition("inv", "gfm", "gfm").lyapunov_ramp == 0
    assert analysis.transition("inv", max_frequency_deviation=5).lyapunov_ramp is None


def test_a_design_meets_its_specification():
    wanted = {
        "frequency_droop": "2 %",
        "voltage_droop": "40 %",
        "shares": {"a": 1, "b": 2},
        "inertia": "2 s",
        "phase_margin": "55 deg",
        "sample_rate": "25 kHz",
    }
    designed = kappagrid.design(on_grid(unit("a", mode="gfm"), unit("b", mode="gfm")), wanted)
    analysis = kappagrid.analyze(designed)
    assert (analysis.verdict, designed.step) == ("stable", 40e-6)
    assert analysis.inverter("a").margins("q").phase_margin == pytest.approx(55, abs=0.1)
    result = simulate(designed, {"grid.frequency": 60 * (1 - 0.002), "grid.voltage": 1 - 0.04})
    for axis, sign in (("id", 1), ("iq", -1)):
        assert [sign * result[f"{name}.{axis}"][-1] for name in "ab"] == pytest.approx(
            [0.2 * RATED / 3, 0.4 * RATED / 3], rel=0.01
        )
    reactance = OMEGA * 1e-3 / (120**2 / 5000)
    assert designed.inverter("a").control.inertia_bandwidth == pytest.approx(
        math.sqrt(OMEGA / (2 * 2 * reactance)) / (2 * math.pi), rel=1e-4
    )
    with pytest.raises(kappagrid.InputError, match="raise the sample rate"):
        kappagrid.design(on_grid(unit()), {"sample_rate": "5 kHz"})
