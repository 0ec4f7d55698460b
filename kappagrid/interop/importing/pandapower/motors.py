"""A motor's circuit, fitted to the power that pandapower gives it."""

import math

from .demands import Demand
from .draft import Draft, Part
from .tables import number

_USUAL_CURRENT, _USUAL_RX = 6.0, 0.28
_MOST_MAGNETISING, _MOST_SLIP = 50.0, 0.2


def motor_keys(draft: Draft, part: Part, demand: Demand) -> Part | None:
    """Stator and rotor share the locked-rotor impedance. The core and the load give P and Q."""
    row, drawn = demand.row, sum(demand.drawn([1, 1, 1]))
    efficiency = (number(row, "efficiency_n_percent") or row["efficiency_percent"]) / 100
    rating = 1e6 * row["pn_mech_mw"] / efficiency / (number(row, "cos_phi_n") or row["cos_phi"])
    current, rx, volts = number(row, "lrc_pu"), number(row, "rx"), draft.volts[part["bus"]]
    is_assumed = min(current, rx) <= 0
    current, rx = current if current > 0 else _USUAL_CURRENT, rx if rx > 0 else _USUAL_RX
    level = ((1e3 * number(row, "vn_kv") or volts) / volts) ** 2
    half = level / current * complex(rx, 1) / math.hypot(rx, 1) / 2
    size = abs(draft.solution.positive(row["bus"]))
    if min(rating, drawn.real) <= 0 or not (fitted := _fit(drawn / rating, size, half)):
        draft.note(part, "no induction motor draws its P and Q, so it becomes a load")
        return None
    if is_assumed:
        draft.note(part, f"it lacks lrc_pu or rx, so {_USUAL_CURRENT:g} or {_USUAL_RX:g} is used")
    draft.note(part, "it gets the default inertia and a fan's load", draft.is_unbalanced)
    halves = {"resistance": half.real, "reactance": half.imag}
    circuit = {
        f"{side}_{key}": value for side in ("stator", "rotor") for key, value in halves.items()
    }
    return {"rating": rating} | circuit | fitted


def _fit(drawn: complex, size: float, half: complex) -> Part | None:
    """All is in per unit. The air gap has the core in parallel with R/slip + jX of the rotor."""
    current = (drawn / size).conjugate()
    gap = size - half * current
    admittance = current / gap
    if not 0 < 2 * admittance.real * half.imag < 1:
        return None
    rotor = (1 + math.sqrt(1 - (2 * admittance.real * half.imag) ** 2)) / (2 * admittance.real)
    core, slip = -admittance.imag - half.imag / (rotor**2 + half.imag**2), half.real / rotor
    if core < 1 / _MOST_MAGNETISING or slip > _MOST_SLIP:
        return None
    torque = abs(gap) ** 2 * admittance.real
    return {"magnetising_reactance": 1 / core, "load_torque": torque / (1 - slip) ** 2}
