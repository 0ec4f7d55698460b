"""Figures for a paper, drawn with matplotlib."""

import textwrap
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappagrid.errors import InputError
from kappagrid.extras import require

from . import panels
from .signals import open_signals

if TYPE_CHECKING:
    from .result import Result

FORMATS = (".png", ".svg", ".pdf")
_DASHES = ("-", "--", ":", "-.")
_LABEL_WIDTH = 18
"""The characters that fit beside a panel."""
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


def draw(
    results: dict[str, "Result"],
    patterns: list[str],
    width: float = 7.0,
    span: tuple[float, float] | None = None,
) -> Any:
    """The first run chooses the panels. Runs are told apart by colour, or else by dashes."""
    first = next(iter(results.values()))
    shown = (
        panels.chosen_panels(patterns, first.units)
        if patterns
        else panels.usual_panels(first.scenario, first.units)
    )
    parts = list(
        dict.fromkeys(column.rpartition(".")[0] for panel in shown for column in panel.columns)
    )
    modes = (
        panels.mode_spans(first.scenario, open_signals(first.folder))
        if len(results) == 1 and not patterns
        else {}
    )
    heights = [0.16 * len(modes) + 0.05] * bool(modes) + [1.05] * len(shown)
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
        if modes:
            _modes(axes[0], modes)
        span = span or (0.0, max(float(result.t.max(initial=1e-3)) for result in results.values()))
        for n, (at, words) in enumerate(
            mark for mark in panels.marks(first.scenario) if span[0] <= mark[0] <= span[1]
        ):
            for axis in axes:
                axis.axvline(at, color="#888888", linewidth=0.5, linestyle=":")
            axes[0].annotate(
                words,
                (at, 1),
                (0, 2 + 8 * (n % 2)),
                ("data", "axes fraction"),
                "offset points",
                ha="center",
                va="bottom",
                fontsize=6.5,
            )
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


def _panel(
    axis: Any,
    panel: panels.Panel,
    results: dict[str, "Result"],
    parts: list[str],
    span: tuple[float, float] | None,
) -> dict[str, Any]:
    handles = {}
    by_signal = len({column.rpartition(".")[2] for column in panel.columns}) > 1
    for run, (name, result) in enumerate(results.items()):
        present = [column for column in panel.columns if column in result]
        for column, (t, y) in panels.outlines(
            open_signals(result.folder), present, 4000, span
        ).items():
            part = column if by_signal else column.rpartition(".")[0]
            own = panel.columns.index(column) if by_signal else parts.index(part)
            by_run = len(results) > 1 and len(panel.columns) == 1
            colour = panels.COLOURS[(run if by_run else own) % len(panels.COLOURS)]
            (line,) = axis.plot(t, y, _DASHES[0 if by_run else run % len(_DASHES)], color=colour)
            handles[name if by_run else part if len(results) == 1 else f"{part}, {name}"] = line
    alone = (
        f"\n{panel.columns[0].rpartition('.')[0]}"
        if len(panel.columns) == 1 and len(results) > 1
        else ""
    )
    axis.set_ylabel(textwrap.fill(panel.label, _LABEL_WIDTH, break_long_words=False) + alone)
    low, high = axis.get_ylim()
    if high - low < (least := panels.LEAST_SPAN.get(panel.unit, 0.0)):
        axis.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    return handles


def _modes(axis: Any, modes: dict[str, list[tuple[float, float, str]]]) -> None:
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
