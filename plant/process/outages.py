"""The plant's account of who was away, and when. It goes to the log and into the result."""

import logging
import time
from collections.abc import Callable
from typing import Any, Literal

from kappagrid.scenarios.schema.scenario import Scenario

Role = Literal["agent", "broker", "dispatcher", "plant"]
_LATE = 0.5
"""Seconds by which an answer may be late before its sender counts as away."""
_PAUSE = 1.0
_log = logging.getLogger("kappagrid.role")


class OutageLog:
    def __init__(self, scenario: Scenario, keep: Callable[[int, dict[str, Any]], None]) -> None:
        """`keep` gets each outage with its number: when it begins, and again when it ends."""
        self._scenario, self._keep = scenario, keep
        self._period = scenario.steps(scenario.secondary.period)
        # In real time the dispatcher may wait half a period for telemetry, and one for a program.
        self._slack = scenario.steps(_LATE) + 3 * self._period // 2
        self._open: dict[tuple[Role, str, str], tuple[int, dict[str, Any]]] = {}
        self._count = 0
        self._unanswered = 0
        """The step of the first tick after the last that the dispatcher has answered."""
        self._step, self._stalled = 0, set[str]()
        self._moved_at = self._looked_at = time.time()

    def begin(
        self, role: Role, step: int, name: str = "", kind: str = "absent", ago: float = 0.0
    ) -> None:
        if (key := (role, name, kind)) not in self._open:
            t = self._scenario.time(step)
            outage = {"role": role, "inverter": name or None, "kind": kind, "from": t, "to": None}
            outage |= {"began_at": time.time() - ago, "wall_seconds": None}
            self._open[key] = self._count, outage
            self._keep(self._count, outage)
            self._count += 1
            _log.warning("%s is %s from t = %g s", _who(role, name), kind, t)

    def end(self, role: Role, step: int, name: str = "", kind: str = "absent") -> None:
        if entry := self._open.pop((role, name, kind), None):
            number, outage = entry
            t, seconds = self._scenario.time(step), time.time() - outage["began_at"]
            self._keep(number, outage | {"to": t, "wall_seconds": seconds})
            _log.warning("%s is back at t = %g s, after %.1f s", _who(role, name), t, seconds)

    def note_broker(self, step: int, is_there: bool) -> None:
        (self.end if is_there else self.begin)("broker", step)

    def note_answer(self, tick: int, step: int) -> None:
        """The dispatcher has answered a tick, in real time."""
        self._unanswered = tick + self._period
        if step - self._unanswered <= self._slack:
            self.end("dispatcher", max(tick, min(step, self._unanswered)))

    def miss_dispatcher(self, step: int) -> None:
        since = min(self._unanswered, step)
        self.begin("dispatcher", since, ago=self._scenario.time(step - since))

    def look(self, step: int, awaited: Callable[[], list[str]]) -> None:
        """In real time, after each run of the kernel. `awaited` gives those that it waits for."""
        now = time.time()
        if (gap := now - self._looked_at) > _PAUSE and self._step:
            self.begin("plant", step, kind="stalled", ago=gap)
            self._moved_at = now
        elif gap < _LATE:  # Otherwise an overloaded machine would give an outage for each look.
            self.end("plant", self._step, kind="stalled")
        self._looked_at = now
        if step != self._step:
            while self._stalled:
                self.end("agent", self._step, self._stalled.pop(), "stalled")
            self._step, self._moved_at = step, now
        elif step and now - self._moved_at > _LATE:
            for name in awaited():
                self._stalled.add(name)
                self.begin("agent", step, name, "stalled", now - self._moved_at)
        if step - self._unanswered > self._slack or ("broker", "", "absent") in self._open:
            self.miss_dispatcher(step)

    def close(self, step: int) -> None:
        """End a real-time run. If no tick was answered, the dispatcher counts as absent."""
        self.end("plant", step, kind="stalled")
        if step and not self._unanswered:
            self.miss_dispatcher(step)


def _who(role: Role, name: str) -> str:
    return f"the {role}" + (f" of {name}" if name else "")
