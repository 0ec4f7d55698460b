"""`vsm`, `dvoc` and `matching` against their closed forms, and through an inverter's life."""

import cmath
import math

import numpy as np
import pytest
from helpers import OMEGA, between, feeder, large_unit, load, simulate
from scipy.optimize import curve_fit

import kappagrid

NAMES = ("vsm", "dvoc", "matching")
LAWS = pytest.mark.parametrize("law", NAMES)
RATING, VOLTS = 1e5, 480
RATED = RATING / (VOLTS * math.sqrt(1.5))
STIFF = {"bus": "pcc"}


def under(law, p=0, control=None, **keys):
    return large_unit(law, p, control={"type": law, **(control or {})}, **keys)


def droops(frequency, voltage=0.03):
    """From per unit."""
    return {"p_droop": frequency * OMEGA / RATING, "q_droop": voltage * VOLTS / RATING}


def microgrid(*inverters, **keys):
    return feeder(*inverters, **{"sample_period": 1e-4, **keys})


def steady_power(law, s0, m, n, speed, v, raised=0.0, wanted=1.0):
    """P + jQ in per unit, at this frequency and voltage, with the droop lines moved."""
    p = s0.real + (1 + raised - speed) / m
    if law == "dvoc":
        p, q = p - s0.real * (1 - 1 / wanted**2), s0.imag / wanted**2
        return v**2 * complex(p, q + (1 - (v / wanted) ** 2) / (2 * n))
    return complex(p * speed if law == "matching" else p, s0.imag + (wanted - v) / n)


@LAWS
@pytest.mark.parametrize(("hertz", "offsets"), [(59.4, (0, 0)), (60.6, (0.2, 0.02))])
def test_power_settles_on_the_droop_lines(law, hertz, offsets):
    inverter = under(law, control=droops(0.02, 0.05), setpoint={"p": 30e3, "q": 10e3})
    moved = dict(zip(("frequency_offset", "voltage_offset"), offsets, strict=True))
    events = [
        {"at": 0.05, "set": "grid", "frequency": hertz, "voltage": 0.96, "ramp": 0.2},
        {"at": 0.05, "dispatch": "inv", **moved},
    ]
    result = simulate(microgrid(inverter, ratio=10, events=events, duration=3))
    p, q, v = (result[f"inv.{signal}"][-1] for signal in "pqv")
    s = steady_power(law, 0.3 + 0.1j, 0.02, 0.05, hertz / 60, v, offsets[0] / 60, 1 + offsets[1])
    assert p / RATING - 0.3 == pytest.approx(s.real - 0.3, rel=0.002)
    assert q / RATING - 0.1 == pytest.approx(s.imag - 0.1, rel=0.01)


def test_dvoc_for_resistive_lines_turns_its_droops_by_the_line_angle():
    control = droops(0.02, 0.05) | {"line_angle": "45 deg"}
    events = [{"at": 0.05, "close": "load"}]
    loads = [load(power=60e3, reactive_power=20e3, connected=False)]
    result = simulate(microgrid(under("dvoc", control=control), loads=loads, events=events))
    p, q, v, f = (result[f"inv.{signal}"][-1] for signal in "pqvf")
    turned = cmath.rect(1, math.pi / 4) * complex(p, -q) / RATING / v**2
    assert (1 - f / 60) / 0.02 == pytest.approx(turned.imag, rel=0.005)
    assert (1 - v**2) / (2 * 0.05) == pytest.approx(turned.real, rel=0.005)


REACTANCE = 0.4


def nudged(law, control):
    """At no load, behind a reactance on a stiff grid, which then jumps by half a degree."""
    line = {"inductance": REACTANCE * VOLTS**2 / RATING / OMEGA, "resistance": 0.01}
    events = [{"at": 0.01, "set": "grid", "phase_jump": "0.5 deg"}]
    inverter = under(law, control=control, line=line)
    return feeder(inverter, grid=STIFF, events=events, duration=1.6, sample_period=5e-5)


def nearest_pole(scenario, to):
    return min(kappagrid.analyze(scenario).poles, key=lambda pole: abs(pole - to))


@pytest.mark.parametrize(
    ("law", "control", "inertia", "damping"),
    [
        ("vsm", droops(0.05) | {"inertia": 5, "damper": 0}, 5, 20),
        ("vsm", droops(0.05) | {"inertia": 8, "damper": 40}, 8, 60),
        ("matching", droops(0.05) | {"dc_capacitance": 0.8}, 0.5 * 0.8 * 1200**2 / RATING, 20),
    ],
)
def test_a_rotor_swings_against_a_stiff_grid_as_the_swing_equation_says(
    law, control, inertia, damping
):
    """(2H·s² + D·s)·(X² + R²) + ω0·X = 0, where R = Rv·s/(s + ωh) is the transient resistance.

    A capacitor's H is its energy over the rating.
    """
    result = simulate(scenario := nudged(law, control))
    used, s = result.scenario.inverters[0].control, np.polynomial.Polynomial([0, 1])
    r_v, fading = used.damping_resistance * RATING / VOLTS**2, s + used.damping_washout
    impedance = (REACTANCE * fading) ** 2 + (r_v * s) ** 2
    roots = ((2 * inertia * s + damping) * s * impedance + OMEGA * REACTANCE * fading**2).roots()
    root = max(roots, key=lambda root: root.imag / abs(root))
    decay, swing = -root.real, root.imag

    def ringing(t, rate, omega, a, b):
        return np.exp(-rate * t) * (a * np.cos(omega * t) + b * np.sin(omega * t))

    t, f = between(result, "t", 0.4), between(result, "inv.f", 0.4) - 60
    fitted = curve_fit(ringing, t, f, [1, 8, 0, 0.01])[0]
    pole = nearest_pole(scenario, complex(-decay, swing))
    assert (fitted[1], pole.imag) == pytest.approx((swing, swing), rel=0.02)
    assert (fitted[0], -pole.real) == pytest.approx((decay, decay), rel=0.1)


def test_dvoc_has_no_swing_and_synchronises_at_its_droop_over_the_reactance():
    rate = 0.003 * OMEGA / REACTANCE
    result = simulate(scenario := nudged("dvoc", droops(0.003)))
    t, f = between(result, "t", 0.6), between(result, "inv.f", 0.6) - 60
    assert -np.polyfit(t, np.log(f), 1)[0] == pytest.approx(rate, rel=0.02)
    assert nearest_pole(scenario, -rate) == pytest.approx(-rate, rel=0.02)


def test_a_virtual_machine_gives_its_rotors_energy_on_a_frequency_ramp():
    """It adds 2H·(df/dt)/f0 to the power of the same machine with next to no inertia."""
    events = [{"at": 0.05, "set": "grid", "frequency": 58.5, "ramp": 3}]
    heavy, light = (
        simulate(microgrid(under("vsm", control=control), ratio=10, events=events, duration=3))
        for control in (droops(0.05) | {"inertia": h, "damper": 90} for h in (5, 1e-6))
    )
    extra = (heavy["inv.p"][-1] - light["inv.p"][-1]) / RATING
    assert extra == pytest.approx(2 * 5 * 0.5 / 60, rel=0.02)


def test_alone_with_a_load_step_its_frequency_first_falls_by_the_step_over_twice_its_inertia():
    inverter = under("vsm", control=droops(0.05) | {"inertia": 5, "damper": 0})
    loads, events = [load(power=5e3, connected=False)], [{"at": 0.01, "close": "load"}]
    result = simulate(microgrid(inverter, loads=loads, events=events, duration=0.1))
    lag = 2 * 5 * 0.05
    fallen = 60 * 0.05 * 0.05 * (1 - math.exp(-0.09 / lag))
    assert 60 - result["inv.f"][-1] == pytest.approx(fallen, rel=0.02)


def test_matching_models_the_capacitor_that_its_inverter_has():
    real = under("matching", battery={"capacity": "9 kWh"}, dc_link={"capacitance": "30 mF"})
    both = kappagrid.load(microgrid(real, under("matching", name="ideal"))).inverters
    found = [inverter.control.dc_capacitance for inverter in both]
    assert found == pytest.approx([0.03, 2 * 0.04 * RATING / 1200**2])


@LAWS
@pytest.mark.parametrize(("format", "period", "hertz"), [(1, 1e-4, 60), (2, 2e-5, 50)])
def test_it_starts_at_rest_and_is_back_after_a_fault_at_its_limit(law, format, period, hertz):
    scenario = feeder(
        under(law, 60e3),
        ratio=5,
        frequency=hertz,
        format=format,
        sample_period=period,
        events=[{"at": 0.1, "fault": "pcc", "resistance": 0.02, "duration": 0.2}],
        duration=1.5,
    )
    result = simulate(scenario, {"grid.frequency": hertz - 0.1})
    assert np.ptp(between(result, "inv.p", 0, 0.1)) < 1e-5 * RATING
    assert between(result, "inv.i_bridge", 0.2, 0.3) == pytest.approx(1.5 * RATED, rel=0.051)
    assert between(result, "inv.p", 1.3) == pytest.approx(result["inv.p"][0], abs=0.01 * RATING)


@LAWS
def test_it_restarts_after_a_trip_without_a_surge(law):
    events = [
        {"at": 0.1, "set": "grid", "voltage": 0.1},
        {"at": 0.4, "set": "grid", "voltage": 1, "phase_jump": 2},
    ]
    inverter = under(law, 50e3, protection={"reconnect_after": 0.3})
    result = simulate(microgrid(inverter, ratio=10, events=events, duration=2))
    assert result.at("inv.on", 0.65) == 0
    assert between(result, "inv.i_bridge", 0.65).max() < 1.4 * 0.5 * RATED
    assert result["inv.p"][-1] == pytest.approx(result["inv.p"][0], rel=0.005)


@LAWS
def test_a_black_start_follows_its_ramp_and_ends_on_the_droop_line(law):
    inverter = under(law, 20e3, protection={})
    result = simulate(microgrid(inverter, loads=[load(power=60e3)], start="black", duration=1))
    assert result.at("pcc.v", 0.1) == pytest.approx(0.5, abs=0.04)
    assert result["pcc.v"].max() < 1.05
    assert result["pcc.f"][-1] == pytest.approx(60 * (1 - 0.01 * 0.4), abs=0.01)


@LAWS
def test_on_pv_it_gives_what_the_array_has_when_its_droop_asks_for_more(law):
    events = [{"at": 0.1, "set": "grid", "frequency": 59.7, "ramp": 0.3}]
    inverter = under(law, 40e3, pv={"power": 50e3})
    result = simulate(microgrid(inverter, ratio=3, events=events, duration=3))
    assert (result.verdict, result.violations) == ("settled", [])
    assert result["inv.p"][-1] == pytest.approx(50e3, rel=0.005)


@pytest.mark.parametrize("policy", ["restore", "dapi"])
def test_a_secondary_layer_brings_an_island_of_all_three_back_to_nominal_frequency(policy):
    inverters = [under(law, name=law) for law in NAMES]
    scenario = microgrid(*inverters, loads=[load(power=150e3)], duration=8)
    result = simulate(scenario | {"secondary": {"policy": policy}})
    assert result["pcc.f"][[0, -1]] == pytest.approx([60 * (1 - 0.01 * 0.5), 60], abs=0.005)
    assert [result[f"{law}.p"][-1] for law in NAMES] == pytest.approx([50e3] * 3, rel=0.02)


@pytest.mark.parametrize(
    ("control", "words"),
    [({"q_droop": 0}, "q_droop must be above 0"), ({"line_angle": "120 deg"}, "not 120 deg")],
)
def test_dvoc_refuses_what_it_cannot_be(control, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.load(microgrid(under("dvoc", control=control)))
