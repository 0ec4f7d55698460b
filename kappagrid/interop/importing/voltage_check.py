"""An import checks itself: a short run's voltages, against those of the network's own tool."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from kappagrid.errors import RunError
from kappagrid.runtime.options import Options
from kappagrid.runtime.run import execute
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.scenario import Scenario

from .import_result import Imported

TOLERANCE = 1e-3
_CYCLES, _ROWS = 2, 16


class Difference(NamedTuple):
    size: float
    """Between two phasors, in per unit of the bus's nominal voltage."""
    bus: str
    conductors: str
    notes: list[str]
    """What the run said of its start."""


def steady_voltages(scenario: Scenario) -> tuple[dict[str, dict[str, complex]], list[str]]:
    """The RMS phasors of a run's first cycles, by bus and conductor, and the run's notes."""
    frequency = scenario.system.frequency
    every = max(1, round(1 / frequency / _ROWS / scenario.step)) * scenario.step
    record = {"every": every, "waveforms": [bus.name for bus in scenario.buses]}
    short = load(scenario, {"duration": _CYCLES / frequency, "record": record})
    result = execute(short, None, Options("inprocess"), say=lambda _: None)
    signals = result.to_numpy()
    turning = np.exp(2j * math.pi * frequency * result.t)
    fit = np.linalg.pinv(np.c_[turning.real, -turning.imag, np.ones(len(turning))])[:2] / 2**0.5
    voltages = {
        bus.name: {
            letter: complex(*fit @ signals[f"{bus.name}.v{letter}"])
            for letter in scenario.conductors(bus.name)
        }
        for bus in scenario.buses
    }
    return voltages, list(result.summary["notes"])


def largest_difference(imported: Imported, scenario: Scenario) -> Difference:
    ours, notes = steady_voltages(scenario)
    found = []
    for bus, theirs in imported.voltages.items():
        errors = {key: ours.get(bus, {}).get(key, 0) - value for key, value in theirs.items()}
        if bus in imported.floating:
            pairs = combinations(sorted(errors.keys() - {"n"}), 2)
            errors = {x + y: (errors[x] - errors[y]) / math.sqrt(3) for x, y in pairs}
        base = scenario.voltage(bus) / math.sqrt(3)
        found += [
            (float(np.nan_to_num(abs(error) / base, nan=math.inf)), bus, key)
            for key, error in errors.items()
        ]
    return Difference(*max(found, default=(0.0, scenario.buses[0].name, "a")), notes)


def likely_cause(imported: Imported, scenario: Scenario, difference: Difference) -> str:
    """The note that can move voltages and lies nearest to the bus."""
    index = {bus.name: n for n, bus in enumerate(scenario.buses)}
    links = sparse.lil_array((len(index), len(index)))
    for part in scenario.series_elements:
        links[index[part.start], index[part.end]] = 1
    hops = dijkstra(links.tocsr(), directed=False, indices=index[difference.bus], unweighted=True)
    suspects = [note for note in imported.notes if note.moves_voltages]
    if difference.notes or not suspects:
        return difference.notes[0] if difference.notes else "none is known"
    return str(
        min(
            suspects,
            key=lambda suspect: min((hops[index[b]] for b in suspect.buses), default=math.inf),
        )
    )


def verdict(imported: Imported, scenario: Scenario) -> str:
    """One line. It begins with `Warning:` unless the two agree."""
    if not imported.voltages:
        return f"Warning: {imported.tool} finds no steady state, so the import was not checked."
    try:
        found = largest_difference(imported, scenario)
    except RunError as error:
        return f"Warning: the import was not checked, as its run fails: {error}"
    where = f"{found.size:.4%}, at bus '{found.bus}' on {found.conductors}"
    if found.size <= TOLERANCE:
        return f"Checked against {imported.tool}: the largest difference in voltage is {where}."
    return (
        f"Warning: the steady voltage differs from that of {imported.tool} by {where}. "
        f"The likely cause: {likely_cause(imported, scenario, found)}."
    )
