"""Where OpenDSS's numbered nodes are among a scenario's buses and named conductors.

OpenDSS joins any conductor to any node. Where a component cannot, it gets a small bus of its own,
with switches that lead to the right places.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..import_result import Imported
from .circuit import Circuit, Element
from .levels import floating_buses, nominal_voltages

SOLID = 1e-7
"""In ohms."""


class End(NamedTuple):
    bus: str
    letter: str
    """Empty for the ground."""


class Layout:
    def __init__(self, circuit: Circuit, imported: Imported) -> None:
        self.circuit, self.imported = circuit, imported
        self.omega = math.tau * circuit.frequency
        self.volts: dict[str, float] = {}
        """Each bus's nominal voltage."""
        self._parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._brought: dict[str, set[str]] = defaultdict(set)
        self._neutrals: dict[str, complex] = {}
        """For each bus whose neutral is not the ground itself: the admittance between the two."""
        self._places: dict[tuple[str, int], End] = {}
        nodes: dict[str, set[int]] = defaultdict(set)
        for element in circuit.elements:
            for terminal in (each for each in element.terminals if any(each.nodes)):
                nodes[terminal.bus].update(terminal.nodes)
        self._names = {bus: imported.name(bus) for bus in nodes}
        for bus, volts in nominal_voltages(circuit, [*nodes]).items():
            self._place(bus, sorted(nodes[bus] - {0}), volts)

    def _place(self, bus: str, nodes: list[int], volts: float) -> None:
        """1 to 3 are the phases, and the next is the neutral. Any others get a bus each."""
        name = self._names[bus]
        self.volts[name] = volts
        for node in nodes:
            if node <= 3:
                end = End(name, "abc"[node - 1])
            elif name not in self._neutrals:
                end, self._neutrals[name] = End(name, "n"), 0
            else:
                end = End(self.new_bus(f"{name}-node{node}", volts), "a")
            self._places[bus, node] = end

    def new_bus(self, name: str, volts: float) -> str:
        self.volts[name := self.imported.name(name)] = volts
        return name

    def has_neutral(self, bus: str) -> bool:
        return bus in self._neutrals

    def is_fed(self, end: End) -> bool:
        """Whether the scenario has that conductor. A load alone does not make one."""
        phases = self._brought[end.bus] - {"n"}
        return end.letter in ("", "n") or end.letter in phases or not phases

    def add(self, section: str, name: str, keys: dict[str, Any]) -> None:
        self._parts[section].append({"name": self.imported.name(name)} | keys)
        near = keys.get("conductors", "abc")
        if section == "grid":
            self._brought[keys["bus"]].update(near)
        elif "from" in keys:
            for bus, conductors in (
                (keys["from"], near),
                (keys["to"], keys.get("to_conductors", near)),
            ):
                self._brought[bus].update(
                    conductors if section == "lines" else conductors.replace("n", "")
                )

    def note(self, text: str, element: Element, moves_voltages: bool = False) -> None:
        buses = [
            self._names[terminal.bus]
            for terminal in element.terminals
            if terminal.bus in self._names
        ]
        self.imported.note(text, element.label, *buses, moves_voltages=moves_voltages)

    def ends(self, element: Element, number: int = 0, with_openings: bool = False) -> list[End]:
        """Where each conductor of a terminal is. `with_openings`, open ones lie behind a switch."""
        terminal = element.terminals[number]
        bus = self._names.get(terminal.bus) or next(
            (
                self._names[terminal.bus]
                for terminal in element.terminals
                if terminal.bus in self._names
            ),
            next(iter(self.volts)),
        )
        ends = [self._places.get((terminal.bus, node), End(bus, "")) for node in terminal.nodes]
        if not (with_openings and any(terminal.opened)):
            return ends
        for first in range(0, len(ends), 4):
            kept = [k for k in range(first, len(ends))[:4] if ends[k].letter or terminal.opened[k]]
            letters = "".join(ends[k].letter or "n" for k in kept)
            letters = letters if len(set(letters)) == len(kept) else "abcn"[: len(kept)]
            opened = [terminal.opened[k] for k in kept]
            new_bus = self.gather(
                f"{element.label}-end{number + 1}", [ends[k] for k in kept], letters, opened
            )
            ends = [End(new_bus, "") if not end.letter else end for end in ends]
            for k, letter in zip(kept, letters, strict=True):
                ends[k] = End(new_bus, letter)
        return ends

    def letters(self, ends: Sequence[End]) -> str | None:
        """Their names, if they are different conductors of one bus. The ground may serve as `n`."""
        bus, letters = ends[0].bus, "".join(end.letter or "n" for end in ends)
        is_one_bus = all(end.bus == bus for end in ends)
        needs_ground = not all(end.letter for end in ends)
        is_clear = len(set(letters)) == len(ends) and not (needs_ground and self.has_neutral(bus))
        return letters if is_one_bus and is_clear else None

    def gather(
        self, name: str, ends: Sequence[End], letters: str, opened: Sequence[bool] = ()
    ) -> str:
        """A new bus whose conductors `letters` lead to those ends."""
        bus = self.new_bus(name, self.volts[ends[0].bus])
        switches: dict[tuple[str, bool, int], list[tuple[str, str]]] = defaultdict(list)
        for k, (end, letter) in enumerate(zip(ends, letters, strict=True)):
            is_closed = not (opened and opened[k])
            if letter == "n" and (end.letter or not is_closed):
                self._neutrals[bus] = 0
            if end.letter:
                switches[end.bus, is_closed, ends[:k].count(end)].append((end.letter, letter))
            elif letter != "n":
                keys = {"bus": bus, "phases": letter, "connection": "grounded", "resistance": SOLID}
                self.add("loads", f"{bus}-ground-{letter}", keys | {"connected": is_closed})
        for (other, is_closed, _), pairs in switches.items():
            near, far = map("".join, zip(*pairs, strict=True))
            keys = joining(other, near, bus, far) | {"connected": is_closed}
            self.add("lines", f"{bus}-{'link' if is_closed else 'switch'}", keys)
        return bus

    def ground(self, name: str, end: End, impedance: complex) -> None:
        """Join a conductor to the ground."""
        impedance = impedance or SOLID
        if end.letter == "n" and impedance.imag >= 0:
            self._neutrals[end.bus] += 1 / impedance
        elif end.letter:
            self.add(
                "loads", name, self.leg(name, end, End(end.bus, "")) | self.elements(impedance)
            )

    def leg(self, name: str, one: End, other: End) -> dict[str, Any]:
        """The keys that put one phase of a load between two ends."""
        one, other = sorted((one, other), key=lambda end: "abcn".find(end.letter or "?") % 5)
        if one.letter == "n" or (other.letter and one.bus != other.bus):
            bus = self.gather(f"{name}-bus", (one, other), "an")
            one, other = End(bus, "a"), End(bus, other.letter and "n")
        connection = {"": "grounded", "n": "neutral"}.get(other.letter, "delta")
        phase = "c" if one.letter + other.letter == "ac" else one.letter
        return {"bus": one.bus, "phases": phase, "connection": connection}

    def elements(self, impedance: complex) -> dict[str, float]:
        """A load's keys for this impedance at the system's frequency."""
        keys = {"resistance": max(impedance.real, 0.0)}
        if impedance.imag > 0:
            keys["inductance"] = impedance.imag / self.omega
        elif impedance.imag < 0:
            keys["capacitance"] = -1 / (impedance.imag * self.omega)
        return keys

    def finish(self) -> None:
        usual = Counter(self.volts.values()).most_common(1)[0][0]
        buses = []
        for name, volts in self.volts.items():
            keys = ({} if volts == usual else {"voltage": volts}) | self._grounding(name)
            buses.append({"name": name} | keys if keys else name)
        system = {"voltage": usual, "frequency": self.circuit.frequency}
        scenario = self.imported.scenario = {"system": system, "buses": buses, **self._parts}
        if len(self._parts["grid"]) == 1:
            scenario["grid"] = self._parts["grid"][0]
        for place, voltage in self.circuit.voltages.items():
            if end := self._places.get(place):
                self.imported.voltages.setdefault(end.bus, {})[end.letter] = voltage
        grounded = [
            place
            for place, end in self._places.items()
            if end.letter == "n" and self._neutrals[end.bus]
        ]
        floating = floating_buses(self.circuit, grounded)
        self.imported.floating = {
            end.bus for (bus, _), end in self._places.items() if bus in floating
        }

    def _grounding(self, bus: str) -> dict[str, Any]:
        if not self.has_neutral(bus):
            return {"grounding": True} if "n" in self._brought[bus] else {}
        admittance = self._neutrals[bus]
        return {"grounding": bool(admittance) and self.elements(1 / admittance)}


def joining(start: str, near: str, end: str, far: str) -> dict[str, Any]:
    """The keys of a part between these conductors of two buses."""
    keys = {"from": start, "to": end} | ({} if near == "abc" else {"conductors": near})
    return keys | ({} if far == near else {"to_conductors": far})
