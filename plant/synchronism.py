"""Breakers that have been told to close, and wait for their synchronism check."""

import cmath
from typing import NamedTuple

from kappagrid.scenarios.schema.events import SyncCheck
from kappagrid.scenarios.topology import islands

from .circuit.assembly import Assembly
from .kernel.meters import DEAD
from .kernel.state import Circuit, Meter


class _Waiting(NamedTuple):
    limits: SyncCheck
    grid_sides: frozenset[int]
    """The meters of the sides that a live grid fed when it was armed. They must stay live."""


class SyncChecks:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.armed: dict[str, _Waiting] = {}

    def arm(self, circuit: Circuit, name: str, limits: SyncCheck) -> None:
        earlier = self.armed[name].grid_sides if name in self.armed else frozenset()
        self.armed[name] = _Waiting(limits, earlier or self._grid_sides(circuit, name))

    def disarm(self, name: str) -> None:
        self.armed.pop(name, None)

    def allows(self, circuit: Circuit, name: str, shift: complex) -> bool:
        """Whether an armed breaker may close now. `shift` is a transformer's no-load ratio."""
        limits, grid_sides = self.armed[name]
        one, other = (circuit.meters[n] for n in self._assembly.parts[name].meters or ())
        return all(_is_live(circuit, n) for n in grid_sides) and _in_step(one, other, limits, shift)

    def _grid_sides(self, circuit: Circuit, name: str) -> frozenset[int]:
        """The meters on those sides of a breaker that a grid now keeps live."""
        scenario, parts = self._assembly.scenario, self._assembly.parts
        closed = dict(zip(parts, circuit.flows["on"].tolist(), strict=True))
        island = islands(scenario, closed)
        live = {island[g.bus] for g in scenario.grids if g.name != name and closed[g.name]}
        fed = {n for bus, n in self._assembly.buses.items() if island[bus] in live}
        fed |= {len(scenario.buses) + n for n in range(len(scenario.grids))}  # their own voltages
        return frozenset(n for n in parts[name].meters or () if n in fed and _is_live(circuit, n))


def _is_live(circuit: Circuit, meter: int) -> bool:
    return bool(abs(circuit.meters["phasor"][meter]) >= DEAD)


def _in_step(one: Meter, other: Meter, limits: SyncCheck, shift: complex) -> bool:
    a, b = complex(one.phasor) * shift, complex(other.phasor)
    lowest = min(abs(a), abs(b))
    if lowest < (limits.min_voltage or 0):
        return False
    if lowest < DEAD:
        return True
    return bool(
        abs(abs(a) - abs(b)) <= limits.voltage
        and abs(one.turning - other.turning) <= limits.frequency
        and abs(cmath.phase(a / b)) <= limits.angle
    )
