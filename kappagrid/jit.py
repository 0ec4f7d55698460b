"""How kernels are compiled and where their machine code is kept.

Kernels are strict IEEE 754: no fast-math, so no fused or reordered operations. That is why a
result has the same bits whichever loop a kernel was inlined into.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One element of a structured array. Kernels reach its fields by name."""
Array = Any

# Kernels allocate nothing, so they do without numba's reference counts.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def record(**fields: Any) -> np.dtype[np.void]:
    """A C-like struct. A field is `float`, `complex`, `int`, `bool` or another record."""
    return np.dtype(list(fields.items()), align=True)


def records(count: int, dtype: np.dtype[np.void]) -> Array:
    """Zeroed records whose fields are attributes in Python, as they are in kernels."""
    return np.zeros(count, np.dtype((np.record, dtype)))


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' sources, or None where there is none.

    numba itself watches only the file of the outermost function, and would run stale code after
    an edit to a callee.
    """
    root = Path(__file__).parent
    digest = hashlib.sha256(f"{numba.__version__} {os.environ.get('KAPPAGRID_PORTABLE')}".encode())
    for package in ("", "agents", "plant", "broker", "runtime"):
        folder = root / package if (root / package).is_dir() else root.parent / package
        for path in sorted(folder.rglob("*.py") if package else folder.glob("*.py")):
            if b"kappagrid.jit" in (source := path.read_bytes()) or path.name == "slots.py":
                digest.update(source)
    # The kernels also hold the positions of the slots that these lay out.
    for name in ("law.py", "tracing/memory.py"):
        digest.update((root / name).read_bytes())
    homes = [
        os.environ.get("KAPPAGRID_CACHE"),
        os.path.join(
            os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "kappagrid"
        ),
        os.path.join(tempfile.gettempdir(), f"kappagrid-cache-{_user()}"),
    ]
    for home in filter(None, homes):
        folder = Path(home, digest.hexdigest()[:16])
        try:
            Path(home).mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is unpickled, so a folder that another user planted is not trusted.
            if home == homes[-1] and Path(home).stat().st_uid != _user():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel into each of its callers."""
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def routine(function: Function) -> Function:
    """Compile a large or seldom used piece of a kernel, which only kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    config: Any = numba.config
    folder, usual = cache_folder(), config.CACHE_DIR
    options: dict[str, Any] = {**_OPTIONS, "cache": folder is not None}
    config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = usual


@intrinsic  # type: ignore[untyped-decorator]
def _call(_context: Any, _address: Any, _pointer: Any, _count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, types.int64), generate


@inline
def call_code(address: int, memory: Array, first: int, count: int) -> None:
    """Run a function of `tracing/machine_code.py` on the memory from `first` on."""
    _call(address, np.int64(memory.ctypes.data) + 8 * np.int64(first), np.int64(count))
