"""Holding a result folder, from before a run's first step until its result is complete."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError
from kappagrid.results import folder as files
from kappagrid.results.ownership import OwnFolder, still_going_on
from kappagrid.scenarios.files.document import dump_yaml
from kappagrid.scenarios.saved_files import saved_data
from kappagrid.scenarios.schema.scenario import Scenario

_RESERVE_BYTES = 65_536


@contextmanager
def claimed(
    folder: Path,
    scenario: Scenario,
    source: object,
    overwrite: bool,
    realtime: bool,
    how: dict[str, Any],
) -> Iterator[None]:
    """Make `folder` a new run's own. `source` is what the scenario was loaded from."""
    summary = {
        "format": files.FORMAT,
        "status": "failed",
        "name": scenario.name,
        "changes": scenario._changes,
        "failure": files.UNENDED,
        **how,
        **files.user_laws(scenario),
    }
    data, tables = saved_data(scenario)
    asked_for = files.REQUESTED if realtime else files.SCENARIO
    with OwnFolder(folder, "run") as held:
        if held.names() and not overwrite:
            raise InputError(f"{folder} is not empty; choose another --out, or pass --overwrite")
        if files.is_being_written(folder):
            raise still_going_on(folder)
        later = [name for name in files.ALL if name != asked_for]
        with held.replacing(later=later, source=source) as drafts:
            files.write_json(drafts / files.SUMMARY, summary)
            (drafts / files.MESSAGES).touch()
            for name, content in tables.items():
                (drafts / name).write_bytes(content)
            (drafts / asked_for).write_text(dump_yaml(data), encoding="utf-8")
            if realtime:
                head = files.replay_head(scenario, data)
                (drafts / files.SCENARIO).write_text(head, encoding="utf-8")
        with files.writing(folder, InputError):  # The earlier result has made room by now.
            (folder / files.RESERVE).write_bytes(bytes(_RESERVE_BYTES))
        yield


@contextmanager
def claimed_again(folder: Path) -> Iterator[None]:
    """Hold an earlier run's folder while it is finished."""
    if not (folder / files.SUMMARY).is_file():
        yield  # It is no result, and opening it says so.
        return
    with OwnFolder(folder, "run") as held:
        if (folder / files.STREAM).exists() and not held.predates_ledgers:
            held.check([files.SIGNALS, files.REPORT])
        is_replay = (folder / files.REQUESTED).exists()
        held.reopen(name for name in files.ALL if name != files.SCENARIO or is_replay)
        yield
