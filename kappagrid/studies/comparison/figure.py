"""A comparison's figure: a column for each disturbance, and a line for each law."""

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE
from kappagrid.extras import require
from kappagrid.figures.panels import COLOURS
from kappagrid.figures.paper import STYLE, save
from kappagrid.figures.scale import Scale
from kappagrid.result import Result, open_result

from ..sweeps.metrics import FOLDER, Row
from ..sweeps.series import split
from .entrants import LAW
from .scores import LOST, disturbance, outcome_of

FIGURE = "comparison.png"
MOST_COLUMNS = 8
_BEFORE, _AFTER = 0.05, 0.6
"""The seconds that are shown around a disturbance."""
_DASHES = ("-", "-", "-", "-", (0, (4, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))
"""Later lines are broken, so that they do not hide an earlier one that runs the same way."""
_PANELS = {
    "p": ("Active power (pu)", 0.1),
    "i_bridge": ("Bridge current (pu)", 0.1),
    "v": ("Bus voltage (pu)", 0.04),
    "f": ("Bus frequency (Hz)", 0.1),
}
"""Each signal's label, and the least height of its axis."""


def write_figure(
    folder: Path,
    axes: Sequence[str],
    units: dict[str, str],
    rows: list[Row],
    inverter: str,
    say: Callable[[str], None],
) -> None:
    scales = {axis: Scale(axis, (row[axis] for row in rows), units.get(axis, "")) for axis in axes}
    columns = split(rows, scales, [axis for axis in axes if axis != LAW])
    if len(columns) > MOST_COLUMNS:
        say(f"Note: the figure has the first {MOST_COLUMNS} of {len(columns)} combinations.")
        columns = columns[:MOST_COLUMNS]
    laws = list(dict.fromkeys(row[LAW] for row in rows))
    styles = _DASHES if len(laws) > len(_DASHES[3:]) else _DASHES[3:]
    looks = {
        law: {"color": colour, "linestyle": dashes}
        for law, colour, dashes in zip(laws, cycle(COLOURS), cycle(styles))
    }
    with require("matplotlib", "plot").rc_context(STYLE):
        size = (max(1.0 + 1.9 * len(columns), 5.0), 6.2)
        figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
        panels = figure.subplots(len(_PANELS), len(columns), sharex="col", squeeze=False)
        for column, (title, cases) in zip(panels.T, columns, strict=True):
            column[0].set_title(title, fontsize=9, wrap=True)
            column[-1].set_xlabel("Time (s)")
            runs = [(open_result(row[FOLDER]), looks[row[LAW]]) for row in cases if row["verdict"]]
            if runs:
                _draw_column(column, runs, inverter)
        for panel, (label, _) in zip(panels[:, 0], _PANELS.values(), strict=True):
            panel.set_ylabel(label)
        figure.align_ylabels(panels[:, 0])
        line = require("matplotlib.lines", "plot").Line2D
        figure.legend(
            [line([], [], linewidth=1.5, **look) for look in looks.values()],
            [f" {law}" for law in laws],
            loc="outside upper center",
            ncols=min(len(laws), 3 + len(columns)),
            fontsize=9,
            handlelength=2.6,
        )
    save(figure, folder / FIGURE)


def _draw_column(column: Any, runs: list[tuple[Result, dict[str, Any]]], inverter: str) -> None:
    start, end = disturbance((first := runs[0][0]).scenario)
    left, right = max(start - _BEFORE, 0.0), float(first.t[-1])
    right = min(end + _AFTER, right) if first.scenario.events else right
    for panel, (signal, (_, least)) in zip(column, _PANELS.items(), strict=True):
        kept = []
        for result, look in runs:
            shown = (result.t >= left) & (result.t <= right)
            values = _values(result, inverter, signal)[shown]
            panel.plot(result.t[shown], values, **look)
            # A frequency that runs away would leave no room to tell the others apart.
            if signal != "f" or outcome_of(result, inverter) not in LOST:
                kept += values[np.isfinite(values)].tolist()
        if end > start:
            panel.axvspan(start, end, color="#888888", alpha=0.12, linewidth=0)
        if kept:
            middle, half = (max(kept) + min(kept)) / 2, 0.55 * max(max(kept) - min(kept), least)
            panel.set_ylim(middle - half, middle + half)
        panel.set_xlim(left, right)


def _values(result: Result, inverter: str, signal: str) -> Any:
    unit = result.scenario.inverter(inverter)
    v = result[f"{unit.bus}.v"]
    if signal in ("v", "f"):
        return (
            v if signal == "v" else np.where(v > READABLE_VOLTAGE, result[f"{unit.bus}.f"], np.nan)
        )
    base = unit.rating if signal == "p" else result.scenario.rated_current(unit)
    return result[f"{inverter}.{signal}"] / base
