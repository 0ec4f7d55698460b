"""How kernels reach the controllers' memory and machine code."""

from typing import Annotated

import numpy as np

from kappagrid.batches import Batch, run_stage
from kappagrid.broker.fastlink.buffers import SLOTS
from kappagrid.jit import (
    Arrays,
    Floats,
    Indices,
    Integers,
    Record,
    Records,
    address,
    call_element,
    inline,
)

from .record import Agent, Place

STEP, STEP_RUNNING, RETUNE = range(3)
"""The stages of a batch. The second serves while no agent is blocked."""
SAMPLES, REPLIES, DC_VOLTAGES = ARRAYS = range(3)
"""The columns of `Compiled.addresses`."""


class LoopState(Record):
    busy_until: int  # from this sample on, no agent has anything to decide
    step: int  # which of the two stages serves now
    watched: int  # how many of the ports may be disconnected meanwhile
    with_dc: int  # how many of the ports have a DC link
    due: int  # the next sample that adds to an agent's averages
    last: int  # the last sample before the kernel returns to Python
    answer: int  # the address of `answer_samples`


class Compiled(Arrays):
    agents: Records[Agent]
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
def run(compiled: Compiled, stage: int, step: int) -> bool:
    table = address(compiled.addresses, (step & (SLOTS - 1)) * compiled.addresses.shape[1])
    return run_stage(compiled.batches, compiled.memory, stage, table, step)


@inline
def get(place: Place, memory: Floats, slot: int) -> float:
    value: float = memory[place.first + np.uint64(slot) * place.lanes]
    return value


@inline
def get_vector(place: Place, memory: Floats, slot: int) -> complex:
    return complex(get(place, memory, slot), get(place, memory, slot + 1))


@inline
def put(place: Place, memory: Floats, slot: int, value: float) -> None:
    memory[place.first + np.uint64(slot) * place.lanes] = value


@inline
def put_vector(place: Place, memory: Floats, slot: int, value: complex) -> None:
    put(place, memory, slot, value.real)
    put(place, memory, slot + 1, value.imag)
