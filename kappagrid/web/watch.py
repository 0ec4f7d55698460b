"""What the dashboard knows of a run, from its MQTT messages alone."""

import time
from contextlib import suppress
from typing import Any

from kappagrid.broker.mqtt.display import Ending, Layout
from kappagrid.broker.mqtt.messages import (
    InverterCommand,
    PlantTelemetry,
    Refusal,
    Status,
    Telemetry,
    Tick,
    decode,
    decode_plant_command,
)
from kappagrid.broker.mqtt.session import Handler
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.figures.command_words import in_words
from kappagrid.scenarios.schema.secondary import DISPATCHER, PLANT
from kappagrid.timeout import Patience

from .history import History
from .journal import Journal
from .links import LinkMonitor

_SILENT_TICKS, _SILENT_SECONDS = 3, 1.0
"""A role that lags the plant by the sum of both, in simulated time, counts as absent."""
_LINGER, _LOST_AFTER = 2.0, 20.0
_FINISHING = 120.0
"""How long the plant may take to write its result."""


class Watch:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.layout: Layout | None = None
        self.status = Status(state="waiting")
        self.dispatcher = Status(state="waiting")
        self.status_at = time.monotonic()
        self._silence = Patience()
        self._agents: dict[str, str] = {}
        self._forget()

    def _forget(self) -> None:
        self._plant: PlantTelemetry | None = None
        self._inverters: dict[str, tuple[Telemetry, float]] = {}
        self._earlier: dict[str, Telemetry] = {}
        self._tick = Tick(run="", step=0)
        self._tick_at: float | None = None
        self._links, self._history, self.journal = LinkMonitor(), History(), Journal()
        self.ending: Ending | None = None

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
            topics.plant_result: self._take_ending,
            topics.plant_command: self._take_command,
            topics.every("command"): self._take_command,
            topics.every("refusal"): self._take_refusal,
            f"{topics.root}/+/refusal": self._take_refusal,
        }

    def is_over(self, has_broker: bool) -> bool:
        """Whether the run has ended. One in real time goes on, however long the broker is away."""
        if self.status.state in ("finished", "failed"):
            # With no telemetry, the status may be an earlier run's, and the next about to start.
            last = (_LINGER if self.ending else _FINISHING) if self._plant else _LOST_AFTER
            return time.monotonic() - self.status_at > last
        if self.status.realtime if not has_broker else self.status.state == "waiting":
            self._silence.renew()
        return self._silence.waited() > _LOST_AFTER

    def _take_layout(self, _topic: str, payload: bytes) -> None:
        self.layout = decode(Layout, payload)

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

    @property
    def t(self) -> float:
        return self._plant.t if self._plant else 0.0

    @property
    def absent(self) -> list[str]:
        """The inverters whose agent the plant has lost."""
        return self._plant.absent if self._plant else []

    def _is_silent(self, since: float | None) -> bool:
        period = self.layout.period if self.layout else 0.0
        return since is not None and self.t - since > _SILENT_TICKS * period + _SILENT_SECONDS

    def dispatcher_state(self) -> str:
        """While the plant runs, it is `running` or `absent`."""
        state = self.dispatcher.state
        if self.status.state != "running":
            return state
        return state if state == "running" and not self._is_silent(self._tick_at) else "absent"

    def _health(self, report: Telemetry) -> str:
        if report.name in self.absent or self._agents.get(report.name) in ("lost", "failed"):
            return "lost"
        return "silent" if self._is_silent(report.t) else report.state

    def _take_plant(self, _topic: str, payload: bytes) -> None:
        report = decode(PlantTelemetry, payload)
        self._silence.renew()
        if report.run != self.status.run or (self._plant and report.step <= self._plant.step):
            return
        if self._plant and self.layout:
            # By now the inverters have reported that tick too.
            powers = {unit.name: self._power(unit.name) for unit in self.layout.inverters}
            self._history.add(self._plant, powers, [source.name for source in self.layout.sources])
        self._plant = report
        self._tick_at = report.t if self._tick_at is None else self._tick_at
        self._history.tick(report.t)
        self._note_changes(report)

    def _power(self, name: str) -> float | None:
        """At the plant's last tick. An inverter may have reported the next one already."""
        newest = self._inverters[name][0] if name in self._inverters else None
        for report in (newest, self._earlier.get(name)):
            if report and report.t <= self.t:
                return report.p if self._health(report) == report.state else None
        return None

    def _note_changes(self, plant: PlantTelemetry) -> None:
        t, follow = plant.t, self.journal.follow
        for name, breaker in plant.breakers.items():
            follow(t, name, "breaker", "closed" if breaker.closed else "opened")
        for name, (report, _) in self._inverters.items():
            health = self._health(report)
            cause = f" by {report.tripped_by}" if health == "tripped" else ""
            follow(t, name, "health", health + cause, "" if health == "running" else "bad")
            follow(t, name, "mode", f"now in {report.mode}")
        state = self.dispatcher_state()
        follow(t, DISPATCHER, "health", state, "" if state == "running" else "bad")

    def _take_inverter(self, topic: str, payload: bytes) -> None:
        report = decode(Telemetry, payload)
        name = self.topics.inverter_in(topic)
        if report.run == self.status.run and (
            name not in self._inverters or report.step > self._inverters[name][0].step
        ):
            self._earlier[name] = self._inverters.get(name, (report,))[0]
            self._inverters[name] = report, time.monotonic()

    def _take_log(self, _topic: str, payload: bytes) -> None:
        tick = decode(Tick, payload)
        if tick.run != self.status.run or (self._tick.run and tick.step <= self._tick.step):
            return
        self._links.take(tick.log)
        for command in tick.by_hand:
            self.journal.add(self.t, *in_words({"dispatcher": command}), "hand")
        for name, doing in tick.reclosing.items():
            if doing != self._tick.reclosing.get(name, doing):
                self.journal.add(self.t, name, doing)
        self._tick, self._tick_at = tick, self.t

    def _take_ending(self, _topic: str, payload: bytes) -> None:
        if self.status.state not in ("waiting", "running"):
            self.ending, self.status_at = decode(Ending, payload), time.monotonic()

    def _take_command(self, topic: str, payload: bytes) -> None:
        """Note any client's command. A wrong one is left to its receiver, which refuses it."""
        if b'"stamp"' in payload:
            return
        with suppress(ValueError):
            if topic == self.topics.plant_command:
                self.journal.add_event(self.t, decode_plant_command(payload)[0])
            else:
                name, command = self.topics.inverter_in(topic), decode(InverterCommand, payload)
                for unit in self.layout.inverters if self.layout else ():
                    if unit.name == name:
                        self.journal.add_command(self.t, unit, command)

    def _take_refusal(self, topic: str, payload: bytes) -> None:
        reason = decode(Refusal, payload).reason
        self.journal.add(self.t, self.topics.inverter_in(topic), f"refused: {reason}", "alert")

    def _link_states(self) -> list[dict[str, Any]]:
        if not self.layout:
            return []
        names = [*(unit.name for unit in self.layout.inverters), PLANT]
        cut = {frozenset(ends) for ends in self._tick.cut}
        return [
            {"ends": ends, "cut": frozenset(ends) in cut} | self._links.figures(*ends)
            for ends in (*((name, DISPATCHER) for name in names), *self.layout.neighbours)
        ]

    def snapshot(self, since: float) -> dict[str, Any]:
        """The present state, with the history after `since`."""
        now, dispatcher = time.monotonic(), self.dispatcher_state()
        return {
            "status": self.status.model_dump(),
            "dispatcher": dispatcher,
            "speed": self._history.speed(),
            "plant": self._plant and self._plant.model_dump(),
            "reclosing": self._tick.reclosing if dispatcher == "running" else {},
            "links": self._link_states(),
            "inverters": {
                name: report.model_dump()
                | {
                    "age": now - heard,
                    "agent": self._agents.get(name),
                    "health": self._health(report),
                    "delay": self._links.delay(name),
                }
                for name, (report, heard) in self._inverters.items()
            },
            "history": self._history.after(since),
            "ending": self.ending
            and self.ending.model_dump() | {"report": bool(self.ending.report)},
        }
