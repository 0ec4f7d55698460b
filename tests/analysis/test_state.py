"""The declared states are all that a microgrid remembers."""

import numpy as np
import pytest
from ordinary.generator import ordinary

import kappagrid
from kappagrid.agents.inverter.primary import slots
from kappagrid.model.coupled_kernel import run_coupled
from kappagrid.model.linear.operating_point import operating_point
from kappagrid.model.state import State
from kappagrid.plant.kernel.step_loop import observe
from kappagrid.plant.phasors import Phasors

NUDGE = 1e-4


def forgotten_share(seed):
    """Copy the state of a disturbed run into a calm one, and see how far the two then part."""
    simulation = operating_point(kappagrid.load(ordinary(seed)), 0)
    plant, buffers = simulation.plant, simulation.buffers
    state = State(simulation, Phasors(plant).island)
    rest, sizes = simulation.checkpoint(), np.array([size for _, _, size in state.cells()])

    def run(start=None):
        if start is not None:
            state.write(start)
            observe(plant.circuit, buffers, 0)
        until = plant.step + 100 * simulation.scenario.substeps
        compiled = simulation.group.controllers.compiled
        run_coupled(plant.circuit, compiled, buffers, plant.sample, until)
        return state.read()

    disturbed = run(state.read() + NUDGE * sizes * np.random.default_rng(0).normal(size=len(sizes)))
    true = run()
    rest.restore()
    run()
    return abs((run(disturbed) - true) / sizes).max() / NUDGE


@pytest.mark.parametrize("seed", range(12))
def test_a_run_goes_on_alike_from_its_declared_states_alone(seed):
    assert forgotten_share(seed) < 1e-5


def test_a_state_that_is_not_declared_is_noticed(monkeypatch):
    monkeypatch.delitem(slots.VARIABLES, "v_filtered")
    assert forgotten_share(0) > 1e-4
