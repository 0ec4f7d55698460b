"""What the plant hands to whoever keeps the results."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from kappagrid.broker.fastlink.control import LoggedValue
from kappagrid.compiler.jit import Array
from kappagrid.errors import RunError

from .plant import Plant


class Recorder(Protocol):
    def rows(self, rows: Array) -> None:
        """Take finished rows."""

    def messages(self, lines: str) -> None:
        """Take lines of the message log."""

    def logged(self, entries: list[LoggedValue]) -> None:
        """Take values of the signals that agents and policies report."""

    def applied(self, event: dict[str, Any]) -> None:
        """In real time: take a command as the event that would repeat it.

        Another client's command comes a second time, with `by_hand`, for the list of those.
        """

    def scores(self, figures: Callable[[], dict[str, Any]]) -> None:
        """Now and then, keep the scores so far, in case the plant is killed."""


def flush(plant: Plant, recorder: Recorder) -> None:
    """Pass on the finished rows. A number that is not finite ends the run rather than spread."""
    if plant.watcher:
        recorder.scores(plant.watcher.figures)
    rows = plant.take_rows()
    if not len(rows):
        return
    if math.isfinite(rows.sum()):
        recorder.rows(rows)
        return
    row, column = np.argwhere(~np.isfinite(rows))[0]
    recorder.rows(rows[:row])
    name = list(plant.columns)[column]
    raise RunError(
        f"{name} is not finite at t = {rows[row, 0]:g} s; check the values near it for extremes"
    )
