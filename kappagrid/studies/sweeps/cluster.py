"""Running cases on the workers of a Dask scheduler."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from kappagrid.errors import RunError
from kappagrid.extras import require

from .case import KILLS_WORKERS, Outcome, crashed, run_case
from .metrics import failed
from .plan import Case

_WORKER_PATIENCE = 60.0


def _gather(distributed: Any, client: Any, waiting: list[Case]) -> Iterator[tuple[Case, Outcome]]:
    futures = dict(zip(client.map(run_case, waiting, pure=False), waiting, strict=True))
    completed = distributed.as_completed(list(futures), client.loop)
    last_seen = time.monotonic()
    while futures:
        for future in completed.next_batch(block=False):
            case = futures.pop(future)
            try:
                yield case, future.result(timeout=_WORKER_PATIENCE)
            except distributed.KilledWorker:
                yield case, Outcome(failed(KILLS_WORKERS))
            except Exception as error:
                yield case, crashed(error)
            last_seen = time.monotonic()
        time.sleep(0.05)
        if time.monotonic() - last_seen > _WORKER_PATIENCE:
            if client.status != "running" or not client.nthreads():
                raise RunError(
                    "the Dask scheduler has no workers; "
                    "start some, and run the sweep again to resume it"
                )
            last_seen = time.monotonic()


@contextmanager
def on_cluster(scheduler: str, cases: list[Case]) -> Iterator[Iterator[tuple[Case, Outcome]]]:
    distributed = require("distributed", "sweep")
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        stack.callback((logger := logging.getLogger("distributed")).setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise RunError(
                f"no Dask scheduler answers at {scheduler}; start one with `dask scheduler`"
            ) from None
        yield _gather(distributed, stack.enter_context(client), cases)
