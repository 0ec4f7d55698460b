"""Where the nodes of a one-line diagram stand.

networkx puts them in layers, by their distance from the source, and in an order in which a radial
feeder has no crossing. They are then spaced by their real sizes, with the main line kept straight.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

_ROOT = 0
_LEAST_SLOPE = 0.08
"""Lines that go far sideways get more room between two layers, so that they stay apart."""


class Size(NamedTuple):
    """A node's room, from the point at which its line arrives."""

    along: float
    before: float
    after: float
    """The last two lie across the direction of the feeder."""


class Place(NamedTuple):
    along: float
    across: float
    layer_end: float
    """Where the longest node of its layer ends."""


def _layered(
    nodes: Sequence[str], edges: Sequence[tuple[str, str]]
) -> tuple[list[list[str]], dict[str, str]]:
    """The layers, and the parent of each node that has one."""
    if len(nodes) == 1 or (len(nodes) == 2 and edges):  # The import costs more than a short run.
        return [[node] for node in nodes], dict(zip(nodes[1:], nodes, strict=False))
    import networkx

    graph = networkx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    rank = {node: n for n, node in enumerate(nodes)}
    firsts = [
        min(component, key=rank.__getitem__) for component in networkx.connected_components(graph)
    ]
    graph.add_edges_from((_ROOT, first) for first in firsts)
    found = networkx.bfs_layout(graph, _ROOT)
    in_order = sorted(nodes, key=lambda node: tuple(found[node]))
    parents = networkx.bfs_predecessors(graph, _ROOT)
    return (
        [list(layer) for _, layer in groupby(in_order, lambda node: found[node][0])],
        {node: parent for node, parent in parents if parent != _ROOT},
    )


class Layers:
    def __init__(self, nodes: Sequence[str], edges: Sequence[tuple[str, str]]) -> None:
        """Each group of nodes that hang together begins with its first in `nodes`."""
        self.layers, self.parent = _layered(nodes, edges)
        self.depth = {node: n for n, layer in enumerate(self.layers) for node in layer}
        self._weight = dict.fromkeys(nodes, 1)
        for node in reversed(self.depth):
            if node in self.parent:
                self._weight[self.parent[node]] += self._weight[node]

    def places(self, sizes: Mapping[str, Size], gap: float) -> dict[str, Place]:
        """Each node lines up with its parent. If two compete, that with more nodes below wins."""
        found: dict[str, Place] = {}
        across: dict[str, float] = {}
        end = -gap
        for layer in self.layers:
            edges = accumulate(sizes[node].before + sizes[node].after for node in layer)
            packed = [edge - sizes[node].after for node, edge in zip(layer, edges, strict=True)]
            shifts: dict[int, float] = {}
            for n, node in sorted(enumerate(layer), key=lambda entry: -self._weight[entry[1]]):
                wanted = across[self.parent[node]] - packed[n] if node in self.parent else 0.0
                least = max((shift for k, shift in shifts.items() if k < n), default=-math.inf)
                most = min((shift for k, shift in shifts.items() if k > n), default=math.inf)
                shifts[n] = min(max(wanted, least), most)
                across[node] = packed[n] + shifts[n]
            moves = (abs(across[node] - across[self.parent.get(node, node)]) for node in layer)
            along = end + gap + round(_LEAST_SLOPE * max(moves))
            end = along + max(sizes[node].along for node in layer)
            found |= {node: Place(along, across[node], end) for node in layer}
        return found
