"""A comparison's table: how one inverter came through each case."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kappagrid.interop.export import write_rows
from kappagrid.plant.components.grid import Grid
from kappagrid.result import Result, open_result
from kappagrid.results.signals import Floats
from kappagrid.scenarios.schema.events import Close, Open, SetSource, end_of
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.topology import islands

from ..sweeps.metrics import FOLDER, Row

TABLE = "comparison.csv"
RECOVERED = 0.02
"""How near P and Q must stay to their last values, as a share of the rating."""
LOST = ("tripped", "collapsed")
HEADINGS = (
    "outcome",
    "peak current (pu)",
    "peak power (pu)",
    "lowest voltage (pu)",
    "nadir (Hz)",
    "RoCoF (Hz/s)",
    "recovery (s)",
)


class Score(NamedTuple):
    """In the order of `HEADINGS`."""

    outcome: str
    peak_current: float | None = None
    peak_power: float | None = None
    lowest_voltage: float | None = None
    nadir: float | None = None
    rocof: float | None = None
    recovery: float | None = None

    def rounded(self) -> list[str | None]:
        return [self.outcome, *(None if value is None else f"{value:.2f}" for value in self[1:])]


def disturbance(scenario: Scenario) -> tuple[float, float]:
    """When the first event begins, and when the last fault or ramp is over."""
    ends = map(end_of, scenario.events)
    return min((event.at for event in scenario.events), default=0.0), max(ends, default=0.0)


def score(row: Row, inverter: str) -> Score:
    if row["status"] == "failed":
        return Score("failed")
    result = open_result(row[FOLDER])
    unit = result.scenario.inverter(inverter)
    outcome = outcome_of(result, inverter)
    peak = result[f"{inverter}.i_bridge"].max() / result.scenario.rated_current(unit)
    # Where the inverter is lost, the frequency is that of a dying bus, or of the grid alone.
    is_lost = outcome in LOST
    return Score(
        outcome,
        peak_current=float(peak),
        peak_power=float(abs(_over_a_cycle(result, f"{inverter}.p")).max() / unit.rating),
        lowest_voltage=float(_over_a_cycle(result, f"{unit.bus}.v").min()),
        nadir=None if is_lost else row["nadir"],
        rocof=None if is_lost else row["rocof"],
        recovery=None if is_lost or result.verdict != "settled" else _recovery(result, inverter),
    )


def _over_a_cycle(result: Result, signal: str) -> Floats:
    """The running mean, which removes the filter's ringing and the ripple of unbalance."""
    scenario = result.scenario
    rows = max(1, round(1 / (scenario.system.frequency * scenario.record.every)))
    rows = min(rows, len(result.t))
    return np.convolve(result[signal], np.full(rows, 1 / rows), "valid")


def outcome_of(result: Result, inverter: str) -> str:
    if any(found["kind"] == "trip" and inverter in found["parts"] for found in result.violations):
        return "tripped"
    if result.verdict != "settled":
        return str(result.verdict)
    if _has_slipped(result, inverter):
        return "slipped a pole"
    kinds = ", ".join(dict.fromkeys(found["kind"] for found in result.violations))
    return f"violation: {kinds}" if kinds else "survived"


def _has_slipped(result: Result, inverter: str) -> bool:
    """Whether its frame has moved over half a turn against a grid, since it last joined that."""
    return any(_has_slipped_against(result, inverter, grid) for grid in result.scenario.grids)


def _has_slipped_against(result: Result, inverter: str, grid: Grid) -> bool:
    scenario = result.scenario
    unit = scenario.inverter(inverter)
    if (since := _joined_since(result, unit, grid)) is None:
        return False
    slip = result[f"{inverter}.f"] * (1 + unit.clock_error) - result[f"{grid.name}.f"]
    jumps = sum(
        math.remainder(event.phase_jump or 0.0, math.tau)
        for event in scenario.events
        if isinstance(event, SetSource) and event.set == grid.name and event.at >= since
    )
    counted = (result.t >= since) & (result[f"{inverter}.on"] > 0)
    return abs(float(np.trapezoid(slip * counted, result.t)) - jumps / math.tau) > 0.5


def _joined_since(result: Result, unit: Inverter, grid: Grid) -> float | None:
    """The time from which the inverter stays on the grid. None if it ends in an island."""
    scenario = result.scenario
    closed = {part.name: part.connected for part in (*scenario.series_elements, grid)}
    closed[unit.name] = unit.connected
    changes = [(0.0, unit.name, unit.connected)]
    for event in scenario.events:
        if isinstance(event, Open):
            changes.append((event.at, event.open, False))
        elif isinstance(event, Close) and not event.sync_check:
            changes.append((event.at, event.close, True))
    # Devices' switchings are logged, and so is the time at which a synchronism check was met.
    for entry in result.summary["happenings"]:
        if (name := entry.get("close", entry.get("open"))) and "sync_check" not in entry:
            changes.append((entry["at"], name, "close" in entry))
    since = None
    for at, name, state in sorted(changes, key=lambda change: change[0]):
        closed[name] = state
        island = islands(scenario, closed)
        if not (closed[grid.name] and closed[unit.name] and island[grid.bus] == island[unit.bus]):
            since = None
        elif since is None:
            since = at
    return since


def _recovery(result: Result, inverter: str) -> float:
    scenario = result.scenario
    band, end = RECOVERED * scenario.inverter(inverter).rating, disturbance(scenario)[1]
    p, q = result[f"{inverter}.p"], result[f"{inverter}.q"]
    away = (abs(p - p[-1]) > band) | (abs(q - q[-1]) > band)
    return float((result.t[away] + scenario.record.every).max(initial=end) - end)


def write_table(
    folder: Path,
    axes: Sequence[str],
    rows: Sequence[Row],
    inverter: str,
    user_headings: Mapping[str, str],
) -> list[list[Any]]:
    """`user_headings` names the user's metrics. Returns the lines as they are shown."""
    header: list[Any] = [*axes, *HEADINGS, *user_headings.values()]
    exact, shown = [header], [header]
    for row in rows:
        labels, found = [row[axis] for axis in axes], score(row, inverter)
        metrics = [row[name] for name in user_headings]
        exact.append([*labels, *found, *metrics])
        shown.append([*labels, *found.rounded(), *metrics])
    write_rows(folder / TABLE, exact)
    return shown
