"""The policy that runs inside the agents, and the graph of who hears whom."""

import math
from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    JsonValue,
    SerializerFunctionWrapHandler,
    Tag,
    model_serializer,
)

from kappagrid.errors import suggest

from .base import Duration, Model, Name, Number, Seconds, Wrong, derived

Graph = dict[str, dict[str, float]]
"""For each inverter that runs the policy: those that it hears, with their weights."""
Shape = Literal["ring", "chain", "complete", "none"]


def _is_a_weight(weight: float) -> float:
    if weight <= 1e-30:
        raise Wrong(
            "an edge's weight must be above 0, not {}; for no link, remove the edge", weight
        )
    return weight


Edge = Annotated[
    Annotated[tuple[Name, Name], Tag("<plain>")]
    | Annotated[
        tuple[Name, Name, Annotated[Number, AfterValidator(_is_a_weight)]], Tag("<weighted>")
    ],
    Discriminator(lambda edge: "<weighted>" if len(edge) == 3 else "<plain>"),
]


def _shape_or_edges(value: object) -> object:
    if isinstance(value, str):
        if (word := value.strip().lower()) not in get_args(Shape):
            raise ValueError(f"there is no shape '{value}'; {suggest(word, get_args(Shape))}")
        return word
    if not isinstance(value, list | tuple) or not all(
        isinstance(edge, list | tuple) and len(edge) in (2, 3) for edge in value
    ):
        raise ValueError("write a shape such as ring, or edges such as [[a, b], [b, c, 0.5]]")
    return value


class Agents(Model):
    """A policy that runs inside each agent, and talks to its neighbours."""

    policy: str | None = None
    """A shipped or installed agent policy's name. Your own file goes in `--agent-policy`."""
    parameters: dict[str, JsonValue] = {}
    """The policy's own keys, for all agents."""
    overrides: dict[Name, dict[str, JsonValue]] = {}
    """Other parameters for single agents, by the inverter's name."""
    graph: Annotated[
        Annotated[Shape, Tag("<shape>")] | Annotated[list[Edge], Tag("<edges>")],
        Discriminator(lambda value: "<shape>" if isinstance(value, str) else "<edges>"),
        BeforeValidator(_shape_or_edges),
    ] = "ring"
    """A shape through all inverters that follow offsets, or edges `[a, b]` or `[a, b, weight]`.
    Only the inverters on it run the policy. Under `none` they all do, with no neighbours."""
    directed: bool = False
    """Whether `[a, b]` means only that b hears a. In a shape, each then hears the one before."""
    forget_after: Duration | None = derived()
    """A neighbour drops out when nothing new has arrived from it for this long; null means never.
    Default: 2 s, or five ticks if that is longer."""
    start: Seconds = 0.0
    """The time from which the policy runs."""

    @model_serializer(mode="wrap")
    def _keep_never(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Null is not the default here, so a saved scenario must keep it."""
        return dict(dump(self)) | {"forget_after": self.forget_after}

    def derive(self, period: float) -> None:
        if self.forget_after is not None and math.isnan(self.forget_after):
            self.fill(forget_after=max(2.0, 5 * period))

    def edges(self, able: list[str]) -> Iterator[tuple[str, str, float]]:
        """Each sender, receiver and weight. A shape runs through the inverters in `able`."""
        listed: Any = self.graph
        if self.graph == "chain":
            listed = pairwise(able)
        elif self.graph == "ring":
            listed = pairwise(able + able[: len(able) > 1])
        elif self.graph == "complete":
            listed = permutations(able, 2)
        elif self.graph == "none":
            listed = ()
        for a, b, *given in listed:
            weight = float(given[0]) if given else 1.0
            yield a, b, weight
            if not self.directed:
                yield b, a, weight

    def build_graph(self, inverters: list[str], able: list[str]) -> Graph:
        edges = list(self.edges(able))
        members = set(able if isinstance(self.graph, str) else (n for e in edges for n in e[:2]))
        graph: Graph = {name: {} for name in inverters if name in members}
        for sender, receiver, weight in edges:
            graph[receiver][sender] = weight
        return graph
