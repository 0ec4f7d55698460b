"""A scan as an HTML page, which needs no optional package."""

import math
from typing import Any

import numpy as np

from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS

from . import curves, words
from .matrices import ENTRIES
from .result import CONVENTIONS, Measurement


def render(scan: Measurement) -> str:
    parts = [
        page.changes(scan.scenario._changes),
        page.verdict(scan.verdict, words.reason(scan)),
        *(page.paragraph(f"Warning: {text}.") for text in scan.warnings),
        page.paragraph(f"{words.setting(scan)}. {words.agreement(scan)}"),
        page.paragraph(CONVENTIONS),
        *(page.paragraph(f"Note: {text}.") for text in scan.notes),
        page.heading("Passivity"),
        page.paragraph(
            "The smallest eigenvalue of (Z + Zᴴ)/2. It is negative in the orange bands. "
            "Grey bands, if any, were not measured."
        ),
        page.table(*words.band_table(scan)) if scan.bands else "",
        _passivity_chart(scan),
    ]
    for name in ENTRIES:
        magnitude, phase = curves.entry(scan, name)
        charts = [
            _chart(scan, magnitude, f"|Z{name}| (Ω)", _decades(magnitude)),
            _chart(scan, phase, f"∠Z{name} (°)", _degrees(phase)),
        ]
        parts += [page.heading(f"Z{name}"), page.side_by_side(charts)]
    return page.document(f"The impedance of {scan.inverter} in {scan.scenario.name}", parts)


def _decades(magnitude: curves.Curves) -> dict[str, Any]:
    """An axis of at least one decade, so that rounding does not look like a curve."""
    if not len(drawn := np.log10(magnitude.line[np.isfinite(magnitude.line)])):
        return {}
    span = [math.floor(drawn.min() - 0.02), math.ceil(drawn.max() + 0.02)]
    return {"type": "log", "dtick": 1, "exponentformat": "none", "range": span}


def _degrees(phase: curves.Curves) -> dict[str, Any]:
    if not len(drawn := phase.line[np.isfinite(phase.line)]):
        return {}
    return {"dtick": 45, "range": [float(drawn.min()) - 45, float(drawn.max()) + 45]}


def _passivity_chart(scan: Measurement) -> str:
    lines, ticks = curves.passivity(scan)
    axis = {"tickvals": list(ticks), "ticktext": list(ticks.values()), "rangemode": "tozero"}
    axis |= {"zeroline": True, "zerolinecolor": curves.POINT_COLOUR}
    bands = [_shade(band.start, band.stop, COLOURS[1]) for band in scan.bands]
    return _chart(scan, lines, "Passivity (Ω)", axis, *bands, true=curves.passivity_in_ohms(scan))


def _shade(start: float, stop: float, colour: str) -> dict[str, Any]:
    place = {"type": "rect", "x0": start, "x1": stop, "yref": "paper", "y0": 0, "y1": 1}
    return place | {"fillcolor": colour, "opacity": 0.16, "line": {"width": 0}}


def _chart(
    scan: Measurement,
    lines: curves.Curves,
    title: str,
    y_axis: dict[str, Any],
    *shapes: dict[str, Any],
    true: curves.Curves | None = None,
) -> str:
    """`true` has the values, where `lines` is drawn on a stretched scale."""
    line = page.line(scan.line_frequencies, lines.line, "linearised", COLOURS[0])
    points = page.line(scan.frequencies, lines.measured, "measured", curves.POINT_COLOUR)
    points |= {"mode": "markers", "marker": {"size": 5, "color": curves.POINT_COLOUR}}
    if true:
        line |= page.hovering(true.line)
        points |= page.hovering(true.measured)
    gaps = [_shade(*gap, curves.GAP_COLOUR) for gap in curves.gaps(scan)]
    layout = page.axes("Frequency in the dq frame (Hz)", title, log_x=True, shapes=[*shapes, *gaps])
    layout["yaxis"] |= y_axis
    return page.chart([line, points], layout)
