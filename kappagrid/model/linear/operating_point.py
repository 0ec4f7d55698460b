"""The steady state that belongs to a moment of a scenario."""

import copy
import math
from contextlib import closing, suppress
from typing import Any, NamedTuple

from kappagrid.agents.hosting.choice import (
    NONE,
    AgentPolicySource,
    PolicySource,
    is_code,
    with_policy,
)
from kappagrid.agents.hosting.runner import Runner, start_agents
from kappagrid.agents.inverter.primary import ramps
from kappagrid.compiler.vectors import freeze_ramps
from kappagrid.errors import InputError
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL

from ..simulation import Simulation
from .equilibrium import come_to_rest
from .jacobian import linearise
from .modes import poles
from .twin.fitness import resting_twin


class Policies(NamedTuple):
    """Those that the caller gave in place of the scenario's own."""

    central: PolicySource | None = None
    agents: AgentPolicySource | None = None

    def fresh(self) -> "Policies":
        """For one of several runs, so that an instance carries nothing over from the last."""
        with suppress(Exception):  # What cannot be copied relies on its `start`.
            return self._replace(central=copy.deepcopy(self.central))
        return self


class Started(NamedTuple):
    """The policies' objects. A policy whose code is not at hand has none."""

    central: Any
    agents: dict[str, Any]


def operating_point(scenario: Scenario, at: float, idle: bool = False) -> Simulation:
    """A simulation that rests in the equilibrium of the breakers, κ and set-points of time `at`.

    The equilibrium is solved for, so it is found even where the run would be leaving it. With
    `idle`, no policy runs on the way there.
    """
    if idle or not at:
        scenario = with_policy(scenario, NONE, NONE)
    return run_to(scenario, at, Policies())[0]


def held_growth(scenario: Scenario, at: float) -> float:
    """The rightmost pole's real part with the commands held, or NaN with no steady state."""
    return growth_of(operating_point(scenario, at))


def growth_of(simulation: Simulation) -> float:
    """As `held_growth`, for a simulation that rests in its operating point."""
    if not simulation.steady.found:
        return math.nan
    return float(poles(linearise(simulation)).real.max(initial=-math.inf))


def run_to(scenario: Scenario, at: float, policies: Policies) -> tuple[Simulation, Started]:
    """The operating point, and the policies as the run leaves them there.

    Where the plant is distorted at that time, the simulation is its balanced `Twin`.
    """
    if not 0 <= at <= scenario.duration:
        raise InputError(
            f"the time {at:g} s is outside the scenario, which lasts {scenario.duration:g} s"
        )
    policies = policies.fresh()
    simulation, started = _run_until(scenario, at, policies) if at else _start(scenario, policies)
    freeze(simulation)
    if twin := resting_twin(simulation):
        return twin, started
    come_to_rest(simulation)
    return simulation, started


def freeze(simulation: Simulation) -> None:
    """Stop every ramp and profile where it is."""
    plant = simulation.plant
    simulation.group.controllers.act(ramps.freeze_ramps, plant.sample)
    for records in (plant.circuit.bridges, plant.circuit.sources, plant.circuit.demands):
        freeze_ramps(records, plant.step)


def _is_missing(named: str | None, given: object) -> bool:
    """Whether a scenario names a policy whose code it cannot load."""
    if given is not None:
        return given == EXTERNAL
    return named is not None and (named == EXTERNAL or is_code(named))


def start_policies(scenario: Scenario, policies: Policies) -> Started:
    central, agents, distributed = None, {}, scenario.secondary.distributed
    if not _is_missing(scenario.secondary.policy, policies.central):
        with closing(Runner(scenario, policies.central)) as runner:
            central = runner.policy
    if distributed and not _is_missing(distributed.policy, policies.agents):
        for name, agent_runner in start_agents(
            scenario, list(scenario.graph), policies.agents
        ).items():
            agents[name] = agent_runner.policy
            agent_runner.close()
    return Started(central, agents)


def _start(scenario: Scenario, policies: Policies) -> tuple[Simulation, Started]:
    started = start_policies(scenario, policies)
    idle = with_policy(scenario, NONE, NONE).model_copy(update={"start": "steady"})
    return Simulation(idle, settle=False), started


def _run_until(scenario: Scenario, at: float, policies: Policies) -> tuple[Simulation, Started]:
    if _is_missing(named := scenario.secondary.policy, policies.central):
        raise InputError(
            f"--at has to run the policy, and '{named}' is not installed; "
            "pass --policy FILE.py:CLASS, or --policy none"
        )
    with (
        closing(Runner(scenario, policies.central)) as runner,
        closing(Simulation(scenario, policies.agents)) as simulation,
    ):
        simulation.last_step = step = scenario.sampled_step(at)
        while not simulation.finished:
            simulation.advance(runner.decide(simulation.observe()))
    simulation.plant.prepare(step)
    simulation.plant.finish_opening()
    agents = {name: runner.policy for name, runner in simulation.group.runners.items()}
    return simulation, Started(runner.policy, agents)
