"""Capacitors, reactors and faults that stand at one bus."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from .circuit import Element, leg_volts
from .layout import End, Layout
from .lines import note_parallel_resistance

Leg = tuple[End, End, dict[str, Any]]
"""Its two ends, and a load's keys for it."""
_PER_PHASE = ("power", "reactive_power", "resistance", "inductance", "capacitance")


def add_shunt(layout: Layout, element: Element) -> None:
    ends, connected = shunt_ends(layout, element)
    if "cuf" in element.properties:
        _add_steps(layout, element, ends, connected)
        return
    note_parallel_resistance(layout, element)
    legs = []
    for one, other, admittance in _branches(ends, element):
        z = 1 / admittance
        z = complex(*(x * (abs(x) > 1e-10 * abs(z)) for x in (z.real, z.imag)))
        if z.real < 0:
            text = "a negative resistance between two of its nodes is left out"
            layout.note(text, element, moves_voltages=True)
            z = complex(0, z.imag)
        if connected and (one.letter, other.letter) == ("n", ""):
            layout.ground(element.label, one, z)
        elif z:
            legs.append((one, other, layout.elements(z) | {"connected": connected}))
    add_legs(layout, element, element.label, legs)


def shunt_ends(layout: Layout, element: Element) -> tuple[list[End], bool]:
    """The ends of all its conductors, and whether its breaker is closed."""
    is_open = any(all(terminal.opened[: element.phases]) for terminal in element.terminals)
    ends = [
        end
        for n in range(len(element.terminals))
        for end in layout.ends(element, n, with_openings=not is_open)
    ]
    return ends, element.enabled and not is_open


def _branches(ends: list[End], element: Element) -> list[tuple[End, End, complex]]:
    """Any symmetric admittance matrix is a branch between each two nodes, and one to the ground."""
    nodes = [*dict.fromkeys(end for end in ends if end.letter)]
    joined = np.array([[end == node for node in nodes] for end in ends], float)
    matrix = joined.T @ element.admittance @ joined
    found = [(node, End(node.bus, ""), matrix[k].sum()) for k, node in enumerate(nodes)]
    found += [(nodes[j], nodes[k], -matrix[j, k]) for j, k in combinations(range(len(nodes)), 2)]
    # OpenDSS adds a millionth to some diagonals, to keep its matrix regular.
    return [
        (*branch[:2], complex(branch[2]))
        for branch in found
        if abs(branch[2]) > 1e-5 * abs(matrix).max()
    ]


def _add_steps(layout: Layout, bank: Element, ends: list[End], connected: bool) -> None:
    """Each step is a load with a breaker of its own."""
    count = bank.phases
    pairs = bank.legs() if bank.is_delta else [(k, count + k) for k in range(count)]
    volts = leg_volts(bank.number("kv"), count, bank.is_delta)
    steps = [*zip(*map(bank.numbers, ("cuf", "r", "xl", "states")), strict=True)]
    for n, (microfarads, r, x, state) in enumerate(steps, 1):
        farads = 1e-6 * microfarads
        keys = {"reactive_power": -(volts**2) * layout.omega * farads, "voltage": volts}
        if r or x:
            if bank.is_delta and count == 2:
                layout.note(
                    "the exact place of R and XL in an open delta", bank, moves_voltages=True
                )
            # OpenDSS puts them in the leads of a delta, and not in its legs.
            r, x = (ohms * (3 if bank.is_delta and count > 1 else 1) for ohms in (r, x))
            henries = x / (math.tau * bank.number("basefreq"))
            keys = {"resistance": r, "inductance": henries, "capacitance": farads}
        keys["connected"] = connected and bool(state)
        name = f"{bank.label}-step{n}" if len(steps) > 1 else bank.label
        add_legs(layout, bank, name, [(ends[j], ends[k], keys) for j, k in pairs if farads])


def is_fed(layout: Layout, element: Element, *ends: End) -> bool:
    if not (fed := all(map(layout.is_fed, ends))):
        text = "its part on a phase that its bus does not have is left out"
        layout.note(text, element, moves_voltages=True)
    return fed


def add_legs(layout: Layout, element: Element, name: str, legs: list[Leg]) -> None:
    """Legs that differ only in their phases and their powers become one load."""
    loads: dict[object, tuple[dict[str, Any], dict[str, dict[str, Any]]]] = {}
    for one, other, keys in legs:
        if one == other or not (one.letter or other.letter):
            layout.note("a phase with both ends on one node is left out", element)
        elif is_fed(layout, element, one, other):
            keys = layout.leg(name, one, other) | keys
            phase = keys.pop("phases")
            shared = [(key, _PER_PHASE.count(key) or value) for key, value in keys.items()]
            while phase in loads.setdefault(tuple(shared), (keys, {}))[1]:
                shared.append(("again", True))
            loads[tuple(shared)][1][phase] = keys
    for keys, phases in loads.values():
        merged = {key: _merged(key, phases) for key in _PER_PHASE if key in keys}
        whole = {"bus": keys["bus"], "phases": "".join(sorted(phases))} | keys | merged
        if whole["connection"] == "grounded" and not layout.has_neutral(keys["bus"]):
            del whole["connection"]
        layout.add("loads", name, whole)


def _merged(key: str, phases: dict[str, dict[str, Any]]) -> float | list[float]:
    values = [float(keys[key]) for keys in phases.values()]
    is_power = key.endswith("power")
    if np.allclose(values, values[0], rtol=1e-9, atol=0):
        return sum(values) if is_power else values[0]
    unused = 0.0 if is_power else values[0]
    return [float(phases[letter][key]) if letter in phases else unused for letter in "abc"]
