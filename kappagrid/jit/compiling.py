"""How kernels are compiled and where their machine code is kept.

Kernels are strict IEEE 754: no fast-math, so no fused or reordered operations. That is why a
result has the same bits whichever loop a kernel was inlined into.
"""

import gc
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core.types import unliteral

from .arrays import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without numba's reference counts.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' sources, or None where there is none.

    numba itself watches only the file of the outermost function, and would run stale code after
    an edit to a callee.
    """
    root = Path(__file__).parents[1]
    setting = numba.__version__, llvmlite.__version__, os.environ.get("KAPPAGRID_PORTABLE")
    digest = hashlib.sha256(repr(setting).encode())
    for package in ("", "jit", "agents", "plant", "broker", "runtime"):
        folder = root / package if (root / package).is_dir() else root.parent / package
        for path in sorted(folder.rglob("*.py") if package else folder.glob("*.py")):
            source = path.read_bytes()
            if b"kappagrid.jit" in source or package == "jit" or path.name == "slots.py":
                digest.update(source)
    # The kernels hold the positions of slots, and the folder holds traced functions' code too.
    for path in (root / "law.py", *sorted(root.glob("tracing/*.py"))):
        digest.update(path.read_bytes())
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
    config: Any = numba.config
    folder, usual = cache_folder(), config.CACHE_DIR
    options: dict[str, Any] = {**_OPTIONS, "cache": folder is not None}
    config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = usual


def is_on_disk(function: Any) -> bool:
    folder = cache_folder()
    return bool(folder and any(folder.glob(f"*/*.{function.__name__}-*.nbc")))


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
