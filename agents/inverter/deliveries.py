"""All that is on its way to the agents of a group, in one queue in the order of time.

Times count the solver's steps.
"""

import copy
import heapq
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from kappagrid.broker.channel import ChannelModel
from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.mqtt.messages import Stamp
from kappagrid.scenarios.schema.events import BaseCommand
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

from ..policies.interface import Neighbour

_MESSAGE, _COMMAND, _SILENCE = range(3)
"""The kinds of delivery, in their order within a step. Policies run after the first."""
_AFTER_THE_DISPATCHER = 2**61
"""The rank of another client's command."""
_SUBJECTS = {
    "kappa_v": "kappa_v",
    "kappa_theta": "kappa_theta",
    "id": "active",
    "p": "active",
    "iq": "reactive",
    "q": "reactive",
    "frequency_offset": "frequency_offset",
    "voltage_offset": "voltage_offset",
}
"""What each key sets. A current and a power on one axis replace each other."""


class _Delivery(NamedTuple):
    step: int
    """When its receiver can first act on it: a sample, or for a neighbour's message a tick.

    So the kernel never stops for a message that commands nothing.
    """
    kind: int
    arrival: int
    sent: int
    rank: int
    serial: int
    receiver: int
    content: Any


class Receiver:
    """What one agent keeps of its deliveries."""

    def __init__(self, unit: Inverter) -> None:
        self.unit = unit
        self.discarded = 0
        self.command_age: float | None = None
        self.silent_at = NEVER
        """When it takes its `fallback` mode, unless the dispatcher is heard before."""
        self.unread: list[_Delivery] = []
        self.heard: dict[str, tuple[int, int, Neighbour]] = {}
        """For each neighbour: when its newest message was sent and first seen, and that message."""
        self._newest: dict[str, tuple[int, int]] = {}

    def fresh_part(self, command: BaseCommand, written: tuple[int, int]) -> BaseCommand | None:
        """Staleness is judged for each subject: a late P still counts after a newer Q or mode."""
        newest, values = self._newest, _values(command, self.unit)
        fresh = {
            key: value
            for key, value in values.items()
            if written > newest.get(_SUBJECTS[key], (-1, 0))
        }
        newest.update((_SUBJECTS[key], written) for key in fresh)
        if len(fresh) == len(values):
            return command if fresh else None
        self.discarded += 1
        if not fresh:
            return None
        setpoint = {key: fresh.pop(key) for key in Setpoint.model_fields if key in fresh}
        emptied = dict.fromkeys(BaseCommand.model_fields.keys() - {"ramp"})
        rest = {"setpoint": Setpoint(**setpoint)} if setpoint else {}
        return command.model_copy(update={**emptied, **fresh, **rest})


def _values(command: BaseCommand, unit: Inverter) -> dict[str, float]:
    """All that a command sets, with its mode as the two κ values."""
    values: dict[str, float] = {}
    if command.mode:
        values["kappa_v"], values["kappa_theta"] = unit.kappa(command.mode)
    given = vars(command) | (vars(command.setpoint) if command.setpoint else {})
    return values | {key: given[key] for key in _SUBJECTS if given.get(key) is not None}


class Deliveries:
    def __init__(
        self, scenario: Scenario, units: list[Inverter], listeners: Container[str], step: int
    ) -> None:
        """It begins at `step`. `listeners` names the units that run a policy."""
        self.scenario = scenario
        self.receivers = [Receiver(unit) for unit in units]
        self.links: dict[str, list[tuple[int, ChannelModel]]] = {}
        """From each sender. They are modelled here, so a sender need not know its receivers."""
        for n, name in enumerate(unit.name for unit in units):
            for sender in scenario.graph[name] if name in listeners else ():
                self.links.setdefault(sender, []).append((n, ChannelModel(scenario, sender, name)))
        agents = scenario.secondary.distributed
        self._memory = agents and agents.forget_after and scenario.steps(agents.forget_after)
        self._period, self._substeps = scenario.steps(scenario.secondary.period), scenario.substeps
        self._queue: list[_Delivery] = []
        self._count = 0
        for n in range(len(units)):
            self._note_contact(n, step)

    def add_command(self, n: int, command: BaseCommand, stamp: Stamp | None, step: int) -> None:
        """With no stamp, the command comes from another client, and is due now."""
        due, sent, rank = (
            (stamp.due, stamp.sent, stamp.rank)
            if stamp
            else (step, step, _AFTER_THE_DISPATCHER + self._count)
        )
        sample = _round_up(max(due, step), self._substeps)
        self._add(sample, _COMMAND, due, sent, rank, n, (command, bool(stamp)))

    def add_message(self, sender: str, sent: int, values: dict[str, Any]) -> None:
        """Put a message on its links, after the policies of its tick have run.

        A sender's messages must come in order.
        """
        is_flat = all(type(value) is float for value in values.values())
        for n, link in self.links.get(sender, ()):
            copied = dict(values) if is_flat else copy.deepcopy(values)
            if link.tampering:
                copied |= link.tampering.changes(self.scenario.time(sent), copied)
            for arrival in link.carry(sent, "peer"):
                tick = _round_up(max(arrival, sent + 1), self._period)
                self._add(tick, _MESSAGE, arrival, sent, 0, n, (sender, copied))

    def cut(self, pairs: Container[tuple[str, str]]) -> None:
        """Cut the links between these ends, which are in alphabetical order, and no others."""
        for links in self.links.values():
            for _, link in links:
                link.is_cut = tuple(sorted((link.sender, link.receiver))) in pairs

    def next_step(self) -> int:
        """When something is next due."""
        while self._queue and self._is_void(self._queue[0]):
            heapq.heappop(self._queue)
        return self._queue[0].step if self._queue else NEVER

    def neighbours(self, n: int, step: int) -> dict[str, Neighbour]:
        """The newest message from each neighbour that has not been forgotten by this tick."""
        while self.next_step() <= step and self._queue[0].kind == _MESSAGE:
            message = heapq.heappop(self._queue)
            self.receivers[message.receiver].unread.append(message)
        receiver = self.receivers[n]
        heard, weights = receiver.heard, self.scenario.graph[receiver.unit.name]
        for message in receiver.unread:
            (sender, values), sent = message.content, message.sent
            if message.step <= step and (sender not in heard or sent > heard[sender][0]):
                neighbour = Neighbour(values, self.scenario.time(sent), weights[sender])
                heard[sender] = sent, step, neighbour
        # In real time a relay hands out commands ahead of the tick that its policy has reached.
        receiver.unread = [message for message in receiver.unread if message.step > step]
        return {
            name: heard[name][2]
            for name in weights
            if name in heard and not (self._memory and step - heard[name][1] > self._memory)
        }

    def commands(self, step: int) -> Iterator[tuple[int, BaseCommand]]:
        """Deliver all that is due by this sample, and give the commands to apply."""
        while self.next_step() <= step:
            delivery = heapq.heappop(self._queue)
            receiver = self.receivers[delivery.receiver]
            if delivery.kind == _MESSAGE:
                receiver.unread.append(delivery)
            elif delivery.kind == _SILENCE:
                limits, receiver.silent_at = receiver.unit.commands, NEVER
                fallback = BaseCommand(mode=limits.fallback, ramp=limits.fallback_ramp)
                yield delivery.receiver, fallback
            elif command := self._accepted(delivery, step):
                yield delivery.receiver, command

    def _accepted(self, delivery: _Delivery, step: int) -> BaseCommand | None:
        receiver, (command, is_stamped) = self.receivers[delivery.receiver], delivery.content
        age, oldest = self.scenario.time(step - delivery.sent), receiver.unit.commands.max_age
        if oldest is not None and age > oldest:
            receiver.discarded += 1
            return None
        if is_stamped:
            self._note_contact(delivery.receiver, step)
        if fresh := receiver.fresh_part(command, (delivery.sent, delivery.rank)):
            receiver.command_age = age
        return fresh

    def _note_contact(self, n: int, step: int) -> None:
        receiver = self.receivers[n]
        if (limits := receiver.unit.commands).fallback:
            receiver.silent_at = due = step + self.scenario.steps(limits.silence)
            self._add(_round_up(due, self._substeps), _SILENCE, due, step, 0, n, None)

    def _is_void(self, delivery: _Delivery) -> bool:
        """Whether it is the end of a silence that the dispatcher has broken since."""
        return (
            delivery.kind == _SILENCE
            and delivery.arrival != self.receivers[delivery.receiver].silent_at
        )

    def _add(
        self, step: int, kind: int, arrival: int, sent: int, rank: int, n: int, content: object
    ) -> None:
        self._count += 1
        delivery = _Delivery(step, kind, arrival, sent, rank, self._count, n, content)
        heapq.heappush(self._queue, delivery)


def _round_up(step: int, multiple: int) -> int:
    return step + -step % multiple
