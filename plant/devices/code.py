"""Tracing a device into functions that run on lanes.

A lane's slots hold the alarm, the states and the settable keys. Then come the offsets of the spots
that the device uses, and last its constants. So devices that differ in numbers share their code.
"""

import cmath
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.tracing import memory
from kappagrid.compiler.tracing.code import Function, Send
from kappagrid.compiler.tracing.graph import Graph, Node, needed
from kappagrid.compiler.tracing.records import Stage
from kappagrid.compiler.tracing.signals import Real, is_condition, is_real, position_of
from kappagrid.law import States
from kappagrid.marks import Variable
from kappagrid.maths import logical_not

from ..components.device import Device, Moment
from ..components.wiring import System
from ..kernel.converters import ARRAY
from ..kernel.state import BranchState, Clock, DemandState, Flow, Gauge, Meter, SourceState
from .ports import Port
from .readings import Fetch, Spot, Target, readings

ALARM = 0
"""The slot that is 1 from an alarm on, until Python has seen to it."""
_OF_READINGS = {"meters": Meter.dtype, "flows": Flow.dtype, "gauges": Gauge.dtype}
ELEMENTS: dict[str, np.dtype[Any]] = _OF_READINGS | {
    "voltages": np.dtype(float),
    "row": np.dtype(float),
    "branches": BranchState.dtype,
    "sources": SourceState.dtype,
    "demands": DemandState.dtype,
}


class Traced(NamedTuple):
    step: Function
    report: Function
    slots: dict[str, int]
    first_spot: int
    read: list[Spot]
    """The spots after those of its port and its first column."""
    constants: list[float]
    drives_from_readings: bool
    """Whether what it reads of other parts acts on the circuit, other than through events."""


def first_values(spec: Device) -> dict[str, Any]:
    keys = {key: getattr(spec, key) for key in spec.settable}
    return spec.states | {k: v if isinstance(v, bool) else float(v) for k, v in keys.items()}


def numbers_of(spec: Device) -> list[str]:
    """The names of its states that are no flags."""
    return [name for name, first in spec.states.items() if not isinstance(first, bool)]


def moment(
    spec: Device,
    port: Port,
    targets: Mapping[str, Target],
    system: System,
    fetch: Fetch,
    clock: Any,
) -> Moment:
    if spec.every == "step":
        h, turn = clock["span"], clock["span_turn"]
    else:
        h, turn = cmath.tau / system.omega_0 / POINTS, cmath.exp(1j * cmath.tau / POINTS)
    return Moment(h=h, turn=turn, **port.inputs(fetch, clock) | readings(spec, targets, fetch))


class Tracer:
    def __init__(
        self, spec: Device, port: Port, column: Spot, targets: Mapping[str, Target], system: System
    ) -> None:
        self._port, self._targets, self._system = port, targets, system
        self._graph, self._kinds = Graph(), first_values(spec)
        self._slots, self._first_spot = memory.lay_out(self._kinds, ALARM + 1)
        self._spots = [*port.spots, column]
        self._keys = {key: self._in_slot(key) for key in spec.settable}
        self._spec = spec.model_copy(update=self._keys)

    def _in_slot(self, name: str) -> Any:
        return memory.read(self._graph, self._slots[name], self._kinds[name])

    def _begin(self) -> tuple[Stage, Fetch, States, Moment]:
        stage, port = Stage(self._graph), self._port

        def fetch(spot: Spot) -> Any:
            self._spots += [spot] * (spot not in self._spots)
            slot, element = self._first_spot + self._spots.index(spot), ELEMENTS[spot.array]
            dtype = (element, (3,)) if spot.is_three else element
            return stage.element(getattr(ARRAY, spot.array), slot, dtype)

        x = States(self._kinds | port.shared)
        vars(x).update({name: self._in_slot(name) for name in self._kinds} | self._keys)
        vars(x).update({name: fetch(port.spots[0])[name] for name in port.shared})
        clock = stage.element(ARRAY.clock, None, Clock)
        return stage, fetch, x, moment(self._spec, port, self._targets, self._system, fetch, clock)

    def _step(self) -> tuple[Stage, memory.Writes, int | None]:
        spec, (stage, fetch, x, now) = self._spec, self._begin()
        before = vars(x).copy()
        self._port.drive(fetch, spec.step(x, now, self._system))
        if not is_condition(alarm := spec.alarm(x, now, self._system)):
            raise TypeError(f"`alarm` gave {alarm!r:.40}; return a comparison, such as x.timer > 1")
        writes: memory.Writes = {}
        for name, value in vars(x).items():
            if value is before[name]:
                continue
            if name in spec.settable:
                raise TypeError("`step` changes a `settable` key; use a state for that")
            if name in self._port.shared:
                fetch(self._port.spots[0])[name] = value
            else:
                writes |= memory.written(self._graph, self._slots[name], self._kinds[name], value)
        # What drives the circuit shows a NaN there. Elsewhere it would only silence the alarm.
        numbers = [abs(getattr(x, name)) for name in numbers_of(spec)]
        if not self._port.spots and isinstance(total := sum(numbers), Real):
            alarm = logical_not(total == total) | alarm
        if alarm is False:
            return stage, writes, None
        writes[ALARM] = position_of(self._graph, memory.read(self._graph, ALARM, False) | alarm)
        return stage, writes, (Real(self._graph, writes[ALARM]) > 0.5).position

    def _report(self) -> Stage:
        spec, (stage, _, x, now) = self._spec, self._begin()
        signals = spec.signals(x, now, self._system)
        if odd := sorted(signals.keys() ^ spec.units.keys()):
            raise TypeError(f"'{odd[0]}' is in only one of `signals` and `units`; put it in both")
        slot = self._first_spot + len(self._port.spots)
        for n, name in enumerate(spec.units):
            if not is_real(signals[name]):
                raise TypeError(f"the signal '{name}' must be real; take its .real or its abs()")
            stage.element(ARRAY.row, slot, (float, (len(signals),)))[n] = signals[name]
        return stage

    def _function(self, stage: Stage, writes: memory.Writes, alarm: int | None) -> Function:
        nodes, first_constant = self._graph.nodes, self._first_spot + len(self._spots)

        def resolved(node: Node) -> Node:
            return ("slot", first_constant + node[1]) if node[0] == "constant" else node

        results = [*writes.values(), *stage.written.values(), *([] if alarm is None else [alarm])]
        operations = tuple((n, resolved(nodes[n])) for n in needed(nodes, results))
        sends = tuple(Send(far, n) for far, n in stage.written.items())
        return Function(operations, tuple(writes.items()), sends, alarm)

    def _drives_from_readings(self, stage: Stage, writes: memory.Writes) -> bool:
        """Only a breaker's state is the same in a whole operating point."""
        spec, nodes, results = self._spec, self._graph.nodes, [*stage.written.values()]
        for name in (name for name in spec.states if isinstance(spec.mark(name), Variable)):
            slots = (self._slots[name], self._slots[name] + isinstance(spec.states[name], complex))
            results += [writes[slot] for slot in slots if slot in writes]
        fars = [nodes[n][1] for n in needed(nodes, results) if nodes[n][0] == "far"]
        arrays = {ARRAY._fields[far.array] for far in fars if far.kind != "u1"}
        return bool(self._port.spots and arrays & _OF_READINGS.keys())

    def traced(self) -> Traced:
        (stage, writes, alarm), report = self._step(), self._report()
        return Traced(
            step=self._function(stage, writes, alarm),
            report=self._function(report, {}, None),
            slots=self._slots,
            first_spot=self._first_spot,
            read=self._spots[len(self._port.spots) + 1 :],
            constants=self._graph.constants,
            drives_from_readings=self._drives_from_readings(stage, writes),
        )
