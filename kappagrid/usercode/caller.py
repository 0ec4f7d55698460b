"""Calling a user's code so that an exception or a hang becomes a clear error."""

import ctypes
import os
import queue
import sys
import threading
import traceback
import typing
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError
from kappagrid.timeout import LOOK, Patience

from .paths import file_as_shown, without_folders

Result = typing.TypeVar("Result")
IMPORT_TIMEOUT = 60.0
_PACKAGE = Path(__file__).parent.parent
_KAPPAGRID_FOLDERS = [
    _PACKAGE,
    *((_PACKAGE / part).resolve() for part in ("agents", "broker", "plant", "scenarios")),
]


class Caller:
    """Calls a user's code on a thread of its own, so that a call that hangs can be given up."""

    if_slow = "look for a loop that never ends"

    def __init__(self, name: str, timeout: float, failure: type[Exception]) -> None:
        self.name, self.timeout, self.failure = without_folders(name), timeout, failure
        self.trusted = False
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self.is_busy = False
        """Stays true after a call that ran out of time."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts a thread of its own when it is first called."""
        return type(self), (self.name, self.timeout, self.failure), {"trusted": self.trusted}

    def __enter__(self) -> typing.Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: Callable[[], Result], when: str) -> Result:
        value, error = (
            self._attempt(function, Exception) if self.trusted else self._on_thread(function, when)
        )
        if isinstance(error, InputError):
            raise self.failure(without_folders(f"{self.name}: {error}")) from None
        if error:
            raise self.failure(without_folders(self.explain(error, when))) from error
        return typing.cast(Result, value)

    def explain(self, error: BaseException, when: str) -> str:
        where = _at(traceback.extract_tb(error.__traceback__))
        return f"{self.name} failed {when}{where}: {self.wording(error)}"

    def wording(self, error: BaseException) -> str:
        return f"{type(error).__name__}: {error}".removesuffix(": ")

    def _on_thread(
        self, function: Callable[[], Any], when: str
    ) -> tuple[Any, BaseException | None]:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, daemon=True, name="user code")
            self._thread.start()
        self.is_busy = True
        self._calls.put(function)
        patience = Patience()
        while (left := self.timeout - patience.waited()) > 0:
            with suppress(queue.Empty):
                result = self._results.get(timeout=min(left, LOOK))
                self.is_busy = False
                return result
        frame = sys._current_frames().get(self._thread.ident or 0)
        where = _at(traceback.extract_stack(frame)) if frame else ""
        raise self.failure(
            f"{self.name} did not return within {self.timeout:g} s {when}{where}; {self.if_slow}"
        )

    @staticmethod
    def _attempt(
        function: Callable[[], Any], caught: type[BaseException]
    ) -> tuple[Any, BaseException | None]:
        try:
            return function(), None
        except caught as error:
            return None, error

    def _work(self) -> None:
        while function := self._calls.get():
            self._results.put(self._attempt(function, BaseException))

    def close(self) -> None:
        self._calls.put(None)
        if self._thread and self.is_busy:
            # This ends a loop at once, and a blocking call when it returns.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._thread.ident or 0), ctypes.py_object(SystemExit)
            )


def user_line(stack: traceback.StackSummary) -> str | None:
    """The deepest line that is the user's own, as FILE:LINE."""
    libraries = (
        sys.prefix,
        sys.base_prefix,
        "<frozen",
        "<string",
        *(f"{f}{os.sep}" for f in _KAPPAGRID_FOLDERS),
    )
    user_frames = [frame for frame in stack if not frame.filename.startswith(libraries)]
    return (
        f"{file_as_shown(user_frames[-1].filename)}:{user_frames[-1].lineno}"
        if user_frames
        else None
    )


def _at(stack: traceback.StackSummary) -> str:
    """The user's own line, or else that of a shipped policy, which the user may have added."""
    shipped = [
        f"{file_as_shown(os.path.realpath(frame.filename))}:{frame.lineno}"
        for frame in stack
        if Path(frame.filename).parts[-3:-1] == ("agents", "policies")
    ]
    line = user_line(stack) or next(reversed(shipped), None)
    return f", at {line}" if line else ""
