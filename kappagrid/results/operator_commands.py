"""The commands that other clients, such as the dashboard, gave to a real-time run."""

import json
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from kappagrid.scenarios.schema.scenario import Scenario

from .folder import COMMANDS

_FIRST, _LAST = 500, 100
Switchings = Sequence[tuple[float, str, bool]]
"""The time, the breaker, and whether it was closed."""


def hand_commands(folder: Path) -> tuple[list[dict[str, Any]], int]:
    """The first and the last of them in the order of time, and how many there are in all."""
    with suppress(FileNotFoundError), (folder / COMMANDS).open(encoding="utf-8") as file:
        lines = enumerate((line for line in file if line.endswith("\n")), 1)
        kept = [*islice(lines, _FIRST), *deque(lines, _LAST)]
        found = sorted((json.loads(line) for _, line in kept), key=lambda entry: entry["at"])
        return found, kept[-1][0] if kept else 0
    return [], 0


def failed_reclosings(scenario: Scenario, folder: Path, switched: Switchings) -> list[str]:
    """Notes on requests to reclose, after which the breaker stayed open."""
    asked: dict[str, list[float]] = {}
    for entry in hand_commands(folder)[0]:
        if "reclose" in (command := entry.get("dispatcher", {})) and not command.get("cancel"):
            asked.setdefault(command["reclose"], []).append(entry["at"])
    notes = []
    for part in (*scenario.sources, *scenario.series_elements):
        if not (times := asked.get(part.name)):
            continue
        states = [(-math.inf, part.connected)]
        states += [(t, closed) for t, name, closed in switched if name == part.name]
        failed = [
            f"{at:g}"
            for at, until in pairwise([*times, math.inf])
            if not [closed for t, closed in states if t < at][-1]
            and not any(closed for t, closed in states if at <= t < until)
        ]
        if failed:
            when = ", ".join(failed[:5]) + " s" + " and later" * (len(failed) > 5)
            notes.append(f"'{part.name}' stayed open after the request to reclose it at t = {when}")
    return notes
