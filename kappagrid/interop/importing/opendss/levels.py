"""What OpenDSS does not say of a bus: its nominal voltage, and whether it has a path to ground."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable

from .circuit import Circuit, Element

_SAME_LEVEL = 0.06
_ROOT_3 = math.sqrt(3)


class _Groups:
    def __init__(self) -> None:
        self._above: dict[Hashable, Hashable] = {}

    def of(self, member: Hashable) -> Hashable:
        while (above := self._above.get(member, member)) != member:
            self._above[member] = self._above.get(above, above)
            member = above
        return member

    def join(self, members: Iterable[Hashable]) -> None:
        tops = [self.of(member) for member in members]
        self._above.update(dict.fromkeys(tops, tops[0]) if tops else {})


def nominal_voltages(circuit: Circuit, buses: list[str]) -> dict[str, float]:
    """One for all buses that lines join: the rating that fits their solved voltages best.

    A file's voltage bases may be missing or incomplete, so they count only where they agree.
    """
    groups = _Groups()
    for element in circuit.elements:
        if element.is_series:
            groups.join(terminal.bus for terminal in element.terminals)
    rated: dict[Hashable, list[float]] = defaultdict(list)
    bases: dict[Hashable, list[float]] = defaultdict(list)
    for element in sorted(circuit.elements, key=lambda each: -each.phases):
        for bus, volts in _ratings(element):
            rated[groups.of(bus)].append(volts)
    solved: dict[Hashable, tuple[int, float]] = defaultdict(lambda: (0, 0.0))
    for bus in buses:
        group = groups.of(bus)
        bases[group] += [circuit.bases[bus]] if circuit.bases.get(bus) else []
        solved[group] = max(solved[group], _solved_level(circuit, bus))
    levels: dict[Hashable, float] = {}
    for group in dict.fromkeys(map(groups.of, buses)):
        choices = rated[group] or bases[group] or [*levels.values()] or [1e3]
        seen = solved[group][1] or choices[0]
        best = min(choices, key=lambda volts: abs(math.log(volts / seen)))
        alike = [base for base in bases[group] if abs(base / best - 1) < _SAME_LEVEL]
        alike += [level for level in (*levels.values(), *choices) if abs(level / best - 1) < 0.005]
        levels[group] = float(f"{alike[0]:.6g}")
    return {bus: levels[groups.of(bus)] for bus in buses}


def source_volts(source: Element) -> float:
    """A phase's voltage at 1 pu. With several phases, OpenDSS gives that between two of them."""
    chord = 2 * math.sin(math.pi / source.phases) if source.phases > 1 else 1
    return 1e3 * source.number("basekv") / chord


def _ratings(element: Element) -> list[tuple[str, float]]:
    found = []
    if element.kind == "vsource":
        factor = 2 if element.phases == 2 else _ROOT_3
        found.append((element.terminals[0].bus, factor * source_volts(element)))
    buses = [terminal.bus for terminal in element.terminals]
    for winding, terminal in zip(element.windings, element.terminals, strict=False):
        if element.phases > 1:
            factor = 1 if winding.is_delta else _ROOT_3
        elif set(terminal.nodes) <= {1, 2, 3}:
            factor = 1
        else:
            is_centre_tapped = buses.count(terminal.bus) > 1
            factor = 2 if is_centre_tapped else _ROOT_3
        found.append((terminal.bus, factor * winding.volts))
    return [(bus, volts) for bus, volts in found if volts > 0]


def _solved_level(circuit: Circuit, bus: str) -> tuple[int, float]:
    """The count of live phases, and the line-to-line voltage that they show."""
    live = [v for node in (1, 2, 3) if abs(v := circuit.voltages.get((bus, node), 0)) > 1]
    between = [abs(one - other) for one in live for other in live]
    return len(live), _ROOT_3 * abs(live[0]) if len(live) == 1 else max(between, default=0.0)


def floating_buses(circuit: Circuit, grounded: Iterable[tuple[str, int]]) -> set[str]:
    """The buses that reach the ground only through the lines' capacitance, if at all."""
    groups, ground = _Groups(), ("", 0)
    groups.join([ground, *grounded])
    for element in circuit.elements:
        if not element.enabled or element.kind in ("pvsystem", "storage", "generator"):
            continue
        ends = [
            [
                None if opened else (terminal.bus, node) if node else ground
                for node, opened in zip(terminal.nodes, terminal.opened, strict=False)
            ]
            for terminal in element.terminals
        ]
        for winding, winding_ends in zip(element.windings, ends, strict=False):
            if winding.is_delta and element.phases > 2:
                winding_ends.pop()
        is_two_ended = len(ends) == 2 and not element.windings and not element.is_delta
        for joined in zip(*ends, strict=True) if is_two_ended else ends:
            groups.join(filter(None, joined))
    reaching = {
        bus for bus, node in circuit.voltages if groups.of((bus, node)) == groups.of(ground)
    }
    return {bus for bus, _ in circuit.voltages} - reaching
