"""What the dashboard knows of a run, from its MQTT messages alone."""

import json
import time
from collections import deque
from typing import Any

from kappagrid.broker.mqtt.messages import (
    READABLE_VOLTAGE,
    PlantTelemetry,
    Status,
    Telemetry,
    Tick,
    decode,
    decode_object,
)
from kappagrid.broker.mqtt.session import Handler
from kappagrid.broker.mqtt.topics import Topics

HISTORY = 600
MOST_CURVES = 10


class Watch:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.layout: dict[str, Any] | None = None
        self.status = Status(state="waiting")
        self.dispatcher = Status(state="waiting")
        self.status_at = time.monotonic()
        self._agents: dict[str, str] = {}
        self._forget()

    def _forget(self) -> None:
        self._plant: PlantTelemetry | None = None
        self._inverters: dict[str, tuple[Telemetry, float]] = {}
        self._links: dict[str, float | None] = {}
        self._history: deque[dict[str, Any]] = deque(maxlen=HISTORY)

    def handlers(self) -> dict[str, Handler]:
        topics = self.topics
        return {
            topics.plant_layout: self._take_layout,
            topics.plant_status: self._take_status,
            topics.dispatcher_status: self._take_status,
            topics.every("status"): self._take_status,
            topics.plant_telemetry: self._take_plant,
            topics.every("telemetry"): self._take_inverter,
            topics.plant_tick: self._take_log,
        }

    def _take_layout(self, _topic: str, payload: bytes) -> None:
        self.layout = decode_object(payload)

    def _take_status(self, topic: str, payload: bytes) -> None:
        status = decode(Status, payload)
        if topic == self.topics.dispatcher_status:
            self.dispatcher = status
        elif topic != self.topics.plant_status:
            self._agents[self.topics.inverter_in(topic)] = status.state
        else:
            if status.run not in ("", self.status.run):
                self._forget()
            self.status_at = (
                self.status_at if status.state == self.status.state else time.monotonic()
            )
            self.status = (
                status if status.run else self.status.model_copy(update={"state": status.state})
            )

    def _take_plant(self, _topic: str, payload: bytes) -> None:
        report = decode(PlantTelemetry, payload)
        if report.run != self.status.run or (self._plant and report.step <= self._plant.step):
            return
        if self._plant:
            shown = sorted(self._inverters.items())[:MOST_CURVES]
            buses = dict(list(self._plant.buses.items())[:MOST_CURVES])
            self._history.append(
                {
                    "t": self._plant.t,
                    "f": {
                        name: bus.f if bus.v > READABLE_VOLTAGE else None
                        for name, bus in buses.items()
                    },
                    "v": {name: bus.v for name, bus in buses.items()},
                    "p": {name: own.p for name, (own, _) in shown},
                }
            )
        self._plant = report

    def _take_inverter(self, topic: str, payload: bytes) -> None:
        report = decode(Telemetry, payload)
        name = self.topics.inverter_in(topic)
        if report.run == self.status.run and (
            name not in self._inverters or report.step > self._inverters[name][0].step
        ):
            self._inverters[name] = report, time.monotonic()

    def _take_log(self, _topic: str, payload: bytes) -> None:
        word = decode(Tick, payload)
        for message in map(
            json.loads, word.log.splitlines() if word.run == self.status.run else ()
        ):
            try:
                if message["kind"] == "telemetry":
                    self._links[message["from"]] = (
                        None if message["lost"] else message["delivered"] - message["sent"]
                    )
            except (KeyError, TypeError):
                raise ValueError("it is not a line of the message log") from None

    def snapshot(self, since: float) -> dict[str, Any]:
        """The present state, with the history after `since`."""
        now = time.monotonic()
        return {
            "status": self.status.model_dump(),
            "dispatcher": self.dispatcher.state,
            "plant": self._plant and self._plant.model_dump(),
            "inverters": {
                name: report.model_dump()
                | {
                    "age": now - heard,
                    "agent": self._agents.get(name),
                    "delay": self._links.get(name),
                }
                for name, (report, heard) in self._inverters.items()
            },
            "history": [point for point in self._history if point["t"] > since],
        }
