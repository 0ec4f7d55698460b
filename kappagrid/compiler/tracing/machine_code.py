"""Compiling traced functions with LLVM, which numba brings along."""

import hashlib
import os
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding

from kappagrid.errors import InputError

from ..jit import cache_folder, read_cached, write_cached
from .code import Function
from .llvm_text import NAME, text_of

_WIDTHS = (1, 2, 4, 8)
_LINE = 8
"""Floats in a cache line."""
_engines: list[Any] = []
"""They own the code, and kernels hold its addresses, so none is ever freed."""


@cache
def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def lanes_for(inverters: int) -> int:
    """The width at which to run that many inverters with the same code."""
    if forced := os.environ.get("KAPPAGRID_LANES"):
        if forced not in map(str, _WIDTHS):
            raise InputError(f"KAPPAGRID_LANES is '{forced}'; set it to 1, 2, 4 or 8, or unset it")
        return int(forced)
    features = _host_features().split(",")
    widest = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    return next(width for width in _WIDTHS if width >= min(inverters, widest))


def aligned(values: Any) -> Any:
    """A copy that begins on a cache line, so that no vector lies across two."""
    memory = np.zeros(len(values) + _LINE)
    memory = memory[-memory.ctypes.data // 8 % _LINE :][: len(values)]
    memory[:] = values
    return memory


def _target(optimised: bool) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=_host_features(), opt=2 * optimised, jit=True
    )


def _object_code(function: Function, lanes: int, block: int) -> bytes:
    """It is kept on disk beside the kernels."""
    name = repr((function, lanes, block, binding.get_host_cpu_name(), _host_features()))
    folder = cache_folder()
    path = folder and folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.o"
    if path and (kept := read_cached(path)):
        return kept
    code: bytes = _target(bool(block)).emit_object(
        binding.parse_assembly(text_of(function, lanes, block))
    )
    if path:
        write_cached(path, code)
    return code


@cache
def address(function: Function, lanes: int = 1, block: int = 0) -> int:
    """The address of a function's machine code in this process, or 0 if it does nothing.

    With the number of slots in a `block`, it is the kind that works on whole blocks.
    """
    if not function.operations:
        return 0
    _engines.append(
        engine := binding.create_mcjit_compiler(binding.parse_assembly(""), _target(False))
    )
    engine.add_object_file(binding.ObjectFileRef.from_data(_object_code(function, lanes, block)))
    engine.finalize_object()
    return int(engine.get_function_address(NAME))
