"""The devices of a plant, in memory. Those with the same code share blocks, one to a lane."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from kappagrid.compiler.batches import Batch
from kappagrid.compiler.jit import Array, records
from kappagrid.compiler.tracing.machine_code import address, aligned, lanes_for
from kappagrid.compiler.tracing.memory import flattened
from kappagrid.law import States
from kappagrid.marks import Given, Variable
from kappagrid.usercode.discovery import blaming

from ..components.device import Device, Moment
from ..components.wiring import System
from ..kernel.devices import POINT, REHEARSE, REPORT, STEP
from ..kernel.state import Circuit
from .code import ALARM, ELEMENTS, Traced, Tracer, first_values, moment
from .ports import Port
from .readings import Spot, Target

Result = TypeVar("Result")


@dataclass(eq=False)
class Placed:
    """One device in a plant. `spec` has the values that events have set."""

    spec: Any
    port: Port
    column: Spot
    """That of its first signal."""
    record: Array = field(default_factory=lambda: np.zeros(0))
    """The one record that has its port's shared states."""
    traced: Traced = field(init=False)
    lane: Array = field(init=False)
    """A view of its slots."""

    def view(self, name: str) -> Array:
        """A state or a settable key, as one or two floats that can be written."""
        if name in self.port.shared:
            return self.record[name].reshape(1, 1).view(float)[0]
        first = self.traced.slots[name]
        return self.lane[first : first + 1 + isinstance(self.spec.states.get(name), complex)]

    def write(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            view = self.view(name)
            view[:] = (value.real, value.imag)[: len(view)]

    def run(self, method: Callable[..., Result], *arguments: object) -> Result:
        """Call one of its plain methods on its states, and keep what that does to them."""
        result, before = method(x := self.present(), *arguments), self.present()
        if any(getattr(x, key) != getattr(before, key) for key in self.spec.settable):
            raise TypeError("it changes a `settable` key in `x`; yield a `set` event for that")
        self.write({name: getattr(x, name) for name in self.spec.states})
        return result

    def present(self) -> States:
        """Its states and settable keys as they are."""
        values = {}
        for name, first in (first_values(self.spec) | self.port.shared).items():
            kind = type(first) if isinstance(first, bool | complex) else float
            values[name] = kind(*self.view(name).tolist())
        return States(values)

    def names(self, kind: type) -> list[str]:
        """Of the states whose mark is of that kind."""
        return [name for name in self.spec.states if isinstance(self.spec.mark(name), kind)]

    def variables(self) -> list[tuple[str, Variable, Array]]:
        """Its part in the linear model. One that only reads has none."""
        names = self.names(Variable) if self.port.spots else []
        return [(name, self.spec.mark(name), self.view(name)) for name in names]

    def take_keys(self, spec: Device) -> None:
        """Take the settable keys of a changed copy."""
        self.spec = spec
        self.write({key: getattr(spec, key) for key in spec.settable})

    def first_slots(self) -> Array:
        spots = (*self.port.spots, self.column, *self.traced.read)
        offsets = np.array([spot.first * ELEMENTS[spot.array].itemsize for spot in spots], np.int64)
        values = [0.0, *flattened(first_values(self.spec))]
        return np.concatenate([values, offsets.view(float), self.traced.constants])


class DeviceLanes:
    def __init__(
        self, placed: Sequence[Placed], targets: Mapping[str, Target], system: System
    ) -> None:
        self.placed, self._targets, self._system = placed, targets, system
        self._groups = self._trace()
        self.batches, blocks = records(len(self._groups), Batch), list[Array]()
        for batch, group in zip(self.batches, self._groups, strict=True):
            width, slots = lanes_for(len(group)), [device.first_slots() for device in group]
            batch["first"], batch["count"] = sum(map(len, blocks)), len(group)
            batch["lanes"], batch["slots"] = width, len(slots[0])
            # A spare lane repeats the last device.
            slots += slots[-1:] * (-len(group) % width)
            blocks.append(np.reshape(slots, (-1, width, batch["slots"])).transpose(0, 2, 1).ravel())
        self.memory = aligned(np.concatenate([np.zeros(0), *blocks]))
        for batch, group, block in zip(self.batches, self._groups, blocks, strict=True):
            width = batch["lanes"]
            lanes = self.memory[batch["first"] :][: len(block)].reshape(-1, batch["slots"], width)
            for n, device in enumerate(group):
                device.lane = lanes[n // width, :, n % width]
        self._alarming = [device for device in placed if device.traced.step.alarm is not None]
        self._link()

    def _trace(self) -> list[list[Placed]]:
        """Returns the devices that have the same code."""
        groups: dict[object, list[Placed]] = {}
        known: dict[object, tuple[Traced, list[Placed]]] = {}
        for device in self.placed:
            spec = device.spec
            if (alike := (type(spec), spec.alike)) not in known or spec.alike is None or spec.reads:
                with blaming(type(spec).__module__):
                    tracer = Tracer(spec, device.port, device.column, self._targets, self._system)
                    code = tracer.traced()
                key = type(spec), code.step, code.report, len(code.read), len(code.constants)
                known[alike] = code, groups.setdefault(key, [])
            device.traced, group = known[alike]
            group.append(device)
        return [*groups.values()]

    def _link(self) -> None:
        """Addresses hold in one process only."""
        for batch, (first, *_) in zip(self.batches, self._groups, strict=True):
            functions, shape = batch["functions"], (int(batch["lanes"]), int(batch["slots"]))
            step = address(first.traced.step, *shape)
            functions[STEP if first.spec.every == "step" else POINT] = step
            functions[REHEARSE] = step if first.port.spots else 0
            functions[REPORT] = address(first.traced.report, *shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def of(self, kind: type[Device]) -> list[Placed]:
        return [device for device in self.placed if isinstance(device.spec, kind)]

    def moment(self, device: Placed, circuit: Circuit) -> Moment:
        """What it knows now, as plain numbers."""

        def fetch(spot: Spot) -> Any:
            array = getattr(circuit, spot.array)
            return array[spot.first : spot.first + 3] if spot.is_three else array[spot.first]

        clock = circuit.clock[0]
        return moment(device.spec, device.port, self._targets, self._system, fetch, clock)

    def take_alarms(self) -> Iterator[Placed]:
        """Those that have raised one since the last call, in the order of the scenario."""
        for device in self._alarming:
            if device.lane[ALARM]:
                device.lane[ALARM] = 0
                yield device

    def given(self) -> list[Array]:
        """Views of the states that stand still in an operating point."""
        return [device.view(name) for device in self.placed for name in device.names(Given)]

    def carry(self, other: "DeviceLanes") -> None:
        """Take the states of the devices that another plant has too."""
        theirs = {(type(device.spec), device.spec.name): device for device in other.placed}
        for device in self.placed:
            if same := theirs.get((type(device.spec), device.spec.name)):
                end = device.traced.first_spot
                device.lane[:end] = same.lane[:end]
