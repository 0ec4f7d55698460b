"""Threads that share the converters and the controllers of a large microgrid."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from kappagrid.compiler.batches import JOB_BYTES, MOST_THREADS, Batch, help_out
from kappagrid.compiler.jit import Array
from kappagrid.compiler.tracing.machine_code import aligned
from kappagrid.errors import InputError

_WORTH_A_THREAD = 100
"""Inverters. With fewer in a part, handing it over takes as long as doing it."""
_PATIENCE = 20
_NAP = 0.001
"""In s: how long an idle thread sleeps before it looks for work again."""
_TRIAL_WORK, _SHORTEST_TRIAL = 400_000, 100
"""In inverter-steps, which is about 10 ms, and in steps."""
_BETWEEN_TRIALS = 40
_SETTING = "KAPPAGRID_THREADS"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(inverters: int, most: int | None) -> int:
    if forced := os.environ.get(_SETTING):
        if forced not in map(str, range(1, MOST_THREADS + 1)):
            raise InputError(
                f"{_SETTING} is '{forced}'; set it from 1 to {MOST_THREADS}, or unset it"
            )
        return int(forced)
    return max(1, min(inverters // _WORTH_A_THREAD, usable_cores(), most or MOST_THREADS))


def _cuts(batch: Batch, places: Array, parts: int) -> list[int]:
    """As even as can be, between two blocks whose elements do not write to the same place."""
    count, lanes = int(batch["count"]), int(batch["lanes"])
    allowed = np.arange(lanes, count, lanes)
    allowed = np.r_[0, allowed[places[allowed] != places[allowed - 1]], count]
    even = np.linspace(0, count, parts + 1)
    return sorted(set(allowed[abs(allowed - even[:, None]).argmin(axis=1)].tolist()))


class Trials:
    """Keeps the threads at work only while they save time.

    Between two cores that share no cache, a part can take longer to hand over than to do. The
    system may move a thread at any time, so the other way is tried again and again.
    """

    def __init__(self, share: Callable[[bool], None], steps: int) -> None:
        """A trial lasts that many steps."""
        self._share, self._trial = share, steps
        self._is_shared, self._steps, self._seconds = True, 0, 0.0
        self._to_beat: float | None = None
        """During a trial: the seconds for a step before it."""
        self.steps_left = steps

    def took(self, steps: int, seconds: float) -> None:
        self._steps, self._seconds = self._steps + steps, self._seconds + seconds
        self.steps_left -= steps
        if self.steps_left > 0:
            return
        cost, self._steps, self._seconds = self._seconds / self._steps, 0, 0.0
        if self._to_beat is None or cost > self._to_beat:
            self._is_shared = not self._is_shared
            self._share(self._is_shared)
        if self._to_beat is None:
            self._to_beat, self.steps_left = cost, self._trial
        else:
            self._to_beat, self.steps_left = None, _BETWEEN_TRIALS * self._trial


@contextmanager
def sharing(
    batches: list[tuple[Batch, Array]], threads: int, inverters: int
) -> Iterator[Trials | None]:
    """Each batch comes with the place that each of its elements writes to, in order.

    There are no trials where the user has set the number of threads.
    """
    if threads == 1 or not inverters:
        yield None
        return
    jobs = aligned(np.zeros(threads * JOB_BYTES // 8))
    is_wanted, has_ended = threading.Event(), threading.Event()

    def work(job: int) -> None:
        while is_wanted.wait() and not has_ended.wait(_NAP):
            help_out(job, _PATIENCE)

    first = jobs.ctypes.data
    helpers = [
        threading.Thread(target=work, args=(first + n * JOB_BYTES,), daemon=True, name="lanes")
        for n in range(threads - 1)
    ]
    least, cut_up = min(_WORTH_A_THREAD / 2, inverters / threads), []
    for batch, places in batches:
        cuts = _cuts(batch, places, max(1, min(threads, int(batch["count"] / least))))
        if len(cuts) > 2:
            batch["cuts"][: len(cuts)], batch["jobs"] = cuts, first
            cut_up.append((batch, len(cuts) - 1))

    def share(is_shared: bool) -> None:
        for batch, parts in cut_up:
            batch["parts"] = parts * is_shared
        (is_wanted.set if is_shared else is_wanted.clear)()

    try:
        for helper in helpers:
            helper.start()
        share(True)
        steps = max(_SHORTEST_TRIAL, _TRIAL_WORK // inverters)
        yield None if os.environ.get(_SETTING) else Trials(share, steps)
    finally:
        share(False)
        has_ended.set()
        is_wanted.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
