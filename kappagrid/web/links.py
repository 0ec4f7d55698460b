"""The state of each modelled link, from the lines of the message log."""

import json
from collections import deque
from typing import Any

from kappagrid.scenarios.schema.secondary import DISPATCHER

_RECENT = 50
"""The messages in each direction over which the loss is counted."""


class _Direction:
    def __init__(self) -> None:
        self.lost: deque[bool] = deque(maxlen=_RECENT)
        self.delay: float | None = None
        """The delay of the last message that was not lost."""
        self.newest: float | None = None
        """When the newest message that has arrived was sent."""
        self.on_the_way: list[tuple[float, float]] = []


class LinkMonitor:
    def __init__(self) -> None:
        self._directions: dict[tuple[str, str], _Direction] = {}
        self._t = 0.0

    def take(self, log: str) -> None:
        """One tick's lines. Raises ValueError for anything else."""
        try:
            for line in map(json.loads, log.splitlines()):
                self._take_line(line)
        except (KeyError, TypeError, AttributeError):
            raise ValueError("it is not a line of the message log") from None
        for direction in self._directions.values():
            arrived = [sent for due, sent in direction.on_the_way if due <= self._t]
            direction.on_the_way = [entry for entry in direction.on_the_way if entry[0] > self._t]
            if arrived:
                direction.newest = max(*arrived, direction.newest or 0.0)

    def _take_line(self, line: dict[str, Any]) -> None:
        if line.get("duplicate"):
            return
        direction = self._directions.setdefault((line["from"], line["to"]), _Direction())
        direction.lost.append(bool(line["lost"]))
        if line["kind"] == "telemetry":
            self._t = float(line["sent"])
        if not line["lost"]:
            direction.delay = line["delivered"] - line["sent"]
            direction.on_the_way.append((line["delivered"], line["sent"]))

    def delay(self, name: str) -> float | None:
        """From an inverter to the dispatcher."""
        direction = self._directions.get((name, DISPATCHER))
        return direction.delay if direction else None

    def figures(self, one: str, other: str) -> dict[str, float | None]:
        """The newest message's age at the last tick, and the share of recent ones that were lost.

        Commands come only now and then, so the age towards the dispatcher stands for its links.
        Between neighbours it is that of the worse direction.
        """
        keys = [key for key in ((one, other), (other, one)) if key in self._directions]
        lost = [fate for key in keys for fate in self._directions[key].lost]
        sent = [self._directions[key].newest for key in keys if key[0] != DISPATCHER]
        known = [time for time in sent if time is not None]
        return {
            "age": round(self._t - min(known), 9) if known and known == sent else None,
            "loss": sum(lost) / len(lost) if lost else None,
        }
