"""The figures in a case's row: ours, and those that the user's own functions compute."""

import inspect
import math
import re
import textwrap
import typing
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kappagrid.agents.hosting.worker import Worker
from kappagrid.errors import InputError, RunError, suggest
from kappagrid.result import Result
from kappagrid.usercode.file_loader import load_file

Row = dict[str, Any]
Metric = Callable[[Result], float | None]
MetricSource = Metric | str
Metrics = Mapping[str, MetricSource] | Sequence[MetricSource] | MetricSource
_LEAST_PATIENCE = 60.0


class Figure(NamedTuple):
    title: str
    unit: str = ""
    resolution: float = 0.0
    """Values that differ by no more than this are as good as equal."""

    @property
    def heading(self) -> str:
        return with_unit(self.title, self.unit)


_OF_EVENTS = {
    "voltage_min": Figure("Lowest voltage", "pu", 1e-4),
    "nadir": Figure("Frequency nadir", "Hz", 1e-4),
    "settling_time": Figure("Settling time", "s"),
    "rocof": Figure("Rate of change of frequency", "Hz/s", 1e-3),
    "zenith": Figure("Highest frequency", "Hz", 1e-4),
    "voltage_excursion": Figure("Voltage excursion", "pu", 1e-4),
    "sharing_error": Figure("Sharing error", "", 1e-4),
    "peak_current": Figure("Peak current", "A", 1e-3),
    "message_age": Figure("Oldest message", "s"),
}
_OF_THE_RUN = {
    "messages_sent": Figure("Messages sent"),
    "peer_messages_sent": Figure("Messages between agents"),
    "bytes_sent": Figure("Data sent", "B"),
    "age_of_information": Figure("Mean age of information", "s"),
    "cost": Figure("Cost"),
}
_TOTALS = {
    "voltage_max": Figure("Highest voltage", "pu", 1e-4),
    "iae_f": Figure("Integral of the frequency error", "Hz·s", 1e-5),
    "itae_f": Figure("Time-weighted frequency error", "Hz·s²", 1e-5),
    "iae_v": Figure("Integral of the voltage error", "pu·s", 1e-5),
    "unserved_kwh": Figure("Unserved energy", "kWh", 1e-9),
    "final_sharing_error": Figure("Final sharing error", "", 1e-4),
}
FIGURES = _OF_EVENTS | {"messages_lost": Figure("Messages lost")} | _OF_THE_RUN | _TOTALS
# Programs read results.csv by position too, so new columns go at the end.
COLUMNS = (
    *("status", "verdict", *_OF_EVENTS, "messages_lost", "reason", "trend", "violations"),
    *_OF_THE_RUN,
    *_TOTALS,
)
FOLDER = "folder"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def row_of(result: Result) -> Row:
    """The figures of the whole run."""
    metrics = result.summary["metrics"]
    messages = metrics["messages"]
    row = failed(result.summary["verdict_reason"]) | {
        "status": result.status,
        "verdict": result.verdict,
        "trend": result.trend,
        "violations": ", ".join(dict.fromkeys(found["kind"] for found in result.violations)),
        "messages_lost": messages["lost"],
        "messages_sent": messages["sent"],
        "peer_messages_sent": messages["kinds"].get("peer", {"sent": 0})["sent"],
        "bytes_sent": messages["bytes"],
        "age_of_information": messages["age_of_information"],
        "cost": metrics["cost"],
    }
    return row | {name: metrics["run"][name] for name in (*_OF_EVENTS, *_TOTALS)}


def failed(reason: str) -> Row:
    return dict.fromkeys(COLUMNS) | {"status": "failed", "reason": reason}


def by_name(metrics: Metrics | None) -> dict[str, MetricSource]:
    """The user's metrics, each under its column's name."""
    if isinstance(metrics, Mapping):
        pairs = list(metrics.items())
    else:
        listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics or []
        pairs = [(_name(source), source) for source in listed]
    named: dict[str, MetricSource] = {}
    for name, source in pairs:
        if not (isinstance(source, str) or callable(source)):
            raise InputError(f"metrics: {source!r:.60} is neither a function nor FILE.py:FUNCTION")
        if not isinstance(name, str) or name in ("", "<lambda>"):
            raise InputError('metrics: a column needs a name; write metrics={"NAME": function}')
        if name in named or name in (*COLUMNS, FOLDER):
            raise InputError(f"the table already has a column '{name}'; rename that metric")
        named[name] = source
    return named


def _name(source: MetricSource) -> str:
    if isinstance(source, str):
        return source.rpartition(":")[2] or source
    return getattr(source, "__name__", "")


def find_metric(source: MetricSource) -> Metric:
    if not isinstance(source, str):
        return source
    file, _, name = source.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        raise InputError(
            f"'{source}' does not name a Python file and a function; write FILE.py:FUNCTION"
        )
    module = load_file(file, "metric")
    if not callable(function := getattr(module, name, None)):
        functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f"{file} has no function '{name}'; {suggest(name, functions)}")
    return typing.cast(Metric, function)


def describe(name: str, function: Metric) -> Figure:
    """A metric's title and unit, from a name such as `dip (Hz)` or `Annotated[float, "Hz"]`."""
    try:
        inspect.signature(function).bind("result")
    except TypeError:
        raise InputError(f"the metric {name} must take one argument, the Result") from None
    except ValueError:
        pass  # It is built in, and has no signature.
    if bracketed := re.fullmatch(r"(.+) \((.+)\)", name):
        return Figure(bracketed[1], bracketed[2])
    returned = getattr(function, "__annotations__", {}).get("return")
    if isinstance(returned, str):  # Under `from __future__ import annotations`.
        quoted = re.search(r"""Annotated\[.*, ['"](.*)['"]\]""", returned)
        return Figure(name, quoted[1] if quoted else "")
    hints = [returned, *typing.get_args(returned)]
    extras = [extra for hint in hints for extra in getattr(hint, "__metadata__", ())]
    return Figure(name, next((extra for extra in extras if isinstance(extra, str)), ""))


def measure(result: Result, metrics: Mapping[str, Metric]) -> tuple[Row, list[str]]:
    """The row, and notes. A metric that fails makes the case fail, but the other figures stay."""
    row, notes = row_of(result), list(result.summary.get("notes", []))
    patience = max(_LEAST_PATIENCE, result.scenario.secondary.timeout)
    for name, function in metrics.items():
        try:
            with Worker(f"the metric {name}", patience, RunError) as worker:
                value = worker.call(lambda: _number(function(result)), "on the result")  # noqa: B023
        except RunError as error:
            value = None
            row |= {"status": "failed", "reason": str(error)}
        if value is not None and not math.isfinite(value):
            notes.append(f"the metric {name} gave {value}, which the table leaves empty")
            value = None
        row[name] = value
    return row, notes


def _number(value: object) -> float | None:
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    if value is None:
        return None
    if not isinstance(value, Real):
        shown = textwrap.shorten(repr(value), 60, placeholder=" ...")
        raise InputError(f"it must return one number or None, not {shown}")
    return int(value) if isinstance(value, int) else float(value)
