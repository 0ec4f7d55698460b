"""Commands on their way to a group of inverters, and which of them are still to be applied."""

import heapq
from collections.abc import Iterator

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.mqtt.messages import Stamp
from kappagrid.scenarios.schema.events import BaseCommand
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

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
_AFTER_THE_DISPATCHER = 2**61


class Inbox:
    """Staleness is judged for each subject: a late P still counts after a newer Q or mode."""

    def __init__(self, scenario: Scenario, units: list[Inverter], step: int) -> None:
        self.scenario, self.units = scenario, units
        self.discarded = [0] * len(units)
        self.command_age: list[float | None] = [None] * len(units)
        self._waiting: list[tuple[int, int, int, int, int, BaseCommand, bool]] = []
        self._count = 0
        self._newest: list[dict[str, tuple[int, int]]] = [{} for _ in units]
        self._silent_at: dict[int, int] = {}
        for n in range(len(units)):
            self._note_contact(n, step)

    def add(self, n: int, command: BaseCommand, stamp: Stamp | None, step: int) -> None:
        """With no stamp, the command comes from another client, and is due now."""
        due, sent, rank = (
            (stamp.due, stamp.sent, stamp.rank)
            if stamp
            else (step, step, _AFTER_THE_DISPATCHER + self._count)
        )
        heapq.heappush(self._waiting, (due, sent, rank, self._count, n, command, bool(stamp)))
        self._count += 1

    def next_step(self) -> int:
        """When something is next due."""
        return min(
            self._waiting[0][0] if self._waiting else NEVER,
            min(self._silent_at.values(), default=NEVER),
        )

    def due(self, step: int) -> Iterator[tuple[int, BaseCommand]]:
        while self._waiting and self._waiting[0][0] <= step:
            _, sent, rank, _, n, command, stamped = heapq.heappop(self._waiting)
            age = self.scenario.time(step - sent)
            oldest = self.units[n].commands.max_age
            if oldest is not None and age > oldest:
                self.discarded[n] += 1
                continue
            if stamped:
                self._note_contact(n, step)
            if fresh := self._fresh_part(n, command, (sent, rank)):
                self.command_age[n] = age
                yield n, fresh
        for n in [n for n, silent_at in self._silent_at.items() if silent_at <= step]:
            del self._silent_at[n]
            limits = self.units[n].commands
            yield n, BaseCommand(mode=limits.fallback, ramp=limits.fallback_ramp)

    def _note_contact(self, n: int, step: int) -> None:
        if (limits := self.units[n].commands).fallback:
            self._silent_at[n] = step + self.scenario.steps(limits.silence)

    def _fresh_part(
        self, n: int, command: BaseCommand, written: tuple[int, int]
    ) -> BaseCommand | None:
        newest, values = self._newest[n], _values(command, self.units[n])
        fresh = {
            key: value
            for key, value in values.items()
            if written > newest.get(_SUBJECTS[key], (-1, 0))
        }
        newest.update((_SUBJECTS[key], written) for key in fresh)
        if len(fresh) == len(values):
            return command if fresh else None
        self.discarded[n] += 1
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
