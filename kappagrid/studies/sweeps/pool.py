"""Running cases on processes of this machine.

loky's workers do not run the user's script again, so that it needs no main guard. Each worker has
an executor to itself, because an executor gives up all its cases when one process dies.
"""

import os
import re
import tempfile
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from typing import Any

import loky

from kappagrid.errors import RunError
from kappagrid.runtime.kernels import compile_missing
from kappagrid.runtime.processes.prestart import ONE_BLAS_THREAD
from kappagrid.runtime.run import to_stderr

from .case import KILLS_WORKERS, Outcome, crashed, run_case
from .metrics import failed
from .plan import Case
from .worker import prepare

_MOST_TRIES = 3
_ENVIRONMENT = ONE_BLAS_THREAD | {
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # A worker that loky replaced would not be prepared.
    "PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", ""),  # loky's default is on.
}


class _Pool:
    def __init__(self, cases: list[Case], scratch: str) -> None:
        self._waiting, self._scratch = deque(cases), scratch
        self._workers: list[Any] = []
        self._running: dict[Future[Any], tuple[Any, Case | None]] = {}
        """Each task's worker and case. A worker that is starting has no case."""
        self._deaths = Counter[str | None]()
        """By the key of the case."""

    def start_worker(self) -> None:
        self._workers.append(worker := loky.ProcessPoolExecutor(1, env=_ENVIRONMENT))
        self._running[worker.submit(prepare, os.getpid(), self._scratch)] = worker, None

    def outcomes(self) -> Iterator[tuple[Case, Outcome]]:
        while self._waiting or any(case for _, case in self._running.values()):
            for task in wait(self._running, return_when=FIRST_COMPLETED).done:
                worker, case = self._running.pop(task)
                if isinstance(error := task.exception(), loky.BrokenProcessPool):
                    yield from self._replace(case, error)
                    continue
                self._give_case(worker)
                if case:
                    yield case, crashed(error) if error else task.result()

    def _give_case(self, worker: Any) -> None:
        if self._waiting:
            try:
                task = worker.submit(run_case, self._waiting[0])
            except loky.BrokenProcessPool:  # It has died since its last case.
                self.start_worker()
            else:
                self._running[task] = worker, self._waiting.popleft()

    def _replace(self, case: Case | None, error: Exception) -> Iterator[tuple[Case, Outcome]]:
        self._deaths[key := case.key if case else None] += 1
        if case and self._deaths[key] >= _MOST_TRIES:
            code = re.search(r"\{(.+)\}", str(error))
            how = f"; the last of {_MOST_TRIES} ended with {code[1]}" if code else ""
            yield case, Outcome(failed(KILLS_WORKERS + how))
        elif case:
            self._waiting.append(case)
        elif self._deaths[key] >= _MOST_TRIES + len(self._running):
            raise RunError(
                "the workers keep dying with no case to run, perhaps for lack of memory; "
                "run the sweep again with fewer --workers to resume it"
            )
        if self._waiting:
            self.start_worker()

    def close(self) -> None:
        for worker in self._workers:
            worker.shutdown(kill_workers=True)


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
