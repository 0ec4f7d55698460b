"""Commands on their way to a group of inverters, and which of them are still worth obeying."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator

from kappagrid.broker.link.wire import NEVER
from kappagrid.broker.mqtt.messages import Stamp
from kappagrid.scenarios.schema.events import Order
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

_SUBJECTS = {
    "kappa": ("mode", "kappa_v", "kappa_theta"),
    "setpoint": ("setpoint",),
    "frequency": ("frequency_offset",),
    "voltage": ("voltage_offset",),
}
_AFTER_THE_DISPATCHER = 2**61


class Inbox:
    """Staleness is judged for each subject: a late set-point still counts after a newer mode."""

    def __init__(self, scenario: Scenario, units: list[Inverter], step: int) -> None:
        self.scenario, self.units = scenario, units
        self.discarded = [0] * len(units)
        self.command_age: list[float | None] = [None] * len(units)
        self._waiting: list[tuple[int, int, int, int, int, Order, bool]] = []
        self._count = itertools.count()
        self._newest: list[dict[str, tuple[int, int]]] = [
            defaultdict(lambda: (-1, 0)) for _ in units
        ]
        self._silent_at: dict[int, int] = {}
        for n in range(len(units)):
            self._heard(n, step)

    def add(self, n: int, order: Order, stamp: Stamp | None, step: int) -> None:
        """With no stamp, the order comes from another client, and is due now."""
        due, sent, rank = (
            (stamp.due, stamp.sent, stamp.rank)
            if stamp
            else (step, step, _AFTER_THE_DISPATCHER + next(self._count))
        )
        heapq.heappush(self._waiting, (due, sent, rank, next(self._count), n, order, bool(stamp)))

    def next_step(self) -> int:
        """When something is next due."""
        return min(
            self._waiting[0][0] if self._waiting else NEVER,
            min(self._silent_at.values(), default=NEVER),
        )

    def due(self, step: int) -> Iterator[tuple[int, Order]]:
        while self._waiting and self._waiting[0][0] <= step:
            _, sent, rank, _, n, order, stamped = heapq.heappop(self._waiting)
            age = self.scenario.time(step - sent)
            oldest = self.units[n].commands.max_age
            if oldest is not None and age > oldest:
                self.discarded[n] += 1
                continue
            if stamped:
                self._heard(n, step)
            if fresh := self._fresh_part(n, order, (sent, rank)):
                self.command_age[n] = age
                yield n, fresh
        for n in [n for n, silent_at in self._silent_at.items() if silent_at <= step]:
            del self._silent_at[n]
            limits = self.units[n].commands
            yield n, Order(mode=limits.fallback, ramp=limits.fallback_ramp)

    def _heard(self, n: int, step: int) -> None:
        if (limits := self.units[n].commands).fallback:
            self._silent_at[n] = step + self.scenario.steps(limits.silence)

    def _fresh_part(self, n: int, order: Order, written: tuple[int, int]) -> Order | None:
        newest, fresh = self._newest[n], False
        stale: dict[str, None] = {}
        for subject, keys in _SUBJECTS.items():
            if all(getattr(order, key) is None for key in keys):
                continue
            if written > newest[subject]:
                newest[subject], fresh = written, True
            else:
                stale |= dict.fromkeys(keys)
        self.discarded[n] += bool(stale)
        return (order.model_copy(update=stale) if stale else order) if fresh else None
