"""Later in a run, a motor's steady state is the one that the motor is going to."""

import pytest
from feeders import network
from helpers import simulate

import kappagrid
from kappagrid.model.linear.operating_point import operating_point


@pytest.mark.parametrize(
    ("load", "torque"), [("constant", 1.0), ("constant", 0.5), ("quadratic", 5), ("linear", 4)]
)
def test_a_starting_motor_rests_at_the_speed_that_its_run_ends_with(load, torque):
    motor = {"name": "motor", "bus": "a", "rating": 2e4, "load": load, "load_torque": torque}
    scenario = network(
        buses=["a"],
        grid={"bus": "a", "resistance": 0.05, "inductance": 3e-4},
        motors=[motor | {"connected": False}],
        events=[{"at": 0.02, "close": "motor"}],
        record={},
        step=1e-4,
        duration=4,
    )
    rested = operating_point(kappagrid.load(scenario), 0.1)
    assert rested.steady.found
    speed = rested.plant.devices.placed[-1].present().speed
    assert speed == pytest.approx(simulate(scenario)["motor.speed"][-1], abs=1e-3)
