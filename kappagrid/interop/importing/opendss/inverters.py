"""PV, storage and generators, as grid-following inverters that deliver the solved power."""

import math
from typing import Any

from ..default_line import line_impedance
from .circuit import Element
from .layout import End, Layout
from .shunts import is_fed, shunt_ends

_BALANCED = 1e-3
_LOSSES = 0.01
"""More than the default filter loses, in per unit."""
_FADING = 0.011
"""A battery's power fades within this much of its limits of charge."""
_AS_INVERTER = {
    "generator": "a generator becomes a gfl inverter at its solved power, and is no machine",
    "load": "a negative load becomes a gfl inverter at its solved power",
}


def add_inverter(layout: Layout, element: Element) -> None:
    ends, connected = shunt_ends(layout, element)
    legs = [(ends[j], ends[k]) for j, k in element.legs()]
    voltages = layout.circuit.voltages_at(element.terminals[0])
    across = [abs(voltages[j] - voltages[k]) for j, k in element.legs()]
    power = _rated_power(element)
    if element.currents is not None and connected and max(across) > 1:
        power = complex(-voltages @ element.currents.conj())
    text = "its own model, as it becomes a default gfl inverter at the solved power"
    layout.note(_AS_INVERTER.get(element.kind, text), element)
    rating = 1e3 * element.number("kva") if "kva" in element.properties else 0.0
    rating = max(rating, abs(power)) or 1e3

    is_whole = element.phases == 3 and sorted(ends[:3]) == [End(ends[0].bus, x) for x in "abc"]
    units = [(ends[:3], sum(across) / 3 * (1 if element.is_delta else math.sqrt(3)))]
    if is_whole and max(across) - min(across) > _BALANCED * max(across):
        text = (
            "equal power in each phase: under unbalance a three-wire inverter shares it otherwise"
        )
        layout.note(text, element, moves_voltages=True)
    if not is_whole:
        units = [([*leg], volts) for leg, volts in zip(legs, across, strict=True)]
    for n, (unit_ends, volts) in enumerate(units, 1):
        if not is_fed(layout, element, *unit_ends):
            continue
        name, share = f"{element.label}-{n}" if len(units) > 1 else element.label, 1 / len(units)
        keys = {"bus": unit_ends[0].bus} if is_whole else _single_phase(layout, name, unit_ends)
        nominal = layout.volts[keys["bus"]] / (
            math.sqrt(3) if len(keys.get("phases", "")) == 1 else 1
        )
        level = volts / nominal if volts > 0.1 * nominal else 1.0
        lost = line_impedance(layout.circuit.frequency) * abs(power / level) ** 2 / rating
        behind = share * (power + lost)
        keys |= {"rating": share * rating, "setpoint": {"p": behind.real, "q": behind.imag}}
        keys |= _dc_side(layout, element, share, behind.real, share * rating)
        layout.add("inverters", name, keys | {"connected": connected})


def _rated_power(element: Element) -> complex:
    """The power from a unit's settings, used where OpenDSS's solution has none for it."""
    if element.kind == "pvsystem":
        kilowatts = min(
            element.number("pmpp") * element.number("irradiance"), element.number("kva")
        )
    else:
        kilowatts = element.number("kw")
    return (-1e3 if element.kind == "load" else 1e3) * complex(kilowatts, element.number("kvar"))


def _single_phase(layout: Layout, name: str, ends: list[End]) -> dict[str, Any]:
    if letters := layout.letters(ends):
        return {"bus": ends[0].bus, "phases": "".join(sorted(letters.replace("n", "")))}
    live, other = sorted(ends, key=lambda end: end.letter in ("", "n"))
    phase = live.letter if live.letter in ("b", "c") else "a"
    return {"bus": layout.gather(f"{name}-bus", [live, other], f"{phase}n"), "phases": phase}


def _dc_side(
    layout: Layout, element: Element, share: float, watts: float, rating: float
) -> dict[str, Any]:
    needed = abs(watts) + _LOSSES * rating
    if element.kind == "pvsystem" and watts >= 0:
        return {"pv": {"power": needed}}
    if element.kind != "storage" or element.number("kwhrated") <= 0:
        return {}
    stored, reserve = element.number("%stored") / 100, min(element.number("%reserve") / 100, 0.9)
    soc = min(max(stored, reserve + _FADING), 1 - _FADING)
    if soc != stored:
        layout.note("a battery at a limit of its charge starts 1.1 % inside that limit", element)
    battery = {
        "capacity": share * 3.6e6 * element.number("kwhrated"),
        "power": max(share * 1e3 * element.number("kwrated"), needed),
        "soc": soc,
        "min_soc": reserve,
        "efficiency": math.sqrt(element.number("%effcharge") * element.number("%effdischarge"))
        / 100,
    }
    return {"battery": battery}
