"""The report's main chart: modes and signals over one time axis, with the events on it."""

from typing import Any

import numpy as np

from kappagrid.results.signals import Signals
from kappagrid.scenarios.schema.scenario import Scenario

from . import page, panels
from .outlines import Band, bands, outlines

Trace = dict[str, Any]
_HAND_COLOUR, _OVERRUN_COLOUR = "#7a5195", "#b2182b"
_PANEL_HEIGHT, _GAP, _MODE_HEIGHT, _COUNT_HEIGHT = 150, 22, 22, 100
_MOST_MARKS = 200


def timeline(
    scenario: Scenario, signals: Signals, marks: list[panels.Mark], overruns: list[float]
) -> str:
    shown = panels.usual_panels(scenario, signals.units)
    modes = panels.mode_spans(scenario, signals)
    is_many = len(modes) > panels.MOST_PARTS
    heights = [_COUNT_HEIGHT if is_many else _MODE_HEIGHT * len(modes)] * bool(modes)
    heights += [_PANEL_HEIGHT] * len(shown)
    end = (signals.rows - 1) * scenario.record.every
    layout = _stacked(heights, end)
    traces = []
    if is_many:
        traces += _mode_areas(modes)
        layout["yaxis1"] |= {"title": {"text": "Inverters"}, "range": [0, len(modes)]}
    elif modes:
        traces.append(_mode_bars(modes))
        layout["yaxis1"] |= {"autorange": "reversed", "type": "category", "fixedrange": True}
    traces += _curves(signals, dict(enumerate(shown, 1 + bool(modes))), layout)
    if overruns:
        traces.append(_overrun_ticks(overruns, layout))
    marks = [mark for mark in marks[:_MOST_MARKS] if mark.at <= end + scenario.record.every]
    colours = [_HAND_COLOUR if mark.by_hand else "#5b6676" for mark in marks]
    layout["shapes"] = [page.upright(mark.at, c) for mark, c in zip(marks, colours, strict=True)]
    layout["shapes"] += _link_bands(scenario, end)
    layout["marks"] = [
        {"x": min(at, end), "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
        | {"text": page.label(words), "font": {"size": 11, "color": colour}}
        for (at, words, _), colour in zip(marks, colours, strict=True)
    ]
    return page.chart(traces, layout)


def _stacked(heights: list[int], end: float) -> dict[str, Any]:
    total, top = sum(heights) + _GAP * (len(heights) - 1), 0
    layout: dict[str, Any] = {
        "height": total + 160,
        "margin": {"t": 50, "b": 110},
        "barmode": "overlay",
        "hovermode": "closest",
        "legend": {"orientation": "h", "y": -50 / total, "yanchor": "top", "traceorder": "normal"},
    }
    for n, height in enumerate(heights, 1):
        layout[f"yaxis{n}"] = {"domain": [max(0, 1 - (top + height) / total), 1 - top / total]}
        top += height + _GAP
    across = {"title": {"text": "Time (s)"}, "anchor": f"y{len(heights)}", "range": [0, end or 1]}
    return layout | {"xaxis": across}


def _curves(
    signals: Signals, shown: dict[int, panels.Panel], layout: dict[str, Any]
) -> list[Trace]:
    """The panels by their axes' numbers. Each axis gets its title and its least span."""
    crowded = [n for n, panel in shown.items() if panel.is_band]
    covered = dict(zip(crowded, bands(signals, [shown[n].columns for n in crowded]), strict=True))
    lines = {
        n: covered[n].extremes if n in covered else panel.columns for n, panel in shown.items()
    }
    curves = outlines(signals, [column for columns in lines.values() for column in columns])
    traces: list[Trace] = []
    colours: dict[str, str] = {}
    for n, panel in shown.items():
        axis = layout[f"yaxis{n}"]
        axis["title"] = {"text": panel.label}
        values = np.concatenate([curves[column][1] for column in lines[n]])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if high - low < (least := panels.LEAST_SPAN.get(panel.unit, 0.0)):
            axis["range"] = [(low + high - least) / 2, (low + high + least) / 2]
        if n in covered:
            traces.append(_band(covered[n]) | {"yaxis": f"y{n}", "showlegend": n == crowded[0]})
        for column in lines[n]:
            part = column.rpartition(".")[0]
            first = part not in colours
            colour = colours.setdefault(part, panels.COLOURS[len(colours) % len(panels.COLOURS)])
            more = {"yaxis": f"y{n}", "legendgroup": part, "showlegend": first}
            traces.append(page.line(*curves[column], part, colour, "solid", **more))
    return traces


def _band(band: Band) -> Trace:
    """A closed shape for each stretch in which some signal has a value."""
    known = np.isfinite(band.low)
    stretches = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    t, y = [], []
    for stretch in (slice(*ends) for ends in stretches):
        t += [*band.t[stretch], *band.t[stretch][::-1], np.nan]
        y += [*band.low[stretch], *band.high[stretch][::-1], np.nan]
    trace = page.line(t, y, "all", panels.BAND_COLOUR, legendgroup="all of them", hoverinfo="y")
    trace["line"]["width"] = 0.8
    return trace | {"fill": "toself", "fillcolor": "rgba(143,163,189,0.4)", "hoveron": "points"}


def _overrun_ticks(times: list[float], layout: dict[str, Any]) -> Trace:
    """A mark on the time axis for each overrun."""
    lowest = layout["xaxis"]["anchor"]
    layout["yaxis99"] = {
        "overlaying": lowest,
        "range": [0, 1],
        "visible": False,
        "fixedrange": True,
    }
    marker = {"symbol": "line-ns", "size": 10, "line": {"width": 1.5, "color": _OVERRUN_COLOUR}}
    trace = page.line(times, [0.03] * len(times), "overrun", _OVERRUN_COLOUR, yaxis="y99")
    return trace | {"mode": "markers", "marker": marker, "hoverinfo": "x+name"}


def _link_bands(scenario: Scenario, end: float) -> list[dict[str, Any]]:
    return [
        {
            "type": "rect",
            "x0": start,
            "x1": stop,
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "layer": "below",
            "fillcolor": panels.LINK_COLOURS[kind],
            "opacity": 0.14,
            "line": {"width": 0},
            "name": kind,
            "showlegend": n == 0,
        }
        for kind, spans in panels.link_spans(scenario, end).items()
        for n, (start, stop) in enumerate(spans)
    ]


def _mode_areas(modes: panels.ModeSpans) -> list[Trace]:
    times, counts = panels.mode_counts(modes)
    return [
        page.line(times, count, mode, panels.mode_colour(mode), stackgroup="modes")
        | {"line": {"width": 0, "shape": "hv"}, "fillcolor": panels.mode_colour(mode)}
        for mode, count in counts.items()
    ]


def _mode_bars(modes: panels.ModeSpans) -> Trace:
    spans = [(name, *span) for name, found in modes.items() for span in found]
    return {
        "type": "bar",
        "orientation": "h",
        "y": [page.label(name) for name, *_ in spans],
        "base": [start for _, start, _, _ in spans],
        "x": [stop - start for _, start, stop, _ in spans],
        "text": [mode for *_, mode in spans],
        "marker": {"color": [panels.mode_colour(mode) for *_, mode in spans]},
        "insidetextanchor": "middle",
        "textposition": "inside",
        "hoverinfo": "text",
        "showlegend": False,
    }
