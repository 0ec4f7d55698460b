"""Breaker poles, which close at once and open at current zeros."""

import cmath

import numpy as np

from kappagrid.jit import Array, Record
from kappagrid.scenarios.schema.events import SyncCheck

from .assembly import PHASE, Part
from .kernel.observing import DEAD
from .kernel.state import NO_CURRENT, Circuit


def _poles(circuit: Circuit, part: Part) -> tuple[Array, Array, Array]:
    """Views of a part's `closed` and `polarity`, and its currents."""
    if part.bridge is not None:
        bridge = circuit.bridges[part.bridge]
        return bridge.closed.view(bool), bridge.polarity, (bridge.i_g * PHASE).real
    branches = circuit.branches[part.branches.start : part.branches.stop]
    return branches["closed"], branches["polarity"], branches["i"]


def is_closed(circuit: Circuit, part: Part) -> bool:
    """Whether the breaker is closed and has not been told to open."""
    if part.bridge is not None:
        return bool(circuit.bridges["connected"][part.bridge])
    closed, polarity, _ = _poles(circuit, part)
    return bool(closed.any() and not polarity.any())


def begin_opening(circuit: Circuit, part: Part) -> None:
    closed, polarity, current = _poles(circuit, part)
    fresh = closed & (polarity == 0)
    polarity[fresh] = np.where(current[fresh] < 0, -1, 1)
    if part.bridge is not None:
        circuit.bridges[part.bridge].connected = False


def open_due_poles(circuit: Circuit, part: Part, force: bool) -> tuple[bool, bool]:
    """Open the poles whose current has passed zero. Returns whether any did, and any is left."""
    closed, polarity, current = _poles(circuit, part)
    due = (polarity != 0) & (force | (polarity * current <= NO_CURRENT))
    if part.bridge is not None and (closed & ~due).sum() < 2:
        due = closed.copy()
    elif len(due) > 3:
        # A line's own capacitance goes with its conductor.
        due = np.tile(due[:3], len(due) // 3) & closed
        polarity[3:] = 0
    closed[due], polarity[due] = False, 0
    if part.bridge is None:
        branches = circuit.branches[part.branches.start : part.branches.stop]
        for quantity in ("i", "v_l", "v_c"):
            branches[quantity][due] = 0
    return bool(due.any()), bool(polarity.any())


def close(circuit: Circuit, part: Part) -> bool:
    """Returns whether any pole moved."""
    closed, polarity, _ = _poles(circuit, part)
    before = closed.copy()
    polarity[:] = 0
    if part.bridge is None:
        closed[:] = circuit.branches["present"][part.branches.start : part.branches.stop]
        return bool((closed != before).any())
    bridge = circuit.bridges[part.bridge]
    closed[:] = bridge.connected = True
    if not before.any():
        # The capacitor is precharged to the bus voltage, so closing draws no inrush.
        bridge.v_c = 2 / 3 * circuit.voltages[bridge.node : bridge.node + 3] @ PHASE.conj()
    return not before.all()


def in_step(one: Record, other: Record, limits: SyncCheck, shift: complex) -> bool:
    """The synchronism check between two meters. `shift` is a transformer's no-load ratio."""
    a, b = complex(one.phasor) * shift, complex(other.phasor)
    if min(abs(a), abs(b)) < DEAD:
        return True
    return bool(
        abs(abs(a) - abs(b)) <= limits.voltage
        and abs(one.frequency - other.frequency) <= limits.frequency
        and abs(cmath.phase(a / b)) <= limits.angle
    )
