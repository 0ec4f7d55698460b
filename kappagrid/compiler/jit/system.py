"""Atomics and operating-system calls for kernels. Nothing else in kappagrid is this OS-specific.

Linux sleeps on a futex. Elsewhere, or with KAPPAGRID_PORTABLE set, a waiter naps and looks again.
"""

import ctypes
import os
import platform
import select
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from .decorators import inline

_FUTEX_CALL = {"x86_64": 202, "aarch64": 98}.get(platform.machine(), 0)
HAS_FUTEX = bool(
    sys.platform == "linux" and _FUTEX_CALL and not os.environ.get("KAPPAGRID_PORTABLE")
)
_WINDOWS = os.name == "nt"
_I64 = ir.IntType(64)


def _c_function(library: str, name: str, result: Any, *arguments: Any) -> Callable[..., int]:
    """A C function that a kernel calls by a symbol's name, so that the kernel can be cached."""
    function = getattr(ctypes.CDLL(library if _WINDOWS else None), name)
    binding.add_symbol(f"kappagrid_{name}", ctypes.cast(function, ctypes.c_void_p).value)
    external: Any = types.ExternalFunction
    return external(f"kappagrid_{name}", result(*arguments))


_int, _word = types.int32, types.int64
_size = _int if _WINDOWS else _word
give_way = _c_function("kernel32", "SwitchToThread" if _WINDOWS else "sched_yield", _int)
_sleep = _c_function("kernel32", "Sleep" if _WINDOWS else "usleep", _int, _int)
_poll = _c_function("ws2_32", "WSAPoll" if _WINDOWS else "poll", _int, _word, _word, _int)
send = _c_function("ws2_32", "send", _size, _word, _word, _word, _int)
receive = _c_function("ws2_32", "recv", _size, _word, _word, _word, _int)
_now = _c_function("ucrtbase", "_timespec64_get" if _WINDOWS else "timespec_get", _int, _word, _int)
_syscall = _c_function("", "syscall", _word, *[_word] * 7) if HAS_FUTEX else None

_NAP = 1 if _WINDOWS else 100
_NAPS_PER_MS = 1 if _WINDOWS else 6
READABLE = getattr(select, "POLLIN", 0x100)
WRITABLE = getattr(select, "POLLOUT", 0x10)


def _atomic(build: Callable[[Any, Any, Any], Any]) -> Callable[[int, int], int]:
    def typed(_context: Any, address: Any, value: Any) -> Any:
        def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return build(builder, builder.inttoptr(arguments[0], _I64.as_pointer()), arguments[1])

        return _word(_word, _word), generate

    return intrinsic(typed)


_load = _atomic(lambda builder, pointer, _: builder.load_atomic(pointer, "seq_cst", 8))
exchange = _atomic(
    lambda builder, pointer, value: builder.atomic_rmw("xchg", pointer, value, "seq_cst")
)
raise_to = _atomic(
    lambda builder, pointer, value: builder.atomic_rmw("max", pointer, value, "seq_cst")
)


@intrinsic  # type: ignore[untyped-decorator]
def store(_context: Any, address: Any, value: Any) -> Any:
    """A thread that then loads this value also sees all that was written before it."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], _I64.as_pointer())
        builder.store_atomic(arguments[1], pointer, "release", 8)

    return types.void(_word, _word), generate


@intrinsic  # type: ignore[untyped-decorator]
def pause(_context: Any) -> Any:
    """In a loop that waits: leave the core's units to its other hardware thread."""

    def generate(_target: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        if platform.machine() in ("x86_64", "AMD64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])

    return types.void(), generate


@inline
def load(address: int) -> int:
    return _load(address, 0)


@inline
def microseconds(scratch: int) -> int:
    """The wall clock. `scratch` is the address of 16 free bytes."""
    _now(scratch, 1)
    return 1_000_000 * load(scratch) + (load(scratch + 8) & 0xFFFFFFFF) // 1000


@inline
def poll(scratch: int, socket: int, events: int, milliseconds: int) -> bool:
    """Wait for a socket. `scratch` is the address of 16 free bytes, for the `pollfd`."""
    exchange(scratch, socket if _WINDOWS else socket | events << 32)
    exchange(scratch + 8, events)
    return _poll(scratch, 1, milliseconds) > 0


if _syscall is not None:
    _futex = _syscall
    _core = _c_function("", "sched_getcpu", _int)

    @inline
    def core() -> int:
        return _core()

    @inline
    def sleep_on(address: int, seen: int, scratch: int, milliseconds: int) -> None:
        """Sleep while the counter at `address` is `seen`, for that long at most."""
        exchange(scratch, 0)
        exchange(scratch + 8, milliseconds * 1_000_000)
        _futex(_FUTEX_CALL, address, 0, seen & 0xFFFFFFFF, scratch, 0, 0)

    @inline
    def wake(address: int) -> None:
        _futex(_FUTEX_CALL, address, 1, 0x7FFFFFFF, 0, 0, 0)

else:

    @inline
    def core() -> int:
        return 0

    @inline
    def sleep_on(address: int, seen: int, scratch: int, milliseconds: int) -> None:
        for _ in range(milliseconds * _NAPS_PER_MS):
            if load(address) != seen:
                return
            _sleep(_NAP)

    @inline
    def wake(address: int) -> None:
        pass
