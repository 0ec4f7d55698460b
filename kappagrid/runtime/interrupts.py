"""Holding Ctrl-C back until a run can end in good order."""

import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Self

_LONGEST_SLEEP = 0.1


class HeldInterrupt:
    """While `is_holding`, the first signal that would raise `KeyboardInterrupt` calls `on_held`.

    A second one is raised at once. A signal that the program handles in another way is left alone.
    """

    def __init__(self, on_held: Callable[[], None]) -> None:
        self.is_holding = True
        self.held: KeyboardInterrupt | None = None
        self._on_held = on_held
        self._replaced: list[tuple[int, Any, Any]] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and callable(theirs := signal.getsignal(number)):
                    signal.signal(number, ours := partial(self._handle, theirs))
                    self._replaced.append((number, theirs, ours))
        return self

    def __exit__(self, *_: object) -> None:
        for number, theirs, ours in self._replaced:
            if signal.getsignal(number) is ours:
                signal.signal(number, theirs)

    def _handle(self, handler: Callable[..., object], *arguments: object) -> None:
        try:
            handler(*arguments)
        except KeyboardInterrupt as interrupt:
            if self.held or not self.is_holding:
                raise
            self.held = interrupt
            self._on_held()

    def sleep(self, seconds: float) -> None:
        """Ends early once an interrupt is held."""
        end = time.monotonic() + seconds
        while not self.held and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _LONGEST_SLEEP))
