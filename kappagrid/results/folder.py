"""A result folder while its run goes on.

It is marked failed from the start, and rows are appended to a raw stream. So whatever ends the
run, what is on the disk can be opened. `runtime/finalize.py` turns it into its final form.
"""

import itertools
import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.files.document import dump_yaml
from kappagrid.scenarios.laws.advice import digests
from kappagrid.scenarios.schema.events import Dispatch
from kappagrid.scenarios.schema.scenario import Scenario

FORMAT = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.yaml"
SIGNALS = "signals.parquet"
MESSAGES = "messages.jsonl"
COMMANDS = "commands.jsonl"
REPORT = "report.html"
REQUESTED = "requested.yaml"
STREAM = "signals.stream"
COLUMNS = "signals.columns.json"
LOGGED = "signals.logged"
OUTCOME = "outcome.json"
OUTAGES = "outages.jsonl"
SCORES = "scores.json"
RESERVE = ".reserve"
ALL = (
    SUMMARY,
    SCENARIO,
    SIGNALS,
    MESSAGES,
    COMMANDS,
    REPORT,
    REQUESTED,
    STREAM,
    COLUMNS,
    LOGGED,
    OUTCOME,
    OUTAGES,
    SCORES,
    RESERVE,
)
_WATCHED_FOR = 0.5
UNENDED = "the run was cut off, or has not ended yet"


def file_name(name: str) -> str:
    """A name as one harmless part of a path."""
    return re.sub(r"[^\w-]+", "_", name).strip("_-") or "scenario"


def fresh_folder(parent: Path, name: str) -> Path:
    """Make `parent/name`, or else `parent/name-2` and so on."""
    for n in itertools.count(1):
        folder = parent / (file_name(name) + (f"-{n}" if n > 1 else ""))
        with writing(parent, InputError):
            parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
    raise AssertionError


@contextmanager
def writing(path: Path, failure: type[Exception] = RunError) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_misplaced = isinstance(error, FileExistsError | NotADirectoryError | PermissionError)
        fix = "choose another place" if is_misplaced else "free some space or choose another place"
        raise failure(f"cannot write {path}: {error.strerror or error}; {fix}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft with the same ending, so that a file is replaced whole or not at all."""
    if path.exists() and not path.is_file():  # Such as /dev/stdout.
        yield path
        return
    target = path.resolve()
    draft = target.with_name(f".part.{path.name}")
    try:
        yield draft
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, data: object) -> None:
    text = json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def user_laws(scenario: Scenario) -> dict[str, Any]:
    """The summary's entry on laws that kappagrid does not ship, if there are any."""
    sources = {unit.law.name: unit.law.source for unit in scenario.inverters}
    laws = {
        name: {"source": source.label} | digests(scenario, name)
        for name, source in sources.items()
        if not source.is_shipped
    }
    return {"laws": laws} if laws else {}


def replay_head(scenario: Scenario, data: dict[str, Any]) -> str:
    """The scenario with no secondary layer. Each applied command is appended as an event."""
    del data["events"], data["communication"]
    data["secondary"] = {"period": scenario.secondary.period}
    for unit in data["inverters"]:
        unit["commands"].pop("fallback", None)
    planned = [
        e.model_dump(mode="json", exclude_none=True)
        for e in scenario.events
        if not isinstance(e, Dispatch)
    ]
    return dump_yaml(data) + "events:\n" + "".join(map(event_line, planned))


def event_line(event: dict[str, Any]) -> str:
    return f"- {json.dumps(event, ensure_ascii=False)}\n"


def end_replay(folder: Path, duration: float) -> None:
    """Cut a real-time run's scenario to the time that the run reached."""
    with (
        replacing(folder / SCENARIO) as draft,
        (folder / SCENARIO).open(encoding="utf-8") as old,
        draft.open("w", encoding="utf-8") as new,
    ):
        for line in old:
            if line.startswith("duration:"):
                new.write(f"duration: {duration!r}\n")
            elif not line.startswith('- {"at"') or (
                line.endswith("\n") and json.loads(line[2:])["at"] <= duration
            ):
                new.write(line)


def has_ended_cleanly(folder: Path) -> bool:
    """Whether the plant has reported a clean end. The folder need not be finalized yet."""
    with suppress(OSError, ValueError):
        return not json.loads((folder / OUTCOME).read_bytes())["failure"]
    return False


def lock(file: IO[bytes] | int) -> bool:
    """Hold a file until it is closed, where the system can. Returns False if another holds it."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True


def is_being_written(folder: Path) -> bool:
    """Whether the stream of signals is locked or grows. No lock crosses a virtual machine."""
    with suppress(FileNotFoundError), (folder / STREAM).open("rb") as stream:
        size = stream.seek(0, os.SEEK_END)
        if not lock(stream):
            return True
        time.sleep(_WATCHED_FOR)
        return stream.seek(0, os.SEEK_END) != size
    return False
