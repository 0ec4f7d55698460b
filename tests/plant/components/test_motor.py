"""The induction motor against its equivalent circuit."""

import pickle

import numpy as np
import pytest
from feeders import A, network, rms
from helpers import assert_same_bits, between, simulate
from scipy.integrate import quad
from scipy.optimize import brentq

import kappagrid
from kappagrid.model.simulation import Simulation
from kappagrid.model.snapshot import Snapshot


def circuit(slip, frequency=1.0):
    """The default motor's T circuit at 1 pu: its current and its torque, in per unit."""
    rotor = 0.025 / slip + 0.08j * frequency
    core = 3j * frequency
    current = 1 / (0.02 + 0.08j * frequency + 1 / (1 / rotor + 1 / core))
    return current, abs(current * core / (core + rotor)) ** 2 * 0.025 / slip / frequency


def pump(motor=(), **keys):
    motors = [{"name": "m", "bus": "a", "rating": 5e4, **dict(motor)}]
    return network(buses=["a"], motors=motors, **keys)


@pytest.mark.parametrize(("load", "power"), [("constant", 0), ("linear", 1), ("quadratic", 2)])
@pytest.mark.parametrize("f", [1.0, 0.97])
def test_it_starts_flat_at_the_slip_where_its_torque_meets_the_load(load, power, f):
    result = simulate(pump({"load": load}, grid={"bus": "a", "frequency": 50 * f}))
    slip = brentq(lambda s: circuit(s, f)[1] - 0.8 * (f * (1 - s)) ** power, 1e-4, 0.1)
    assert 1 - result["m.speed"] / f == pytest.approx(slip, rel=1e-3)
    drawn = 5e4 * circuit(slip, f)[0].conjugate()
    assert result["m.p"] + 1j * result["m.q"] == pytest.approx(drawn, rel=1e-3)


def test_it_runs_up_in_the_time_that_its_torque_curve_gives():
    motor = {"connected": False, "inertia": 1.5, "load_torque": 0.5}
    result = simulate(pump(motor, duration=3, events=[{"at": 0, "close": "m"}]))
    seconds, _ = quad(lambda w: 3 / (circuit(1 - w)[1] - 0.5 * w * w), 0.1, 0.7)
    reached = [result.t[np.argmax(result["m.speed"] > speed)] for speed in (0.1, 0.7)]
    assert reached[1] - reached[0] == pytest.approx(seconds, rel=0.02)


def test_a_load_above_its_breakdown_torque_stalls_it_at_its_locked_rotor_current():
    more = [{"at": 0.1, "set": "m", "to": {"load_torque": 4}}]
    result = simulate(pump({"load": "constant"}, duration=1.5, events=more))
    assert (between(result, "m.speed", 1) == 0).all()
    rated = 5e4 / 400 / 3**0.5
    assert rms(result, "m.ia") == pytest.approx(rated * circuit(1)[0], rel=2e-3)
    assert "'m' has stalled" in result.violations[0]["text"]


def test_a_negative_sequence_meets_its_impedance_at_twice_the_slip():
    grid = {"bus": "a", "voltage": [1, 0.94, 1]}
    result = simulate(pump({"inertia": 5}, grid=grid))
    for start in (0, 0.18):
        v, i = (np.array([rms(result, n + p, start) for p in "abc"]) @ A for n in ("a.v", "m.i"))
        expected = circuit(1 + result["m.speed"].mean())[0]
        assert i / v * 400**2 / 5e4 == pytest.approx(expected, rel=0.01)


ISLAND = pump(grid=None, inverters=[{"name": "inv", "bus": "a", "rating": 2e5, "mode": "gfm"}])


def test_its_speed_is_a_state_of_the_analysis():
    analysis = kappagrid.analyze(pump({"inertia": 5, "load": "constant"}))
    slip = brentq(lambda s: circuit(s)[1] - 0.8, 1e-4, 0.1)
    slope = (circuit(slip + 1e-6)[1] - 0.8) / 1e-6
    assert analysis.modes[0].pole == pytest.approx(-slope / 10, rel=0.1)
    assert next(iter(analysis.modes[0].participation)) == "m.speed"


def test_an_island_with_one_starts_flat_with_the_same_bits_in_separate_processes():
    result = simulate(ISLAND)
    assert np.ptp(result["inv.p"]) < 20
    assert_same_bits(result, kappagrid.run(ISLAND))


def test_a_copy_of_a_simulation_steps_its_own_motor():
    first = Simulation(kappagrid.load(ISLAND | {"events": [{"at": 0, "open": "m"}]}))
    second = pickle.loads(pickle.dumps(Snapshot(first))).restore()
    for simulation in (first, second):
        simulation.observe()
        simulation.advance([])
    speeds = [copy.plant.parts["m"].devices[0].present().speed for copy in (first, second)]
    assert speeds[0] == speeds[1] < 0.9
