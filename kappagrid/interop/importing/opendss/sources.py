"""Voltage sources."""

import math
from typing import Any

import numpy as np

from kappagrid.errors import InputError

from .circuit import Element
from .layout import End, Layout
from .levels import source_volts

_TURNS = {"positive": -1, "negative": 1, "zero": 0}
_POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))


def add_source(layout: Layout, source: Element) -> None:
    frequency, count = layout.circuit.frequency, source.phases
    if source.enabled and not math.isclose(stated := source.number("frequency"), frequency):
        raise InputError(
            f"Vsource.{source.name} has {stated:g} Hz, but OpenDSS solves at {frequency:g} Hz; "
            f"write `Set DefaultBaseFrequency={stated:g}` before `New Circuit`"
        )
    near, far = source.terminals
    if near.bus != far.bus and any(far.nodes):
        raise InputError(
            f"Vsource.{source.name} lies between two buses, as no grid can; remove its bus2"
        )
    is_open = any(all(terminal.opened) for terminal in source.terminals)
    ends, stars = (layout.ends(source, n, with_openings=not is_open) for n in (0, 1))
    impedance = np.linalg.inv(source.admittance[:count, :count])
    turn = _TURNS[source.properties["sequence"]] * 360 / count
    name = "grid" if source.name == "source" else source.label

    def add(bus: str, phase: int, z: complex, more: dict[str, Any]) -> None:
        volts = source.number("pu") * source_volts(source) * math.sqrt(3)
        angle = math.remainder(source.number("angle") + phase * turn, 360)
        keys = {"bus": bus, "voltage": volts / layout.volts[bus], "angle": f"{angle:.9g} deg"}
        keys |= _impedance(layout, z) | more | {"connected": source.enabled and not is_open}
        layout.add("grid", name, keys)

    if count == 3 and turn < 0 and len(set(stars)) == 1:
        bus, star = ends[0].bus, stars[0] if stars[0].letter else End(ends[0].bus, "")
        if layout.letters([*ends, star]) != "abcn":
            bus = layout.gather(f"{name}-bus", [*ends, star], "abcn")
        one, two = (
            sequence.conj() @ impedance @ sequence / 3 for sequence in (_POSITIVE, _POSITIVE.conj())
        )
        zero = impedance.sum() / 3
        more = {"zero_sequence": _impedance(layout, zero)} if abs(zero / one - 1) > 1e-9 else {}
        add(bus, 0, one, more)
        if abs(two / one - 1) > 1e-6:
            layout.note("a source's Z2 is taken equal to its Z1", source, moves_voltages=True)
        return
    for k, (end, star) in enumerate(zip(ends, stars, strict=True)):
        bus = layout.gather(f"{name}-bus", [end, star], "an")
        add(bus, k, impedance[k, k], {})
    layout.note("each phase of such a source is phase a of a three-phase grid of its own", source)
    if abs(np.triu(impedance, 1)).max() > 1e-9 * abs(impedance).max():
        layout.note("the coupling between a source's phases", source, moves_voltages=True)


def _impedance(layout: Layout, z: complex) -> dict[str, float]:
    resistance, reactance = (float(x) if x > 1e-12 * abs(z) else 0.0 for x in (z.real, z.imag))
    return {"resistance": resistance, "inductance": reactance / layout.omega}
