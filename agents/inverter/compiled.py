"""How kernels reach the controllers' memory and machine code."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kappagrid.jit import Array, Record, inline, record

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


@intrinsic  # type: ignore[untyped-decorator]
def _call(_context: Any, _address: Any, _pointer: Any, _count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, types.int64), generate


@inline
def _pointer(memory: Array, index: int) -> int:
    return int(np.int64(memory.ctypes.data) + 8 * np.int64(index))


@inline
def call(function: int, place: Record, memory: Array) -> None:
    if function:
        _call(function, _pointer(memory, place.first), np.int64(place.lanes))


@inline
def step_batch(batch: Record, memory: Array) -> None:
    _call(batch.step, _pointer(memory, batch.first), batch.blocks)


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
