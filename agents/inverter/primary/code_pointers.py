"""How kernels reach the controllers' memory and machine code."""

from typing import Annotated

import numpy as np

from kappagrid.broker.fastlink.buffers import SLOTS
from kappagrid.compiler.batches import Batch, stage_alarms
from kappagrid.compiler.jit import (
    Arrays,
    Floats,
    Index,
    Indices,
    Integers,
    KernelRecord,
    LongIndex,
    Records,
    address,
    call_element,
    inline,
)

STEP, STEP_RUNNING, RETUNE, BEFORE, AFTER, MEAN = range(6)
"""The stages of a batch. The second serves while no agent is blocked. Those from `BEFORE` on are
the same code for every law."""
SAMPLES, REPLIES, DC_VOLTAGES = ARRAYS = range(3)
"""The columns of `Compiled.addresses`."""
FUNCTIONS = ("retune", "measure", "reset", "refine", "residual")
"""A law's traced functions that work on one controller, and not on a batch."""


class Place(KernelRecord):
    first: LongIndex  # where its slot 0 is in the memory
    lanes: LongIndex  # and how far apart its slots are
    port: Index  # its row in the sample buffers
    retune: int  # the addresses of `FUNCTIONS`, or 0 for one that does nothing
    measure: int
    reset: int
    refine: int
    residual: int


class Alarms(KernelRecord):
    """The bits by which the stages say that an action has acted."""

    stand_by: int
    order_start: int
    follow_ramps: int
    block: int


class LoopState(KernelRecord):
    busy_until: int  # from this sample on, no agent has anything to do before its law
    step: int  # which of the two stages serves now
    watched: int  # how many of the ports may be disconnected meanwhile
    with_dc: int  # how many of the ports have a DC link
    due: float  # the earliest of the agents' slots of this name
    last: int  # the last sample before the kernel returns to Python
    alarms: Alarms
    answer: int  # the address of `answer_samples`
    set_inputs: int  # and those of three actions on one controller
    start: int
    resume: int


class Compiled(Arrays):
    places: Records[Place]
    batches: Records[Batch]
    memory: Floats
    addresses: Annotated[Integers, 2]
    """The addresses of the sample buffers' arrays, for each of their slots."""
    ports: Indices
    """Each agent's row in the sample buffers. Those with a DC link come first."""
    loop: Records[LoopState]


@inline
def call(function: int, place: Place, memory: Floats) -> None:
    if function:
        call_element(function, address(memory, place.first), place.lanes)


@inline
def run(compiled: Compiled, stage: int, step: int) -> int:
    table = address(compiled.addresses, (step & (SLOTS - 1)) * compiled.addresses.shape[1])
    return stage_alarms(compiled.batches, compiled.memory, stage, table, step)


@inline
def get(place: Place, memory: Floats, slot: int) -> float:
    value: float = memory[place.first + np.uint64(slot) * place.lanes]
    return value


@inline
def put(place: Place, memory: Floats, slot: int, value: float) -> None:
    memory[place.first + np.uint64(slot) * place.lanes] = value


@inline
def put_vector(place: Place, memory: Floats, slot: int, value: complex) -> None:
    put(place, memory, slot, value.real)
    put(place, memory, slot + 1, value.imag)
