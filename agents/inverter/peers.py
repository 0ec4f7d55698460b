"""What one agent has heard from its neighbours, across the modelled links."""

import copy
import heapq
from collections.abc import Collection
from typing import Any

from kappagrid.broker.channel import ChannelModel
from kappagrid.scenarios.schema.scenario import Scenario

from ..policies.interface import Neighbour


class Peers:
    """The receiver draws each message's delay and loss, so a sender need not know its receivers."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        agents = scenario.secondary.distributed
        assert agents
        self.scenario, self.weights = scenario, scenario.graph[name]
        self._links = {other: ChannelModel(scenario, other, name) for other in self.weights}
        self._memory = agents.forget_after and scenario.steps(agents.forget_after)
        self._on_the_way: list[tuple[int, int, int, str, dict[str, Any]]] = []
        self._count = 0
        self._newest: dict[str, tuple[int, int, Neighbour]] = {}
        """For each neighbour: when its newest message was sent and first seen, and that message."""

    def take(self, sender: str, sent: int, values: dict[str, Any]) -> None:
        """Put a message on its link. A sender's messages must come in order."""
        link = self._links[sender]
        flat = all(type(value) is float for value in values.values())
        values = dict(values) if flat else copy.deepcopy(values)
        if link.tampering:
            values |= link.tampering.changes(self.scenario.time(sent), values)
        for arrival in link.carry(sent, "peer"):
            self._count += 1
            heapq.heappush(self._on_the_way, (arrival, sent, self._count, sender, values))

    def cut(self, pairs: Collection[tuple[str, str]]) -> None:
        """Cut the links between these ends, which are in alphabetical order, and no others."""
        for link in self._links.values():
            link.is_cut = tuple(sorted((link.sender, link.receiver))) in pairs

    def newest(self, step: int) -> dict[str, Neighbour]:
        """The newest message from each neighbour that has not been forgotten by this tick."""
        newest = self._newest
        while self._on_the_way and self._on_the_way[0][0] <= step:
            _, sent, _, sender, values = heapq.heappop(self._on_the_way)
            if sender not in newest or sent > newest[sender][0]:
                message = Neighbour(values, self.scenario.time(sent), self.weights[sender])
                newest[sender] = sent, step, message
        return {
            name: newest[name][2]
            for name in self.weights
            if name in newest and not (self._memory and step - newest[name][1] > self._memory)
        }
