"""Long signals, thinned for drawing so that no peak is lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE
from kappagrid.results.signals import Floats, Signals

Interval = tuple[float, float] | None


class Band(NamedTuple):
    """All that many signals cover, over time."""

    t: Floats
    low: Floats
    high: Floats
    extremes: list[str]
    """The signal that goes lowest and the one that goes highest, which may be the same."""


def _readable(signals: Signals, columns: list[str], span: Interval) -> Iterator[Floats]:
    """Blocks of `t` and these columns. A bus's frequency is NaN where the metrics ignore it."""
    parts = (column.removesuffix(".f") for column in columns if column.endswith(".f"))
    buses = [p for p in parts if f"{p}.v" in signals.units and f"{p}.on" not in signals.units]
    v, f = (signals.positions([f"{bus}.{signal}" for bus in buses]) for signal in "vf")
    positions = [0, *signals.positions(columns)]
    for block in signals.blocks():
        inside = block[(block[:, 0] >= span[0]) & (block[:, 0] <= span[1])] if span else block
        if len(inside):
            readable = (inside[:, v] > READABLE_VOLTAGE) & (inside[:, f] > 0)
            inside[:, f] = np.where(readable, inside[:, f], np.nan)
            yield inside[:, positions]


def _buckets(signals: Signals, columns: list[str], count: int, span: Interval) -> Iterator[Floats]:
    """Each block as [bucket, row, column], with about `count` buckets in all."""
    rows = sum(map(len, _readable(signals, [], span))) if span else signals.rows
    for block in _readable(signals, columns, span):
        size = min(max(1, -(-rows // count)), len(block))
        padded = np.pad(block, ((0, -len(block) % size), (0, 0)), "edge")
        yield padded.reshape(-1, size, padded.shape[1])


def outlines(
    signals: Signals, columns: list[str], buckets: int = 1500, span: Interval = None
) -> dict[str, tuple[Floats, Floats]]:
    """Each signal as (t, y), with the two extremes of each bucket."""
    if not columns:
        return {}
    times = [np.zeros((0, len(columns)))]
    values = [np.zeros((0, len(columns)))]
    for spans in _buckets(signals, columns, buckets, span):
        extremes = [np.fmin(sign * spans[:, :, 1:], np.inf).argmin(axis=1) for sign in (1, -1)]
        picks = np.sort(extremes, axis=0).swapaxes(0, 1)
        picks = picks[:, :1] if spans.shape[1] == 1 else picks
        values.append(np.take_along_axis(spans[:, :, 1:], picks, axis=1).reshape(-1, len(columns)))
        times.append(np.take_along_axis(spans[:, :, :1], picks, axis=1).reshape(-1, len(columns)))
        times.append(np.full((1, len(columns)), spans[-1, -1, 0]))
        values.append(spans[-1, -1:, 1:])
    t, y = np.concatenate(times), np.concatenate(values)
    return {column: (t[:, n], y[:, n]) for n, column in enumerate(columns)}


def bands(
    signals: Signals, groups: list[list[str]], buckets: int = 1000, span: Interval = None
) -> list[Band]:
    """One for each group of signals. Over each bucket it holds that bucket's extremes."""
    columns = [column for group in groups for column in group]
    ends = np.cumsum([len(group) for group in groups], dtype=int)
    starts = np.r_[0, ends[:-1]]
    times, edges = [np.zeros(0)], [np.zeros((2, 0, len(groups)))]
    reach = np.full((2, len(columns)), np.nan)
    signs = np.array([1.0, -1.0])
    for spans in _buckets(signals, columns, buckets, span) if groups else ():
        least = np.stack([np.fmin.reduce(sign * spans[:, :, 1:], axis=1) for sign in signs])
        reach = np.fmin(reach, np.fmin.reduce(least, axis=1))
        times.append(spans[:, [0, -1], 0].ravel())
        edges.append(np.fmin.reduceat(least, starts, axis=2).repeat(2, axis=1))
    t, (low, high) = np.concatenate(times), signs[:, None, None] * np.concatenate(edges, axis=1)
    found = []
    for n, group in enumerate(groups):
        furthest = np.fmin(reach[:, starts[n] : ends[n]], np.inf).argmin(axis=1)
        found.append(Band(t, low[:, n], high[:, n], [*dict.fromkeys(group[k] for k in furthest)]))
    return found
