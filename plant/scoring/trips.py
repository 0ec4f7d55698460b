"""Which bridges and machines have tripped, when and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kappagrid.broker.fastlink.buffers import CEASED, HALTS

from ..kernel.state import OVERVOLTAGE, UNDERVOLTAGE
from ..plant import Plant
from .causes import Cause

_OF_DC_LINK = {UNDERVOLTAGE: "DC undervoltage", OVERVOLTAGE: "DC overvoltage"}
_MOST_CESSATIONS = 1000


class Trips:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._cessations = plant, 0
        self.first: dict[str, dict[str, Any]] = {}
        """For each part: when and why it first tripped, and how often in all."""
        plant.circuit.bridges["watched"] = True
        self._halted_by = plant.circuit.bridges["halted_by"].copy()

    def log(self, name: str, cause: str) -> Cause:
        at = self._plant.scenario.time(self._plant.step)
        (entry := self.first.setdefault(name, {"at": at, "cause": cause, "count": 0}))["count"] += 1
        return Cause(f"trip {name}", {"trip": name, "by": cause}, is_repeat=entry["count"] > 1)

    def of_bridges(self) -> Iterator[Cause]:
        """Momentary cessation blocks a bridge too, but is no trip. A trip may follow it."""
        plant, bridges = self._plant, self._plant.circuit.bridges
        before, self._halted_by = self._halted_by, bridges["halted_by"].copy()
        stops = bridges["running"] & ~bridges["wanted"]
        has_tripped = (self._halted_by < CEASED) & (before >= CEASED)
        for n in np.flatnonzero((stops | has_tripped) & bridges["connected"]):
            unit, code = plant.scenario.inverters[n], self._halted_by[n]
            if code == CEASED:
                self._cessations += 1
                if self._cessations <= _MOST_CESSATIONS:
                    plant.event_log.append(
                        {"at": plant.scenario.time(plant.step), "ceased": unit.name}
                    )
                continue
            cause = HALTS[-1 - code] if -len(HALTS) <= code < 0 else "its agent"
            if cause == "law":
                cause = f"NaN or infinity from its law '{unit.control.type}'"
            yield self.log(
                unit.name, _OF_DC_LINK.get(0 if code else bridges["dc"]["fault"][n], cause)
            )
