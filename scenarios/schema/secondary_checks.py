"""Checks of the agents' graph and of the links, which need the whole scenario."""

from typing import TYPE_CHECKING

from kappagrid.errors import suggest

from .agents import Agents
from .inverter import Setpoint
from .links import TELEMETRY_VALUES, Link
from .references import Found
from .secondary import DISPATCHER, PLANT

if TYPE_CHECKING:
    from .scenario import Scenario

_COMMAND_VALUES = (
    "kappa_v",
    "kappa_theta",
    "frequency_offset",
    "voltage_offset",
    *Setpoint.model_fields,
)


def check_secondary(scenario: "Scenario") -> Found:
    if agents := scenario.secondary.distributed:
        yield from (of_graph := list(_check_edges(scenario, agents)))
        if of_graph:
            return
        for name in agents.overrides:
            if name not in scenario.graph:
                text = f"'{name}' is not on the graph; {suggest(name, list(scenario.graph))}"
                yield ("secondary", "agents", "overrides", name), text
    yield from scenario.communication.check_bursts(scenario.link_ends)
    yield from _check_tampered_values(scenario)


def _check_edges(scenario: "Scenario", agents: Agents) -> Found:
    names = dict.fromkeys(unit.name for unit in scenario.inverters)
    for n, (a, b, *_) in enumerate(() if isinstance(agents.graph, str) else agents.graph):
        place = (*scenario.secondary.graph_place, n)
        if a == b:
            yield place, f"this edge joins '{a}' to itself; remove it"
        for name in (a, b):
            if name not in names:
                yield place, f"there is no inverter '{name}'; {suggest(name, list(names))}"


def _values_on(scenario: "Scenario", sender: str, receiver: str) -> list[str]:
    """The numbers that cross a link to or from the dispatcher."""
    if sender == PLANT:
        return [
            *(f"{bus.name}.{key}" for bus in scenario.buses for key in ("v", "f", "angle")),
            *(f"{source.name}.{key}" for source in scenario.sources for key in "pq"),
        ]
    if sender == DISPATCHER:
        return [] if receiver == PLANT else list(_COMMAND_VALUES)
    return list(TELEMETRY_VALUES)


def _check_tampered_values(scenario: "Scenario") -> Found:
    """What neighbours send is known only in the run, which then notes a value that never came."""
    for place, rule in scenario.communication.rules():
        if not isinstance(rule, Link) or {rule.sender, rule.receiver}.isdisjoint(
            (DISPATCHER, PLANT)
        ):
            continue
        links = [ends for ends in scenario.link_ends if rule.matches(*ends)] if rule.tamper else []
        known = dict.fromkeys(value for ends in links for value in _values_on(scenario, *ends))
        for n, tamper in enumerate(rule.tamper):
            if tamper.value not in known:
                text = f"no message here has '{tamper.value}'; {suggest(tamper.value, list(known))}"
                yield (*place, "tamper", n, "value"), text
