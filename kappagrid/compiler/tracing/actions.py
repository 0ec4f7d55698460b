"""Tracing actions: functions that read and set slots by name, each under its own condition.

    def trip(m):
        m.only_if(m.current > m.limit)
        m.relay.trips += 1

An action costs only its condition while that holds in no lane. Its constants are part of its code.
"""

from collections.abc import Callable, Mapping
from typing import Any

from . import memory
from .code import Function
from .graph import Graph, needed
from .signals import operation

Action = Callable[[Any], None]


def floor(x: Any) -> Any:
    """The only way from a real number to a count, which is an integer in C."""
    return operation("floor", x)


class _Trace:
    def __init__(self, slots: Mapping[str, int], kinds: Mapping[str, Any]) -> None:
        self.graph, self.slots, self.kinds = Graph(), slots, kinds
        self.written: dict[str, Any] = {}
        self.guard: int | None = None


class _Names:
    """All slots whose names begin with a prefix. What has been set is what is read."""

    _trace: _Trace
    _prefix: str

    def __init__(self, trace: _Trace, prefix: str = "") -> None:
        vars(self).update(_trace=trace, _prefix=prefix)

    def only_if(self, condition: Any) -> None:
        """It holds for the whole action, and is its alarm."""
        self._trace.guard = condition.position

    def __getitem__(self, key: int | str) -> Any:
        trace, name = self._trace, f"{self._prefix}{key}"
        if name in trace.written:
            return trace.written[name]
        if name in trace.slots:
            return memory.read(trace.graph, trace.slots[name], trace.kinds[name])
        return _Names(trace, f"{name}.")

    def __setitem__(self, key: int | str, value: Any) -> None:
        self._trace.written[f"{self._prefix}{key}"] = value

    __getattr__, __setattr__ = __getitem__, __setitem__


def trace_action(action: Action, slots: Mapping[str, int], kinds: Mapping[str, Any]) -> Function:
    """`kinds` has a value of each slot's kind. The dots in a name make nested attributes."""
    action(_Names(trace := _Trace(slots, kinds)))
    graph, writes = trace.graph, memory.Writes()
    for name, value in trace.written.items():
        writes |= memory.written(graph, slots[name], kinds[name], value)
    nodes = [
        ("number", graph.constants[node[1]]) if node[0] == "constant" else node
        for node in graph.nodes
    ]
    results = [*writes.values(), *([] if trace.guard is None else [trace.guard])]
    return Function(
        tuple((n, nodes[n]) for n in needed(nodes, results)),
        tuple(writes.items()),
        alarm=trace.guard,
        guarded=trace.guard is not None,
    )
