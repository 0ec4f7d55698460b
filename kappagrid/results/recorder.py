"""Writing what the plant hands over into a result folder."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from kappagrid.broker.fastlink.control import LoggedValue

from .folder import (
    COLUMNS,
    COMMANDS,
    LOGGED,
    MESSAGES,
    OUTAGES,
    OUTCOME,
    RESERVE,
    SCENARIO,
    SCORES,
    STREAM,
    event_line,
    lock,
    write_json,
    writing,
)

_SCORES_EVERY = 0.5
"""In wall seconds, or as seldom as keeps their writing below 1 % of the time."""


class FolderRecorder:
    """Unbuffered, so that a kill loses nothing that the plant has handed over."""

    def __init__(self, folder: Path, columns: dict[str, str]) -> None:
        self.folder, self._scores_due = folder, 0.0
        with writing(folder):
            write_json(folder / COLUMNS, columns)
            self._files = {
                name: (folder / name).open("ab", buffering=0)
                for name in (STREAM, LOGGED, MESSAGES, SCENARIO)
            }
        lock(self._files[STREAM])

    def _append(self, name: str, data: bytes | memoryview) -> None:
        try:
            while data:
                data = data[self._files[name].write(data) :]
        except OSError:
            with writing(self.folder / name):
                raise

    def rows(self, rows: Any) -> None:
        if len(rows):
            self._append(STREAM, rows.data.cast("B"))

    def messages(self, lines: str) -> None:
        self._append(MESSAGES, lines.encode())

    def logged(self, entries: list[LoggedValue]) -> None:
        if entries:
            self._append(LOGGED, to_json(entries) + b"\n")

    def applied(self, event: dict[str, Any]) -> None:
        event = {"at": event["at"]} | event
        if not event.pop("by_hand", False):
            self._append(SCENARIO, event_line(event).encode())
            return
        with writing(self.folder / COMMANDS):
            if COMMANDS not in self._files:
                self._files[COMMANDS] = (self.folder / COMMANDS).open("ab", buffering=0)
        self._append(COMMANDS, f"{json.dumps(event)}\n".encode())

    def outage(self, number: int, outage: dict[str, Any]) -> None:
        """A later line with the same number replaces an earlier one."""
        with writing(self.folder / OUTAGES), (self.folder / OUTAGES).open("ab") as file:
            file.write(to_json([number, outage]) + b"\n")

    def scores(self, figures: Callable[[], dict[str, Any]]) -> None:
        if (began := time.monotonic()) >= self._scores_due:
            with writing(self.folder / SCORES):
                write_json(self.folder / SCORES, figures())
            self._scores_due = began + max(_SCORES_EVERY, 100 * (time.monotonic() - began))

    def close(self, outcome: dict[str, Any], scores: dict[str, Any] | None) -> None:
        for file in self._files.values():
            file.close()
        (self.folder / RESERVE).unlink(missing_ok=True)
        with suppress(OSError):
            if scores:
                write_json(self.folder / SCORES, scores)
            write_json(self.folder / OUTCOME, outcome)
