"""Figures for each event, the messages and the energy. `docs/results.md` defines them."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE
from kappagrid.scenarios.schema.events import Dispatch, describe
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.topology import islands

from .energy import energy_and_cost
from .signals import Floats, Stream
from .traffic import Traffic

MOST_EVENTS = 200
ROCOF_WINDOW = 0.1
RIPPLE_CYCLES = 3
SETTLED_HZ, SETTLED_PU = 0.01, 0.005
Switchings = Sequence[tuple[float, str, bool]]
"""The time, the breaker, and whether it was closed."""


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class _Events:
    def __init__(
        self,
        scenario: Scenario,
        stream: Stream,
        buses: list[str],
        switched: Switchings,
        ripples: bool,
    ) -> None:
        self.scenario, self.stream, self.every = scenario, stream, scenario.record.every
        self.buses, self.switched = buses, switched
        span = min(RIPPLE_CYCLES / scenario.system.frequency, ROCOF_WINDOW)
        self.window = max(1, round(ripples * span / self.every))
        """The rows over which a voltage is averaged, before it is judged to have settled."""
        self.machines = [machine for machine in scenario.generators if machine.windings]
        self.speeds = stream.positions([f"{machine.name}.f" for machine in self.machines])
        self.v, self.f = (stream.positions([f"{bus}.{signal}" for bus in buses]) for signal in "vf")
        self.unit = {
            signal: stream.positions([f"{unit.name}.{signal}" for unit in scenario.inverters])
            for signal in ("id", "p", "kappa_theta", "i_bridge", "on")
        }

    def _frequency(self, block: Floats) -> Floats:
        f = block[:, self.f]
        return np.where((block[:, self.v] > READABLE_VOLTAGE) & (f > 0), f, np.nan)

    def _levels(self, block: Floats) -> Floats:
        """The buses' voltages as means over the window up to each row, or NaN with too few rows."""
        levels = np.full((len(block), len(self.v)), np.nan)
        if len(block) >= self.window:
            spans = sliding_window_view(block[:, self.v], self.window, axis=0)
            levels[self.window - 1 :] = spans.mean(axis=2)
        return levels

    def _inertia_shares(self, at: float, end: float) -> Floats:
        """[machine, bus]: the weights of the centre of inertia on a bus's island, or zeros.

        Only machines with windings count, and only where no breaker moves after the event.
        """
        scenario, shares = self.scenario, np.zeros((len(self.machines), len(self.buses)))
        if not self.machines:
            return shares
        closed = {part.name: part.connected for part in scenario.sources}
        closed |= {part.name: part.connected for part in scenario.series_elements}
        closed |= {name: state for t, name, state in self.switched if t <= at + scenario.step}
        if any(closed[name] != state for t, name, state in self.switched if at < t < end):
            return shares
        island = islands(scenario, closed)
        held = {island[grid.bus] for grid in scenario.grids if closed[grid.name]}
        of_buses = np.array([island[bus] for bus in self.buses])
        for row, machine in zip(shares, self.machines, strict=True):
            if closed[machine.name] and island[machine.bus] not in held:
                row[of_buses == island[machine.bus]] = machine.inertia * machine.rating
        return shares / np.maximum(shares.sum(axis=0), 1e-30)

    def measure(self, at: float, first: int, stop: int, sharing: bool) -> dict[str, Any]:
        """Over the rows from `first`, the last before the event has acted, up to `stop`."""
        before = self.stream.between(first, first + 1)[0]
        final = self.stream.between(stop - 1, stop)[0]
        lag = max(1, round(ROCOF_WINDOW / self.every))
        last = self._levels(self.stream.between(max(stop - self.window, first), stop))[-1]
        low, high = np.full(2, np.nan), np.full(2, np.nan)
        shares = self._inertia_shares(at, final[0] - self.every / 2)
        at_buses, of_rotors = np.full((2, len(self.buses)), np.nan)
        unsettled = at
        peaks = np.zeros(len(self.scenario.inverters))
        for block in self.stream.blocks(first, stop, overlap=lag):
            f, own = self._frequency(block), block[:, 0] >= before[0]
            for most, speed in ((at_buses, f), (of_rotors, block[:, self.speeds] @ shares)):
                most[:] = np.fmax.reduce(np.vstack([most, abs(speed[lag:] - speed[:-lag])]))
            levels = self._levels(block)[own]
            f, block = f[own], block[own]
            for n, values in enumerate((f.ravel(), block[:, self.v].ravel())):
                low[n] = np.fmin.reduce(values, initial=low[n])
                high[n] = np.fmax.reduce(values, initial=high[n])
            away = (abs(f - final[self.f]) > SETTLED_HZ) | (abs(levels - last) > SETTLED_PU)
            unsettled = max(unsettled, (block[away.any(axis=1), 0] + self.every).max(initial=at))
            peaks = np.maximum(
                peaks,
                block[block[:, 0] > before[0]][:, self.unit["i_bridge"]].max(axis=0, initial=0),
            )
        # As a machine's flux settles, its bus drifts in angle against the rotor for a while.
        changes = np.where(shares.any(axis=0), np.minimum(at_buses, of_rotors), at_buses)
        rocof = np.fmax.reduce(changes, initial=np.nan)
        rated = np.array([self.scenario.rated_current(unit) for unit in self.scenario.inverters])
        settled = unsettled - at <= 0.9 * (final[0] - at) and stop - first >= self.window
        return {
            "nadir": _finite(low[0]),
            "zenith": _finite(high[0]),
            "rocof": _finite(rocof / (lag * self.every)),
            "settling_time": round(float(unsettled - at), 9) if settled else None,
            "voltage_min": _finite(low[1]),
            "voltage_max": _finite(high[1]),
            "voltage_excursion": _finite(max(1 - low[1], high[1] - 1)),
            "sharing_error": self._sharing_error(before, final) if sharing else None,
            "peak_current": float(peaks.max(initial=0)),
            "peak_current_pu": float((peaks / rated).max(initial=0)),
        }

    def _sharing_error(self, before: Floats, final: Floats) -> float | None:
        """The largest gap between a unit's share of the change in load and that of its droop."""
        taken, slopes, rating = [], [], 0.0
        for n, unit in enumerate(self.scenario.inverters):
            column = {signal: positions[n] for signal, positions in self.unit.items()}
            v0 = self.scenario.unit_peak_voltage(unit)
            kappa = final[column["kappa_theta"]]
            if not (before[column["on"]] and final[column["on"]]):
                continue
            if not unit.law.has_modes and (slope := unit.law.program.slope):
                taken.append((final - before)[column["p"]])
                slopes.append(slope / unit.copies)
            elif kappa > 0:
                taken.append(1.5 / unit.copies * v0 * (final - before)[column["id"]])
                slopes.append(1.5 / unit.copies * v0**2 * kappa)
            rating = max(rating, unit.rating)
        if len(taken) < 2 or abs(sum(taken)) < 0.01 * rating:
            return None
        return float(abs(np.array(taken) / sum(taken) - np.array(slopes) / sum(slopes)).max())


def measure(
    scenario: Scenario,
    stream: Stream,
    buses: list[str],
    folder: Path,
    switched: Switchings = (),
    note: Callable[[str], None] = lambda _: None,
    ripples: bool = False,
) -> dict[str, Any]:
    """Events at one time are one entry, which reaches up to the next. With none, the run is one.

    The last entry always reaches to the end of the run, so that no extreme value is missed.
    """
    meter, entries = _Events(scenario, stream, buses, switched, ripples), []
    stride = scenario.steps(scenario.record.every)
    in_order = sorted(scenario.events, key=lambda event: event.at)
    groups = [(at, list(events)) for at, events in groupby(in_order, lambda event: event.at)]
    groups, later = groups[:MOST_EVENTS], groups[MOST_EVENTS:]
    for n, (at, events) in enumerate(groups):
        first = scenario.steps(at) // stride
        stop = min(
            stream.rows,
            scenario.steps(groups[n + 1][0]) // stride + 1 if n + 1 < len(groups) else stream.rows,
        )
        if stop - first > 1:
            sharing = not any(isinstance(event, Dispatch) for event in events)
            what = ", ".join(map(describe, events[:3])) + (", ..." if len(events) > 3 else "")
            entries.append({"at": at, "event": what, **meter.measure(at, first, stop, sharing)})
            if later and n + 1 == len(groups):
                entries[-1] |= {
                    "event": f"{what}, and all later events",
                    "settling_time": None,
                    "sharing_error": None,
                }
                note(
                    f"events happen at more than {MOST_EVENTS} times, so those from t = {at:g} s "
                    "on share one entry in the metrics, with no settling time"
                )
    if not entries:
        whole = meter.measure(0.0, 0, stream.rows, sharing=True)
        entries.append({"at": 0.0, "event": "whole run", **whole})
    traffic = Traffic(folder, [entry["at"] for entry in entries])
    for entry, longest in zip(entries, traffic.longest_after, strict=True):
        entry["message_age"] = longest
    for text in traffic.idle_tampering(scenario):
        note(text)
    return {
        "events": entries,
        "messages": traffic.figures((stream.rows - 1) * scenario.record.every),
        **energy_and_cost(scenario, folder),
    }
