"""What a network may say, but is almost surely a mistake."""

import cmath
import math
from collections.abc import Iterator

from ..schema.scenario import Scenario
from ..topology import islands, zones

_MOST_MISMATCH = math.radians(20)
_PHASE_VOLTAGES = {120, 127, 220, 230, 240, 277, 2400, 7200, 7620, 14400}
"""Usual voltages from a phase to the neutral."""


def on_network(scenario: Scenario) -> Iterator[str]:
    for finder in (_on_return_paths, _on_phase_shifts, _on_laterals):
        yield from [*finder(scenario)][:3]


def _on_return_paths(scenario: Scenario) -> Iterator[str]:
    """A part on one phase needs a way back to a star: along a neutral, or through the ground."""
    users = [unit for unit in scenario.inverters if len(unit.phases) == 1]
    asking = {unit.bus: unit.name for unit in users} | {
        load.bus: load.name
        for load in scenario.loads
        if load.connection in ("grounded", "neutral") and not load.is_balanced(scenario)
    }
    if not asking:
        return
    neutrals = {part.name: "n" in part.brings()[part.start] for part in scenario.series_elements}
    zone, wire = zones(scenario), islands(scenario, neutrals)
    stars = {bus for part in scenario.components for bus in part.grounds()}
    stars |= {
        unit.bus
        for unit in scenario.inverters
        if unit.neutral or (unit.is_single_phase and any(unit.first_kappa()))
    }
    earthed = {part.start for part in scenario.transformers if part.from_grounding}
    earthed |= {part.end for part in scenario.transformers if part.to_grounding}
    fed, held = (
        {zone[bus] for bus in stars | earthed},
        {wire[bus] for bus in (*stars, *scenario.groundings)},
    )
    for bus, name in {
        zone[bus]: (bus, name) for bus, name in asking.items() if zone[bus] not in fed
    }.values():
        yield (
            f"'{name}' at '{bus}' has no return path, as no star is brought out on its side; "
            "use a transformer such as Dyn11 or a four-wire inverter, or connect it between phases"
        )
    floating = (bus for bus in asking if "n" in scenario.conductors(bus) and wire[bus] not in held)
    for bus in {wire[bus]: bus for bus in floating if zone[bus] in fed}.values():
        yield (
            f"the neutral at '{bus}' floats; bring `n` to it from the star of its source, "
            "or give a bus on that neutral a `grounding`"
        )


def _on_phase_shifts(scenario: Scenario) -> Iterator[str]:
    """Around each closed loop, the grids' angles and the transformers' shifts must add up to 0."""
    edges: dict[str, list[tuple[str, complex, str]]] = {}
    paths = [
        (part.start, part.end, part.no_load_ratio(), part) for part in scenario.series_elements
    ]
    for one, other, ratio, part in (
        *paths,
        *(("", grid.bus, cmath.exp(1j * (grid.angle or 0)), grid) for grid in scenario.grids),
    ):
        if part.connected and part.brings()[other][:3] == "abc":
            edges.setdefault(one, []).append((other, ratio, part.name))
            edges.setdefault(other, []).append((one, 1 / ratio, part.name))
    turns: dict[str, complex] = {}
    for first in edges:
        waiting = [] if first in turns else [first]
        turns.setdefault(first, 1)
        while waiting:
            for other, ratio, name in edges[bus := waiting.pop()]:
                waiting += [] if other in turns else [other]
                gap = abs(
                    cmath.phase(turns.setdefault(other, turns[bus] * ratio) / turns[bus] / ratio)
                )
                if gap > _MOST_MISMATCH:
                    yield (
                        f"'{name}' closes a loop whose angles differ by {math.degrees(gap):.0f}°, "
                        "which drives a large current; check vector groups and the grids' `angle`"
                    )
                    return


def _on_laterals(scenario: Scenario) -> Iterator[str]:
    for bus in scenario.buses:
        if len(scenario.conductors(bus.name).rstrip("n")) == 1 and bus.voltage in _PHASE_VOLTAGES:
            yield (
                f"a bus's voltage is from line to line, so the one phase of '{bus.name}' has "
                f"{bus.voltage / math.sqrt(3):.0f} V; for {bus.voltage:g} V write "
                f"{bus.voltage * math.sqrt(3):.0f} V"
            )
