"""Putting a simulation to rest in the middle of its run."""

from kappagrid.broker.fastlink.buffers import NEVER

from ..coupled_kernel import run_coupled
from ..simulation import Simulation
from ..steady.periodic_start import hand_over
from ..steady.start import start_steady

_SETTLING_SAMPLES = 2


def come_to_rest(simulation: Simulation) -> None:
    """Put the simulation into the equilibrium of the agents' present commands."""
    plant, controllers, buffers = simulation.plant, simulation.group.controllers, simulation.buffers
    scenario, step, sample = simulation.scenario, plant.step, plant.sample
    controllers["agent.protection.enabled"], controllers["dc_curtailed"] = False, 0
    blocked = bool(step) & (controllers["running"] == 0)
    simulation.steady = start_steady(plant, controllers, blocked=blocked)
    plant.clock["sampler"]["due"] = plant.clock.row_due = NEVER
    plant.clock.open_draft_step = plant.clock.kappa_step = NEVER
    plant.clock.damped_steps, plant.clock.attention = 0, False
    plant.clock.rehearses, plant.clock.alarm = True, False
    plant.circuit.bridges["watched"] = False
    plant.begin(buffers)
    hand_over(plant, controllers, simulation.steady.starts, buffers)
    controllers["ramps.moving_until"] = NEVER
    until = step + _SETTLING_SAMPLES * scenario.substeps
    run_coupled(plant.circuit, controllers.compiled, buffers, sample, until)
