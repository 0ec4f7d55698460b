"""What the secondary layer's keys may say, but will have no effect or not the expected one."""

from collections.abc import Iterator

from kappagrid.errors import first_few

from ..files.explain import dotted
from ..schema.agents import Agents
from ..schema.scenario import Scenario

_MOST_NAMES = 5


def on_secondary(scenario: Scenario) -> Iterator[str]:
    secondary = scenario.secondary
    yield from scenario._set_aside
    if secondary.parameters and not secondary.policy:
        yield "secondary.parameters has no effect without a policy"
    if secondary.agents and not secondary.distributed:
        yield "secondary.agents has no effect without an agent policy"
    if secondary.distributed:
        yield from _on_graph(scenario, secondary.distributed)
    yield from _on_links(scenario)


def _on_graph(scenario: Scenario, agents: Agents) -> Iterator[str]:
    graph = scenario.graph
    if absent := [unit.name for unit in scenario.inverters if unit.name not in graph]:
        who = first_few(absent, _MOST_NAMES)
        yield f"the graph leaves out {who}, where {agents.policy} does not run"
    if agents.graph != "none" and (apart := _unreached(scenario)):
        who = first_few(apart, _MOST_NAMES)
        yield f"no edges join {who} to {next(iter(graph))}, so they cannot agree"
    if not isinstance(agents.graph, str):
        for sender, receiver, weight in agents.edges([]):
            if (used := graph[receiver][sender]) != weight:
                yield f"the edge {sender}, {receiver} has two weights; the last, {used:g}, is used"
                break
    if agents.start >= scenario.duration:
        yield "secondary.agents.start is not before the end, so the agents' policy never runs"


def _unreached(scenario: Scenario) -> list[str]:
    """Those that no edges, in either direction, join to the graph's first inverter."""
    joined = {name: set(senders) for name, senders in scenario.graph.items()}
    for receiver, senders in scenario.graph.items():
        for sender in senders:
            joined[sender].add(receiver)
    reached = frontier = set(list(joined)[:1])
    while frontier := {other for name in frontier for other in joined[name]} - reached:
        reached |= frontier
    return [name for name in joined if name not in reached]


def _on_links(scenario: Scenario) -> Iterator[str]:
    communication = scenario.communication
    rules = communication.rules()
    ends = scenario.link_ends if communication.links else []
    for n, link in enumerate(communication.links):
        if not any(link.matches(*pair) for pair in ends):
            yield (
                f"communication.links.{n} has no effect, as no message goes from "
                f"{link.sender or 'anyone'} to {link.receiver or 'anyone'}"
            )
    for place, rule in rules:
        if rule.queue and not any(other.bandwidth for _, other in rules):
            yield f"{dotted(place)}.queue has no effect without a `bandwidth`"
