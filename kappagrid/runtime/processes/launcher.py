"""Running a scenario as separate processes, from the side of whoever asked for it."""

import json
import os
import pickle
import queue
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from kappagrid.broker.fastlink.location import default_folder, memory_path
from kappagrid.results.folder import COLUMNS, STREAM
from kappagrid.scenarios.schema.scenario import Scenario

from ..options import Options
from .prestart import take_supervisor

_GRACE = 5.0
PAUSE, RESUME = b"z", b"c"
"""Messages to the supervisor."""


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    policy: bytes
    agent_policy: bytes
    """Both are pickled, so that only the processes that run them load them."""
    folder: Path
    options: Options
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    token: str = field(default_factory=lambda: secrets.token_hex(16))


def launch(job: Job, progress: Callable[[float], None], say: Callable[[str], None]) -> str | None:
    """Returns the cause of a failure. On Ctrl-C everything is ended before that is raised again."""
    supervisor = take_supervisor()
    assert supervisor.stdin and supervisor.stdout
    events: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    reader = threading.Thread(target=_read, args=(supervisor.stdout, events), daemon=True)
    reader.start()
    try:
        with suppress(OSError):
            pickle.dump((sys.path, job), supervisor.stdin)
            supervisor.stdin.flush()
        with _passing_on_ctrl_z(supervisor.stdin):
            return _follow(job, supervisor, events, progress, say)
    finally:
        _end(job, supervisor, reader)


@contextmanager
def _passing_on_ctrl_z(pipe: IO[bytes]) -> Iterator[None]:
    """Pause all roles on Ctrl-Z, unless the system has no job control or the caller handles it."""
    number = getattr(signal, "SIGTSTP", None)
    is_main = threading.current_thread() is threading.main_thread()
    if not (number and is_main and signal.getsignal(number) == signal.SIG_DFL):
        yield
        return

    def send(message: bytes) -> None:
        with suppress(OSError):
            os.write(pipe.fileno(), message)

    def pause(*_: object) -> None:
        send(PAUSE)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        signal.signal(number, pause)
        send(RESUME)

    signal.signal(number, pause)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL)


def _read(pipe: IO[bytes], events: "queue.SimpleQueue[dict[str, Any] | None]") -> None:
    with pipe:
        for line in pipe:
            with suppress(ValueError):
                events.put(json.loads(line))
    events.put(None)


def _follow(
    job: Job,
    supervisor: "subprocess.Popen[bytes]",
    events: "queue.SimpleQueue[dict[str, Any] | None]",
    progress: Callable[[float], None],
    say: Callable[[str], None],
) -> str | None:
    row_bytes = 0
    while True:
        try:
            event = events.get(timeout=0.1)
        except queue.Empty:
            event = {} if supervisor.poll() is None or not events.empty() else None
        if event is None:
            return "the supervisor process was killed"
        if "note" in event:
            say(event["note"])
        if "done" in event:
            return event["cause"] or (
                "the supervisor process was stopped" if event["stopped"] else None
            )
        with suppress(OSError, ValueError):
            row_bytes = row_bytes or 8 * len(json.loads((job.folder / COLUMNS).read_bytes()))
            progress((job.folder / STREAM).stat().st_size // row_bytes * job.scenario.record.every)


def _end(job: Job, supervisor: "subprocess.Popen[bytes]", reader: threading.Thread) -> None:
    """Every role holds the report pipe, so it closes when the last of them is gone."""
    assert supervisor.stdin
    with suppress(OSError):
        supervisor.stdin.close()
    deadline = time.monotonic() + _GRACE
    while reader.is_alive() and time.monotonic() < deadline:
        with suppress(KeyboardInterrupt):
            reader.join(0.05)
    if reader.is_alive():
        with suppress(ProcessLookupError):
            if hasattr(os, "killpg"):
                os.killpg(supervisor.pid, signal.SIGKILL)
            else:
                supervisor.kill()
        reader.join(1)
    supervisor.wait()
    memory_path(default_folder(), job.run).unlink(missing_ok=True)
