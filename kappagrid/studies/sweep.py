"""`kappagrid.sweep`: many runs on Dask, gathered into one table."""

import json
import logging
import os
import pickle
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from kappagrid.agents.hosting.choice import PolicySource
from kappagrid.errors import InputError, RunError
from kappagrid.extras import require
from kappagrid.results.folder import write_json, writing
from kappagrid.runtime.options import Options
from kappagrid.runtime.preparing import warm_up
from kappagrid.runtime.running import execute, to_stderr
from kappagrid.scenarios.loading import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

from . import table
from .plan import Axis, Case, cases
from .table import Row

MANIFEST, CASES = "sweep.json", "cases"
_WORKER_PATIENCE = 60.0
_LOOPBACK = "127.0.0.1"


def sweep(
    scenario: Source,
    vary: Mapping[str, Axis] | None = None,
    *,
    out: str | os.PathLike[str],
    seeds: Sequence[int] | None = None,
    policies: Sequence[PolicySource] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Run every combination of `vary`, `seeds` and `policies`, and return a row for each.

    `out` gets `results.csv` and `report.html`. Called again, it runs only the cases that have not
    finished there. A case that fails is a row with its `reason`. `progress` gets (done, all).
    """
    base, folder = load(scenario), Path(out)
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more")
    planned = cases(base, vary or {}, seeds, policies)
    distributed = require("distributed", "sweep")
    rows = _claim(folder, planned, overwrite)
    waiting = list({case.key: case for case in planned if case.key not in rows}.values())
    report = progress or (lambda *_: None)
    try:
        if waiting:
            if not scheduler:
                warm_up(base, False, to_stderr)
            with _client(
                distributed, scheduler, min(workers or os.cpu_count() or 1, len(waiting))
            ) as client:
                report(len(rows), len(planned))
                for case, row in _gather(distributed, client, waiting):
                    rows[case.key] = row
                    with writing(folder):
                        write_json(folder / CASES / f"{case.key}.json", row)
                    report(len(rows), len(planned))
    finally:
        done = [case.labels | rows[case.key] for case in planned if case.key in rows]
        with writing(folder):
            table.write(folder, base, list(planned[0].labels), done)
    return done


def _claim(folder: Path, planned: list[Case], overwrite: bool) -> dict[str, Row]:
    """Make the folder this sweep's. Returns the rows that an earlier attempt finished."""
    keys, rows = [case.key for case in planned], {}
    with writing(folder, InputError):
        folder.mkdir(parents=True, exist_ok=True)
        earlier = None
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = set(json.loads((folder / MANIFEST).read_bytes())["cases"])
        if overwrite and earlier is not None:
            shutil.rmtree(folder / CASES, ignore_errors=True)
        elif (
            not overwrite
            and any(folder.iterdir())
            and (earlier is None or not earlier <= set(keys))
        ):
            raise InputError(
                f"{folder} holds something other than this sweep; "
                "choose another --out, or pass --overwrite"
            )
        (folder / CASES).mkdir(exist_ok=True)
        write_json(folder / MANIFEST, {"format": 1, "cases": keys})
    for key in keys:
        with suppress(OSError, ValueError):
            row = json.loads((folder / CASES / f"{key}.json").read_bytes())
            if row["status"] == "finished":
                rows[key] = row
    return rows


def run_case(case: Case) -> Row:
    """This is what a worker does."""
    policy = pickle.loads(case.policy)
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(policy, tuple):
            file, source, name = policy
            Path(scratch, file).write_bytes(source)
            policy = f"{Path(scratch, file)}:{name}"
        try:
            result = execute(
                Scenario.model_validate_json(case.scenario),
                policy,
                Options("inprocess"),
                say=lambda _: None,
            )
        except (RunError, InputError) as error:
            return table.failed(str(error).replace(scratch + os.sep, ""))
    return table.row_of(result)


def _gather(distributed: Any, client: Any, waiting: list[Case]) -> Iterator[tuple[Case, Row]]:
    futures = dict(zip(client.map(run_case, waiting, pure=False), waiting, strict=True))
    completed = distributed.as_completed(list(futures), client.loop)
    last_seen = time.monotonic()
    while futures:
        for future in completed.next_batch(block=False):
            case = futures.pop(future)
            try:
                yield case, future.result(timeout=_WORKER_PATIENCE)
            except distributed.KilledWorker:
                yield case, table.failed("it killed every worker that tried it")
            except Exception as error:
                yield case, table.failed(f"{type(error).__name__}: {error}")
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
def _client(distributed: Any, scheduler: str | None, workers: int) -> Iterator[Any]:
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
