"""Figures for a paper, drawn with matplotlib."""

import math
import textwrap
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from kappagrid.errors import InputError
from kappagrid.extras import require
from kappagrid.results.signals import Signals
from kappagrid.scenarios.schema.scenario import Scenario

from . import panels
from .outlines import bands, outlines

FORMATS = (".png", ".svg", ".pdf")
_DASHES = ("-", "--", ":", "-.")
_LABEL_WIDTH = 18
"""The number of characters that fit beside a panel."""
_HALF_LETTER = 0.025
"""Half the width of a letter in an event's label, in inches."""
STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff3",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


class Run(NamedTuple):
    scenario: Scenario
    signals: Signals
    summary: dict[str, Any]

    @property
    def end(self) -> float:
        return float(self.signals.read(["t"])[0].max(initial=1e-3))


def draw(
    results: dict[str, Run],
    patterns: list[str],
    width: float = 7.0,
    span: tuple[float, float] | None = None,
) -> Any:
    """The first run chooses the panels. Runs are told apart by colour, or else by dashes."""
    first = next(iter(results.values()))
    shown = (
        panels.chosen_panels(patterns, first.signals.units)
        if patterns
        else panels.usual_panels(first.scenario, first.signals.units)
    )
    lines = (column for panel in shown if not panel.is_band for column in panel.columns)
    parts = list(dict.fromkeys(column.rpartition(".")[0] for column in lines))
    modes = (
        panels.mode_spans(first.scenario, first.signals)
        if len(results) == 1 and not patterns
        else {}
    )
    heights = [0.16 * len(modes) + 0.05 if len(modes) <= panels.MOST_PARTS else 0.8] * bool(
        modes
    ) + [1.05] * len(shown)
    with require("matplotlib", "plot").rc_context(STYLE):
        figure = require("matplotlib.figure", "plot").Figure(
            (width, sum(heights) + 1.0), layout="constrained"
        )
        axes = list(
            figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        )
        handles: dict[str, Any] = {}
        for axis, panel in zip(axes[bool(modes) :], shown, strict=True):
            handles |= _panel(axis, panel, results, parts, span)
        if len(modes) > panels.MOST_PARTS:
            handles |= _mode_counts(axes[0], modes)
        elif modes:
            _modes(axes[0], modes)
        span = span or (0.0, max(result.end for result in results.values()))
        _events(axes, panels.marks(first.scenario, first.summary), span, width)
        for kind, spans in panels.link_spans(first.scenario, span[1]).items():
            for axis, (start, stop) in product(axes[bool(modes) :], spans):
                handles[kind] = axis.axvspan(
                    start, stop, color=panels.LINK_COLOURS[kind], alpha=0.14, linewidth=0
                )
        axes[-1].set(xlabel="Time (s)", xlim=span)
        figure.align_ylabels()
        columns = max(1, min(len(handles), int(13 * width / (9 + max(map(len, handles))))))
        figure.legend(
            list(handles.values()),
            [f" {text}" for text in handles],
            loc="outside lower center",
            ncols=columns,
        )
    return figure


def _events(
    axes: list[Any], marks: list[panels.Mark], span: tuple[float, float], width: float
) -> None:
    """Each event's label takes the first of two rows that has room, or else is left out."""
    ends = [-math.inf, -math.inf]
    for at, words, _ in [mark for mark in marks if span[0] <= mark.at <= span[1]][
        : panels.MOST_MARKS
    ]:
        for axis in axes:
            axis.axvline(at, color="#888888", linewidth=0.5, linestyle=":")
        half = (len(words) + 1) * _HALF_LETTER * (span[1] - span[0]) / (width - 0.7)
        if (row := next((n for n, end in enumerate(ends) if end <= at - half), None)) is not None:
            ends[row] = at + half
            axes[0].annotate(
                words,
                (at, 1),
                (0, 2 + 8 * row),
                ("data", "axes fraction"),
                "offset points",
                ha="center",
                va="bottom",
                fontsize=6.5,
            )


def _panel(
    axis: Any,
    panel: panels.Panel,
    results: dict[str, Run],
    parts: list[str],
    span: tuple[float, float] | None,
) -> dict[str, Any]:
    handles = {}
    by_signal = len({column.rpartition(".")[2] for column in panel.columns}) > 1
    for run, (name, result) in enumerate(results.items()):
        present = [column for column in panel.columns if column in result.signals.units]
        if panel.is_band and present:
            (band,) = bands(result.signals, [present], 2000, span)
            alone = len(results) == 1
            colour = panels.BAND_COLOUR if alone else panels.COLOURS[run % len(panels.COLOURS)]
            handles["all, lowest to highest" if alone else f"all, {name}"] = axis.fill_between(
                band.t, band.low, band.high, color=colour, alpha=0.5, linewidth=0.5
            )
            present = band.extremes if alone else []
            parts += [part for c in present if (part := c.rpartition(".")[0]) not in parts]
        for column, (t, y) in outlines(result.signals, present, 4000, span).items():
            part = column if by_signal else column.rpartition(".")[0]
            place = panel.columns.index(column) if by_signal else parts.index(part)
            by_run = len(results) > 1 and len(panel.columns) == 1
            colour = panels.COLOURS[(run if by_run else place) % len(panels.COLOURS)]
            (line,) = axis.plot(t, y, _DASHES[0 if by_run else run % len(_DASHES)], color=colour)
            handles[name if by_run else part if len(results) == 1 else f"{part}, {name}"] = line
    part = (
        f"\n{panel.columns[0].rpartition('.')[0]}"
        if len(panel.columns) == 1 and len(results) > 1
        else ""
    )
    axis.set_ylabel(textwrap.fill(panel.label, _LABEL_WIDTH, break_long_words=False) + part)
    low, high = axis.get_ylim()
    if high - low < (least := panels.LEAST_SPAN.get(panel.unit, 0.0)):
        axis.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    return handles


def _mode_counts(axis: Any, modes: panels.ModeSpans) -> dict[str, Any]:
    times, counts = panels.mode_counts(modes)
    colours = [panels.mode_colour(mode) for mode in counts]
    areas = axis.stackplot(times, *counts.values(), colors=colours, step="post")
    axis.set(ylabel="Inverters", ylim=(0, len(modes)))
    return dict(zip(counts, areas, strict=True))


def _modes(axis: Any, modes: panels.ModeSpans) -> None:
    for n, spans in enumerate(modes.values()):
        for start, stop, mode in spans:
            axis.barh(n, stop - start, 0.85, start, color=panels.mode_colour(mode))
            if stop - start > 0.07 * spans[-1][1]:
                axis.text(
                    (start + stop) / 2,
                    n,
                    mode,
                    ha="center",
                    va="center",
                    fontsize=6.5,
                    clip_on=True,
                )
    axis.set_yticks(range(len(modes)), list(modes))
    axis.invert_yaxis()
    axis.grid(False)


def save(figure: Any, path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in {', '.join(FORMATS)}")
    with require("matplotlib", "plot").rc_context(STYLE):
        figure.savefig(path, dpi=300)
