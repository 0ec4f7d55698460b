"""Where each part is in the plant's arrays, and which branches make up its currents."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from kappagrid.compiler.jit import Array, KernelRecord, Records, records

from ..components.base import Component
from ..components.source import Source
from ..components.wiring import Node, Wiring
from ..devices.lanes import Placed
from ..kernel.state import NOT_RECORDED, Circuit, Flow, Probe

Kind = TypeVar("Kind", bound=KernelRecord)


@dataclass(eq=False)
class Part:
    """Where a component, a fault or an inverter is in the arrays."""

    wiring: Wiring | None = None
    first: int = 0
    """The number of its first branch in the circuit."""
    is_balanced: bool = True
    bridge: int | None = None
    source: int | None = None
    devices: list[Placed] = field(default_factory=list)
    demands: range = range(0)
    meters: tuple[int, int] | None = None
    """Those on the two sides of its breaker."""
    column: int = NOT_RECORDED
    """That of a source's power."""
    waveforms: int = NOT_RECORDED
    """The column of its first recorded current."""
    poles: list[int] = field(init=False)

    def __post_init__(self) -> None:
        self.poles = [self.first + n for n in self.wiring.poles] if self.wiring else []

    @property
    def branches(self) -> slice:
        return slice(self.first, self.first + (len(self.wiring.branches) if self.wiring else 0))


def filled(rows: Sequence[tuple[object, ...]], kind: type[Kind]) -> Records[Kind]:
    found = records(len(rows), kind)
    found[:] = rows
    return found


def _weighted(part: Part, branches: list[tuple[int, float]], column: int) -> list[Any]:
    pairs = zip(part.demands, part.wiring.demands if part.wiring else (), strict=True)
    demands = {branch: n for n, demand in pairs for branch in demand.branches}
    return [(part.first + n, column, demands.get(n, -1), weight) for n, weight in branches]


def probes(parts: Iterable[Part]) -> Records[Probe]:
    """The recorded currents, with the weights that the parts' wirings have now."""
    found = []
    for part in parts:
        if part.waveforms and part.wiring:
            for column, branches in enumerate(part.wiring.waveforms.values(), part.waveforms):
                found += _weighted(part, branches, column)
    return filled(found, Probe)


def terms(
    components: Sequence[Component], parts: Mapping[str, Part], flows: Records[Flow]
) -> Records[Probe]:
    """Likewise for the flows, which are told where theirs are. A source's is what it delivers."""
    found: list[Any] = []
    ends = []
    for spec in components:
        part, sign = parts[spec.name], -1.0 if isinstance(spec, Source) else 1.0
        assert part.wiring
        ends.append([len(found)])
        for letter in "abcn":
            found += _weighted(part, part.wiring.drawn(Node(spec.buses[0], letter), sign), 0)
            ends[-1].append(len(found))
    flows["terms"][len(flows) - len(ends) :] = np.reshape(ends, (-1, 5))
    return filled(found, Probe)


class Conductors:
    """Adds up the terms of every flow's conductors a, b, c and n, with their present weights."""

    def __init__(self, circuit: Circuit) -> None:
        flows, found = circuit.flows, circuit.terms
        self._demands, self._count = circuit.demands, 4 * len(flows)
        self._conductor = np.repeat(np.arange(self._count), np.diff(flows["terms"]).ravel())
        self._terms = found["branch"].astype(int), found["demand"].copy(), found["weight"].copy()

    def currents(self, of_branches: Array) -> Array:
        """As [flow, conductor], from values or from phasors. An inverter's are 0."""
        (branch, demand, weight), sums = self._terms, np.zeros(self._count, of_branches.dtype)
        drawn = weight * np.append(self._demands["multiplier"], 1)[demand] * of_branches[branch]
        np.add.at(sums, self._conductor, drawn)
        return sums.reshape(-1, 4)
