"""A scan as a figure for a paper, drawn with matplotlib."""

from typing import Any

from kappagrid.extras import require
from kappagrid.figures.panels import COLOURS
from kappagrid.figures.paper import STYLE

from . import curves
from .matrices import ENTRIES
from .result import Measurement
from .words import instability_caption, setting


def draw(scan: Measurement) -> Any:
    with require("matplotlib", "plot").rc_context(STYLE):
        ticker = require("matplotlib.ticker", "plot")
        figure = require("matplotlib.figure", "plot").Figure((7.0, 7.6), layout="constrained")
        grid = figure.add_gridspec(5, 2, height_ratios=[1.2, 1, 1.2, 1, 1.6])
        plain = ticker.FuncFormatter(lambda value, _: f"{value:g}")
        for name, (row, column) in ENTRIES.items():
            upper, lower = (figure.add_subplot(grid[2 * row + k, column]) for k in range(2))
            for axis, lines in zip((upper, lower), curves.entry(scan, name), strict=True):
                _panel(axis, scan, lines)
            upper.set(ylabel=f"|Z{name}| (Ω)")
            upper.tick_params(labelbottom=False)
            _logarithmic(upper, ticker, plain)
            lower.set(ylabel=f"∠Z{name} (°)")
            _at_least(lower, 100)
            low, high = lower.get_ylim()
            spacing = next((step for step in (30, 45, 90) if high - low <= 5 * step), 180)
            lower.yaxis.set_major_locator(ticker.MultipleLocator(spacing))
        bottom = figure.add_subplot(grid[4, :])
        _passivity(bottom, scan)
        for axis in figure.axes:
            axis.xaxis.set_major_formatter(plain)
            if scan.frequencies[-1] < 10 * scan.frequencies[0]:
                axis.xaxis.set_major_locator(ticker.MaxNLocator(5))
            axis.xaxis.set_minor_formatter(ticker.NullFormatter())
        handles, labels = bottom.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)
        title = [
            f"{scan.inverter} in {scan.scenario.name}",
            setting(scan),
            instability_caption(scan),
        ]
        figure.suptitle("\n".join(filter(None, title)), fontsize=8)
        figure.align_ylabels()
    return figure


def _panel(axis: Any, scan: Measurement, lines: curves.Curves) -> None:
    axis.plot(scan.line_frequencies, lines.line, color=COLOURS[0], label="linearised")
    axis.plot(
        scan.frequencies,
        lines.measured,
        "o",
        color=curves.POINT_COLOUR,
        markersize=2.2,
        label="measured",
    )
    for gap in curves.gaps(scan):
        axis.axvspan(*gap, color=curves.GAP_COLOUR, alpha=0.18, linewidth=0, label="not measured")
    margin = max(scan.frequencies[-1] / scan.frequencies[0], 1.01) ** 0.02
    axis.set(xscale="log", xlim=(scan.frequencies[0] / margin, scan.frequencies[-1] * margin))


def _at_least(axis: Any, span: float) -> None:
    """Widen the y axis to `span`, so that rounding does not look like a curve."""
    low, high = axis.get_ylim()
    if high - low < span:
        axis.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def _logarithmic(axis: Any, ticker: Any, plain: Any) -> None:
    """Over a decade at least, and with two labels at least."""
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    if (short := 10 * low / high) > 1:
        axis.set_ylim(low / short**0.5, high * short**0.5)
    if high < 100 * low:
        axis.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    axis.yaxis.set_major_formatter(plain)
    axis.yaxis.set_minor_formatter(ticker.NullFormatter())


def _passivity(axis: Any, scan: Measurement) -> None:
    lines, ticks = curves.passivity(scan)
    _panel(axis, scan, lines)
    axis.axhline(0, color=curves.POINT_COLOUR, linewidth=0.6)
    for band in scan.bands:
        axis.axvspan(
            band.start, band.stop, color=COLOURS[1], alpha=0.14, linewidth=0, label="not passive"
        )
    axis.set_title("The smallest eigenvalue of the Hermitian part of Z", fontsize=8)
    low, high = axis.get_ylim()
    axis.set_yticks(list(ticks), list(ticks.values()))
    axis.set(
        xlabel="Frequency in the dq frame (Hz)",
        ylabel="Passivity (Ω)",
        ylim=(min(low, 0) - 0.5, max(high, 0) + 0.5),
    )
