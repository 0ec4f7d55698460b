"""A sweep's charts: lines with bands over seeds, heat maps, and kept signals over time."""

import itertools
import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS, LEAST_SPAN
from kappagrid.figures.scale import Scale
from kappagrid.result import Result
from kappagrid.results.signals import open_signals

from .metrics import Figure, Row
from .series import Series, grouped


class VerdictMark(NamedTuple):
    symbol: str
    """As plotly names it."""
    character: str


_MARKS = {
    "settled": VerdictMark("circle", "●"),
    "oscillating": VerdictMark("diamond-open", "◇"),
    "unstable": VerdictMark("triangle-up-open", "△"),
    "collapsed": VerdictMark("x", "✕"),
}
_OTHER_MARK = VerdictMark("square-open", "□")
_LOOKS = [(colour, dash) for dash in ("solid", "dash") for colour in COLOURS]
MOST_LINES = len(_LOOKS)
_MOST_CELLS_WITH_NUMBERS = 64
_POINTS_IN_TIME = 600
_RESOLUTIONS_IN_AN_AXIS = 50


def mark(verdict: str) -> VerdictMark:
    return _MARKS.get(verdict, _OTHER_MARK)


def _resolution(figure: Figure, values: Sequence[float]) -> float:
    """The stated resolution, or else one from the figure's unit and the size of its values."""
    stated = figure.resolution or LEAST_SPAN.get(figure.unit, 0.0) / 200
    return max(stated, 1e-6 * max(map(abs, values)), 1e-12)


def is_flat(figure: Figure, values: Sequence[float]) -> bool:
    return max(values) - min(values) <= _resolution(figure, values)


def _widened(figure: Figure, values: Sequence[float]) -> list[float] | None:
    """An axis's range, if the values' own is so narrow that rounding would look like a trend."""
    low, high = min(values), max(values)
    if high - low >= (least := _RESOLUTIONS_IN_AN_AXIS * _resolution(figure, values)):
        return None
    start = (low + high - least) / 2
    start = max(start, -least / 20) if low >= 0 else start
    return [start, start + least]


def _spread(rows: list[Row], name: str) -> tuple[float, float, float]:
    """Lowest, mean and highest. NaN if a seed has no value, as the rest would be biased."""
    values = [row[name] for row in rows]
    if not values or None in values:
        return math.nan, math.nan, math.nan
    return min(values), fmean(values), max(values)


def _band(
    x: Sequence[object], low: Any, high: Any, colour: str, group: str
) -> list[dict[str, Any]]:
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
                page.line([], outline, "", colour, showlegend=False, legendgroup=group, **area)
                | {"x": [x[n] for n in (*there, *there[::-1])]}
            )
    return areas


def _chart(
    traces: list[dict[str, Any]], across: dict[str, Any], figure: Figure, values: Sequence[float]
) -> str:
    frame = page.axes("", figure.heading, showlegend=True, xaxis=across)
    frame["yaxis"]["range"] = _widened(figure, values)
    # The legend takes about two entries to a line, below the plot where the tool bar cannot
    # cover it. A longer one stands at the side, and scrolls.
    entries = sum(trace["showlegend"] for trace in traces)
    frame["legend"] = {"yref": "container", "y": 0}
    if entries > len(COLOURS):
        frame["legend"] = {"orientation": "v", "y": 1, "yanchor": "top", "tracegroupgap": 0}
    frame["height"] += 30 * min(max(entries - 1, 0) // 2, 6)
    return page.chart(traces, frame)


def lines(across: Scale, series: list[Series], name: str, figure: Figure) -> str:
    """A figure against one axis, with a line for each series."""
    x, traces = across.places(across.values), []
    for (text, rows), (colour, dash) in zip(series, _LOOKS, strict=False):
        points = grouped(rows, [across.key])
        low, mean, high = zip(
            *(_spread(points.get((at,), []), name) for at in across.values), strict=True
        )
        each = [row for row in rows if row[name] is not None]
        marker = {
            "color": colour,
            "size": 9 if len(rows) == len(points) else 5,
            "symbol": [mark(row["verdict"]).symbol for row in each],
        }
        places = across.places(row[across.key] for row in each)
        traces += [
            *_band(x, low, high, colour, text),
            page.line([], mean, text, colour, dash, showlegend=bool(text), legendgroup=text)
            | {"x": x},
            page.line([], [row[name] for row in each], text, colour, legendgroup=text)
            | {"showlegend": False, "x": places, "mode": "markers", "marker": marker},
        ]
    values = [row[name] for _, rows in series for row in rows if row[name] is not None]
    return _chart(traces, across.axis(), figure, values or [0.0])


def heat_maps(x: Scale, y: Scale, series: list[Series], name: str, figure: Figure) -> list[str]:
    """A figure over two axes, with a map for each series and one colour scale for all."""
    groups = [grouped(rows, [x.key, y.key]) for _, rows in series]
    means = [_spread(cell, name)[1] for cells in groups for cell in cells.values()]
    if not (known := [mean for mean in means if math.isfinite(mean)]):
        return []
    low, high = _widened(figure, known) or (min(known), max(known))
    roomy = len(x.values) * len(y.values) <= _MOST_CELLS_WITH_NUMBERS
    maps = []
    for (text, _), cells in zip(series, groups, strict=True):
        grid = [[cells.get((a, b), []) for a in x.values] for b in y.values]
        trace = {
            "type": "heatmap",
            "x": x.names(x.values),
            "y": y.names(y.values),
            "z": [page.numbers([_spread(cell, name)[1] for cell in line]) for line in grid],
            "text": [[_cell_text(cell, name, roomy) for cell in line] for line in grid],
            "texttemplate": "%{text}",
            "textfont": {"size": 11},
            "hovertemplate": "%{x}, %{y}: %{z:.7~g}<extra></extra>",
            "hoverongaps": False,
            "zmin": low,
            "zmax": high,
            "colorscale": "Viridis",
            "colorbar": {"thickness": 12},
            "xgap": 1,
            "ygap": 1,
        }
        title = ", ".join(filter(None, [figure.heading, text]))
        frame = {
            "title": {"text": page.label(title), "font": {"size": 13}},
            "xaxis": x.categories() | {"showgrid": False},
            "yaxis": y.categories() | {"showgrid": False},
            "height": 340,
        }
        maps.append(page.chart([trace], frame))
    return maps


def _cell_text(rows: list[Row], name: str, roomy: bool) -> str:
    mean = _spread(rows, name)[1]
    verdicts = {row["verdict"] for row in rows} - {"settled"}
    marks = sorted({mark(verdict).character if verdict else "failed" for verdict in verdicts})
    number = page.cell(round(mean) if 1e4 <= abs(mean) < 1e9 else mean)
    return " ".join([number if roomy and math.isfinite(mean) else "", *marks]).strip()


def over_time(signal: str, series: dict[str, list[Result]]) -> str | None:
    """The mean over each series' seeds, in a band that holds all their values. None if flat."""
    traces, unit, extremes = [], "", []
    for (text, results), (colour, dash) in zip(series.items(), _LOOKS, strict=False):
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
        traces += _band(x, low, high, colour, text)
        traces.append(
            page.line(x, mean, text, colour, dash, showlegend=bool(text), legendgroup=text)
        )
        extremes += [*low[np.isfinite(low)], *high[np.isfinite(high)]]
    figure = Figure(signal, "" if unit == "1" else unit)
    if not extremes or is_flat(figure, extremes):
        return None
    return _chart(traces, {"title": {"text": "Time (s)"}}, figure, extremes)
