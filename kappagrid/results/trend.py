"""Where a signal that still moves is heading. See `docs/results.md`."""

import numpy as np

from .signals import Floats

STEADY, DECAYING, SUSTAINED, GROWING = "steady", "decaying", "sustained", "growing"
TOO_EARLY = "too early to tell"
_LEAST_CHANGE = 0.05
"""An amplitude that changes by less than this share over the samples at hand is sustained."""
_SLOWING = 0.97


def _turning_points(y: Floats, least: float) -> list[int]:
    """The peaks and troughs from which the signal comes back by more than `least`."""
    found, low, high, rising = [], 0, 0, None
    values = y.tolist()
    for n, value in enumerate(values):
        low, high = (n if value < values[low] else low), (n if value > values[high] else high)
        if rising is not False and values[high] - value > least:
            found += [high] * (rising is not None)
            low, rising = n, False
        elif rising is not True and value - values[low] > least:
            found += [low] * (rising is not None)
            high, rising = n, True
    return found


def _of_oscillation(y: Floats, turns: list[int]) -> str:
    """Fit an exponential to the amplitudes. A change must stand out from their scatter."""
    extremes = y[turns]
    size = np.log(abs(extremes[1:-1] - (extremes[:-2] + extremes[2:]) / 2))
    t = np.array(turns[1:-1], float)
    t, size = t - t.mean(), size - size.mean()
    slope = float(t @ size / (t @ t))
    scatter = np.sqrt(((size - slope * t) ** 2).sum() / max(len(t) - 2, 1) / (t @ t))
    if abs(slope) * len(y) / 2 < _LEAST_CHANGE or abs(slope) < 4 * scatter:
        return SUSTAINED
    return GROWING if slope > 0 else DECAYING


def _of_drift(y: Floats, nominal: float | None) -> str:
    earlier, later = (abs(part[-1] - part[0]) for part in np.array_split(y, 2))
    if later < _SLOWING * earlier:
        return DECAYING
    faster = _SLOWING * later > earlier
    if nominal is None:
        return GROWING if faster else TOO_EARLY
    if abs(y[-1] - nominal) > abs(y[0] - nominal):
        return GROWING
    return TOO_EARLY if faster else DECAYING


def grows_exponentially(y: Floats) -> bool:
    """Whether, in the later half, each quarter moves more than the last by much the same factor."""
    if len(y) < 32:
        return False
    sizes = np.array([np.ptp(part) for part in np.array_split(y[len(y) // 2 :], 4)])
    factors = sizes[1:] / np.maximum(sizes[:-1], 1e-300)
    return bool(factors.min() > 1.2 and np.log(factors.max()) < 2 * np.log(factors.min()))


def trend_of(y: Floats, nominal: float | None) -> tuple[str, bool]:
    """The trend of evenly spaced values since the last event, and whether they oscillate."""
    if len(y) < 8:
        return TOO_EARLY, False
    half = len(y) // 2
    turns = _turning_points(y, 0.25 * float(np.ptp(y[-len(y) // 4 :])))
    # The event's own transient is left out for as long as enough swings remain.
    for first, fewest in ((half, 6), (len(y) // 8, 4)):
        if len(late := [n for n in turns if n >= first]) >= fewest:
            return _of_oscillation(y, late), True
    if any(n >= half for n in turns) or sum(n >= len(y) // 8 for n in turns) > 1:
        return TOO_EARLY, False
    return _of_drift(y[half:], nominal), False
