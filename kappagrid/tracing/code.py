"""Functions on one block of memory, in the form from which machine code and C are written."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from .graph import CONDITIONS, LEAVES, Graph, Node, needed
from .memory import Writes
from .program import Program


class Function(NamedTuple):
    """Inverters that differ only in their constants have equal functions."""

    operations: tuple[tuple[int, Node], ...]
    """Each with its position, in order. The only leaves are slots."""
    writes: tuple[tuple[int, int], ...]
    """A slot, and the position of its new value. Every slot is read before any is written."""


class Code(NamedTuple):
    functions: dict[str, Function]
    memory: tuple[float, ...]
    """The slots at the start: zeros, and at the end the constants."""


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
    kept = {n: size + k for k, n in enumerate(_slow_results(nodes, functions["step"], slow))}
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
    )


def _slow_results(nodes: tuple[Node, ...], step: Writes, slow_slots: Collection[int]) -> list[int]:
    """The operations on slow slots and constants alone, where the rest of `step` takes them up."""
    used, slow = needed(nodes, step.values()), set[int]()
    for n in used:
        name, *operands = nodes[n]
        if name == "constant" or (
            operands[0] in slow_slots if name == "slot" else slow.issuperset(operands)
        ):
            slow.add(n)
    wanted = set(step.values())
    # A slot holds no condition, so a slow one is computed again from its slow operands.
    for n in reversed(used):
        name, *operands = nodes[n]
        if n in wanted and name not in LEAVES and (n not in slow or name in CONDITIONS):
            wanted.update(operands)
    return sorted(n for n in wanted & slow if nodes[n][0] not in (*LEAVES, *CONDITIONS))
