"""Whether a microgrid ended up settled, oscillating, unstable or collapsed.

See `docs/results.md`.
"""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.plant.kernel.meters import DEAD
from kappagrid.plant.scoring.readout import History

from .trend import GROWING, STEADY, SUSTAINED, TOO_EARLY, grows_exponentially, trend_of

COLLAPSED_PU, COLLAPSED_FREQUENCY = 0.2, 0.05
DRIFTING_PU, DRIFTING_FREQUENCY = 0.1, 0.025
SHORTEST_WINDOW = 0.1
_TRANSIENT = 1.0
"""For this long after an event, a fast motion is not put down to the profiles."""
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


def _last_slots(history: History, seconds: float) -> slice:
    return slice(-math.ceil(seconds / history.slot) - 1, None)


def _course(history: History, signal: int, seconds: float) -> Array:
    """One signal over the last seconds. A slot of several points gives its two extremes."""
    index = _last_slots(history, seconds), signal
    low, high, mean = history.low[index], history.high[index], history.mean[index]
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


def _worst(history: History, sizes: Array) -> tuple[int, str, str]:
    """A voltage that is out is named before anything else, as the rest follows from it."""
    voltages = sizes[: len(history.buses)]
    k = int(np.argmax(voltages if voltages.max() > 1 else sizes))
    return k, history.names[k], _UNITS[history.names[k][-1]]


def _collapse(history: History, target: Array, span: float, may_drift: bool) -> str | None:
    """Why it counts as collapsed, if it does. `target` has the nominal values of the buses."""
    window, buses = (_last_slots(history, span), slice(len(target))), len(history.buses)
    last, low, high = history.last[window[1]], history.low[window], history.high[window]
    mean = history.mean[window].mean(axis=0) if history.slot <= span else last
    outside = abs(mean / target - 1) / np.repeat([COLLAPSED_PU, COLLAPSED_FREQUENCY], buses)
    if outside.max() > 1:
        k, name, unit = _worst(history, outside)
        seconds = min(span, len(history.mean) * history.slot)
        return f"{name} averages {mean[k]:.3g} {unit} over the last {seconds:.3g} s"
    net, swing = np.maximum(last - low[0], high[0] - last), high.max(axis=0) - low.min(axis=0)
    leaves = net > np.maximum(0.95 * swing, history.calm[window[1]])
    leaves &= abs(last - target) > abs(history.mean[window][0] - target)
    drifted = leaves * abs(last / target - 1) / np.repeat([DRIFTING_PU, DRIFTING_FREQUENCY], buses)
    if drifted.max() > 1 and not may_drift:
        k, name, unit = _worst(history, drifted)
        return f"{name} is at {last[k]:.4g} {unit} and still moving away from nominal"
    return None


def judge(
    history: History, nominal: float, end: float, quiet_from: float, moving_until: float
) -> Judgement:
    """The last event was over at `quiet_from`, and a profile moves until `moving_until`."""
    quiet, since_profiles = end - quiet_from, end - moving_until
    is_after_event = quiet_from > 0 and quiet < _TRANSIENT
    if not (buses := len(history.buses)):
        return Judgement("collapsed", "no source or inverter is connected at the end", None)
    span = max(quiet / 4, SHORTEST_WINDOW)
    if follows := since_profiles < span:
        span = SHORTEST_WINDOW
    window = _last_slots(history, span)
    swing = history.high[window].max(axis=0) - history.low[window].min(axis=0)
    excess, how = swing / history.calm, "still moves by {:.3g} {} over the last {:.3g} s"
    if follows and (history.swings.any() or not is_after_event):
        excess = history.swings * np.maximum(excess, 1.01)
        how = "swings to and fro more often than the profiles explain"
    elif follows:
        excess *= excess > 1

    target, (k, name, unit) = np.repeat([1.0, nominal], buses), _worst(history, excess)
    trend = _trend(history, excess, k, quiet, target)
    trend = SUSTAINED if trend == TOO_EARLY and follows and history.swings.any() else trend
    if reason := _collapse(history, target, span, may_drift=follows):
        return Judgement("collapsed", reason, None if history.last[:buses].min() < DEAD else trend)
    if excess[k] > 1:
        return Judgement("oscillating", f"{name} {how.format(swing[k], unit, span)}", trend)
    if history.swung.any():
        name = history.names[int(np.argmax(history.swung))]
        how = "swung to and fro up to the last event, and not one swing has passed since"
        return Judgement("oscillating", f"{name} {how}", TOO_EARLY)
    if trend == GROWING:
        return unstable(f"{name} moves by only {swing[k]:.3g} {unit} so far, but keeps growing")
    ends = f"ends at {history.last[0]:.4f} pu and {history.last[buses]:.4f} Hz"
    ends = f"follows the profiles, and {ends}" if follows else ends
    return Judgement("settled", f"{history.buses[0]} {ends}", trend)
