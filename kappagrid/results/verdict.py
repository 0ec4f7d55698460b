"""Whether a microgrid ended up settled, oscillating or collapsed. See `docs/results.md`."""

from collections.abc import Iterator

import numpy as np

from kappagrid.scenarios.schema.scenario import Scenario

from .metrics import SETTLED_HZ, SETTLED_PU
from .signals import Floats, Stream

COLLAPSED_PU, COLLAPSED_FREQUENCY = 0.2, 0.05
DRIFTING_PU, DRIFTING_FREQUENCY = 0.1, 0.025
SETTLED_POWER = 0.01
SHORTEST_WINDOW = 0.1
RIPPLE_CYCLES = 5


def _window(scenario: Scenario, end: float) -> float:
    """The last quarter of the time since the last event ended."""
    ends = (
        e.at + (getattr(e, "ramp", 0) or getattr(e, "duration", 0) or 0)
        for e in scenario.events
        if e.at < end
    )
    return max((end - max(ends, default=0.0)) / 4, SHORTEST_WINDOW)


def _rows(stream: Stream, first: int, columns: list[int], averaged: int) -> Iterator[Floats]:
    if averaged <= 1:
        yield from (block[:, columns] for block in stream.blocks(first))
        return
    for stop in range(stream.rows, first, -averaged)[::-1]:
        block = stream.between(max(stop - averaged, 0), stop)[:, columns]
        yield np.average(block, axis=0, weights=np.hanning(len(block) + 2)[1:-1])[None, :]


def judge(scenario: Scenario, stream: Stream, buses: list[str], distorted: bool) -> tuple[str, str]:
    """The verdict and its reason, from the buses that end with a source or an inverter on them."""
    if not buses:
        return "collapsed", "no source or inverter is connected at the end"
    every, nominal = scenario.record.every, scenario.system.frequency
    span = _window(scenario, (stream.rows - 1) * every)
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

    if outside.max() > 1:
        k, name, unit = worst(outside)
        return "collapsed", f"{name} averages {mean[k]:.3g} {unit} over the last {span:.3g} s"
    if drifted.max() > 1:
        k, name, unit = worst(drifted)
        return "collapsed", f"{name} is at {last[k]:.4g} {unit} and still moving away from nominal"
    if (swing > calm).any():
        k, name, unit = worst(swing / calm)
        return (
            "oscillating",
            f"{name} still moves by {swing[k]:.3g} {unit} over the last {span:.3g} s",
        )
    return "settled", f"{buses[0]} ends at {last[0]:.4f} pu and {last[len(buses)]:.4f} Hz"
