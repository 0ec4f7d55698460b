"""Running cases on processes of this machine.

A local Dask cluster takes seconds to start and to close. The standard library's pools give up every
case when one worker dies.
"""

import multiprocessing
import signal
import sys
import tempfile
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from kappagrid.errors import RunError
from kappagrid.runtime.kernels import compile_missing
from kappagrid.runtime.running import to_stderr

from .case import KILLS_WORKERS, Outcome
from .metrics import failed
from .plan import Case
from .worker import work

_CONTEXT = multiprocessing.get_context("spawn")
_MOST_TRIES = 3
_LOOK_EVERY = 1.0
"""Seconds. A process that a policy has forked may keep a dead worker's pipe open."""


class _Pool:
    def __init__(self, cases: list[Case], scratch: str) -> None:
        self._waiting, self._scratch = deque(cases), scratch
        self._workers: dict[Any, BaseProcess] = {}
        self._running: dict[Any, Case] = {}
        """Both are by the worker's pipe."""
        self._deaths = Counter[str | None]()
        """By the key of the case, or None for a worker that had none."""

    def start_worker(self) -> None:
        pipe, theirs = _CONTEXT.Pipe()
        process = _CONTEXT.Process(target=work, args=(theirs, self._scratch))
        with theirs, _without_main_script():
            process.start()
        self._workers[pipe] = process

    def outcomes(self) -> Iterator[tuple[Case, Outcome]]:
        while self._waiting or self._running:
            ready: list[Any] = wait(self._workers, _LOOK_EVERY)
            for pipe, process in list(self._workers.items()):
                if pipe in ready:
                    yield from self._serve(pipe)
                elif not process.is_alive():
                    yield from self._replace(pipe)

    def _serve(self, pipe: Any) -> Iterator[tuple[Case, Outcome]]:
        try:
            outcome = pipe.recv()
        except (EOFError, OSError):
            yield from self._replace(pipe)
            return
        done = self._running.pop(pipe, None)
        if self._waiting:
            self._running[pipe] = self._waiting.popleft()
            with suppress(OSError):  # The next look finds it dead.
                pipe.send(self._running[pipe])
        if done:
            yield done, outcome

    def _replace(self, pipe: Any) -> Iterator[tuple[Case, Outcome]]:
        (process := self._workers[pipe]).join(_LOOK_EVERY)
        self._end(pipe)
        case = self._running.pop(pipe, None)
        self._deaths[key := case.key if case else None] += 1
        if case and self._deaths[key] >= _MOST_TRIES:
            code = process.exitcode or 0
            how = f"by {signal.Signals(-code).name}" if code < 0 else f"with exit code {code}"
            yield case, Outcome(failed(f"{KILLS_WORKERS}; the last of {_MOST_TRIES} ended {how}"))
        elif case:
            self._waiting.append(case)
        elif self._deaths[key] >= _MOST_TRIES + len(self._workers):
            raise RunError(
                "the workers keep dying with no case to run, perhaps for lack of memory; "
                "run the sweep again with fewer --workers to resume it"
            )
        if self._waiting:
            self.start_worker()

    def _end(self, pipe: Any) -> None:
        process = self._workers.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def close(self) -> None:
        for pipe in list(self._workers):
            self._end(pipe)


@contextmanager
def on_this_machine(workers: int, cases: list[Case]) -> Iterator[Iterator[tuple[Case, Outcome]]]:
    compile_missing(to_stderr)
    with (
        tempfile.TemporaryDirectory(prefix="kappagrid-", ignore_cleanup_errors=True) as scratch,
        closing(_Pool(cases, scratch)) as pool,
    ):
        for _ in range(min(workers, len(cases))):
            pool.start_worker()
        yield pool.outcomes()


@contextmanager
def _without_main_script() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no main guard."""
    main = vars(sys.modules["__main__"])
    kept: dict[str, Any] = {key: main.pop(key) for key in ("__file__", "__spec__") if key in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(kept)
