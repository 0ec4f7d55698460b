"""The bands of frequency in which an inverter is not passive."""

from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array


class Band(NamedTuple):
    start: float
    stop: float
    """In Hz."""
    may_start_lower: bool
    may_stop_higher: bool
    """Whether the scan's end, or a point that was left out, hides that edge."""
    lowest: float
    """The passivity at its worst, in ohms."""
    lowest_at: float
    points: int
    """How many measured points lie in it. With none, only the linearisation shows it."""


class Curve(NamedTuple):
    frequencies: Array
    passivity: Array
    error: Array
    """A passivity counts as negative only beyond this."""


def find_bands(measured: Curve, linearised: Curve, agrees: Array) -> list[Band]:
    """The measured points decide. The linearisation fills in between two that it `agrees` with."""
    before = np.searchsorted(measured.frequencies, linearised.frequencies)
    padded = np.r_[False, agrees, False]
    fills = padded[before] & padded[before + 1]
    fills &= ~np.isin(linearised.frequencies, measured.frequencies)
    joined = [
        np.r_[scanned, more[fills]] for scanned, more in zip(measured, linearised, strict=True)
    ]
    order = np.argsort(joined[0])
    frequencies, values, errors = (column[order] for column in joined)

    def is_hidden(n: int) -> bool:
        return not 0 <= n < len(values) or bool(np.isnan(values[n]))

    def edge(inside: int, outside: int) -> float:
        if is_hidden(outside):
            return float(frequencies[inside])
        share = values[inside] / (values[inside] - max(values[outside], 0.0))
        return float(frequencies[inside] * (frequencies[outside] / frequencies[inside]) ** share)

    def band(first: int, last: int) -> Band:
        worst = first + values[first : last + 1].argmin()
        return Band(
            start=edge(first, first - 1),
            stop=edge(last, last + 1),
            may_start_lower=is_hidden(first - 1),
            may_stop_higher=is_hidden(last + 1),
            lowest=float(values[worst]),
            lowest_at=float(frequencies[worst]),
            points=int((order[first : last + 1] < len(agrees)).sum()),
        )

    changes = np.flatnonzero(np.diff(np.r_[False, values < -errors, False]))
    return [band(first, end - 1) for first, end in changes.reshape(-1, 2)]
