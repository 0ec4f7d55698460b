"""One tick of the dispatcher, with no I/O: telemetry in through the links, commands out."""

import heapq
import itertools
import json
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kappagrid.broker.channel import ChannelModel
from kappagrid.broker.mqtt.messages import (
    Command,
    Observation,
    PlantTelemetry,
    Stamp,
    Switch,
    Telemetry,
    plant_event,
)
from kappagrid.broker.mqtt.values import Message, values_of, with_values
from kappagrid.errors import RunError
from kappagrid.scenarios.schema.events import BaseCommand, Dispatch, PlantEvent
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import DISPATCHER, PLANT


class Outgoing(NamedTuple):
    commands: list[tuple[str, BaseCommand, Stamp]]
    events: list[tuple[PlantEvent, Stamp]]
    log: str
    """Lines of `messages.jsonl`."""


class Dispatcher:
    def __init__(self, scenario: Scenario, run: str) -> None:
        self.scenario, self.run = scenario, run
        self.period = scenario.steps(scenario.secondary.period)
        ends = [*(unit.name for unit in scenario.inverters), PLANT]
        self.up = {name: ChannelModel(scenario, name, DISPATCHER) for name in ends}
        self.down = {name: ChannelModel(scenario, DISPATCHER, name) for name in ends}
        # Each agent draws these links' delays and losses. The same seeds repeat them for the log.
        self._between: dict[str, list[ChannelModel]] = {name: [] for name in scenario.graph}
        for receiver, senders in scenario.graph.items():
            for sender in senders:
                self._between[sender].append(ChannelModel(scenario, sender, receiver))
        planned = [
            (scenario.steps(e.at), n, e)
            for n, e in enumerate(scenario.events)
            if isinstance(e, Dispatch)
        ]
        self._planned = deque(sorted(planned, key=lambda entry: entry[:2]))
        self._listening = [unit.name for unit in scenario.inverters if unit.commands.fallback]
        self._on_the_way: list[tuple[int, int, str, Telemetry | PlantTelemetry]] = []
        self._count = 0
        self._inverters: dict[str, Telemetry] = {}
        self._plant: PlantTelemetry | None = None
        self._lines: list[str] = []
        self._fixed_parts: dict[tuple[ChannelModel, str], tuple[str, str]] = {}
        """The beginning and the end of a line of the log, for each link and kind of message."""
        self._last_time = -1, ""
        self._present: set[str] = set()

    def links_between(self, one: str, other: str) -> list[ChannelModel]:
        """In either direction. `one` is an inverter or the plant."""
        if other == DISPATCHER:
            return [self.up[one], self.down[one]]
        both = [*self._between.get(one, ()), *self._between.get(other, ())]
        return [link for link in both if {link.sender, link.receiver} == {one, other}]

    def observe(
        self,
        inverters: Iterable[Telemetry],
        plant: PlantTelemetry,
        peer_messages: Mapping[str, dict[str, Any]],
    ) -> Observation:
        """Send this tick's telemetry up its links, and return all that has arrived by now.

        `peer_messages` has the agents' messages to their neighbours, which only go into the log.
        """
        step, self._present = plant.step, set()
        reports: list[tuple[str, Telemetry | PlantTelemetry]] = [
            (report.name, report) for report in inverters
        ]
        for name, report in (*reports, (PLANT, plant)):
            self._present.add(name)
            report, changed = self._tampered(self.up[name], step, report)
            for arrival in self._carry(self.up[name], step, "telemetry", "", changed):
                self._count += 1
                heapq.heappush(self._on_the_way, (arrival, self._count, name, report))
            if name in peer_messages:
                self._log_peer_message(name, step, peer_messages[name])
        while self._on_the_way and self._on_the_way[0][0] <= step:
            *_, name, report = heapq.heappop(self._on_the_way)
            if isinstance(report, Telemetry):
                if name not in self._inverters or report.step > self._inverters[name].step:
                    self._inverters[name] = report
            elif self._plant is None or report.step > self._plant.step:
                self._plant = report
        seen = {name: self._inverters[name] for name in self.up if name in self._inverters}
        return Observation.model_construct(
            run=self.run, step=step, t=plant.t, inverters=seen, plant=self._plant
        )

    def is_tampered_with(self) -> bool:
        return any(link.tampering for link in self.up.values())

    def pass_over(self, step: int) -> None:
        """In place of `observe`, where nothing reads the telemetry: only log what becomes of it."""
        self._present = set(self.up)
        for link in self.up.values():
            self._carry(link, step, "telemetry", "", None)

    def _log_peer_message(self, sender: str, step: int, values: dict[str, Any]) -> None:
        t, content = self.scenario.time(step), f', "values": {json.dumps(values)}'
        for link in self._between[sender]:
            changed = link.tampering.changes(t, values) if link.tampering else None
            self._carry(link, step, "peer", content, changed)

    def _tampered(
        self, link: ChannelModel, sent: int, message: Message
    ) -> tuple[Message, dict[str, float]]:
        """The message as it will arrive, and those of its values that were changed."""
        if link.tampering is None:
            return message, {}
        changed = link.tampering.changes(self.scenario.time(sent), values_of(message))
        message = with_values(message, changed) if changed else message
        return message, {key: values_of(message)[key] for key in changed}

    def send(self, step: int, decided: Iterable[Command | Switch]) -> Outgoing:
        """Send the policy's commands, and the scenario's a tick early, down their links."""
        pending: list[tuple[int, int, str, BaseCommand | PlantEvent]] = []
        ranks = itertools.count(len(self.scenario.events))
        for command in decided:
            pending.append((step, next(ranks), *self._checked(command, step)))
        addressed = {receiver for _, _, receiver, _ in pending}
        pending += [
            (step, next(ranks), name, BaseCommand())
            for name in self._listening
            if name not in addressed
        ]
        held = []
        while self._planned and self._planned[0][0] < step + 2 * self.period:
            sent, rank, event = entry = self._planned.popleft()
            too_early = sent >= step + self.period and self.down[event.dispatch].has_memory
            if event.dispatch in self._present and not too_early:
                pending.append((sent, rank, event.dispatch, event))
            else:
                held.append(entry)
        self._planned.extendleft(reversed(held))

        out, serial = Outgoing([], [], ""), itertools.count()
        for sent, rank, receiver, content in pending:
            said = (
                content.content()
                if isinstance(content, BaseCommand)
                else content.model_dump(exclude={"at"}, exclude_none=True)
            )
            link, changed = self.down[receiver], None
            if isinstance(content, BaseCommand):
                content, changed = self._tampered(link, sent, content)
            kind, logged = (
                ("command", f', "command": {json.dumps(said)}') if said else ("heartbeat", "")
            )
            for due in self._carry(link, sent, kind, logged, changed):
                stamp = Stamp(
                    run=self.run, tick=step, serial=next(serial), sent=sent, rank=rank, due=due
                )
                if isinstance(content, BaseCommand):
                    out.commands.append((receiver, content, stamp))
                else:
                    out.events.append((content, stamp))
        log, self._lines = "".join(self._lines), []
        return out._replace(log=log)

    def _checked(
        self, command: Command | Switch, step: int
    ) -> tuple[str, BaseCommand | PlantEvent]:
        content: BaseCommand | PlantEvent
        try:
            if isinstance(command, Command):
                receiver, content = command.inverter or "", command
                reason = (
                    self.scenario.refuse_command(receiver, command)
                    if receiver
                    else "it names no inverter; write Command(inverter=NAME, ...)"
                )
            else:
                receiver = PLANT
                content = plant_event(command.model_dump(exclude_none=True))
                reason = self.scenario.refuse(content)
        except ValueError:
            reason = "a Switch has either `open`, or `close` with an optional `sync_check`"
        if reason:
            raise RunError(
                f"the policy's command at t = {self.scenario.time(step):g} s is wrong: {reason}"
            )
        return receiver, content

    def _written_time(self, step: int) -> str:
        """The time as text. It is cached, as most messages of a tick have the same time."""
        if step != self._last_time[0]:
            self._last_time = step, str(self.scenario.time(step))
        return self._last_time[1]

    def _carry(
        self,
        link: ChannelModel,
        sent: int,
        kind: str,
        content: str,
        changed: dict[str, float] | None,
    ) -> list[int]:
        """Send a message, and log its fate. `content` has more keys for its line of the log."""
        arrivals, time = link.carry(sent, kind), self._written_time
        if (link, kind) not in self._fixed_parts:
            self._fixed_parts[link, kind] = (
                f'{{"from": {json.dumps(link.sender)}, "to": {json.dumps(link.receiver)}, '
                f'"kind": "{kind}", "sent": ',
                f', "bytes": {link.size(kind)}',
            )
        head, size = self._fixed_parts[link, kind]
        content += f', "tampered": {json.dumps(changed)}' if changed else ""
        start, end = head + time(sent), f"{size}{content}}}\n"
        for n, arrival in enumerate(arrivals):
            again = ', "duplicate": true' if n else ""
            self._lines.append(f'{start}, "delivered": {time(arrival)}, "lost": false{again}{end}')
        if not arrivals:
            self._lines.append(f'{start}, "delivered": null, "lost": true{end}')
        return arrivals
