"""A list of operations on real numbers and conditions, in the order in which they can be done."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Node = tuple[Any, ...]
"""An operation's name, then its operands as positions in the list. A leaf has a number instead:
`("slot", n)` reads the law's memory, and `("constant", n)` one of its constants. Code that runs on
lanes may also have `("far", Far(...))`, `("number", x)`, and `("now",)` for the present step."""
LEAVES = ("slot", "constant", "far", "number", "now")
CONDITIONS = ("lt", "le", "eq", "and", "or", "not")
FUNCTIONS = ("sin", "cos", "exp", "log", "tanh", "atan2", "pow")
"""Operations that the C library does, under these names."""


class Far(NamedTuple):
    """A value outside the lanes' own memory, such as a field of a record or a node's voltage."""

    array: int
    """Its array's place in the table of addresses that the function is given."""
    slot: int | None
    """It holds, as an integer, how many bytes into the array each lane's element is."""
    offset: int
    """More bytes from there."""
    kind: str = "f8"
    """As NumPy writes it: f8, i8 or u1. `real` and `imag` are the halves of a c16 at `offset`."""


class Graph:
    """Constants stand apart from the operations, so that inverters can share machine code."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.constants: list[float] = []
        self._known: dict[Node, int] = {}
        self._constant_nodes: dict[float, int] = {}

    def add(self, *node: Any) -> int:
        """An operation that is already there is not added again."""
        if (position := self._known.get(node)) is None:
            position = self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return position

    def constant(self, value: float) -> int:
        if (position := self._constant_nodes.get(value)) is None:
            position = self._constant_nodes[value] = self.own_constant(value)
        return position

    def own_constant(self, value: float) -> int:
        """A constant that is never merged with an equal one, so the list does not depend on it."""
        self.constants.append(value)
        return self.add("constant", len(self.constants) - 1)


def needed(
    nodes: Sequence[Node] | Mapping[int, Node], results: Iterable[int], given: Iterable[int] = ()
) -> list[int]:
    """The positions on which these results depend, in order. The search stops at `given` ones."""
    wanted, stops = set(results), set(given)
    for position in range(max(wanted, default=-1), -1, -1):
        if position in wanted and position not in stops and nodes[position][0] not in LEAVES:
            wanted.update(nodes[position][1:])
    return sorted(wanted)


def slots_read(nodes: tuple[Node, ...], results: Iterable[int]) -> set[int]:
    return {nodes[n][1] for n in needed(nodes, results) if nodes[n][0] == "slot"}
