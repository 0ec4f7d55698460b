"""What the message log adds up to. `docs/results.md` defines the figures."""

import heapq
import json
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from kappagrid.scenarios.files.explain import dotted
from kappagrid.scenarios.schema.links import LinkOverride
from kappagrid.scenarios.schema.scenario import Scenario

from .folder import MESSAGES

_CARRY_STATE = ("telemetry", "peer")
"""The kinds whose receiver acts on the newest message, and so has an age of information."""


class _Age:
    """One link's age of information: the time since the newest delivered message was sent."""

    def __init__(self) -> None:
        self._on_the_way: list[tuple[float, float]] = []
        self._newest = self._first = self._now = self._area = 0.0
        self._begun = False

    def add(self, sent: float, delivered: float) -> None:
        """Messages come in the order of sending, so all that arrives before `sent` is known."""
        self._deliver(sent)
        heapq.heappush(self._on_the_way, (delivered, sent))

    def _deliver(self, until: float) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= until:
            delivered, sent = heapq.heappop(self._on_the_way)
            if not self._begun:
                self._begun, self._first, self._now = True, delivered, delivered
            self._grow(delivered)
            self._newest = max(self._newest, sent)

    def _grow(self, until: float) -> None:
        self._area += (until - self._now) * ((until + self._now) / 2 - self._newest)
        self._now = until

    def mean(self, end: float) -> float | None:
        """Over the time from the first delivery to the end."""
        self._deliver(end)
        if not self._begun or end <= self._first:
            return None
        self._grow(end)
        return self._area / (end - self._first)


class _Tally:
    def __init__(self) -> None:
        self.counts = Counter[str]()
        self._delays = self._longest = 0.0
        self._ages: dict[tuple[str, str], _Age] = defaultdict(_Age)

    def add(self, message: dict[str, Any]) -> None:
        counts = self.counts
        if "duplicate" in message:
            counts["duplicated"] += 1
            return
        counts["bytes"] += message.get("bytes", 0)
        counts["of unknown size"] += "bytes" not in message  # Release 0.1.0 logs none.
        counts["tampered"] += "tampered" in message
        counts["lost" if message["lost"] else "delivered"] += 1
        if not message["lost"]:
            delay = _delay(message)
            self._delays, self._longest = self._delays + delay, max(self._longest, delay)
            if message["kind"] in _CARRY_STATE:
                self._ages[message["from"], message["to"]].add(
                    message["sent"], message["delivered"]
                )

    def absorb(self, other: "_Tally") -> None:
        self.counts.update(other.counts)
        self._delays += other._delays
        self._longest = max(self._longest, other._longest)
        self._ages |= other._ages

    def figures(self, end: float) -> dict[str, Any]:
        counts, delivered = self.counts, self.counts["delivered"]
        ages = [age for link in self._ages.values() if (age := link.mean(end)) is not None]
        return {
            "sent": delivered + counts["lost"],
            "bytes": None if counts["of unknown size"] else counts["bytes"],
            **{key: counts[key] for key in ("delivered", "lost", "duplicated", "tampered")},
            "mean_age": self._delays / delivered if delivered else None,
            "max_age": self._longest if delivered else None,
            "age_of_information": fmean(ages) if ages else None,
        }


def _delay(message: dict[str, Any]) -> float:
    return round(message["delivered"] - message["sent"], 9)


def _lines(folder: Path) -> Iterator[dict[str, Any]]:
    with (folder / MESSAGES).open(encoding="utf-8") as log:
        for line in log:
            with suppress(ValueError):
                yield json.loads(line)


class Traffic:
    """The message log, read once."""

    def __init__(self, folder: Path, event_times: list[float]) -> None:
        self.longest_after: list[float | None] = [None] * len(event_times)
        """For each event: the longest that a message sent before the next one was on its way."""
        self._kinds: dict[str, _Tally] = defaultdict(_Tally)
        self._tampered: set[tuple[str, str, str]] = set()
        self._peer_values: set[str] = set()
        starts = [at - 1e-9 for at in event_times]
        for message in _lines(folder):
            self._kinds[message["kind"]].add(message)
            self._peer_values.update(message.get("values", ()))
            for value in message.get("tampered", ()):
                self._tampered.add((message["from"], message["to"], value))
            if message["lost"] or "duplicate" in message:
                continue
            if n := bisect_left(starts, message["sent"]):
                self.longest_after[n - 1] = max(self.longest_after[n - 1] or 0.0, _delay(message))

    def figures(self, end: float) -> dict[str, Any]:
        """For all messages together, and under `kinds` for each kind."""
        whole = _Tally()
        for tally in self._kinds.values():
            whole.absorb(tally)
        kinds = {kind: tally.figures(end) for kind, tally in sorted(self._kinds.items())}
        return whole.figures(end) | {"kinds": kinds}

    def idle_tampering(self, scenario: Scenario) -> Iterator[str]:
        """A note for each rule that found no message to change."""
        names = ", ".join(sorted(self._peer_values)[:20])
        sent = f"; the agents sent {names}" if names else ""
        for place, rule in scenario.communication.rules():
            for n, tamper in enumerate(rule.tamper):
                if not any(
                    value == tamper.value
                    and (not isinstance(rule, LinkOverride) or rule.matches(*ends))
                    for *ends, value in self._tampered
                ):
                    yield (
                        f"{dotted((*place, 'tamper', n))} changed nothing, as no message on its "
                        f"links had a number named '{tamper.value}' in its span{sent}"
                    )
