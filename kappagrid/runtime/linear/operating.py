"""The steady state that belongs to a moment of a scenario."""

from contextlib import closing

from kappagrid.agents.hosting.choice import EXTERNAL
from kappagrid.agents.hosting.runner import Runner
from kappagrid.agents.inverter import state
from kappagrid.agents.inverter.kernel import BLOCKED
from kappagrid.broker.link.wire import NEVER
from kappagrid.errors import InputError
from kappagrid.jit import Array
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.vectors import RAMP, value_at

from ..coupled import run_coupled
from ..inprocess import Simulation
from ..steady.start import start_steady

_SETTLING_SAMPLES = 2


def operating_point(scenario: Scenario, at: float) -> Simulation:
    """A simulation that rests in the equilibrium of the breakers, κ and set-points of time `at`.

    The equilibrium is solved for, so it is found even where the run would be leaving it.
    """
    if not 0 <= at <= scenario.duration:
        raise InputError(
            f"the time {at:g} s is outside the scenario, which lasts {scenario.duration:g} s"
        )
    simulation = Simulation(scenario.model_copy(update={"start": "steady"}) if not at else scenario)
    plant, group, wire = simulation.plant, simulation.group, simulation.wire
    if at:
        _run_until(simulation, scenario.sampled_step(at))
    step, sample, agents = plant.step, plant.sample, group.agents
    _freeze_ramps(agents, sample)
    for records in (plant.circuit.bridges, plant.circuit.sources, plant.circuit.demands):
        _freeze_ramps(records, step)
    agents["target_kappa_v"] = agents["kappa_v"]
    agents["target_kappa_theta"] = agents["kappa_theta"]
    agents["protection"]["enabled"], agents["dc"]["curtailed"] = False, 0
    simulation.steady = start_steady(plant, agents, blocked=bool(at) & (agents["phase"] == BLOCKED))
    plant.clock["sampler"]["due"] = plant.clock.row_due = NEVER
    plant.clock.open_row_step, plant.clock.damped_steps, plant.clock.attention = NEVER, 0, False
    plant.begin(wire)
    state.begin(agents, simulation.steady.starts, wire, sample)
    for agent, bridge, start in zip(
        agents, plant.circuit.bridges, simulation.steady.starts, strict=True
    ):
        before = wire.replies[agent.port, (sample - 1) % 2]
        before.modulation = bridge.e / bridge.half_dc
        before.running = start.running
    agents["moving_until"] = NEVER
    run_coupled(plant.circuit, agents, wire, sample, step + _SETTLING_SAMPLES * scenario.substeps)
    return simulation


def _run_until(simulation: Simulation, step: int) -> None:
    scenario = simulation.scenario
    if (policy := scenario.secondary.policy or "") == EXTERNAL or ":" in policy:
        raise InputError(
            f"--at has to run the policy, and '{policy}' is not installed; "
            "set secondary.policy=null"
        )
    simulation.last_step = step
    with closing(Runner(scenario)) as runner:
        while not simulation.finished:
            simulation.advance(runner.decide(simulation.observe()))
    simulation.plant.prepare(step)
    simulation.plant.finish_opening()


def _freeze_ramps(records: Array, step: int) -> None:
    for name in records.dtype.names:
        if records.dtype[name] == RAMP:
            records[name]["target"] = value_at(records[name], step)
            records[name]["slope"], records[name]["end"] = 0, 0
        elif records.dtype[name].names:
            _freeze_ramps(records[name], step)
