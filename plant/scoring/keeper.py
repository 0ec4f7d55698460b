"""Cutting a run into entries at its events, and keeping the figures of each and of the whole."""

import math
from collections import deque
from functools import partial
from typing import Any

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.scenarios.schema.events import PlantEvent
from kappagrid.scenarios.units import JOULES_PER_KWH

from ..plant import Plant
from . import causes
from .board import Board
from .causes import Cause
from .sharing import Sharing
from .trips import Trips

Figures = dict[str, Any]
MOST_ENTRIES = 10_000
_MOST_CAUSES, _HUNTS = 3, 4
_BURST = 0.1
"""Commands by hand within this time, as to a group of inverters, are one event."""
_LOWEST_IS_WORST = ("nadir", "voltage_min")


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _worst(one: Figures, other: Figures) -> Figures:
    """The keys of `other`."""
    return {
        key: (min if key in _LOWEST_IS_WORST else max)(
            (value for value in (one.get(key), other[key]) if value is not None), default=None
        )
        for key in other
    }


class ScoreKeeper:
    """Watches a plant that has just begun. It makes itself that plant's `watcher`."""

    def __init__(self, plant: Plant) -> None:
        self.plant, scenario = plant, plant.scenario
        self.board, self.trips, self._sharing = Board(plant), Trips(plant), Sharing(plant)
        self.quiet_from = 0.0
        """When the last event, with its ramp or its fault, was over."""
        self._rated = np.array([scenario.rated_current(unit) for unit in scenario.inverters])
        self._entries: list[Figures] = []
        """Those that are over, beginning with the start's."""
        self._whole: Figures = {}
        self._news: list[Cause] = []
        self._causes: list[Cause] = []
        self._times: dict[str, deque[int]] = {}
        self._began = self._unsettled_from = 0
        self._begin_entry()
        self.board.restart_history()
        planned = [(event.at, causes.of_event(event)) for event in scenario.events]
        for at, cause in (*planned, *causes.of_links(scenario)):
            plant.agenda.plan(scenario.steps(at), partial(self.add, cause))
        plant.watcher = self

    def add(self, cause: Cause) -> None:
        """It takes effect when the plant next prepares a step."""
        self._news.append(cause)

    def note(self, event: PlantEvent, by_hand: bool, origin: dict[str, str] | None = None) -> None:
        cause = causes.of_event(event, by_hand)
        if origin:
            cause = cause._replace(
                words=f"{cause.words} by {origin['by']}", keys=cause.keys | origin
            )
        self.add(cause)
        if not by_hand:
            self._note_time(cause)

    def _note_time(self, cause: Cause) -> None:
        self._times.setdefault(cause.words, deque(maxlen=_HUNTS)).append(self.plant.step)

    def hunting(self) -> str | None:
        """Words for a policy's switching, or a trip, that keeps coming back and is due again."""
        for words, steps in self._times.items():
            gaps = np.diff(steps)
            if len(steps) == _HUNTS and self.plant.step - steps[-1] <= gaps.max() < 3 * gaps.min():
                return f"'{words}' comes back every {self.plant.scenario.time(gaps.mean()):.3g} s"
        return None

    def close_in_step(self, name: str) -> None:
        """Where the check is met at once, the request says all."""
        if all(cause.keys.get("close") != name for cause in self._news):
            self.add(Cause(f"close {name} in step", {"close": name}, is_sequel=True))

    def trip(self, name: str, cause: str) -> None:
        self._add_trip(self.trips.log(name, cause))

    def look_at_bridges(self) -> None:
        for cause in self.trips.of_bridges():
            self._add_trip(cause)

    def _add_trip(self, cause: Cause) -> None:
        self.add(cause._replace(is_sequel=True))
        self._note_time(cause)

    def go_on(self, has_changed: bool) -> None:
        news, self._news = self._news, []
        if news and not self._joins_the_present_entry(news):
            # A slow drift also stays near its last value for a while, so this asks for a long rest.
            since, now = map(self.plant.scenario.time, (self._unsettled_from, self.plant.step))
            has_settled = (settled := self.board.settled_at()) <= (since + now) / 2
            self._entries, self._whole = self._with_present_entry(self._entries, settled)
            if has_settled or not all(cause.is_sequel for cause in news):
                self._unsettled_from = self.plant.step
            self._causes, self._began = [], self.plant.step
        if has_changed:
            self.board.follow_breakers()
        if not news:
            return
        if self._began == self.plant.step:
            self._begin_entry()
        self._causes += news
        if first_times := [cause for cause in news if not cause.is_repeat]:
            now = self.plant.scenario.time(self.plant.step)
            self.quiet_from = max(self.quiet_from, *(now + cause.lasts for cause in first_times))
            self.board.restart_history()

    def _joins_the_present_entry(self, news: list[Cause]) -> bool:
        since = self.plant.scenario.time(self.plant.step - self._began)
        is_burst = since < _BURST and all(cause.by_hand for cause in (*self._causes[:1], *news))
        return bool(self._causes) and (is_burst or not since)

    def _begin_entry(self) -> None:
        self.board.begin_entry()
        self._before = self._sharing.read()
        self._fed = self._feeding()

    def _feeding(self) -> Array:
        """The inverters that run. While an entry ends, the board is still as it was before."""
        return self.board.feeds[: len(self._rated)]

    def _settling_time(self, settled: float, since: int) -> float | None:
        """From the step `since` to the time `settled`, if the present entry has settled."""
        board, time = self.board, self.plant.scenario.time
        at = time(self._began)
        if board.point * board.interval <= at or settled - at > 0.9 * (time(self.plant.step) - at):
            return None
        return max(round(settled - time(since), 9), 0.0)

    def _measure(self, settled: float) -> Figures:
        """The present entry, up to now."""
        board = self.board
        sharing, peaks = None, board.peak_currents()
        if not any("dispatch" in cause.keys for cause in self._causes):
            now = self._sharing.read()
            taken = now.drooping - self._before.drooping
            sharing = self._sharing.error(
                taken, now.slope * self._fed * self._feeding(), board.island
            )
        figures = board.extremes() | {
            "settling_time": self._settling_time(settled, self._began),
            "sharing_error": sharing,
            "peak_current": peaks.max(initial=0),
            "peak_current_pu": (peaks / self._rated).max(initial=0),
        }
        return {key: _finite(value) for key, value in figures.items()}

    def _with_present_entry(
        self, entries: list[Figures], settled: float
    ) -> tuple[list[Figures], Figures]:
        """Adds it to `entries`. Also returns the worst figures of the run."""
        figures, shown = self._measure(settled), self._causes[:_MOST_CAUSES]
        if len(entries) > MOST_ENTRIES:
            entries[-1] = entries[-1] | _worst(entries[-1], figures) | {"has_the_rest": True}
        else:
            words = ", ".join(cause.words for cause in shown) + ", ..." * (self._causes != shown)
            entry = {"at": self.plant.scenario.time(self._began), "event": words or "start"}
            entry |= figures | {"causes": [cause.keys for cause in shown]}
            entries.append(entry | ({"by_hand": True} if any(c.by_hand for c in shown) else {}))
        if self._unsettled_from < self._began:
            figures["settling_time"] = self._settling_time(settled, self._unsettled_from)
        return entries, _worst(self._whole, figures)

    def figures(self) -> Figures:
        """The metrics' `run`, `start` and `events`, as they would be if the run ended now."""
        settled = self.board.settled_at()
        (start, *events), whole = self._with_present_entry(self._entries.copy(), settled)
        tally, now = self.board.tally, self._sharing.read()
        totals = {
            "iae_f": tally.iae_f,
            "itae_f": tally.itae_f,
            "iae_v": tally.iae_v,
            "unserved_kwh": tally.unserved / JOULES_PER_KWH,
            "final_sharing_error": self._sharing.error(
                now.power, now.slope * self._feeding(), self.board.island
            ),
        }
        if self._settling_time(settled, self._began) is None:
            whole["settling_time"] = None
        return {
            "until": self.plant.scenario.time(self.plant.step),
            "run": whole | {key: _finite(value) for key, value in totals.items()},
            "start": start,
            "events": events or [start | {"event": "whole run"}],
        }
