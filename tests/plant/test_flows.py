"""The powers that the plant measures for displays."""

import pytest
from feeders import E, network

import kappagrid
from kappagrid.plant.process.flows import FlowMeter
from kappagrid.runtime.inprocess import Simulation


def flows(**keys):
    simulation, found = Simulation(kappagrid.load(network(**keys))), []
    FlowMeter(simulation.plant, found.append).measure_if_due()
    simulation.observe()
    simulation.advance([])
    (powers,) = found
    return powers


def test_a_load_on_one_phase_has_its_mean_power_and_no_ripple():
    """Its power swings between 0 and twice the mean. Each line is measured at its `from` end."""
    current = E / 10.5
    lines = [{"name": "out", "from": "a", "to": "b"}, {"name": "back", "from": "c", "to": "b"}]
    assert flows(
        buses=["a", "b", "c"],
        lines=[line | {"resistance": 0.25} for line in lines],
        loads=[
            {"name": "oven", "bus": "c", "resistance": 10, "phases": "b"},
            {"name": "off", "bus": "c", "resistance": 10, "connected": False},
        ],
    ) == pytest.approx(
        {"out": 10.5 * current**2, "back": -10 * current**2, "oven": 10 * current**2, "off": 0},
        rel=2e-3,
    )


def test_a_transformer_takes_a_constant_power_load_and_its_copper_loss():
    transformer = {"name": "t", "from": "a", "to": "b", "rating": 1e5, "connection": "Dyn1"}
    # In per unit, with a resistance r and nearly no reactance: v² - v + r·p = 0.
    v = (1 + (1 - 4 * 0.05 * 0.8) ** 0.5) / 2
    assert flows(
        transformers=[transformer | {"resistance": 0.05, "reactance": 0.001}],
        loads=[{"name": "drive", "bus": "b", "power": 8e4, "constant_power": True}],
    ) == pytest.approx({"t": 8e4 / v, "drive": 8e4}, rel=1e-3)
