"""Breaker poles, which close at once and open at current zeros."""

from typing import Any

import numpy as np

from kappagrid.compiler.jit import Array

from .circuit.assembly import PHASE
from .circuit.parts import Part
from .kernel.state import AT_REST, DUE, NO_CURRENT, OPENING, Bridge, Circuit


def _poles(circuit: Circuit, part: Part) -> tuple[Any, list[int]]:
    """What has the part's `closed`, `pole` and `last_i`, and where its poles are in those."""
    if part.bridge is not None:
        return circuit.bridges[part.bridge], [0, 1, 2]
    return circuit.branches, part.poles


def begin_opening(circuit: Circuit, part: Part) -> None:
    holder, poles = _poles(circuit, part)
    if part.bridge is None:
        current = holder["i"][poles]
    else:
        holder.connected = False
        current = (holder.i_g * (np.ones(3) if holder.wires == 2 else PHASE)).real
        current += holder["zero"]["i_g"]
    for pole, i in zip(poles, current, strict=True):
        if holder["closed"][pole] and holder["pole"][pole] == AT_REST:
            holder["pole"][pole] = DUE if abs(i) <= NO_CURRENT else OPENING
            holder["last_i"][pole] = i


def open_due_poles(circuit: Circuit, part: Part, force: bool) -> tuple[bool, bool]:
    """Open the poles that are at their current zero. Returns whether any did, and any is left."""
    holder, poles = _poles(circuit, part)
    closed, state = holder["closed"][poles] != 0, holder["pole"][poles]
    due = (state == DUE) | (force & (state == OPENING))
    if part.bridge is not None and holder.wires == 3 and (closed & ~due).sum() < 2:
        due = closed
    holder["closed"][poles], holder["pole"][poles] = closed & ~due, np.where(due, AT_REST, state)
    if part.wiring and due.any():
        left, branches = closed & ~due, circuit.branches[part.branches]
        gone = [not (left[[*needs]].all() if needs else left.any()) for needs in part.wiring.needs]
        # A capacitor keeps its charge.
        for quantity in ("closed", "i", "v_l"):
            branches[quantity][gone] = 0
    return bool(due.any()), bool(holder["pole"][poles].any())


def close(circuit: Circuit, part: Part) -> bool:
    """Returns whether any pole moved."""
    if part.bridge is not None:
        return _close_bridge(circuit.bridges[part.bridge], circuit.voltages)
    assert part.wiring
    branches = circuit.branches[part.branches]
    moving = branches["present"] & ~branches["closed"]
    for n, current in part.wiring.currents_at_closing.items():
        branches["i"][n] = current if moving[n] else branches["i"][n]
    branches["pole"] = AT_REST
    branches["closed"] |= moving
    return bool(moving.any())


def _close_bridge(bridge: Bridge, v: Array) -> bool:
    before = bridge.closed.copy()
    bridge.pole[:], bridge.closed[:], bridge.connected = AT_REST, True, True
    if not before.any():
        # The capacitor is precharged to the bus voltage, so closing draws no inrush.
        phases = v[bridge.node : bridge.node + 3]
        bridge.v_c = 2 / 3 * phases @ PHASE.conj()
        if bridge.wires == 2:
            bridge.v_c = complex(v[bridge.live] - v[bridge.neutral], bridge["second"]["wave"].imag)
        elif bridge.wires == 4:
            bridge["zero"]["v_c"] = phases.mean() - v[bridge.neutral]
        bridge["sensors"]["v_c"] = bridge.v_c
    return not before.all()


def pass_knees(circuit: Circuit) -> bool:
    """Switch the second coil of each core whose flux is about to pass the knee. Returns if any."""
    cores, branches = circuit.cores, circuit.branches
    linear, saturated = cores["linear"], cores["saturated"]
    i = branches["i"][linear]
    ahead = i + 2.0 * branches["v_l"][linear] / branches["z_l"][linear]
    is_beyond = abs(ahead) > cores["knee"]
    beyond = is_beyond * (i - np.sign(ahead) * cores["knee"])
    moving = is_beyond != branches["closed"][saturated]
    coils = saturated[moving]
    branches["closed"][coils], branches["v_l"][coils] = is_beyond[moving], 0
    branches["i"][coils] = (beyond * branches["z_l"][linear])[moving] / branches["z_l"][coils]
    return bool(moving.any())
