"""How kernels reach the controllers' memory and machine code."""

from typing import NamedTuple

import numpy as np

from kappagrid.jit import Array, Record, call_code, inline, record

FUNCTIONS = ("retune", "measure", "reset", "refine", "residual")
"""Those that work on one controller."""
PLACE = record(
    first=np.uint64,  # where its slot 0 is in the memory
    lanes=np.uint64,  # and how far apart its slots are
    **dict.fromkeys(FUNCTIONS, int),  # addresses, or 0 for a function that does nothing
)
BATCH = record(step=int, first=np.uint64, blocks=int)
"""Controllers that share their `step`, which runs on all their blocks in one call."""


class Compiled(NamedTuple):
    agents: Array
    batches: Array
    memory: Array


@inline
def call(function: int, place: Record, memory: Array) -> None:
    if function:
        call_code(function, memory, place.first, place.lanes)


@inline
def step_batch(batch: Record, memory: Array) -> None:
    call_code(batch.step, memory, batch.first, batch.blocks)


@inline
def get(place: Record, memory: Array, slot: int) -> float:
    value: float = memory[place.first + np.uint64(slot) * place.lanes]
    return value


@inline
def get_vector(place: Record, memory: Array, slot: int) -> complex:
    return complex(get(place, memory, slot), get(place, memory, slot + 1))


@inline
def put(place: Record, memory: Array, slot: int, value: float) -> None:
    memory[place.first + np.uint64(slot) * place.lanes] = value


@inline
def put_vector(place: Record, memory: Array, slot: int, value: complex) -> None:
    put(place, memory, slot, value.real)
    put(place, memory, slot + 1, value.imag)
