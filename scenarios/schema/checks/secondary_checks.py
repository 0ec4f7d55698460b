"""Checks of the agents' graph and of the links, which need the whole scenario."""

from ..agents import Agents
from ..inverters.inverter import Setpoint
from ..links import TELEMETRY_VALUES, LinkOverride
from ..microgrid import Microgrid
from ..secondary import DISPATCHER, PLANT
from .references import Found, Hints

_COMMAND_VALUES = (
    "kappa_v",
    "kappa_theta",
    "frequency_offset",
    "voltage_offset",
    *Setpoint.model_fields,
)


def check_secondary(scenario: Microgrid) -> Found:
    if agents := scenario.secondary.distributed:
        yield from (of_graph := list(_check_edges(scenario, agents)))
        if of_graph:
            return
        hint = Hints()
        for name in agents.overrides:
            if name not in scenario.graph:
                place = "secondary", "agents", "overrides", name
                yield place, f"'{name}' is not on the graph; {hint(place, name, scenario.graph)}"
    yield from scenario.communication.check_bursts(scenario.link_ends)
    yield from _check_tampered_values(scenario)


def _check_edges(scenario: Microgrid, agents: Agents) -> Found:
    names, hint = dict.fromkeys(unit.name for unit in scenario.inverters), Hints()
    for n, (a, b, *_) in enumerate(() if isinstance(agents.graph, str) else agents.graph):
        place = "secondary", "agents", "graph", n
        if a == b:
            yield place, f"this edge joins '{a}' to itself; remove it"
        for name in (a, b):
            if name not in names:
                yield place, f"there is no inverter '{name}'; {hint(place, name, names)}"


def _values_on(scenario: Microgrid, sender: str, receiver: str) -> list[str]:
    """The numbers that cross a link to or from the dispatcher."""
    if sender == PLANT:
        return [
            *(f"{bus.name}.{key}" for bus in scenario.buses for key in ("v", "f", "angle")),
            *(f"{source.name}.{key}" for source in scenario.sources for key in "pq"),
        ]
    if sender == DISPATCHER:
        return [] if receiver == PLANT else list(_COMMAND_VALUES)
    return list(TELEMETRY_VALUES)


def _check_tampered_values(scenario: Microgrid) -> Found:
    """What neighbours send is known only in the run, which then notes a value that never came."""
    hint = Hints()
    for place, rule in scenario.communication.rules():
        if not isinstance(rule, LinkOverride) or {rule.sender, rule.receiver}.isdisjoint(
            (DISPATCHER, PLANT)
        ):
            continue
        links = [ends for ends in scenario.link_ends if rule.matches(*ends)] if rule.tamper else []
        known = dict.fromkeys(value for ends in links for value in _values_on(scenario, *ends))
        for n, tamper in enumerate(rule.tamper):
            if tamper.value not in known:
                at = *place, "tamper", n, "value"
                yield at, f"no message here has '{tamper.value}'; {hint(at, tamper.value, known)}"
