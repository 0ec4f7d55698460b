"""A sweep's charts: lines with bands over seeds, heat maps, and kept signals over time."""

import itertools
import math
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS
from kappagrid.result import Result
from kappagrid.results.signals import open_signals

from .metrics import Row, with_unit
from .table import Layout

SEED = "seed"
_SYMBOLS = {"settled": "circle", "oscillating": "diamond-open", "collapsed": "x"}
_MARKS = {"oscillating": "◇", "collapsed": "✕"}
_MOST_CELLS_WITH_NUMBERS = 64
_POINTS_IN_TIME = 600


def grouped(rows: Iterable[Row], axes: Sequence[str]) -> dict[tuple[object, ...], list[Row]]:
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[axis] for axis in axes), []).append(row)
    return groups


def legend(axes: Sequence[str], values: Sequence[object]) -> str:
    """A label is shown alone, and a quantity as `key = value`."""
    return ", ".join(
        f"{axis.rpartition('.')[2]} = {_text(value)}"
        if "." in axis or not isinstance(value, str)
        else value
        for axis, value in zip(axes, values, strict=True)
    )


def _text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _ticks(values: Iterable[object]) -> list[str]:
    return [page.label(_text(value)) for value in values]


def _in_order(layout: Layout, axis: str) -> dict[str, object]:
    return {"type": "category", "categoryarray": _ticks(layout.axes[axis])}


def _spread(rows: list[Row], name: str) -> tuple[float, float, float]:
    """Lowest, mean and highest. NaN if a seed has no value, as the rest would be biased."""
    values = [row[name] for row in rows]
    if not values or None in values:
        return math.nan, math.nan, math.nan
    return min(values), fmean(values), max(values)


def _band(x: Sequence[object], low: Any, high: Any, colour: str) -> list[dict[str, Any]]:
    """An area for each stretch that has values."""
    areas = []
    for known, stretch in itertools.groupby(range(len(x)), lambda n: math.isfinite(low[n])):
        there = list(stretch)
        if known and any(high[n] > low[n] for n in there):
            outline = [*(low[n] for n in there), *(high[n] for n in there[::-1])]
            area: dict[str, Any] = {
                "fill": "toself",
                "fillcolor": colour,
                "opacity": 0.2,
                "hoverinfo": "skip",
            }
            areas.append(
                page.line([], outline, "", colour, showlegend=False, legendgroup=colour, **area)
                | {"x": [x[n] for n in (*there, *there[::-1])]}
            )
    return areas


def lines(layout: Layout, rows: list[Row], name: str, axes: list[str]) -> str:
    """Against the first of the axes, with a line for each combination of the others."""
    across, *others = axes
    x, traces = _ticks(layout.axes[across]), []
    for (values, series), colour in zip(grouped(rows, others).items(), itertools.cycle(COLOURS)):
        points = grouped(series, [across])
        low, mean, high = zip(
            *(_spread(points.get((at,), []), name) for at in layout.axes[across]), strict=True
        )
        text = legend(others, values)
        each = [row for row in series if row[name] is not None]
        marker = {
            "color": colour,
            "size": 9 if len(series) == len(points) else 5,
            "symbol": [_SYMBOLS[row["verdict"]] for row in each],
        }
        cases = {"x": _ticks(row[across] for row in each), "mode": "markers", "marker": marker}
        traces += [
            *_band(x, low, high, colour),
            page.line([], mean, text, colour, showlegend=bool(text), legendgroup=colour) | {"x": x},
            page.line([], [row[name] for row in each], "", colour, legendgroup=colour)
            | {"showlegend": False, **cases},
        ]
    frame = page.axes(layout.heading(across), layout.figures[name].heading, showlegend=True)
    frame["xaxis"] |= _in_order(layout, across)
    frame["height"] = _height(len(grouped(rows, others)))
    return page.chart(traces, frame)


def heat_maps(layout: Layout, rows: list[Row], name: str, axes: list[str]) -> list[str]:
    """Over the first two of the axes, with one scale for every combination of the others."""
    x, y, *others = axes
    means = [_spread(cell, name)[1] for cell in grouped(rows, axes).values()]
    if not (known := [mean for mean in means if math.isfinite(mean)]):
        return []
    roomy = len(layout.axes[x]) * len(layout.axes[y]) <= _MOST_CELLS_WITH_NUMBERS
    maps = []
    for values, part in grouped(rows, others).items():
        cells = grouped(part, [x, y])
        grid = [[cells.get((a, b), []) for a in layout.axes[x]] for b in layout.axes[y]]
        trace = {
            "type": "heatmap",
            "x": _ticks(layout.axes[x]),
            "y": _ticks(layout.axes[y]),
            "z": [page.numbers([_spread(cell, name)[1] for cell in line]) for line in grid],
            "text": [[_cell_text(cell, name, roomy) for cell in line] for line in grid],
            "texttemplate": "%{text}",
            "textfont": {"size": 11},
            "hovertemplate": "%{x}, %{y}: %{z}<extra></extra>",
            "zmin": min(known),
            "zmax": max(known),
            "colorscale": "Viridis",
            "colorbar": {"thickness": 12},
            "xgap": 1,
            "ygap": 1,
        }
        title = ", ".join(filter(None, [layout.figures[name].heading, legend(others, values)]))
        frame = page.axes(layout.heading(x), layout.heading(y))
        frame["title"] = {"text": page.label(title), "font": {"size": 13}}
        frame["xaxis"] |= _in_order(layout, x) | {"showgrid": False}
        frame["yaxis"] |= _in_order(layout, y) | {"showgrid": False}
        maps.append(page.chart([trace], frame))
    return maps


def _cell_text(rows: list[Row], name: str, roomy: bool) -> str:
    mean = _spread(rows, name)[1]
    marks = sorted({_MARKS.get(row["verdict"], "") if row["verdict"] else "failed" for row in rows})
    number = page.cell(round(mean) if 1e4 <= abs(mean) < 1e9 else mean)
    return " ".join([number if roomy and math.isfinite(mean) else "", *marks]).strip()


def over_time(signal: str, series: dict[str, list[Result]]) -> str | None:
    """The mean over each series' seeds, in a band that holds all their values. None if flat."""
    traces, unit, extremes = [], "", []
    for (text, results), colour in zip(series.items(), itertools.cycle(COLOURS)):
        if not (results := [result for result in results if signal in result]):
            continue
        unit, t = results[0].units[signal], results[0].t
        starts = np.arange(0, len(t), -(-len(t) // _POINTS_IN_TIME))
        counts = np.diff(starts, append=len(t))
        low, high, total = (np.full(len(starts), first) for first in (np.inf, -np.inf, 0.0))
        for result in results:
            (values,) = open_signals(result.folder).read([signal])
            low = np.minimum(low, np.minimum.reduceat(values, starts))
            high = np.maximum(high, np.maximum.reduceat(values, starts))
            total += np.add.reduceat(values, starts)
        x = page.numbers(np.add.reduceat(t, starts) / counts)
        mean = total / counts / len(results)
        traces += _band(x, low, high, colour)
        traces.append(page.line(x, mean, text, colour, showlegend=bool(text), legendgroup=colour))
        extremes += [*low[np.isfinite(low)], *high[np.isfinite(high)]]
    if not extremes or math.isclose(min(extremes), max(extremes), abs_tol=1e-12):
        return None
    heading = signal if unit == "1" else with_unit(signal, unit)
    return page.chart(
        traces, page.axes("Time (s)", heading, showlegend=True, height=_height(len(series)))
    )


def _height(series: int) -> int:
    """With room for the legend, which takes about two entries to a line."""
    return 340 + 30 * min((series - 1) // 2, 6)
