"""Threads that share the converters and the controllers of a large microgrid."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kappagrid.batches import JOB_BYTES, MOST_THREADS, help_out
from kappagrid.errors import InputError
from kappagrid.jit import Array, Record
from kappagrid.tracing.machine_code import aligned

_WORTH_A_THREAD = 100
"""Inverters. With fewer in a part, handing it over takes as long as doing it."""
_PATIENCE = 20
_NAP = 0.001
"""In seconds, while Python has the run."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(inverters: int, most: int | None) -> int:
    if forced := os.environ.get("KAPPAGRID_THREADS"):
        if forced not in map(str, range(1, MOST_THREADS + 1)):
            raise InputError(
                f"KAPPAGRID_THREADS is '{forced}'; set it from 1 to {MOST_THREADS}, or unset it"
            )
        return int(forced)
    return max(1, min(inverters // _WORTH_A_THREAD, usable_cores(), most or MOST_THREADS))


def _cuts(batch: Record, places: Array, parts: int) -> list[int]:
    """As even as can be, between two blocks whose elements do not write to the same place."""
    count, lanes = int(batch["count"]), int(batch["lanes"])
    allowed = np.arange(lanes, count, lanes)
    allowed = np.r_[0, allowed[places[allowed] != places[allowed - 1]], count]
    even = np.linspace(0, count, parts + 1)
    return sorted(set(allowed[abs(allowed - even[:, None]).argmin(axis=1)].tolist()))


@contextmanager
def sharing(batches: list[tuple[Record, Array]], threads: int, inverters: int) -> Iterator[None]:
    """Each batch comes with the place that each of its elements writes to, in order."""
    if threads == 1 or not inverters:
        yield
        return
    jobs, has_ended = aligned(np.zeros(threads * JOB_BYTES // 8)), threading.Event()

    def work(job: int) -> None:
        while not has_ended.wait(_NAP):
            help_out(job, _PATIENCE)

    first = jobs.ctypes.data
    helpers = [
        threading.Thread(target=work, args=(first + n * JOB_BYTES,), daemon=True, name="lanes")
        for n in range(threads - 1)
    ]
    least = min(_WORTH_A_THREAD / 2, inverters / threads)
    for batch, places in batches:
        cuts = _cuts(batch, places, max(1, min(threads, int(batch["count"] / least))))
        if len(cuts) > 2:
            batch["cuts"][: len(cuts)], batch["parts"], batch["jobs"] = cuts, len(cuts) - 1, first
    try:
        for helper in helpers:
            helper.start()
        yield
    finally:
        has_ended.set()
        for batch, _ in batches:
            batch["parts"] = 0
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
