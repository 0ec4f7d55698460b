"""What the figure and the page both draw."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array

from . import matrices
from .result import Measurement

_NEGLIGIBLE = 1e-6
"""An entry below this share of the largest may be mere rounding, and is not drawn."""
GAP_COLOUR, POINT_COLOUR = "#7f7f7f", "#1c2430"


class Curves(NamedTuple):
    measured: Array
    line: Array


def entry(scan: Measurement, name: str) -> tuple[Curves, Curves]:
    """The magnitude in ohms, and the phase in degrees. Points are unwrapped to follow the line."""
    row, column = matrices.ENTRIES[name]
    measured, line = (
        np.where(
            abs(values := z[:, row, column]) > _NEGLIGIBLE * matrices.largest(z), values, np.nan
        )
        for z in (scan.impedance, scan.line)
    )
    phase, drawn = np.degrees(np.angle(line)), np.isfinite(line)
    if drawn.any():
        unwrapped = np.unwrap(phase[drawn], period=360)
        phase[drawn] = unwrapped - 360 * round((unwrapped.min() + unwrapped.max()) / 720)
    near = np.nan_to_num(phase[np.searchsorted(scan.line_frequencies, scan.frequencies)])
    points = near + (np.degrees(np.angle(measured)) - near + 180) % 360 - 180
    return Curves(abs(measured), abs(line)), Curves(points, phase)


def passivity_in_ohms(scan: Measurement) -> Curves:
    return Curves(scan.passivity, matrices.passivity(scan.line))


def passivity(scan: Measurement) -> tuple[Curves, dict[float, str]]:
    """On a scale that is linear near 0 and logarithmic beyond, with that scale's ticks in ohms."""
    values = passivity_in_ohms(scan)
    sizes = abs(np.r_[values.line, values.measured[np.isfinite(values.measured)]])
    top = math.ceil(math.log10(max(sizes.max(), 1e-6 * scan.base_impedance)))
    typical = max(float(np.percentile(sizes, 20)), 10.0 ** (top - 6))
    knee = min(math.floor(math.log10(typical)), top - 2)
    decades = [10.0**power for power in range(knee, top + 1, 1 + (top - knee > 4))]

    def stretched(ohms: Array | float) -> Array:
        return np.arcsinh(2 * ohms / 10.0**knee)

    ticks = [0.0, *decades, *(-size for size in decades)]
    labels = {float(stretched(tick)): f"{tick:g}".replace("-", "−") for tick in ticks}
    return Curves(*map(stretched, values)), labels


def gaps(scan: Measurement) -> list[tuple[float, float]]:
    """Each run of points that were left out, from the measured one before it to the one after."""
    changes = np.flatnonzero(np.diff(np.r_[False, np.isnan(scan.passivity), False]))
    padded = np.pad(scan.frequencies, 1, "edge").tolist()
    return [(padded[first], padded[end + 1]) for first, end in changes.reshape(-1, 2)]
