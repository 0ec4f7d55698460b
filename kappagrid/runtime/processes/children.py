"""One role of a local run as a child of the supervisor: starting it, and learning how it ended.

All goes through a pipe, as Windows has no signal that a process can catch and end cleanly on.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from setproctitle import setproctitle

from kappagrid.broker.stop_request import Stopped
from kappagrid.errors import InputError, RunError

from .loop import log_to

_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_ORPHAN_GRACE = 2.0
_RESTART_AFTER = 1.0
_MOST_RESTARTS, _WITHIN = 10, 60.0


@dataclass(eq=False)
class Role:
    title: str
    target: Callable[..., None]
    arguments: tuple[Any, ...]
    revives: bool = False
    """Whether it is started again after being killed."""
    core: int | None = None
    process: BaseProcess | None = None
    start_at: float | None = 0.0
    pipe: Any = field(default=None, repr=False)
    has_failed: bool = False
    """It has ended on an error of its own, and was not killed or stopped."""
    _exit_message: str | None = None
    _restarts: deque[float] = field(default_factory=lambda: deque(maxlen=_MOST_RESTARTS))

    @property
    def is_due(self) -> bool:
        return self.start_at is not None and self.start_at <= time.monotonic()

    @property
    def has_ended(self) -> bool:
        return self.start_at is None and self.process is None

    def start(self) -> None:
        self.pipe, theirs = _CONTEXT.Pipe()
        process = _CONTEXT.Process(
            target=_child, args=(self.title, self.target, self.arguments, theirs)
        )
        self.start_at, self.has_failed, self._exit_message = None, False, None
        process.start()
        self.process = process
        theirs.close()
        if self.core is not None:
            with suppress(OSError):
                os.sched_setaffinity(process.pid, {self.core})

    def plan_restart(self) -> bool:
        """Returns False, and plans nothing, if it has died too often."""
        now = time.monotonic()
        if len(self._restarts) == _MOST_RESTARTS and now - self._restarts[0] < _WITHIN:
            return False
        self._restarts.append(now)
        self.start_at = now + _RESTART_AFTER
        return True

    def ask_to_stop(self) -> None:
        with suppress(OSError):
            self.pipe.send("stop")

    def notes(self) -> Iterator[str]:
        """What it has logged since the last call."""
        with suppress(EOFError, OSError):
            while self.pipe.poll():
                kind, text = self.pipe.recv()
                if kind == "note":
                    yield text
                else:
                    self.has_failed, self._exit_message = kind == "failed", text

    def cause(self, code: int) -> str:
        if code < 0:
            return f"the {self.title} was killed by {signal.Signals(-code).name}"
        return self._exit_message or f"the {self.title} has ended"


class _Notes(logging.Handler):
    def __init__(self, pipe: Any) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._pipe.send(("note", record.getMessage()))


def _child(title: str, target: Callable[..., None], arguments: tuple[Any, ...], pipe: Any) -> None:
    setproctitle(f"kappagrid {title}")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    log_to(_Notes(pipe), logging.WARNING)
    threading.Thread(target=_await_the_end, args=(pipe,), daemon=True).start()
    try:
        return target(*arguments)
    except Stopped as error:
        outcome = "stopped", str(error).replace("the agent", f"the {title}", 1)
    except (RunError, InputError) as error:
        outcome = "failed", str(error)[:4000]
    except Exception as error:
        traceback.print_exc()
        outcome = "failed", f"the {title} failed: {error!r:.1000}"
    with suppress(OSError):
        pipe.send(outcome)
    os._exit(1)


def _await_the_end(pipe: Any) -> None:
    """Stop this role when the supervisor asks for it, or dies."""
    parent = multiprocessing.parent_process()
    assert parent
    wait([pipe, parent.sentinel])
    signal.raise_signal(signal.SIGTERM)
    parent.join()
    time.sleep(_ORPHAN_GRACE)
    os._exit(1)
