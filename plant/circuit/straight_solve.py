"""A small network's substitutions as straight-line code.

It does what `_solve` of `kernel/step_loop.py` does, in the same order, and so gives the same bits.
It is faster because its values stay in registers.
"""

from functools import cache

from kappagrid.compiler.tracing.code import Function, Send
from kappagrid.compiler.tracing.graph import Far, Graph
from kappagrid.compiler.tracing.machine_code import address
from kappagrid.compiler.tracing.records import field_of
from kappagrid.compiler.tracing.signals import Real, position_of

from ..kernel.converters import ARRAY
from ..kernel.state import Circuit, Elimination

MOST_OPERATIONS = 120
"""Eliminations and nodes. Each new pattern is compiled, so a switching would soon cost too much."""
Pattern = tuple[int, tuple[tuple[int, int], ...]]
"""The number of nodes, and each elimination's target and source."""


def small_pattern(circuit: Circuit) -> Pattern | None:
    nodes, eliminations = len(circuit.pivots), circuit.eliminations
    if nodes + len(eliminations) > MOST_OPERATIONS:
        return None
    return nodes, tuple(eliminations[["target", "source"]].tolist())


@cache
def straight_solve(pattern: Pattern) -> int:
    """The address of its machine code."""
    nodes, pairs = pattern
    graph, first_factor = Graph(), field_of(Elimination.dtype, "factor")[1]

    def read(array: int, offset: int) -> Real:
        return Real(graph, graph.add("far", Far(array, None, offset)))

    steps = [
        (target, source, read(ARRAY.eliminations, first_factor + n * Elimination.dtype.itemsize))
        for n, (target, source) in enumerate(pairs)
    ]
    x = [read(ARRAY.injected, 8 * n) for n in range(nodes)]
    for target, source, factor in steps:
        x[target] -= factor * x[source]
    x = [read(ARRAY.pivots, 8 * n) * x[n] for n in range(nodes)]
    for target, source, factor in reversed(steps):
        x[source] -= factor * x[target]
    zero = graph.add("number", 0.0)
    sends = [Send(Far(ARRAY.voltages, None, 8 * n), position_of(graph, x[n])) for n in range(nodes)]
    sends += [Send(Far(ARRAY.injected, None, 8 * n), zero) for n in range(nodes + 1)]
    return address(Function(tuple(enumerate(graph.nodes)), (), tuple(sends)), lanes=1, block=1)
