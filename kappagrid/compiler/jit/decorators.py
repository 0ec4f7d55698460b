"""How kernels are compiled.

Kernels are strict IEEE 754: no fast-math, so no fused or reordered operations. That is why a
result has the same bits whichever loop a kernel was inlined into.
"""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

from .arrays import numba_type
from .cache import KernelCache, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without numba's reference counts.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _piece(function: Function, **options: Any) -> Function:
    """Compile it once for each type. numba alone would do so for each constant argument."""
    piece: Any = numba.njit(**_OPTIONS, **options, no_cpython_wrapper=True)(function)
    usual = piece.get_call_template
    piece.get_call_template = lambda kinds, named: usual([*map(unliteral, kinds)], named)
    return cast(Function, piece)


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel into each of its callers."""
    return _piece(function, forceinline=True)


def routine(function: Function) -> Function:
    """Compile a large or seldom used piece of a kernel, which only kernels call."""
    return _piece(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        compiled._cache = KernelCache(function, folder)
    return cast(Function, compiled)


def is_on_disk(function: Any) -> bool:
    return isinstance(function._cache, KernelCache) and function._cache.is_filled()


@cache
def address_of(function: Any) -> int:
    """A kernel's address. It is loaded or compiled for the types in its annotations.

    numba compiles a callee again inside each of its callers. One that they `call` by its address is
    compiled once for all couplings.
    """
    annotations = function.py_func.__annotations__
    kinds = tuple(numba_type(kind) for name, kind in annotations.items() if name != "return")
    collects = gc.isenabled()
    gc.disable()  # numba makes millions of objects, and little garbage.
    try:
        function.compile(kinds)
    finally:
        if collects:
            gc.enable()
    compiled = function.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
