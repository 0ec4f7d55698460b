"""From a file to a time series, with an account of how it was read."""

import re
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from .. import limits
from ..files.text import decode, read_bytes
from .column_choice import choose
from .columns import Column, TableJob, decimal_mark
from .formats.delimited import open_delimited
from .formats.ping import is_ping, read_ping
from .formats.workbook import open_workbook
from .headings import Heading
from .keys import Table
from .layout import Layout, find_layout
from .series import Floats, Provenance, TimeSeries
from .sheets import Body, listed
from .timing.moments import Times
from .timing.times import from_spans, read_times
from .values import read_values

_OLD_WORKBOOK, _WORKBOOK, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"PAR1"


class _Sheet(Protocol):
    def gather(self, layout: Layout, wanted: list[Heading]) -> Body: ...


class _Found(NamedTuple):
    times: Times
    values: Floats
    unit: str
    how: str
    is_numeric: bool = False
    """Whether its times are one column of numbers."""


def read_file(path: Path) -> bytes:
    """Only text has a limit on its size."""
    is_text = read_bytes(path, None, len(_WORKBOOK)) not in (_WORKBOOK, _PARQUET)
    return read_bytes(path, limits.TABLE_BYTES if is_text else None)


def read_series(path: Path, content: bytes, keys: Table, unit: str, is_lenient: bool) -> TimeSeries:
    """`unit` is that of the scenario's key. A profile may come back in W instead.

    With `is_lenient`, a doubt about text whose times are numbers is only a warning.
    """
    job = TableJob(path, content, keys)
    found = _read(job, unit)
    if job.doubts and not (is_lenient and found.is_numeric and job.delimiter):
        raise job.refuse(job.doubts[0])
    series = _from_start(job, TimeSeries(found.times.seconds, found.values, found.unit))
    (first, _), (last, _) = series[0], series[-1]
    summary = (
        f"{found.how}; {len(series):,} row{'s' * (len(series) > 1)} from {first:.9g} to "
        f"{last:.9g} s, with {series.values.min():.6g} to {series.values.max():.6g} {series.unit}"
    )
    warnings, is_cut = (*job.doubts, *job.warnings), bool(found.times.seconds[0] < 0)
    origin, start = found.times.origin, found.times.start
    provenance = Provenance(keys.file, summary, tuple(job.notes), warnings, origin, start, is_cut)
    return TimeSeries(series.times, series.values, series.unit, provenance)


def _read(job: TableJob, unit: str) -> _Found:
    """By what the file holds, whatever its name ends in."""
    start = job.content[: len(_WORKBOOK)]
    if start == _OLD_WORKBOOK or job.path.suffix.lower() in (".ods", ".xlsb", ".numbers"):
        raise job.refuse("this kind of workbook cannot be read; save it as .xlsx or as CSV")
    if start == _WORKBOOK:
        with open_workbook(job) as (sheet, name):
            found = _from_sheet(job, sheet, find_layout(job, sheet.head), unit)
        return found._replace(how=f"sheet '{name}', {found.how}")
    if job.keys.sheet is not None:
        raise job.refuse("it is no workbook, so `sheet` has no effect; remove it")
    if start == _PARQUET:
        from .formats.parquet import ParquetSheet

        parquet = ParquetSheet(job)
        return _from_sheet(job, parquet, parquet.layout, unit)
    if is_ping(text := decode(job.content, job.path)):
        return _from_ping(job, text, unit)
    sheet = open_delimited(job, text)
    del text  # So that it is freed after the sheet's last row, before the numbers are parsed.
    return _from_sheet(job, sheet, find_layout(job, sheet.head), unit)


def _from_ping(job: TableJob, text: str, unit: str) -> _Found:
    if unit != "s":
        raise job.refuse("it is the output of ping, which serves only as a link's `trace`")
    if unused := sorted(job.keys.model_fields_set - {"file", "every", "start", "scale"}):
        raise job.refuse(f"it is the output of ping, so `{unused[0]}` has no effect; remove it")
    spans, delays = read_ping(job, text)
    if (scale := job.keys.scale) is not None and scale < 0:
        raise job.refuse("a delay cannot be negative; write a `scale` of 0 or more")
    return _Found(
        from_spans(job, spans, ""),
        delays * (1 if scale is None else scale),
        "s",
        "half of each ping",
    )


def _from_sheet(job: TableJob, sheet: _Sheet, layout: Layout, unit: str) -> _Found:
    roles, heading = choose(job, layout)
    (*timing, column), below = sheet.gather(layout, [*roles.values(), heading])
    if layout.above:
        job.notes.insert(
            0, f"{listed([row.line for row in layout.above])} left out, as text above the data"
        )
    clock = dict(zip(roles, timing, strict=True))
    numeric = [column for role, column in clock.items() if role not in ("date", "clock")]
    mark = decimal_mark(job, [*numeric, column])
    times = read_times(job, clock, len(column.lines), mark)
    if timing:
        _check_order(timing[-1], times.seconds)
    values, unit_read, symbol = read_values(column, mark, unit, [*layout.above, *below])
    values = _with_right_sign(column, values, unit)
    if (gaps := np.isnan(values)).any():
        _note_gaps(column, np.flatnonzero(gaps))
        times, values = times._replace(seconds=times.seconds[~gaps]), values[~gaps]
    if roles and not roles.keys() & {"number", "count"}:
        _note_holes(job, times.seconds)
    places = ", ".join(str(heading).removeprefix("column ") for heading in roles.values())
    meaning = "as a multiplier" if symbol == "pu" else f"in {symbol}"
    scaled = "" if job.keys.scale is None else f", times {job.keys.scale:g}"
    how = (
        f"time from column{'s' * (len(roles) > 1)} {places} ({times.form})" if roles else times.form
    )
    how += f", values from {heading} ({meaning}{scaled}{', decimal commas' * (mark == ',')})"
    return _Found(times, values, unit_read, how, roles.keys() == {"number"})


def _check_order(column: Column, seconds: Floats) -> None:
    if (falls := np.flatnonzero(seconds[1:] < seconds[:-1])).size:
        row = int(falls[0]) + 1
        fix = "sort the rows"
        if (
            re.search(r"(?<![\d:+-])0?0:00(:00)?$", column.cell(row))
            and seconds[row - 1] - seconds[row] > 43_200
        ):
            fix += ", or if this midnight ends the day, write it as 24:00"
        raise column.job.refuse(
            f"time falls from '{column.cell(row - 1)}' to '{column.cell(row)}'; {fix}",
            column.line(row),
        )
    # Two rows at one time are a jump. More are lost, or are those of several meters.
    crowded = np.flatnonzero(seconds[2:] == seconds[:-2])
    in_pairs = len(seconds) > 3 and np.array_equal(seconds[::2], seconds[1::2])
    if (crowded.size or in_pairs) and not column.job.keys.time:
        line = column.line(crowded[0] if crowded.size else 0)
        column.job.doubts.append(
            f"from line {line}, several rows have the same time; keep one series in the table, "
            "write `every` if the times are too coarse, or confirm the column in `time`"
        )


def _note_holes(job: TableJob, seconds: Floats) -> None:
    """Note missing rows in a table whose times are otherwise evenly spaced."""
    if len(steps := np.diff(seconds)) < 4:
        return
    usual = float(np.median(steps))
    holes = np.flatnonzero(steps > 3.5 * usual)
    if usual and holes.size and np.mean(steps == usual) >= 0.75:
        row = holes[steps[holes].argmax()]
        job.notes.append(
            f"its rows are {usual:.9g} s apart, but it has none between {seconds[row]:.9g} and "
            f"{seconds[row + 1]:.9g} s"
            + f", the longest of {holes.size:,} holes"
            * (holes.size > 1)
        )


def _with_right_sign(column: Column, values: Floats, unit: str) -> Floats:
    job, rows = column.job, np.flatnonzero(values < 0)
    if not rows.size or (unit not in ("pu", "s") and not job.keys.negative):
        return values + 0.0 if job.keys.scale else values
    if job.keys.negative != "zero":
        raise column.refuse(
            rows[0],
            f"must be 0 or more, not {column.cell(rows[0])}"
            f"{'' if job.keys.scale is None else ' times `scale`'}; "
            "write `negative: zero`, or `scale: -1` if all have the other sign",
        )
    job.notes.append(f"{listed(column.lines[rows].tolist())} below 0, and taken as 0")
    return np.maximum(values, 0.0)


def _note_gaps(column: Column, rows: "np.typing.NDArray[np.intp]") -> None:
    if column.job.keys.gaps != "skip" or len(rows) == len(column.lines):
        cell = "" if column.floats is not None else column.cell(rows[0])
        what = f"'{cell}' is not a number" if cell else "this row has no value"
        fix = "name another `column`" if len(rows) == len(column.lines) else "write `gaps: skip`"
        raise column.refuse(rows[0], f"{what}; correct it, or {fix}")
    column.job.notes.append(
        f"{listed(column.lines[rows].tolist())} left out, as a row with no value"
    )


def _from_start(job: TableJob, series: TimeSeries) -> TimeSeries:
    """Without the rows before the run. The value at its start takes their place."""
    if series.times[0] >= 0:
        return series
    if job.keys.start is None:
        raise job.refuse(
            f"its times begin at {series.times[0]:g} s, before the run; "
            f"to begin there, write `start: {series.times[0]:g} s`"
        )
    if series.times[-1] < 0:
        raise job.refuse(
            f"`start: {job.keys.start}` is {-series.times[-1]:.9g} s after its last row; "
            "write an earlier one"
        )
    n = int(series.times.searchsorted(0))
    job.notes.append(f"{n:,} row{'s' * (n > 1)} before `start` {'are' if n > 1 else 'is'} left out")
    times, values = series.times[n:], series.values[n:]
    if times[0] > 0:
        # A delay holds until the next row, and all else moves in a straight line.
        first = series.values[n - 1] if series.unit == "s" else series.at(0)
        times, values = np.r_[0, times], np.r_[first, values]
    return TimeSeries(times.copy(), values.copy(), series.unit)
