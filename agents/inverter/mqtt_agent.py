"""All that a group of agents says and hears on MQTT: its part of the tick protocol."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from kappagrid.broker.fastlink.control import Welcome
from kappagrid.broker.mqtt.client import Batch
from kappagrid.broker.mqtt.mailbox import Mailbox
from kappagrid.broker.mqtt.messages import (
    AgentReport,
    InverterCommand,
    PeerMessage,
    PolicyOutput,
    RoleState,
    Status,
    Telemetry,
    Tick,
    decode,
    encode,
)
from kappagrid.broker.mqtt.session import Handler, Session
from kappagrid.broker.run_config import RunConfig
from kappagrid.scenarios.schema.events import BaseCommand, Dispatch

from .group import Group

_PEER_MESSAGES_KEPT = 1000
_POLL_EVERY = 0.2
"""Wall seconds between two turns of the loop, for agents that wait for no tick."""


class Ended(Exception):
    """The plant has said goodbye."""


def _may_be_commanded(group: Group) -> bool:
    scenario = group.scenario
    return bool(
        scenario.secondary.policy
        or any(unit.commands.fallback for unit in group.units)
        or any(isinstance(e, Dispatch) and e.dispatch in group.index for e in scenario.events)
    )


class MqttAgent(ABC):
    def __init__(self, group: Group, config: RunConfig) -> None:
        self.group, self.scenario, self.config = group, group.scenario, config
        self.topics, names = config.topics, group.names
        self.mailbox: Mailbox[BaseCommand] = Mailbox("", names)
        self.step = 0
        """The first step at which a command can still take effect."""
        self.welcome: Welcome | None = None
        self._from_peers: dict[str, dict[int, PeerMessage]] = {
            name: {} for name in group.deliveries.links if name not in names
        }
        """Messages from other processes, by sender and step, until they are put on their links."""
        self._passed_until = dict.fromkeys(self._from_peers, -1)
        self._needs_tick = bool(self._from_peers) or _may_be_commanded(group)
        """If False, no tick can bring it a message, so only the plant waits for ticks."""
        self._poll_at = 0.0
        topics = self.topics
        handlers: dict[str, Handler] = {topics.command(name): self._take_command for name in names}
        handlers |= {topics.agents_tick: self._take_tick} if self._needs_tick else {}
        handlers |= {topics.peer(name): self._take_peer for name in self._from_peers}
        self.session = Session(config.broker, handlers, topics.status(names[0]))

    @abstractmethod
    def _check_ended(self) -> bool:
        """Raises `Ended` once the run is over for these agents, and gives False until then."""

    @abstractmethod
    def _send_logged(self) -> None:
        """Hand what the group has logged to the plant."""

    def _take_welcome(self, welcome: Welcome) -> None:
        self.welcome, self.mailbox.run = welcome, welcome.run
        self.session.checks_silence = self._needs_tick or welcome.realtime
        for name, received in self._from_peers.items():
            self._from_peers[name] = {
                at: message for at, message in received.items() if message.run == welcome.run
            }

    def _status(self, state: RoleState) -> None:
        for name in self.group.names:
            self.session.retain(
                self.topics.status(name), encode(Status(state=state, run=self.group.run))
            )

    async def _wait_for(self, condition: Callable[[], object]) -> None:
        """No time limit is needed: the plant has one, and its heartbeat is watched."""
        while not await self.session.until(lambda: self._check_ended() or condition(), 60):
            pass

    async def _tick(self, step: int, realtime: bool) -> None:
        group, mailbox = self.group, self.mailbox
        reports = group.telemetry(step, self.session.dropped)
        group.look_at_limits(step)
        mailbox.expect(step)
        self._pass_on_peers(step)
        if all(runner.worker.trusted for runner in group.runners.values()):
            peer_messages = group.decide(step, reports)
        else:
            # A user's policy may be slow, and the heartbeat must go on meanwhile.
            peer_messages = await asyncio.to_thread(group.decide, step, reports)
        for name, values in peer_messages.items():
            group.receive_peer_message(name, step, values)
        self.session.announce(self._batch(step, reports, peer_messages))
        self._send_logged()

        def all_in() -> bool:
            speakers = mailbox.tick.speakers if mailbox.tick else []
            return mailbox.complete() and all(
                step in self._from_peers[name] for name in speakers if name in self._from_peers
            )

        if realtime:
            await self.session.poll()
        elif not self._needs_tick:
            if self.session.is_sending or time.monotonic() > self._poll_at:
                await self.session.poll()
                self._check_ended()
                self._poll_at = time.monotonic() + _POLL_EVERY
        else:
            await self._wait_for(all_in)
            for name, command, stamp in mailbox.commands():
                group.receive(name, command, stamp, step)

    def _batch(
        self, step: int, reports: list[Telemetry], peer_messages: dict[str, dict[str, Any]]
    ) -> Batch:
        topics, group = self.topics, self.group
        batch = [
            (topics.peer(name), encode(PeerMessage(run=group.run, step=step, values=values)))
            for name, values in peer_messages.items()
        ]
        for report in reports:
            if report.name in group.runners:
                output = PolicyOutput(sent=peer_messages.get(report.name))
                report = AgentReport(**vars(report), policy=output)
            batch.append((topics.telemetry(report.name), encode(report)))
        return batch

    def _pass_on_peers(self, step: int) -> None:
        """Put the messages of earlier ticks on their links."""
        for name, received in self._from_peers.items():
            for sent in sorted(sent for sent in received if sent < step):
                self.group.receive_peer_message(name, sent, received.pop(sent).values)
                self._passed_until[name] = sent

    def _take_tick(self, topic: str, payload: bytes) -> None:
        if self.welcome:
            self.mailbox.take_tick(topic, payload)
            if self.welcome.realtime and self.group.runners:
                self.group.deliveries.cut(set(decode(Tick, payload).cut))

    def _take_command(self, topic: str, payload: bytes) -> None:
        command = decode(InverterCommand, payload)
        name = self.topics.inverter_in(topic)
        welcome = self.welcome
        if reason := self.scenario.refuse_command(name, command):
            raise ValueError(reason)
        if not welcome or not (
            command.stamp.run == welcome.run if command.stamp else welcome.realtime
        ):
            raise ValueError("only a real-time run takes commands from other clients")
        if welcome.realtime:
            self.group.receive(name, command, command.stamp, self.step)
            if not command.stamp and (record := self.group.on_applied):
                at = self.scenario.time(self.step)
                record({"at": at, "dispatch": name, **command.content(), "by_hand": True})
        elif command.stamp:
            self.mailbox.take_command(name, command, command.stamp)

    def _take_peer(self, topic: str, payload: bytes) -> None:
        message, name = decode(PeerMessage, payload), self.topics.inverter_in(topic)
        if self.welcome and message.run != self.welcome.run:
            raise ValueError("it belongs to another run")
        received = self._from_peers[name]
        if message.step > self._passed_until[name]:
            received[message.step] = message
        if len(received) > _PEER_MESSAGES_KEPT:
            del received[min(received)]
