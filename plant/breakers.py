"""Breaker poles, which close at once and open at current zeros."""

import cmath

import numpy as np

from kappagrid.jit import Array, Record
from kappagrid.scenarios.schema.events import SyncCheck

from .assembly import PHASE, Part
from .kernel.meters import DEAD
from .kernel.state import AT_REST, DUE, NO_CURRENT, OPENING, Circuit


def _holder(circuit: Circuit, part: Part) -> Array:
    """What has the part's `closed`, `pole` and `last_i`, each with a value for every pole."""
    if part.bridge is not None:
        return circuit.bridges[part.bridge]
    return circuit.branches[part.branches.start : part.branches.stop]


def is_closed(circuit: Circuit, part: Part) -> bool:
    """Whether the breaker is closed and has not been told to open."""
    holder = _holder(circuit, part)
    return bool(holder["closed"].any() and not holder["pole"].any())


def begin_opening(circuit: Circuit, part: Part) -> None:
    holder = _holder(circuit, part)
    if part.bridge is not None:
        holder.connected = False
    current = holder["i"] if part.bridge is None else (holder.i_g * PHASE).real
    fresh = np.flatnonzero((holder["closed"][:3] != 0) & (holder["pole"][:3] == AT_REST))
    holder["pole"][fresh] = np.where(abs(current[fresh]) <= NO_CURRENT, DUE, OPENING)
    holder["last_i"][fresh] = current[fresh]


def open_due_poles(circuit: Circuit, part: Part, force: bool) -> tuple[bool, bool]:
    """Open the poles that are at their current zero. Returns whether any did, and any is left."""
    holder = _holder(circuit, part)
    closed, pole = holder["closed"].view(bool), holder["pole"]
    due = (pole[:3] == DUE) | (force & (pole[:3] == OPENING))
    if part.bridge is not None and (closed & ~due).sum() < 2:
        due = closed.copy()
    # A line's own capacitance goes with its conductor.
    due = np.resize(due, len(closed))
    closed[due], pole[due] = False, AT_REST
    # A capacitor keeps its charge.
    for quantity in ("i", "v_l") if part.bridge is None else ():
        holder[quantity][due] = 0
    return bool(due.any()), bool(pole.any())


def close(circuit: Circuit, part: Part) -> bool:
    """Returns whether any pole moved."""
    holder = _holder(circuit, part)
    before = holder["closed"].copy()
    holder["pole"][:] = AT_REST
    holder["closed"][:] = holder["present"] if part.bridge is None else True
    if part.bridge is not None:
        holder.connected = True
        if not before.any():
            # The capacitor is precharged to the bus voltage, so closing draws no inrush.
            holder.v_c = 2 / 3 * circuit.voltages[holder.node : holder.node + 3] @ PHASE.conj()
            holder["sensors"]["v_c"] = holder.v_c
    return bool((holder["closed"] != before).any())


def in_step(one: Record, other: Record, limits: SyncCheck, shift: complex) -> bool:
    """The synchronism check between two meters. `shift` is a transformer's no-load ratio."""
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
