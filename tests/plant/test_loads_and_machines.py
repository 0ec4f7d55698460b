"""Constant-power loads, capacitor banks, a source's power, and a regulated machine."""

import math

import numpy as np
import pytest
from helpers import between, feeder, large_unit, load, on_grid, phasor, simulate
from scipy.integrate import solve_ivp

import kappagrid

LOW_VOLTAGE = {"system": {"voltage": 400, "frequency": 50}}
PEAK = 400 * math.sqrt(2 / 3)


@pytest.mark.parametrize(
    ("connected", "events"),
    [
        (False, [{"at": 0.2, "close": "load"}]),
        (True, [{"at": 0.05, "open": "load"}, {"at": 0.2, "close": "load"}]),
        (True, [{"at": 0.05, "open": "grid"}, {"at": 0.2, "close": "grid"}]),
        (True, [{"at": t, "set": "grid", "voltage": v} for t, v in ((0.05, 0.1), (0.2, 1))]),
    ],
    ids=["switched on", "switched on again", "its bus comes back", "after a deep sag"],
)
def test_a_constant_power_load_draws_its_power_at_once(connected, events):
    loads = [load(power=10e3, constant_power=True, connected=connected)]
    result = simulate(on_grid(loads=loads, events=events, **LOW_VOLTAGE))
    assert between(result, "grid.p", 0.201) == pytest.approx(10e3, rel=5e-3)


@pytest.mark.parametrize("response_time", [0.02, 0.002])
@pytest.mark.parametrize("voltage", [1, 0.85])
def test_on_one_phase_it_draws_a_sine_in_phase_with_the_voltage(response_time, voltage):
    loads = [load(power=5e3, phases="a", constant_power=True, response_time=response_time)]
    scenario = on_grid(loads=loads, record={"every": 1e-4, "waveforms": True}, **LOW_VOLTAGE)
    result = simulate(scenario, {"grid.voltage": voltage})
    first, third = (phasor(result, "load.ia", f, 0.4, 0.5) for f in (50, 150))
    assert first == pytest.approx(2 * 5e3 / (voltage * PEAK), rel=3e-3)
    assert abs(third) < 1e-3 * abs(first)


def test_a_capacitor_bank_keeps_its_charge_behind_its_own_breaker():
    r, inductance, c, omega = 0.05, 0.5e-3, 200e-6, 100 * math.pi
    scenario = on_grid(
        grid={"bus": "pcc", "resistance": r, "inductance": inductance},
        loads=[load(capacitance=c)],
        events=[{"at": 0.019, "open": "load"}, {"at": 0.07, "close": "load"}],
        record={"every": 2e-5, "waveforms": True},
        duration=0.08,
        **LOW_VOLTAGE,
    )
    trapped = PEAK / abs(1 - omega**2 * inductance * c + 1j * omega * r * c)

    def series_rlc(t, x):
        return [(PEAK * math.cos(omega * t) - r * x[0] - x[1]) / inductance, x[0] / c]

    expected = solve_ivp(series_rlc, (0.07, 0.08), [0, trapped], max_step=2e-6).y[0]
    assert abs(simulate(scenario)["load.ia"]).max() == pytest.approx(abs(expected).max(), rel=0.01)


def test_a_sources_power_includes_the_zero_sequence():
    grid = {"bus": "pcc", "voltage": [0, 1, 1]}
    result = simulate(on_grid(grid=grid, loads=[load(power=30e3)], **LOW_VOLTAGE))
    assert between(result, "grid.p", 0.4, 0.5).mean() == pytest.approx(20e3, rel=1e-5)


def genset(*loads, duration=8, events=(), **keys):
    machine = {"name": "diesel", "bus": "pcc", "rating": 2e5, "power": 160e3, **keys}
    return feeder(generators=[machine], loads=list(loads), duration=duration, events=list(events))


@pytest.mark.parametrize("switched", [False, True])
def test_a_regulator_holds_the_voltage_on_its_droop_line(switched):
    motor = load("motor", power=1e3, reactive_power=120e3, connected=not switched)
    events = [{"at": 0.1, "close": "motor"}] * switched
    result = simulate(genset(load(power=159e3), motor, events=events))
    v = result["pcc.v"][-1]
    assert v == pytest.approx(1 - 0.02 * 0.6 * v**2, abs=3e-4)
    assert (result.verdict, result.violations) == ("settled", [])


def test_an_engine_gives_no_more_than_its_limit_and_the_rotor_slows_by_the_rest():
    extra = load("extra", power=80e3, constant_power=True, connected=False)
    loads = load(power=160e3, constant_power=True), extra
    events = [{"at": 0.1, "close": "extra"}]
    result = simulate(genset(*loads, events=events, duration=4, resistance=0, inertia=10))
    fall = result.at("diesel.f", 3) - result.at("diesel.f", 4)
    assert fall == pytest.approx(60 * (240e3 - 200e3) / (2 * 10 * 2e5), rel=0.03)
    assert "overload" in [found["kind"] for found in result.violations]


def test_on_a_low_grid_a_machine_gives_its_most_reactive_power_and_no_more():
    scenario = genset(power=50e3, duration=20) | {"grid": {"bus": "pcc", "voltage": 0.9}}
    assert np.allclose(simulate(scenario)["diesel.q"][[0, -1]], 0.75 * 2e5, rtol=2e-3)


def test_an_overloaded_machine_stalls_and_gives_no_more_than_its_engine_and_rotor_have():
    extra = load("extra", power=140e3, constant_power=True, connected=False)
    events = [{"at": 0.1, "close": "extra"}]
    result = simulate(
        genset(load(power=160e3, constant_power=True), extra, events=events, duration=20)
    )
    (trip,) = [found for found in result.violations if found["kind"] == "trip"]
    assert "underspeed" in trip["text"]
    running = np.count_nonzero(result["diesel.p"]) * 1e-3
    assert np.trapezoid(result["diesel.p"], result.t) < 2e5 * running + 2 * 2e5
    assert (running < 10, result["pcc.v"][-1]) == (True, 0)
    assert kappagrid.analyze(result.scenario, at=running + 1).verdict == "no steady state"


@pytest.mark.parametrize("duration", [2, 3, 4, 5, 6])
def test_a_frequency_that_keeps_falling_is_a_growing_trend(duration):
    battery = large_unit(battery={"capacity": "0.1 kWh", "soc": 0.1})
    scenario = genset(load(power=180e3, constant_power=True), max_power=160e3, duration=duration)
    assert simulate(scenario | {"inverters": [battery]}).trend == "growing"
