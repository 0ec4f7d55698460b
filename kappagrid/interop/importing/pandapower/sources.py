"""Grids and generators. Each gets the inner voltage that leaves the power flow as it is."""

import cmath
import math

from .draft import Draft, Part
from .lines import passive
from .tables import Row, has, number, power, rows

_VOLTAGE_FACTOR = 1.1
"""IEC 60909's c, with which pandapower turns a short-circuit power into an impedance."""
_MOST_INNER = 1.5
_DROOP, _SUBTRANSIENT, _RESISTANCE, _INERTIA = 0.02, 0.15, 0.03, 2.0
_MOST_ABSORBED = 0.3
"""As a share of the rating. A machine that absorbs much more reactive power loses its field."""


def add_sources(draft: Draft) -> None:
    grids = sorted(rows(draft.net, "ext_grid"), key=lambda entry: not entry[1]["in_service"])
    for index, row in grids:
        _add_grid(draft, index, row)
    for index, row in rows(draft.net, "gen"):
        _add_generator(draft, index, row)
    for index, row in rows(draft.net, "xward"):
        part = draft.at_bus("xward", index, row | {"name": f"xward {index} source"})
        part = draft.off_if_dead(part, row["bus"])
        angle = math.radians(number(draft.solution.result("xward", index), "va_internal_degree"))
        ohms = passive(draft, part, complex(row["r_ohm"], row["x_ohm"]))
        draft.note(
            part, "it is a grid at the solved angle, so it gives active power in a transient"
        )
        keys = _behind(draft, ohms, cmath.rect(row["vm_pu"], angle))
        draft.add("grid", part | keys | {"grounded": False})


def _behind(draft: Draft, ohms: complex, inner: complex) -> Part:
    keys = {"resistance": ohms.real, "inductance": ohms.imag / draft.omega}
    keys |= {"voltage": abs(inner), "angle": cmath.phase(inner)}
    return {key: value for key, value in keys.items() if value}


def _inner(volts: float, terminal: complex, ohms: complex, delivered: complex) -> complex:
    return terminal + ohms * (delivered / terminal).conjugate() / volts**2


def _add_grid(draft: Draft, index: int, row: Row) -> None:
    part = draft.at_bus("ext_grid", index, row)
    if not draft.sections["grid"]:
        part["name"] = draft.first_grid
    volts, terminal = (
        draft.volts[part["bus"]],
        cmath.rect(row["vm_pu"], math.radians(row["va_degree"])),
    )
    if (mva := number(row, "s_sc_max_mva")) <= 0:
        draft.note(part, "it has no s_sc_max_mva, so it is stiff")
        draft.add("grid", part | _behind(draft, 0, terminal))
        return
    if not has(row, "rx_max"):
        draft.note(part, "it has no rx_max, so 0.1 is used")
    rx = number(row, "rx_max", 0.1)
    ohms = _VOLTAGE_FACTOR * volts**2 / (1e6 * mva) * complex(rx, 1) / math.hypot(rx, 1)
    ohms = passive(draft, part, ohms)
    inner = _inner(volts, terminal, ohms, power(draft.solution.result("ext_grid", index)))
    if abs(inner - terminal) > (_MOST_INNER - 1) * abs(terminal):
        draft.note(part, "its s_sc_max_mva is too low for the power that it gives, so it is stiff")
        draft.add("grid", part | _behind(draft, 0, terminal))
        return
    part |= _behind(draft, ohms, inner)
    if not has(row, "x0x_max", "r0x0_max"):
        draft.note(part, "it lacks x0x_max or r0x0_max, so the positive-sequence value is used")
    zero = ohms.imag * number(row, "x0x_max", 1) * complex(number(row, "r0x0_max", rx), 1)
    if not cmath.isclose(zero := passive(draft, part, zero), ohms):
        part["zero_sequence"] = {"resistance": zero.real, "inductance": zero.imag / draft.omega}
    draft.add("grid", part)


def _add_generator(draft: Draft, index: int, row: Row) -> None:
    part = draft.off_if_dead(draft.at_bus("gen", index, row), row["bus"])
    volts, result = draft.volts[part["bus"]], draft.solution.result("gen", index)
    delivered, terminal = complex(1e6 * row["p_mw"] * row["scaling"]), complex(row["vm_pu"])
    if part["connected"] and result:
        delivered, terminal = power(result), draft.solution.positive(row["bus"])
    given = 1e6 * max(number(row, "sn_mva"), 0)
    needed = max(abs(delivered), -delivered.imag / _MOST_ABSORBED)
    rating = given
    if not given or given < needed:
        rating = max(1.25 * needed, 1e6 * number(row, "max_p_mw"), 1e3)
        draft.note(part, "its sn_mva is missing or too low for its power, so it is sized to fit")
    base = volts**2 / rating
    reactance = _SUBTRANSIENT
    if (subtransient := number(row, "xdss_pu")) > 0:
        reactance = subtransient * ((1e3 * number(row, "vn_kv") or volts) / volts) ** 2
    ohms = complex(max(number(row, "rdss_ohm", _RESISTANCE * base), 0), reactance * base)
    part |= {"rating": rating, "grounded": False}

    if number(row, "slack"):
        draft.note(part, "as a slack it becomes a grid with inertia, and has no voltage regulator")
        keys = _behind(draft, ohms, _inner(volts, terminal, ohms, delivered))
        draft.add("grid", part | keys | {"inertia": _INERTIA, "grounded": True})
        return
    draft.note(part, "it gets the default rotor, governor and regulator, and a floating star")
    shaft = delivered.real + ohms.real * abs(delivered / terminal / volts) ** 2
    reactive = delivered.imag / rating
    part |= {
        "power": shaft,
        "voltage": abs(terminal) + _DROOP * reactive,
        "resistance": ohms.real,
        "inductance": ohms.imag / draft.omega,
        "regulator": {
            "droop": _DROOP,
            "max_reactive_power": max(0.75, reactive + 0.1),
            "min_reactive_power": min(-0.3, reactive - 0.1),
        },
    }
    if shaft > 0.95 * rating:
        part["max_power"] = shaft + 0.05 * rating
    if shaft < 0.05 * rating:
        part["min_power"] = shaft - 0.05 * rating
    if reactance > 0.2:
        part["windings"] = {
            "transient_reactance": 1.25 * reactance,
            "d_reactance": max(1.8, 2 * reactance),
            "q_reactance": max(1.0, 1.5 * reactance),
        }
    draft.add("generators", part)
