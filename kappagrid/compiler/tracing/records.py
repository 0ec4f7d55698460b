"""Tracing code that reads and writes NumPy records, so that it can run on vector lanes.

The records remain the truth for Python and for kernels. `load` copies the fields of the *kept*
arrays into the lanes' memory, and computes there all that depends only on fields that no stage
writes. The stages then work on that memory, and `store` copies what they have changed back. Other
arrays are read and written where they are.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .code import Function, Send, slow_results
from .graph import Far, Graph, Node, needed
from .schedule import results_of
from .signals import Real, Vector, position_of


def field_of(record: np.dtype[Any], name: str) -> tuple[np.dtype[Any], int]:
    """A field's type, and its offset in bytes."""
    assert record.fields
    dtype, offset, *_ = record.fields[name]
    return dtype, offset


class Stage:
    """What one function does to its arrays."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.written: dict[Far, int] = {}
        self.added: list[Send] = []

    @property
    def now(self) -> Any:
        return Real(self.graph, self.graph.add("now"))

    def element(self, array: int, index: int | None, dtype: Any) -> Any:
        """Each lane's own record, or row of numbers, in an array. `Far` explains the two places."""
        return _Fields(self, Far(array, index, 0), np.dtype(dtype))

    def read(self, far: Far) -> Any:
        position = self.written[far] if far in self.written else self.graph.add("far", far)
        return Real(self.graph, position)


class _Fields:
    """Stands for a record or an array. What has been written to it is what is read from it."""

    _stage: Stage
    _far: Far
    _dtype: np.dtype[Any]

    def __init__(self, stage: Stage, far: Far, dtype: np.dtype[Any]) -> None:
        vars(self).update(_stage=stage, _far=far, _dtype=dtype)

    def _part(self, key: int | str) -> tuple[np.dtype[Any], Far]:
        if isinstance(key, str):
            dtype, offset = field_of(self._dtype, key)
        else:
            dtype = np.dtype((self._dtype.base, self._dtype.shape[1:]))
            offset = key * dtype.itemsize
        kind = "u1" if dtype.kind == "b" else dtype.str[1:]
        return dtype, self._far._replace(offset=self._far.offset + offset, kind=kind)

    def __getitem__(self, key: int | str) -> Any:
        (dtype, far), read = self._part(key), self._stage.read
        if dtype.kind == "V":
            return _Fields(self._stage, far, dtype)
        if dtype.kind == "c":
            return Vector(read(far._replace(kind="real")), read(far._replace(kind="imag")))
        return read(far) > 0.5 if dtype.kind == "b" else read(far)

    def __setitem__(self, key: int | str, value: Any) -> None:
        (dtype, far), stage = self._part(key), self._stage
        parts = {"real": value.real, "imag": value.imag} if dtype.kind == "c" else {far.kind: value}
        for kind, part in parts.items():
            stage.written[far._replace(kind=kind)] = position_of(stage.graph, part)

    __getattr__, __setattr__ = __getitem__, __setitem__

    def add(self, key: int, value: Any) -> None:
        """For a number to which other lanes may add too."""
        position = position_of(self._stage.graph, value)
        self._stage.added.append(Send(self._part(key)[1], position, adds=True))


def trace_stages(
    stages: Mapping[str, Callable[[Stage], Any]], kept: Collection[int], indexes: int
) -> tuple[dict[str, Function], int]:
    """The stages' functions with `load` and `store`, and the number of slots in a block.

    A stage may return a condition, which is its alarm. The first slots hold the `indexes`.
    """
    graph = Graph()
    traced = {name: Stage(graph) for name in stages}
    alarms = {name: stages[name](stage) for name, stage in traced.items()}
    changing = {
        far: graph.add("far", far)
        for stage in traced.values()
        for far in stage.written
        if far.array in kept
    }
    nodes = tuple(graph.nodes)
    results = [alarm.position for alarm in alarms.values() if alarm is not None]
    for stage in traced.values():
        results += [*stage.written.values(), *(send.position for send in stage.added)]
    fixed = {n for n in nodes if n[0] == "far" and n[1].array in kept and n[1] not in changing}
    slow = [n for n in slow_results(nodes, results, fixed) if nodes[n][0] != "constant"]
    slots = {n: slot for slot, n in enumerate([*changing.values(), *slow], indexes)}

    def function(
        writes: dict[int, int], sends: list[Send], alarm: int | None, at_hand: dict[int, int]
    ) -> Function:
        def resolved(n: int) -> Node:
            if nodes[n][0] == "constant":
                return "number", graph.constants[nodes[n][1]]
            return ("slot", at_hand[n]) if n in at_hand else nodes[n]

        ends = results_of(Function((), tuple(writes.items()), tuple(sends), alarm))
        operations = tuple((n, resolved(n)) for n in needed(nodes, ends, at_hand))
        return Function(operations, tuple(writes.items()), tuple(sends), alarm)

    functions = {
        "load": function({slot: n for n, slot in slots.items()}, [], None, {}),
        "store": function({}, [Send(far, n) for far, n in changing.items()], None, slots),
    }
    for name, stage in traced.items():
        writes = {slots[changing[far]]: n for far, n in stage.written.items() if far in changing}
        sends = [Send(far, n) for far, n in stage.written.items() if far not in changing]
        alarm = None if alarms[name] is None else alarms[name].position
        functions[name] = function(writes, sends + stage.added, alarm, slots)
    return functions, indexes + len(slots)
