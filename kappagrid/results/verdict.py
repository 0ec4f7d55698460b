"""Whether a microgrid ended up settled, oscillating or collapsed. See `docs/results.md`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kappagrid.scenarios.schema.events import end_of
from kappagrid.scenarios.schema.scenario import Scenario

from .metrics import SETTLED_HZ, SETTLED_PU
from .signals import Floats, Stream
from .trend import GROWING, STEADY, TOO_EARLY, trend_of

COLLAPSED_PU, COLLAPSED_FREQUENCY = 0.2, 0.05
DRIFTING_PU, DRIFTING_FREQUENCY = 0.1, 0.025
SETTLED_POWER = 0.01
SHORTEST_WINDOW = 0.1
RIPPLE_CYCLES = 5
_FAINTEST = 0.02
"""As a share of the swing that a settled run may have. A smaller one is not tested for growth."""
_MOST_TREND_VALUES = 100_000


class Judgement(NamedTuple):
    verdict: str
    reason: str
    trend: str
    rings: bool = False
    """Whether a voltage jumps about from row to row, as in an oscillation of kilohertz."""


def _quiet_time(scenario: Scenario, end: float) -> float:
    """The time since the last event ended."""
    return end - max((end_of(event) for event in scenario.events if event.at < end), default=0.0)


def _rows(stream: Stream, first: int, columns: list[int], averaged: int) -> Iterator[Floats]:
    if averaged <= 1:
        yield from (block[:, columns] for block in stream.blocks(first))
        return
    for stop in range(stream.rows, first, -averaged)[::-1]:
        block = stream.between(max(stop - averaged, 0), stop)[:, columns]
        yield np.average(block, axis=0, weights=np.hanning(len(block) + 2)[1:-1])[None, :]


def _history(stream: Stream, first: int, column: int, averaged: int) -> Floats:
    """One signal from row `first` on. A long one is thinned to the extremes of short spans."""
    size = 2 * (stream.rows - first) // max(averaged, 1) // _MOST_TREND_VALUES
    pieces = []
    for block in _rows(stream, first, [column], averaged):
        y = block[:, 0]
        if size > 2 and len(y) > 2:
            spans = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
            picks = np.sort([spans.argmin(axis=1), spans.argmax(axis=1)], axis=0).T
            y = np.take_along_axis(spans, picks, axis=1).ravel()
        pieces.append(y)
    return np.concatenate(pieces)


def judge(scenario: Scenario, stream: Stream, buses: list[str], distorted: bool) -> Judgement:
    """`buses` are those that have a source or an inverter on them at the end of the run."""
    if not buses:
        return Judgement("collapsed", "no source or inverter is connected at the end", STEADY)
    every, nominal = scenario.record.every, scenario.system.frequency
    quiet = _quiet_time(scenario, (stream.rows - 1) * every)
    span = max(quiet / 4, SHORTEST_WINDOW)
    first = max(0, stream.rows - 1 - max(1, round(span / every)))
    units = [unit for unit in scenario.inverters if unit.bus in set(buses)]
    names = [f"{bus}.{signal}" for signal in "vf" for bus in buses] + [
        f"{unit.name}.p" for unit in units
    ]
    target = np.repeat([1.0, nominal], len(buses))
    calm = np.r_[
        np.repeat([SETTLED_PU, SETTLED_HZ], len(buses)),
        [SETTLED_POWER * unit.rating for unit in units],
    ]

    low = np.full(len(names), np.inf)
    high = np.full(len(names), -np.inf)
    total = np.zeros(len(names))
    count = 0
    start = last = np.zeros(0)
    averaged = round(RIPPLE_CYCLES / nominal / every) if distorted else 1
    for block in _rows(stream, first, stream.positions(names), averaged):
        start, last = start if count else block[0], block[-1]
        low = np.minimum(low, block.min(axis=0))
        high = np.maximum(high, block.max(axis=0))
        total, count = total + block.sum(axis=0), count + len(block)

    mean, swing, n = total / count, high - low, len(target)
    collapsed = np.repeat([COLLAPSED_PU, COLLAPSED_FREQUENCY], len(buses))
    drifting = np.repeat([DRIFTING_PU, DRIFTING_FREQUENCY], len(buses))
    outside = abs(mean[:n] / target - 1) / collapsed
    one_way = (abs(last - start) > np.maximum(0.95 * swing, calm))[:n]
    away = abs(last[:n] - target) > abs(start[:n] - target)
    drifted = (one_way & away) * abs(last[:n] / target - 1) / drifting

    def worst(excess: Floats) -> tuple[int, str, str]:
        """A voltage that is out is named before anything else, as the rest follows from it."""
        voltages = excess[: len(buses)]
        k = int(np.argmax(voltages if voltages.max() > 1 else excess))
        return k, names[k], stream.units[names[k]]

    k, moves = worst(swing / calm)[0], bool((swing > calm).any())
    trend, rings = TOO_EARLY if moves else STEADY, False
    if quiet > 2 * SHORTEST_WINDOW and swing[k] > _FAINTEST * calm[k]:
        since = max(0, stream.rows - 1 - round(quiet / every))
        # Where the voltage cannot tell yet, the signal that moves most of all may.
        for followed in dict.fromkeys((k, int(np.argmax(swing / calm)))):
            y = _history(stream, since, stream.positions([names[followed]])[0], averaged)
            found, oscillates = trend_of(y, target[followed] if followed < n else None)
            if found != TOO_EARLY:
                break
        trend = found if moves or (oscillates and found == GROWING) else STEADY
    if moves and not distorted:
        recent = stream.between(max(first, stream.rows - 200), stream.rows)
        bends = abs(np.diff(recent[:, stream.positions(names[: len(buses)])], 2, axis=0))
        rings = bool(len(bends) and bends.mean(axis=0).max() > SETTLED_PU / 2)

    if outside.max() > 1:
        k, name, unit = worst(outside)
        found, reason = "collapsed", f"averages {mean[k]:.3g} {unit} over the last {span:.3g} s"
    elif drifted.max() > 1:
        k, name, unit = worst(drifted)
        found, reason = (
            "collapsed",
            f"is at {last[k]:.4g} {unit} and still moving away from nominal",
        )
    elif moves:
        k, name, unit = worst(swing / calm)
        found = "oscillating"
        reason = f"still moves by {swing[k]:.3g} {unit} over the last {span:.3g} s"
    else:
        found, name = "settled", buses[0]
        reason = f"ends at {last[0]:.4f} pu and {last[len(buses)]:.4f} Hz"
    return Judgement(found, f"{name} {reason}", trend, rings)
