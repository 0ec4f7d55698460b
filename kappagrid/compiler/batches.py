"""Batches: elements that share their machine code, and so run together on vector lanes.

A large batch is cut into parts, and other threads are offered all but the first. No two parts write
to the same place, so the bits depend neither on the cuts nor on who takes a part.
"""

from typing import Annotated

from .jit import (
    Floats,
    Integers,
    KernelRecord,
    Records,
    address,
    call_lanes,
    inline,
    kernel,
    routine,
    system,
)

MOST_STAGES, MOST_THREADS = 8, 16


class Batch(KernelRecord):
    first: int  # where its blocks begin in the memory
    count: int  # of its elements
    parts: int  # 0 while no other thread helps
    functions: Annotated[
        Integers, MOST_STAGES
    ]  # the address for each stage, or 0 for one that does nothing
    lanes: int
    slots: int  # of each element
    jobs: int  # the address of the second part's job, which the later parts' follow
    cuts: Annotated[Integers, MOST_THREADS + 1]  # the first element of each part, and then `count`


JOB_BYTES = 128
"""Two cache lines, as processors fetch them in pairs."""
_OFFERED, _DONE, _FUNCTION, _MEMORY, _COUNT, _TABLE, _NOW = range(0, 56, 8)
"""A job's words. `_DONE` is 0 until it has been done, and then 1 plus its alarm."""
_LOOKS = 4000
"""How often a thread looks for its turn before it gives way to others: some 100 µs."""


@inline
def _take(job: int) -> bool:
    """Do the job, unless another thread has taken it."""
    if not (system.load(job + _OFFERED) and system.exchange(job + _OFFERED, 0)):
        return False
    alarm = call_lanes(
        system.load(job + _FUNCTION),
        system.load(job + _MEMORY),
        system.load(job + _COUNT),
        system.load(job + _TABLE),
        system.load(job + _NOW),
    )
    system.store(job + _DONE, 1 + alarm)
    return True


@routine
def _run_in_parts(batch: Batch, function: int, memory: int, table: int, now: int) -> int:
    """A part that its thread has not begun by the end of the first is done here."""
    for part in range(1, batch.parts):
        job, first = batch.jobs + (part - 1) * JOB_BYTES, batch.cuts[part]
        system.store(job + _FUNCTION, function)
        system.store(job + _MEMORY, memory + 8 * batch.slots * first)
        system.store(job + _COUNT, batch.cuts[part + 1] - first)
        system.store(job + _TABLE, table)
        system.store(job + _NOW, now)
        system.store(job + _DONE, 0)
        system.store(job + _OFFERED, 1)
    alarm: int = call_lanes(function, memory, batch.cuts[1], table, now)
    for part in range(1, batch.parts):
        job, looks = batch.jobs + (part - 1) * JOB_BYTES, 0
        _take(job)
        while not system.load(job + _DONE):
            looks += 1
            system.pause()
            if looks > _LOOKS:
                system.give_way()
        alarm |= system.load(job + _DONE) - 1
    return alarm


@inline
def stage_alarms(batches: Records[Batch], memory: Floats, stage: int, table: int, now: int) -> int:
    """`table` is the address of the arrays' addresses. Returns the alarms of all lanes, as bits."""
    alarm = 0
    for n in range(len(batches)):
        batch = batches[n]
        function, first = batch.functions[stage], address(memory, batch.first)
        if function and batch.parts:
            alarm |= _run_in_parts(batch, function, first, table, now)
        elif function:
            alarm |= call_lanes(function, first, batch.count, table, now)
    return alarm


@inline
def run_stage(batches: Records[Batch], memory: Floats, stage: int, table: int, now: int) -> bool:
    """Returns whether any lane gave an alarm."""
    return stage_alarms(batches, memory, stage, table, now) != 0


@kernel
def help_out(job: int, patience: int) -> None:
    """Do the jobs that are offered at this address, until none comes for `patience` waits."""
    looks = 0
    while looks < patience * _LOOKS:
        looks = 0 if _take(job) else looks + 1
        system.pause()
        if looks % _LOOKS == _LOOKS - 1:
            system.give_way()
