"""Whether the state in which a run has come to rest is stable.

A run can rest on an unstable point for as long as nothing excites the mode that grows: when it
starts there, or when equal units all move alike. Its signals then show nothing.
"""

from kappagrid.agents.hosting.choice import SHIPPED_NAMES
from kappagrid.agents.inverter.primary import ramps, state
from kappagrid.broker.fastlink.control import LastState
from kappagrid.errors import InputError, RunError
from kappagrid.plant.circuit.nodal import one_blas_thread
from kappagrid.plant.plant import Plant
from kappagrid.scenarios.schema.events import BaseCommand
from kappagrid.scenarios.schema.scenario import Scenario

from ..simulation import Simulation
from .equilibrium import come_to_rest
from .jacobian import linearise
from .modes import modes, poles, unstable_pole
from .nudge import nudge
from .operating_point import Policies, freeze, start_policies
from .secondary.equilibrium import Microgrid
from .secondary.policy_selection import include
from .stepsize import is_small
from .twin.fitness import lacks_equivalent
from .twin.outline import outline
from .twin.simulation import Twin

_SAME_VOLTAGE = 0.1
"""In per unit. An equilibrium that is further from the run's end is another one."""
_FEW_INVERTERS = 12
"""With more, the poles take longer to find than most runs take."""
_SHORTEST_NUDGE, _LONGEST_NUDGE = 0.2, 2.0
_RESTS = "it rests on an unstable point"


@one_blas_thread
def growing_mode(plant: Plant, agents: list[LastState], as_planned: bool) -> str | None:
    """Words for one, if the plant has it under these last commands. The plant is used up.

    The secondary loop counts only if its links and its policies were `as_planned`.
    """
    scenario, end = plant.scenario, plant.scenario.time(plant.step)
    is_few = len(scenario.inverters) <= _FEW_INVERTERS
    try:
        if not (simulation := _at_rest(plant, agents)):
            return None
        if not is_small(scenario):
            found = nudge(simulation, min(max(end / 4, _SHORTEST_NUDGE), _LONGEST_NUDGE))
            words = f"a nudge grows at about {found.growth:+.2g} 1/s, most in '{found.part}'"
            return f"{_RESTS}, where {words}" if found.growth else None
        if not is_few:
            if nudge(simulation, _LONGEST_NUDGE).is_gone:
                return None
            come_to_rest(simulation)
        has_loop = is_few and as_planned and _has_shipped_loop(scenario, end)
        microgrid = Microgrid(scenario, simulation) if has_loop else None
        linear = microgrid.linear if microgrid else linearise(simulation)
        if pole := unstable_pole(poles(linear)):
            states = ", ".join([*modes(linear)[0].participation][:3])
            return f"{_RESTS}, with {pole}, mostly of {states}"
        return _of_the_loop(microgrid, end) if microgrid else None
    except (InputError, RunError):  # It has no linear model.
        return None


def _has_shipped_loop(scenario: Scenario, end: float) -> bool:
    """A user's policy may have side effects, so it is never run again unasked."""
    agents = scenario.secondary.distributed
    names = [name for name in (scenario.secondary.policy, agents and agents.policy) if name]
    has_begun = not agents or agents.start < end
    return bool(scenario.inverters and names and has_begun) and {*names} <= {
        *SHIPPED_NAMES.values()
    }


def _of_the_loop(microgrid: Microgrid, end: float) -> str | None:
    with include(microgrid, start_policies(microgrid.scenario, Policies()), end) as found:
        pole = found.loop and not found.left_out and unstable_pole(found.loop.poles)
    return f"{_RESTS} of its secondary loop, with {pole}" if pole else None


def _at_rest(plant: Plant, agents: list[LastState]) -> Simulation | None:
    """The plant or its balanced twin, in the equilibrium on which the run has ended."""
    circuit = plant.circuit
    if not (circuit.bridges["running"].any() or circuit.sources["machine"].any()):
        return None
    plant.watcher, circuit.code["score"] = None, 0
    voltages = abs(circuit.meters["phasor"])
    plant.finish_opening()
    simulation = Simulation(plant.scenario, ended=plant)
    _take_over(simulation, agents)
    freeze(simulation)
    if plant.is_distorted() or len(circuit.cores):
        if lacks_equivalent(simulation, drawn := outline(plant)):
            return None
        simulation = Twin(simulation, drawn)
    come_to_rest(simulation)
    apart = abs(abs(simulation.plant.circuit.meters["phasor"]) - voltages).max()
    return simulation if simulation.steady.found and apart < _SAME_VOLTAGE else None


def _take_over(simulation: Simulation, agents: list[LastState]) -> None:
    """An agent that did not report its set-point is taken to have that of the scenario."""
    group, plant, controllers = simulation.group, simulation.plant, simulation.group.controllers
    group.catch_up(plant.step)
    for last in agents:
        unit, n = plant.scenario.inverter(last.name), group.index[last.name]
        keys = {"frequency_offset", "voltage_offset"}
        keys |= {"kappa_v", "kappa_theta"} if unit.law.has_modes else set()
        command = BaseCommand.model_construct(**last.model_dump(include=keys))
        state.apply_command(controllers, n, unit, command, 0)
        for key in ("kappa_v", "kappa_theta"):
            controllers.view(n, key)[0] = getattr(last, key)
        for key, value in last.setpoint.items():
            controllers.view(n, f"ramps.{key}.target")[0] = value
    controllers.act(ramps.finish_ramps)
    controllers["running"] = plant.circuit.bridges["running"]
