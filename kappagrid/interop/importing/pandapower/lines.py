"""Lines, switches between buses, and impedance elements."""

import math

from .draft import Draft, Part
from .tables import Row, has, number, rows

LEAST_REACTANCE = 1e-7
"""In per unit. A transformer must have some."""
_RATING = 1e6


def add_lines(draft: Draft) -> None:
    for index, row in rows(draft.net, "line"):
        _add_line(draft, index, row)
    for index, row in rows(draft.net, "impedance"):
        _add_impedance(draft, index, row)
    ratio = number(draft.net.user_pf_options, "switch_rx_ratio", 2.0)
    for index, row in rows(draft.net, "switch"):
        if row["et"] == "b":
            part = _between(draft, "switch", index, row, (row["bus"], row["element"]))
            ohms = max(number(row, "z_ohm"), 0) * complex(ratio, 1) / math.hypot(ratio, 1)
            _add_series(draft, part, ohms)


def _between(draft: Draft, table: str, index: int, row: Row, ends: tuple[int, int]) -> Part:
    on = row["closed" if table == "switch" else "in_service"]
    return {
        "name": draft.name(table, index, row),
        "from": draft.buses[ends[0]],
        "to": draft.buses[ends[1]],
        "connected": bool(on) and draft.out_of_service.isdisjoint(ends),
    }


def _add_line(draft: Draft, index: int, row: Row) -> None:
    ends, options = (row["from_bus"], row["to_bus"]), draft.net.user_pf_options
    part = _between(draft, "line", index, row, ends)
    along, across = row["length_km"] / row["parallel"], row["length_km"] * row["parallel"]
    ohms = along * complex(row["r_ohm_per_km"], row["x_ohm_per_km"])
    if options.get("consider_line_temperature"):
        warmer = number(row, "temperature_degree_celsius", 20) - 20
        ohms += ohms.real * number(row, "alpha", 0.004) * warmer
    farads, siemens = 1e-9 * across * row["c_nf_per_km"], 1e-6 * across * row["g_us_per_km"]
    opened = sum(draft.is_open("line", index, bus) for bus in ends)
    part["connected"] &= not opened
    is_charged = (farads or siemens) and not options.get("neglect_open_switch_branches")
    if row["in_service"] and opened == 1 and is_charged:
        start, end = (draft.end("line", index, bus, part["name"]) for bus in ends)
        part |= {"from": start, "to": end, "connected": True}
    if not ohms:
        draft.note(part, "it has no length or no impedance, so it becomes a switch")

    zero = along * complex(number(row, "r0_ohm_per_km"), number(row, "x0_ohm_per_km"))
    if not (zero and has(row, "r0_ohm_per_km", "x0_ohm_per_km")):
        draft.note(part, "it has no zero-sequence impedance, so the positive-sequence one is used")
        zero = ohms
    elif farads and not has(row, "c0_nf_per_km"):
        draft.note(part, "it has no c0_nf_per_km, so c_nf_per_km is used")
    zero_farads = 1e-9 * across * number(row, "c0_nf_per_km", row["c_nf_per_km"])
    is_line = part["from"] != part["to"] and draft.volts[part["from"]] == draft.volts[part["to"]]
    if is_line and min(farads, zero_farads) >= 0:
        _add_series(draft, part, ohms, zero, (farads, zero_farads))
        rest = complex(siemens)
    else:
        _add_series(draft, part, ohms, zero)
        rest = complex(siemens, draft.omega * farads)
    for key in ("from", "to") if rest else ():
        level = (draft.volts[part["from"]] / draft.volts[part[key]]) ** 2
        draft.add_admittance(part, key, "shunt", level * rest / 2)


def _add_impedance(draft: Draft, index: int, row: Row) -> None:
    part = _between(draft, "impedance", index, row, (row["from_bus"], row["to_bus"]))
    bases = {key: draft.volts[part[key]] ** 2 / 1e6 / row["sn_mva"] for key in ("from", "to")}
    forward, back, zero = (
        complex(number(row, f"r{key}_pu"), number(row, f"x{key}_pu")) for key in ("ft", "tf", "ft0")
    )
    if forward != back:
        draft.note(part, "its two directions differ, and the one from `from_bus` is used", True)
    if not zero:
        draft.note(part, "it has no zero-sequence impedance, so the positive-sequence one is used")
    _add_series(draft, part, bases["from"] * forward, bases["from"] * (zero or forward))
    for key, base in bases.items():
        admittance = complex(row[f"g{key[0]}_pu"], row[f"b{key[0]}_pu"])
        draft.add_admittance(part, key, "shunt", admittance / base)


def passive(draft: Draft, part: Part, impedance: complex) -> complex:
    if min(impedance.real, impedance.imag) < 0:
        draft.note(part, "its negative resistance or reactance is taken as zero", True)
    return complex(max(impedance.real, 0), max(impedance.imag, 0))


def _add_series(
    draft: Draft,
    part: Part,
    ohms: complex,
    zero: complex | None = None,
    farads: tuple[float, float] = (0, 0),
) -> None:
    """The impedances are at the voltage of the `from` bus."""
    if part["from"] == part["to"]:
        draft.note(part, "left out, as both its ends are on one bus")
        return
    zero = ohms if zero is None else zero
    is_coupled, ohms = zero != ohms, passive(draft, part, ohms)
    if (volts := draft.volts[part["from"]]) != draft.volts[part["to"]]:
        draft.note(
            part,
            "its buses have different voltages, so it becomes a YNyn0 transformer of 1 MVA, "
            "with the same impedance in all sequences",
        )
        per_unit = ohms * _RATING / volts**2
        keys = {"resistance": per_unit.real, "reactance": max(per_unit.imag, LEAST_REACTANCE)}
        draft.add("transformers", part | {"rating": _RATING, "connection": "YNyn0"} | keys)
        return
    values = {"resistance": ohms.real, "reactance": ohms.imag, "capacitance": farads[0]}
    zeros = {"capacitance": farads[1]} if farads[1] != farads[0] else {}
    if is_coupled:
        zero = passive(draft, part, zero)
        zeros = {"resistance": zero.real, "reactance": zero.imag} | zeros
    own_keys = {key: value for key, value in values.items() if value}
    draft.add("lines", part | own_keys | ({"zero_sequence": zeros} if zeros else {}))
