"""Running cases on Dask's workers."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from kappagrid.errors import InputError, RunError
from kappagrid.result import Result
from kappagrid.runtime.options import Options
from kappagrid.runtime.running import execute
from kappagrid.scenarios.laws.catalogue import given_laws
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.modules import without_copies

from . import keeping
from .metrics import Row, failed, find_metric, measure
from .plan import AGENT_POLICY, LAW, METRIC, POLICY, Case

_WORKER_PATIENCE = 60.0
_LOOPBACK = "127.0.0.1"


@dataclass
class Outcome:
    row: Row
    notes: list[str] = field(default_factory=list)
    kept: dict[str, bytes] = field(default_factory=dict)
    """The files of the case's result folder."""


def run_case(case: Case) -> Outcome:
    """This is what a worker does."""
    result: Result | None
    with case.code.opened() as sources:
        try:
            metrics = {name: find_metric(one) for name, one in _named(sources, METRIC).items()}
            laws = given_laws(_named(sources, LAW))
            result = execute(
                Scenario.model_validate_json(case.scenario, context={"laws": laws}),
                sources.get(POLICY),
                Options("inprocess", most_threads=1),
                say=lambda _: None,
                agent_policy=sources.get(AGENT_POLICY),
            )
            outcome = Outcome(*measure(result, metrics))
        except (RunError, InputError) as error:
            result, outcome = getattr(error, "result", None), Outcome(failed(str(error)))
    outcome.row["reason"] = outcome.row["reason"] and without_copies(outcome.row["reason"])
    if case.keep and result:
        outcome.kept, notes = keeping.pack(result, case.keep)
        outcome.notes += notes if result.verdict else []
    return outcome


def _named(sources: dict[str, Any], kind: str) -> dict[str, Any]:
    return {role.removeprefix(kind): one for role, one in sources.items() if role.startswith(kind)}


def gather(distributed: Any, client: Any, waiting: list[Case]) -> Iterator[tuple[Case, Outcome]]:
    futures = dict(zip(client.map(run_case, waiting, pure=False), waiting, strict=True))
    completed = distributed.as_completed(list(futures), client.loop)
    last_seen = time.monotonic()
    while futures:
        for future in completed.next_batch(block=False):
            case = futures.pop(future)
            try:
                yield case, future.result(timeout=_WORKER_PATIENCE)
            except distributed.KilledWorker:
                yield case, Outcome(failed("it killed every worker that tried it"))
            except Exception as error:
                yield case, Outcome(failed(f"{type(error).__name__}: {error}"))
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
def connect(distributed: Any, scheduler: str | None, workers: int) -> Iterator[Any]:
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        stack.callback((logger := logging.getLogger("distributed")).setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if scheduler is None:
            stack.enter_context(_without_main_script())
            anywhere = f"{_LOOPBACK}:0"
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=anywhere,
                worker_dashboard_address=anywhere,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=None,
            )
            stack.enter_context(cluster)
        try:
            client = distributed.Client(scheduler or cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise RunError(
                f"no Dask scheduler answers at {scheduler}; start one with `dask scheduler`"
            ) from None
        yield stack.enter_context(client)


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
