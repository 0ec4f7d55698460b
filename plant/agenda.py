"""Actions that are planned for later steps."""

import heapq
from collections.abc import Callable

from kappagrid.broker.fastlink.buffers import NEVER

AUTOMATIC, EVENT = range(2)
"""Ranks. At one step, the plant's own actions come before events and commands."""


class Agenda:
    def __init__(self) -> None:
        self._waiting: list[tuple[int, int, int, Callable[[], None]]] = []
        self._count = 0
        self.now = 0
        """The step at which the present action is being done."""

    @property
    def next_step(self) -> int:
        return self._waiting[0][0] if self._waiting else NEVER

    def plan(self, step: int, action: Callable[[], None], rank: int = EVENT) -> None:
        self._count += 1
        heapq.heappush(self._waiting, (step, rank, self._count, action))

    def do_until(self, step: int) -> None:
        """Do all that is due at this step, also what those actions plan for it."""
        self.now = step
        while self._waiting and self._waiting[0][0] <= step:
            heapq.heappop(self._waiting)[-1]()
