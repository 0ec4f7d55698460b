"""The last ticks of a run: the points of the dashboard's curves, and the speed."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE, PlantTelemetry

_POINTS = 600
_MOST_CURVES = 8
_SPEED_OVER = 4.0
"""In wall seconds."""


class History:
    def __init__(self) -> None:
        self._points: deque[dict[str, Any]] = deque(maxlen=_POINTS)
        self._clock: deque[tuple[float, float]] = deque()
        """When each recent tick was heard, and its simulated time."""

    def add(
        self, plant: PlantTelemetry, powers: Mapping[str, float | None], sources: list[str]
    ) -> None:
        """`powers` has every inverter, with None for one that was not heard."""
        buses = plant.buses.items()
        curves: dict[str, Mapping[str, float | None]] = {
            "f": {name: bus.f if bus.v > READABLE_VOLTAGE else None for name, bus in buses},
            "v": {name: bus.v for name, bus in buses},
            "p": powers,
            "sources": {name: plant.breakers[name].p for name in sources},
        }
        point: dict[str, Any] = {"t": plant.t, "bands": []}
        for key, values in curves.items():
            point[key] = values
            if len(values) > _MOST_CURVES:
                known = [value for value in values.values() if value is not None]
                point[key] = {
                    "lowest": min(known, default=None),
                    "highest": max(known, default=None),
                }
                point["bands"].append(key)
        self._points.append(point)

    def after(self, t: float) -> list[dict[str, Any]]:
        return [point for point in self._points if point["t"] > t]

    def tick(self, t: float) -> None:
        self._clock.append((now := time.monotonic(), t))
        while len(self._clock) > 2 and now - self._clock[1][0] > _SPEED_OVER:
            self._clock.popleft()

    def speed(self) -> float | None:
        """Simulated seconds in a wall second. It falls while no tick comes."""
        if len(self._clock) < 2:
            return None
        (began, first), (heard, last) = self._clock[0], self._clock[-1]
        usual_gap = (heard - began) / (len(self._clock) - 1)
        elapsed = max(heard, time.monotonic() - usual_gap) - began
        return (last - first) / elapsed if elapsed > 0.5 else None
