"""What an operator would not accept in a run, whatever its verdict. See `docs/results.md`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kappagrid.errors import first_few
from kappagrid.plant.components.generator import Generator
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .signals import Floats, Stream

LOWEST_PU, HIGHEST_PU = 0.88, 1.1
MOST_LOADING = 1.02
LASTING = 2.0
"""Seconds. Before the end of the run, a shorter spell is a transient and no violation."""
_MEAN_TIME = 0.1


class Violation(NamedTuple):
    kind: str
    parts: list[str]
    text: str


class _Spells:
    """For each of some parts, the worst value that lasted, or with which the run ended."""

    def __init__(self, names: list[str], needed: int) -> None:
        self.names, self._needed = names, needed
        self.last = np.zeros(len(names))
        self.ends_out = np.zeros(len(names), bool)
        self._run, self._longest = np.zeros((2, len(names)), int)
        self._value, self._until = np.zeros((2, len(names)))

    def take(self, t: Floats, values: Floats, out: Any) -> None:
        self.last, self.ends_out = values[-1].copy(), out[-1].copy()
        if not out.any():
            self._run[:] = 0
            return
        for row in range(len(t)):
            self._run = (self._run + 1) * out[row]
            longer = self._run > self._longest
            self._longest[longer], self._until[longer] = self._run[longer], t[row]
            self._value[longer] = values[row, longer]

    def found(self, span: float) -> Iterator[tuple[str, float, str]]:
        """Each part that was out, with its value and when."""
        for n in np.flatnonzero(self.ends_out | (self._longest > self._needed)):
            if self.ends_out[n]:
                yield self.names[n], self.last[n], "at the end"
            else:
                when = f"for {self._longest[n] * span:.3g} s, until {self._until[n]:g} s"
                yield self.names[n], self._value[n], when


def _means(stream: Stream, size: int) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of the times at which spans of `size` rows end, and of the means over them."""
    stride = max(1, stream.block_rows // size) * size
    for first in range(stream.rows % size, stream.rows, stride):
        block = stream.between(first, min(first + stride, stream.rows))
        spans = block.reshape(-1, size, block.shape[1])
        yield spans[:, -1, 0], spans.mean(axis=1)


def _watch(scenario: Scenario, stream: Stream) -> tuple[_Spells, _Spells, _Spells, float]:
    """Dead buses, voltages and loadings over the whole run, and the time that a mean covers."""
    size = min(max(1, round(_MEAN_TIME / scenario.record.every)), stream.rows)
    span, buses = size * scenario.record.every, [bus.name for bus in scenario.buses]
    rated: list[Inverter | Generator] = [*scenario.inverters, *scenario.generators]
    dead, voltage, loading = (
        _Spells(names, int(LASTING / span)) for names in (buses, buses, [u.name for u in rated])
    )
    v, f = (stream.positions([f"{bus}.{signal}" for bus in buses]) for signal in "vf")
    p, q = (stream.positions([f"{unit.name}.{signal}" for unit in rated]) for signal in "pq")
    own_v = stream.positions(
        [f"{u.name}.v" for u in scenario.inverters] + [f"{g.bus}.v" for g in scenario.generators]
    )
    rating = np.array([unit.rating for unit in rated])
    for t, mean in _means(stream, size):
        live, level = mean[:, f] > 0, mean[:, v]
        dead.take(t, level, ~live)
        voltage.take(t, level, live & ((level < LOWEST_PU) | (level > HIGHEST_PU)))
        # Below the lowest normal voltage it is the current that counts.
        weight = np.maximum(1, LOWEST_PU / np.maximum(mean[:, own_v], 1e-3))
        share = np.hypot(mean[:, p], mean[:, q]) / rating * weight
        loading.take(t, share, share > MOST_LOADING)
    dead.ends_out = stream.between(stream.rows - 1, stream.rows)[0, f] == 0
    voltage.ends_out &= ~dead.ends_out
    return dead, voltage, loading, span


def _others(count: int, what: str) -> str:
    return f", and {count} more {what}" if count else ""


def _of_buses(
    dead: _Spells, voltage: _Spells, span: float, phases: dict[str, list[float]]
) -> Iterator[Violation]:
    out = {name: (value, f"bus '{name}'", when) for name, value, when in voltage.found(span)}
    for name, values in phases.items():
        value, letter = max(zip(values, "abc", strict=True), key=lambda pair: abs(pair[0] - 0.99))
        if not LOWEST_PU <= value <= HIGHEST_PU:
            out[name] = value, f"phase {letter} of bus '{name}'", "at the end"
    if out:
        value, who, when = max(out.values(), key=lambda entry: abs(entry[0] - 0.99))
        text = f"{who} is at {value:.3f} pu {when}, outside {LOWEST_PU} to {HIGHEST_PU} pu"
        yield Violation("voltage", list(out), text + _others(len(out) - 1, "outside it"))
    by_time: dict[str, list[str]] = {}
    for name, _, when in dead.found(span):
        by_time.setdefault(when, []).append(name)
    for when, names in by_time.items():
        listed = first_few(names, quoted=True)
        who = f"buses {listed} are" if names[1:] else f"bus {listed} is"
        yield Violation("dead bus", names, f"{who} dead {when}")


def _of_trips(scenario: Scenario, outcome: dict[str, Any]) -> Iterator[Violation]:
    elements = {last["name"]: last["tripped_by"] for last in outcome.get("inverters", [])}
    for name, stop in outcome["stops"].items():
        cause = stop["cause"] or elements.get(name)
        if cause == "law":
            cause = f"NaN or infinity from its law '{scenario.inverter(name).control.type}'"
        cause = cause or ("its protection" if scenario.inverter(name).protection else "its agent")
        again = f", {stop['count']} times in all" if stop["count"] > 1 else ""
        state = "runs again" if stop["running"] else "is off at the end"
        text = f"'{name}' was tripped by {cause} at {stop['at']:g} s{again}, and {state}"
        yield Violation("trip", [name], text)


def find_violations(
    scenario: Scenario, stream: Stream, outcome: dict[str, Any], failing: bool
) -> list[dict[str, Any]]:
    """`outcome` is what the plant said of its last state.

    A source at its limit is normal, and is named only in a run that is `failing`.
    """
    dead, voltage, loading, span = _watch(scenario, stream)
    found = [*_of_trips(scenario, outcome), *_of_buses(dead, voltage, span, outcome["phases"])]
    transformers = [(name, share, "at the end") for name, share in outcome["loadings"].items()]
    found += [
        Violation("overload", [name], f"'{name}' carries {share:.0%} of its rating {when}")
        for name, share, when in (*loading.found(span), *transformers)
        if share > MOST_LOADING
    ]
    found += [
        Violation("overload", [name], f"'{name}' is asked to {verb} more power than it can")
        for name, verb in (outcome["exhausted"] if failing else {}).items()
    ]
    found += [
        Violation("overload", [name], f"'{name}' {text}")
        for name, text in outcome["troubles"].items()
    ]
    found += [
        Violation("no closing", [name], f"'{name}' never closed, as its sync_check was not met")
        for name in outcome["armed"]
    ]
    return [violation._asdict() for violation in found]
