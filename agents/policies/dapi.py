"""Distributed averaging PI control, after Simpson-Porco et al., IEEE Trans. Ind. Electron. 2015.

    k·Ω_i' = -(ω_i - ω0) - Σ a_ij·(Ω_i - Ω_j)
    k_v·e_i' = -β·(v_i - 1) - b·Σ a_ij·(Q_i/S_i - Q_j/S_j)

It runs inside the agents, each of which reads its neighbours' telemetry.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Literal

from kappagrid.broker.channel import Link
from kappagrid.broker.mqtt.messages import Observation, Telemetry
from kappagrid.errors import InputError
from kappagrid.scenarios.schema.base import Duration, Factor, Gain, Name
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET, Order
from kappagrid.scenarios.schema.scenario import Scenario

from .base import Policy, build, chosen, is_running, within

Graph = dict[str, dict[str, float]]
_MEMORY = 10_000


@dataclass
class Dapi(Policy):
    """Each agent restores the frequency, and agrees its share with its neighbours."""

    graph: (
        Literal["ring", "chain", "complete"] | list[tuple[Name, Name] | tuple[Name, Name, Factor]]
    ) = "ring"
    """A shape through all unified and droop inverters, or edges `[a, b]` or `[a, b, weight]`."""
    k: Duration = 1.7
    k_v: Duration | None = None
    """Left out, the voltage loop is off."""
    beta: Gain = 1.0
    """The weight of voltage regulation."""
    b: Gain = 0.1
    """The weight of reactive sharing, in per unit of voltage."""
    delay_own: bool = False
    """Compare a neighbour's value with one's own of the same age, rather than with the present."""

    def start(self, scenario: Scenario) -> None:
        self.weights(scenario)

    def step(self, seen: Observation) -> None:
        """The dispatcher takes no part."""

    def weights(self, scenario: Scenario) -> Graph:
        named = (
            None
            if isinstance(self.graph, str)
            else [name for edge in self.graph for name in edge[:2]]
        )
        names = list(chosen(scenario, named, "unified", "droop"))
        shapes = {
            "chain": pairwise(names),
            "ring": pairwise(names + names[: len(names) > 2]),
            "complete": combinations(names, 2),
        }
        graph: Graph = {name: {} for name in names}
        for a, b, *weight in shapes[self.graph] if isinstance(self.graph, str) else self.graph:
            if a == b:
                raise InputError(
                    f"secondary.parameters.graph: an edge joins '{a}' to itself; remove it"
                )
            graph[a][b] = graph[b][a] = float(weight[0]) if weight else 1.0
        return graph


def graph_of(scenario: Scenario) -> Graph:
    """Each participant's neighbours with their weights; empty under any other policy."""
    secondary = scenario.secondary
    return build(Dapi, secondary.parameters).weights(scenario) if secondary.policy == "dapi" else {}


class Averaging:
    """One agent's part. It passes its neighbours' telemetry through the links that bring it."""

    def __init__(self, scenario: Scenario, name: str, graph: Graph, settings: Dapi) -> None:
        self.scenario = scenario
        self.settings = settings
        self.weights = graph[name]
        self.links = {other: Link(scenario, other, name) for other in self.weights}
        self._sent = dict.fromkeys(self.links, -1)
        self._on_the_way: list[tuple[int, int, str, Telemetry]] = []
        self._newest: dict[str, Telemetry] = {}
        self._past: dict[int, tuple[float, float]] = {}

    def _shared(self, report: Telemetry) -> tuple[float, float]:
        return report.frequency_offset, report.q / self.scenario.inverter(report.name).rating

    def _listen(self, step: int, published: dict[str, Telemetry]) -> None:
        for name, link in self.links.items():
            if (report := published.get(name)) and report.step > self._sent[name]:
                self._sent[name] = report.step
                for arrival in link.carry(report.step):
                    heapq.heappush(self._on_the_way, (arrival, report.step, name, report))
        while self._on_the_way and self._on_the_way[0][0] <= step:
            *_, name, report = heapq.heappop(self._on_the_way)
            if name not in self._newest or report.step > self._newest[name].step:
                self._newest[name] = report

    def step(self, own: Telemetry, published: dict[str, Telemetry]) -> Order | None:
        settings, period = self.settings, self.scenario.secondary.period
        self._listen(own.step, published)
        present = self._shared(own)
        if settings.delay_own:
            self._past[own.step] = present
            if len(self._past) > _MEMORY:
                del self._past[next(iter(self._past))]
        if not is_running(own):
            return None
        frequency = self.scenario.system.frequency - own.f
        voltage = settings.beta * (1 - own.v)
        for name, weight in self.weights.items():
            if (report := self._newest.get(name)) and is_running(report):
                ours = self._past.get(report.step, present)
                theirs = self._shared(report)
                frequency -= weight * (ours[0] - theirs[0])
                voltage -= weight * settings.b * (ours[1] - theirs[1])
        frequency_offset = own.frequency_offset + period / settings.k * frequency
        voltage_offset = None
        if settings.k_v:
            voltage_offset = own.voltage_offset + period / settings.k_v * voltage
            voltage_offset = within(voltage_offset, MAX_VOLTAGE_OFFSET)
        return Order(
            frequency_offset=within(frequency_offset, MAX_FREQUENCY_OFFSET),
            voltage_offset=voltage_offset,
        )


def participants(scenario: Scenario, names: list[str]) -> dict[str, Averaging]:
    """The part of each of these inverters that is on the graph."""
    if not (graph := graph_of(scenario)):
        return {}
    settings = build(Dapi, scenario.secondary.parameters)
    return {name: Averaging(scenario, name, graph, settings) for name in names if name in graph}
