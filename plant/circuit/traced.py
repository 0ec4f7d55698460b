"""The machine code and the memory of the components that have a `step` of their own."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from kappagrid.discovery import blaming
from kappagrid.jit import Array, records
from kappagrid.law import States
from kappagrid.marks import Variable
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.tracing import memory
from kappagrid.tracing.code import Code, assemble
from kappagrid.tracing.graph import Graph
from kappagrid.tracing.machine_code import address
from kappagrid.tracing.signals import is_number, is_real

from ..components.base import Dynamic, Moment
from ..kernel.state import FIRST_SIGNAL, INNER, TURN, DynamicState, H, I, V

_INPUTS = {"v": V, "i": I, "h": H, "turn": TURN}


def _first_values(spec: Dynamic) -> dict[str, Any]:
    return spec.states | {key: float(getattr(spec, key)) for key in spec.settable}


def _trace(spec: Dynamic, scenario: Scenario, slots: dict[str, int], size: int) -> Code:
    graph, kinds = Graph(), _first_values(spec)
    now = Moment(*(memory.read(graph, _INPUTS[k], v) for k, v in Moment._field_defaults.items()))

    def present() -> States:
        x = States(kinds)
        vars(x).update({key: memory.read(graph, slots[key], kinds[key]) for key in kinds})
        return x

    x = present()
    own = spec.model_copy(update={key: getattr(x, key) for key in spec.settable})
    if not is_number(inner := own.step(x, now, scenario)):
        raise TypeError("`step` must return the inner voltage")
    if any(getattr(x, key) is not getattr(own, key) for key in spec.settable):
        raise TypeError("`step` changes a `settable` key; use a state for that")
    step = memory.written(graph, INNER, 0j, inner)
    for name, kind in spec.states.items():
        step |= memory.written(graph, slots[name], kind, getattr(x, name))
    signals, report = own.signals(present(), now, scenario), memory.Writes()
    if odd := sorted(signals.keys() ^ spec.units.keys()):
        raise TypeError(f"'{odd[0]}' is in only one of `signals` and `units`; put it in both")
    for n, name in enumerate(spec.units):
        if not is_real(signals[name]):
            raise TypeError(f"the signal '{name}' must be real; take its .real or its abs()")
        report |= memory.written(graph, FIRST_SIGNAL + n, 0.0, signals[name])
    return assemble(graph, {"step": step, "report": report}, size, ())


class TracedComponents:
    def __init__(self, scenario: Scenario) -> None:
        self.specs = [spec for spec in scenario.components if isinstance(spec, Dynamic)]
        self.records = records(len(self.specs), DynamicState)
        self._codes, self._slots, values = [], [], list[float]()
        for spec, record in zip(self.specs, self.records, strict=True):
            slots, size = memory.lay_out(_first_values(spec), FIRST_SIGNAL + len(spec.units))
            with blaming(type(spec).__module__):
                self._codes.append(code := _trace(spec, scenario, slots, size))
            self._slots.append(slots)
            record.first, record.signals = len(values), len(spec.units)
            values += code.memory
        self.memory = np.array(values, float)
        for n, spec in enumerate(self.specs):
            self.write(n, _first_values(spec))
        self._link()

    def _link(self) -> None:
        """Addresses hold in one process only."""
        for name in ("step", "report"):
            self.records[name] = [address(code.functions[name]) for code in self._codes]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def view(self, n: int, name: str) -> Array:
        """A state or a settable key of one of them, as one or two floats that can be written."""
        first = int(self.records["first"][n]) + self._slots[n][name]
        return self.memory[first : first + 1 + isinstance(self.specs[n].states.get(name), complex)]

    def variables(self, n: int) -> list[tuple[str, Variable, Array]]:
        """The states of one of them, each with its mark and its view."""
        return [
            (
                name,
                Variable(frame="stationary" if isinstance(value, complex) else "own"),
                self.view(n, name),
            )
            for name, value in self.specs[n].states.items()
        ]

    def write(self, n: int, values: dict[str, Any]) -> None:
        for name, value in values.items():
            view = self.view(n, name)
            view[:] = (value.real, value.imag)[: len(view)]

    def set_keys(self, n: int, spec: Dynamic) -> None:
        """Take the settable keys of a changed copy."""
        self.specs[n] = spec
        self.write(n, {key: getattr(spec, key) for key in spec.settable})

    def at_rest(self, n: int) -> States:
        """Its states with no voltage, and the present values of its settable keys."""
        return States(_first_values(self.specs[n]))

    def present(self, n: int) -> SimpleNamespace:
        """Its states and settable keys as they are."""
        views = {name: self.view(n, name).tolist() for name in self._slots[n]}
        return SimpleNamespace(**{k: complex(*v) if v[1:] else v[0] for k, v in views.items()})
