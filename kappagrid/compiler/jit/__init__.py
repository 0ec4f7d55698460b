"""What kernels are written with: numba's decorators, records, and calls to other machine code."""

from .arrays import (
    Array,
    Arrays,
    Byte,
    Bytes,
    Complexes,
    Floats,
    Index,
    Indices,
    Integers,
    KernelRecord,
    LongIndex,
    Records,
    plain,
    records,
)
from .cache import cache_folder, read_cached, write_cached
from .calls import address, call, call_element, call_lanes
from .decorators import Function, address_of, inline, is_on_disk, kernel, routine

__all__ = [
    "Array",
    "Arrays",
    "Byte",
    "Bytes",
    "Complexes",
    "Floats",
    "Function",
    "Index",
    "Indices",
    "Integers",
    "KernelRecord",
    "LongIndex",
    "Records",
    "address",
    "address_of",
    "cache_folder",
    "call",
    "call_element",
    "call_lanes",
    "inline",
    "is_on_disk",
    "kernel",
    "plain",
    "read_cached",
    "records",
    "routine",
    "write_cached",
]
