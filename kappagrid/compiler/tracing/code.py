"""Functions on one block of memory, in the form from which machine code and C are written."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from .graph import CONDITIONS, LEAVES, Far, Graph, Node, needed
from .memory import Writes
from .program import Program


class Send(NamedTuple):
    to: Far
    position: int
    adds: bool = False
    """Lanes add in their order, so a sum does not depend on the width. No lane may add to
    one place twice."""


class Function(NamedTuple):
    """Inverters that differ only in their constants have equal functions."""

    operations: tuple[tuple[int, Node], ...]
    """Each with its position, in order. Its constants are slots."""
    writes: tuple[tuple[int, int], ...]
    """A slot, and the position of its new value. Every slot is read before any is written."""
    sends: tuple[Send, ...] = ()
    alarm: int | None = None
    """The position of a condition. The function returns whether it holds in any lane."""
    usual: tuple[int, ...] = ()
    """Conditions that nearly always hold, so that nothing is gained by looking at them first."""
    shared: range = range(0)
    """Slots that are read from another block with the same values, which spares the caches. The
    slot after them holds, as an integer, how many bytes away that block is."""
    guarded: bool = False
    """It acts only in the lanes in which its alarm holds, and is skipped if there is none."""
    stride: int | None = None
    """A slot that holds, as an integer, the bytes of a block. The code then fits any block."""
    then: tuple["Function", ...] = ()
    """These follow in the same call, and each sees what those before it have written. The alarm of
    the first of them is bit 1 of the result, and so on. Only the last function may send."""


class Code(NamedTuple):
    functions: dict[str, Function]
    memory: tuple[float, ...]
    """The slots at the start: zeros, and at the end the constants."""
    constants: range


class Inliner:
    """Copies a law's operations into a larger list, in which its slots begin at `offset`."""

    def __init__(self, program: Program, graph: Graph, offset: int) -> None:
        self._program, self._graph, self._offset = program, graph, offset
        self._constants = [graph.own_constant(value) for value in program.constants]

    def __call__(self, writes: Writes, given: Writes | None = None) -> Writes:
        """`given` replaces some slots by other values. All slots count as in the larger list."""
        nodes, graph, given = self._program.nodes, self._graph, given or {}
        copies: dict[int, int] = {}
        for n in needed(nodes, writes.values()):
            name, *operands = nodes[n]
            if name == "constant":
                copies[n] = self._constants[operands[0]]
            elif name == "slot":
                slot = self._offset + operands[0]
                copies[n] = given[slot] if slot in given else graph.add("slot", slot)
            else:
                copies[n] = graph.add(name, *(copies[k] for k in operands))
        return {self._offset + slot: copies[n] for slot, n in writes.items()}


def assemble(
    graph: Graph, functions: Mapping[str, Writes], size: int, slow: Collection[int]
) -> Code:
    """`size` slots are taken. Whatever `step` computes from `slow` slots and constants alone is
    moved into a new function, `retune`, which must be called whenever one of those has changed.
    """
    nodes = tuple(graph.nodes)
    wanted = slow_results(nodes, functions["step"].values(), {("slot", slot) for slot in slow})
    tuned = [n for n in wanted if nodes[n][0] not in LEAVES]
    kept = {n: size + k for k, n in enumerate(tuned)}
    first_constant = size + len(kept)

    def scheduled(writes: Writes, at_hand: dict[int, int]) -> Function:
        def resolved(n: int) -> Node:
            if nodes[n][0] == "constant":
                return "slot", first_constant + nodes[n][1]
            return ("slot", at_hand[n]) if n in at_hand else nodes[n]

        order = needed(nodes, writes.values(), at_hand)
        return Function(tuple((n, resolved(n)) for n in order), tuple(writes.items()))

    every = {**functions, "retune": {slot: n for n, slot in kept.items()}}
    return Code(
        {name: scheduled(writes, kept if name == "step" else {}) for name, writes in every.items()},
        (0.0,) * first_constant + tuple(graph.constants),
        range(first_constant, first_constant + len(graph.constants)),
    )


def slow_results(
    nodes: tuple[Node, ...], results: Collection[int], slow_leaves: Collection[Node]
) -> list[int]:
    """What depends on slow leaves and constants alone, where the other operations take it up."""
    used, slow = needed(nodes, results), set[int]()
    for n in used:
        name, *operands = nodes[n]
        if name == "constant" or (
            nodes[n] in slow_leaves if name in LEAVES else slow.issuperset(operands)
        ):
            slow.add(n)
    wanted = set(results)
    # A slot holds no condition, so a slow one is computed again from its slow operands.
    for n in reversed(used):
        name, *operands = nodes[n]
        if n in wanted and name not in LEAVES and (n not in slow or name in CONDITIONS):
            wanted.update(operands)
    return sorted(n for n in wanted & slow if nodes[n][0] not in CONDITIONS)
