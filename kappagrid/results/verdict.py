"""Whether a microgrid ended up settled, oscillating, unstable or collapsed.

See `docs/results.md`.
"""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.jit import Array
from kappagrid.plant.kernel.meters import DEAD
from kappagrid.plant.scoring.readout import History

from .trend import GROWING, STEADY, SUSTAINED, TOO_EARLY, grows_exponentially, trend_of

COLLAPSED_PU, COLLAPSED_FREQUENCY = 0.2, 0.05
DRIFTING_PU, DRIFTING_FREQUENCY = 0.1, 0.025
SHORTEST_WINDOW = 0.1
_FAINT, _FAINTEST = 0.02, 1e-5
"""Shares of the swing that a settled run may have. Below the first, only clean exponential growth
counts, and the second is the floor of rounding noise."""
_UNITS = {"v": "pu", "f": "Hz", "p": "W"}


class Judgement(NamedTuple):
    verdict: str
    reason: str
    trend: str | None
    """None where a bus is dead, which has no trend."""


def unstable(reason: str) -> Judgement:
    return Judgement("unstable", reason, GROWING)


def _course(history: History, signal: int, seconds: float) -> Array:
    """One signal over the last seconds. A slot of several points gives its two extremes."""
    own = slice(-math.ceil(seconds / history.slot) - 1, None), signal
    low, high, mean = history.low[own], history.high[own], history.mean[own]
    if (low == high).all():
        return mean
    falls = np.diff(mean, prepend=mean[0]) < 0
    return np.where(falls, [high, low], [low, high]).T.ravel()


def _trend(history: History, excess: Array, first: int, quiet: float, target: Array) -> str:
    """`excess` is each signal's swing over what a settled run may have. It begins with `first`."""
    moves, most = excess.max() > 1, int(np.argmax(excess))
    if quiet <= 2 * SHORTEST_WINDOW or excess[first] < _FAINTEST:
        return TOO_EARLY if moves else STEADY
    if not moves and grows_exponentially(_course(history, most, quiet)):
        return GROWING
    # Where the voltage cannot tell yet, the signal that moves most of all may.
    for k in dict.fromkeys((first, most)):
        found, oscillates = trend_of(
            _course(history, k, quiet), target[k] if k < len(target) else None
        )
        if found != TOO_EARLY:
            break
    if moves:
        return found
    # Two modes that beat against each other can pass for growth, though both decay.
    if oscillates and found == GROWING and excess[first] > _FAINT:
        *_, earlier, later = map(np.ptp, np.array_split(_course(history, k, quiet), 4))
        return GROWING if later > earlier else STEADY
    return STEADY


def judge(history: History, nominal: float, quiet: float, since_profiles: float) -> Judgement:
    """The two times are since the last event was over, and since a profile last moved."""
    if not (buses := len(history.buses)):
        return Judgement("collapsed", "no source or inverter is connected at the end", None)
    span = max(quiet / 4, SHORTEST_WINDOW)
    if follows := since_profiles < span:
        span = max(SHORTEST_WINDOW, history.slot)
    window = slice(-math.ceil(span / history.slot) - 1, None)
    swing = history.high[window].max(axis=0) - history.low[window].min(axis=0)
    excess = swing / history.calm
    if follows:
        excess = history.swings * np.maximum(excess, 1.01)

    target, n = np.repeat([1.0, nominal], buses), 2 * buses
    mean, start, last = history.mean[window, :n].mean(axis=0), history.mean[window][0], history.last
    outside = abs(mean / target - 1) / np.repeat([COLLAPSED_PU, COLLAPSED_FREQUENCY], buses)
    net = np.maximum(last - history.low[window][0], history.high[window][0] - last)
    leaves = ((net > 0.95 * swing) & (excess > 1))[:n] & (
        abs(last[:n] - target) > abs(start[:n] - target)
    )
    drifted = abs(last[:n] / target - 1) / np.repeat([DRIFTING_PU, DRIFTING_FREQUENCY], buses)
    drifted *= leaves & (not follows)

    def worst(sizes: Array) -> tuple[int, str, str]:
        """A voltage that is out is named before anything else, as the rest follows from it."""
        k = int(np.argmax(sizes[:buses] if sizes[:buses].max() > 1 else sizes))
        return k, history.names[k], _UNITS[history.names[k][-1]]

    trend: str | None = _trend(history, excess, worst(excess)[0], quiet, target)
    if follows and excess.any() and trend == TOO_EARLY:
        trend = SUSTAINED
    if outside.max() > 1:
        k, name, unit = worst(outside)
        reason = f"{name} averages {mean[k]:.3g} {unit} over the last {span:.3g} s"
        return Judgement("collapsed", reason, None if mean[:buses].min() < DEAD else trend)
    if drifted.max() > 1:
        k, name, unit = worst(drifted)
        reason = f"{name} is at {last[k]:.4g} {unit} and still moving away from nominal"
        return Judgement("collapsed", reason, trend)
    k, name, unit = worst(excess)
    if excess[k] > 1:
        how = f"still moves by {swing[k]:.3g} {unit} over the last {span:.3g} s"
        how = "swings to and fro more often than the profiles explain" if follows else how
        return Judgement("oscillating", f"{name} {how}", trend)
    if trend == GROWING:
        return unstable(
            f"{name} moves by only {swing[k]:.3g} {unit} so far, but that keeps growing"
        )
    ends = f"ends at {last[0]:.4f} pu and {last[buses]:.4f} Hz"
    return Judgement(
        "settled", f"{history.buses[0]} {'follows the profiles, and ' * follows}{ends}", trend
    )
