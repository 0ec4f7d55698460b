"""Calling a user's code so that an exception or a hang becomes a clear error."""

import ctypes
import queue
import sys
import threading
import traceback
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kappagrid.broker.mqtt.messages import Command, Switch
from kappagrid.errors import InputError
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.inverter import Setpoint

Result = typing.TypeVar("Result")


_BUILT_BY_POLICIES = {model.__name__: model for model in (Command, Setpoint, Switch)}


class Worker:
    """Calls a user's code on a thread of its own, so that a call that hangs can be given up."""

    def __init__(self, name: str, timeout: float, failure: type[Exception]) -> None:
        self.name, self.timeout, self.failure = name, timeout, failure
        self.trusted = False
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._busy = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts a thread of its own when it is first called."""
        return Worker, (self.name, self.timeout, self.failure), {"trusted": self.trusted}

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: Callable[[], Result], when: str) -> Result:
        value, error = (
            self._attempt(function, Exception) if self.trusted else self._on_thread(function, when)
        )
        if isinstance(error, InputError):
            raise self.failure(f"{self.name}: {error}") from None
        if error:
            what = (
                one_line(error, _BUILT_BY_POLICIES.get(error.title))
                if isinstance(error, ValidationError)
                else f"{type(error).__name__}: {error}"
            )
            raise self.failure(
                f"{self.name} failed {when}{_place(traceback.extract_tb(error.__traceback__))}: "
                f"{what}"
            ) from error
        return typing.cast(Result, value)

    def _on_thread(
        self, function: Callable[[], Any], when: str
    ) -> tuple[Any, BaseException | None]:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, daemon=True, name="policy")
            self._thread.start()
        self._busy = True
        self._calls.put(function)
        try:
            result = self._results.get(timeout=min(self.timeout, 1e6))
        except queue.Empty:
            frame = sys._current_frames().get(self._thread.ident or 0)
            where = _place(traceback.extract_stack(frame)) if frame else ""
            raise self.failure(
                f"{self.name} did not return within {self.timeout:g} s {when}{where}; "
                "if it is only slow, raise secondary.timeout"
            ) from None
        self._busy = False
        return result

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
        if self._thread and self._busy:
            # This ends a loop at once, and a blocking call when it returns.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._thread.ident or 0), ctypes.py_object(SystemExit)
            )


def _place(stack: traceback.StackSummary) -> str:
    """The deepest line that is the user's own."""
    libraries = (sys.prefix, sys.base_prefix, "<", str(Path(__file__).parents[1]))
    own = [frame for frame in stack if not frame.filename.startswith(libraries)]
    return f", at {own[-1].filename}:{own[-1].lineno}" if own else ""
