"""The time of each row, from whichever columns hold it."""

import re
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np

from .. import cells, symbols
from ..columns import Column, TableJob, converted, numbers
from ..series import Floats
from .dates import COMPACT, DAY, HOUR, SECOND, Integers, Moments, read_clocks, read_dates, shown
from .moments import Times, seconds_of, start_as_span

_EPOCHS = (6e8, 4.2e9)
"""Seconds from 1970 that mean a date: from 1989 to 2103."""
_SERIAL_DAYS, _SERIAL_1970 = (30_000, 60_000), 25_569
"""A spreadsheet counts days from 1900."""
_NO_UNIT = re.compile(r"utc|gmt|unix|epoch|posix|local|ts|-|[ymdhs]{8,14}", re.IGNORECASE)
_RANGES = {"year": (1, 9999), "month": (1, 12), "d": (0, 366), "h": (0, 24), "min": (0, 60)}


def read_times(job: TableJob, clock: dict[str, Column], rows: int, mark: str) -> Times:
    stated = (column.heading.hours_ahead for column in clock.values())
    job.hours_ahead = next((hours for hours in stated if hours is not None), None)
    if job.keys.every:
        counts = _whole(clock["count"], mark) if clock else np.arange(rows, dtype=float)
        spans = converted(counts, Fraction(repr(job.keys.every)), counts[0])
        return from_spans(job, spans, f"a row every {job.keys.every:g} s")
    if "number" in clock:
        return _from_numbers(clock["number"], mark)
    clock = {
        role: _beginnings(column) if role in ("date", "clock") else column
        for role, column in clock.items()
    }
    if clock.keys() == {"clock"}:
        return _from_clocks(clock["clock"])
    first = next(iter(clock.values()))
    if job.keys.time_unit and job.keys.time_unit not in clock:
        raise job.refuse("its times are dates, so `time_unit` has no effect; remove it")
    return _from_dates(
        first, _with_parts(clock, rows, mark), bool(clock.keys() & {"date", "year", "month"})
    )


def _beginnings(column: Column) -> Column:
    """Cut periods such as `12:00-12:15` to their start. A zone, as in `12:00-05:00`, stays."""
    first = [cells.PERIOD.fullmatch(cell) for cell in islice(column.cells(), 3)]
    if not (periods := [period for period in first if period]) or len(periods) < len(first):
        return column
    is_plain = periods[0][3] != "-" or not cells.CLOCK.fullmatch(
        periods[0][0][periods[0].start(2) :]
    )
    ends = {period[4] for period in periods}
    if not (is_plain or len(ends) > 2 or (len(ends) > 1 and periods[0][4] == periods[1][2])):
        return column
    column.job.notes.append(
        f"{column.heading} holds periods, and each row is at the beginning of its own"
    )
    blocks = [cells.PERIOD.sub(r"\1", block) for block in column.blocks]
    return replace(column, blocks=blocks)


def from_spans(job: TableJob, spans: Floats, form: str) -> Times:
    """For times that are plain seconds."""
    for key in ("date_order", "time_zone"):
        if getattr(job.keys, key):
            raise job.refuse(f"it has no dates, so `{key}` has no effect; remove it")
    start = start_as_span(job)
    if start is None and job.keys.start is not None:
        raise job.refuse("it has no dates or clock times; write `start` as in `90 min`")
    return Times(converted(spans, Fraction(1), start or 0.0), form)


def _whole(column: Column, mark: str) -> Floats:
    """Numbers with no unit and no gap."""
    values, units = numbers(column, mark)
    if wrong := [*np.flatnonzero(np.isnan(values))[:1], *(rows[0] for rows in units.values())]:
        raise column.refuse(
            wrong[0], f"'{column.cell(wrong[0])}' is not a plain number; correct it"
        )
    return values


def _from_numbers(column: Column, mark: str) -> Times:
    job, heading = column.job, column.heading
    symbol = job.keys.time_unit or heading.unit({"s"}) or heading.part
    if not symbol and all(map(COMPACT.fullmatch, column.cells())):
        if len(column.cell(0)) == 10 and not job.keys.date_order:
            raise column.refuse(
                0,
                f"'{column.cell(0)}' may be a date with an hour, or seconds since 1970; "
                "write `date_order: ymd` or `time_unit: s`",
            )
        return _from_dates(column, read_dates(column), True)
    unknown = [unit for unit in heading.stated_units() if not _NO_UNIT.fullmatch(unit)]
    if symbols.kind(symbol) != "s" and (unknown or symbol not in (None, "pu")):
        raise job.refuse(
            f"{heading}: '{(unknown or [heading.text])[0]}' is no unit of time; "
            "write one, as in `time_unit: min`"
        )
    symbol = None if symbol == "pu" else symbol
    values, units = numbers(column, mark)
    if (missing := np.flatnonzero(np.isnan(values))).size:
        raise column.refuse(missing[0], "this row has no time; correct it")
    if units:
        return from_spans(job, in_cells_units(column, values, units, symbol, "s"), "with units")
    if epoch := epoch_unit(values[0], symbol):
        return _from_epoch(column, values, epoch)
    if not symbol:
        _doubt_seconds(column, values)
    elif symbol != "s" and re.fullmatch(r"[\d.]*[1-9][\d.]*", start := job.keys.start or ""):
        raise job.refuse(f"`start` needs a unit here; write `{start} {symbol}` or `{start} s`")
    spans = converted(values, symbols.size(symbol or "s"))
    return from_spans(job, spans, f"in {symbol or 's'}")


def in_cells_units(
    column: Column, values: Floats, units: dict[str, list[int]], symbol: str | None, kind: str
) -> Floats:
    """Where cells carry their own units. `symbol` is that of the others."""
    found, bare = converted(values, symbols.size(symbol or kind)).copy(), values != 0
    for cell_symbol, rows in units.items():
        if symbols.kind(cell_symbol) != kind:
            raise column.refuse(rows[0], f"'{column.cell(rows[0])}' has the wrong unit; correct it")
        found[rows], bare[rows] = converted(values[rows], symbols.size(cell_symbol)), False
    if (rows_bare := np.flatnonzero(bare & ~np.isnan(values))).size and not symbol:
        column.job.doubts.append(
            f"line {column.line(rows_bare[0])} has no unit in {column.heading}, as other lines do, "
            f"and is taken to be in {kind}; add it, or write `unit` or `time_unit`"
        )
    return found


def epoch_unit(first: float, symbol: str | None) -> str | None:
    for candidate in [symbol] if symbol else ["s", "ms", "us", "ns"]:
        if (
            candidate not in ("min", "h", "d")
            and _EPOCHS[0] < first * symbols.size(candidate) < _EPOCHS[1]
        ):
            return candidate
    return "d" if symbol == "d" and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1] else None


def _from_epoch(column: Column, values: Floats, symbol: str) -> Times:
    job = column.job
    if (start := start_as_span(job)) and (start_unit := epoch_unit(start, None)):
        moment = shown(round(Fraction(repr(start)) * symbols.size(start_unit) * SECOND))
        job.keys = job.keys.model_copy(update={"start": f"{moment} UTC"})
    if (far := np.flatnonzero(abs(values / values[0] - 1) > 5)).size:
        raise column.refuse(
            far[0], f"'{column.cell(far[0])}' is far from the other times; correct it"
        )
    if symbol == "d":
        job.notes.append("its times are a spreadsheet's days since 1900, rounded to milliseconds")
        wall = np.rint((values - _SERIAL_1970) * 86_400_000).astype(np.int64) * 1000
        return seconds_of(column, Moments(wall, np.full(len(wall), np.nan)), True)
    instants = np.rint(converted(values, symbols.size(symbol) * SECOND)).astype(np.int64)
    offset = 0.0
    if zone := job.keys.time_zone:
        ahead = datetime.fromtimestamp(instants[0] / SECOND, ZoneInfo(zone)).utcoffset()
        offset = ahead.total_seconds() * SECOND if ahead else 0.0
    how = "its first row" if job.keys.start is None else f"`start`, in {zone or 'UTC'}"
    job.notes.append(f"its times are {symbol} since 1970, and are counted from {how}")
    return seconds_of(column, Moments(instants + int(offset), np.full(len(values), offset)), True)


def _doubt_seconds(column: Column, values: Floats) -> None:
    job, heading, words = column.job, column.heading, column.heading.words
    if _are_packed_clocks(column, values):
        job.doubts.append(
            f"{heading} is taken to be in seconds, but looks like clock times with no colon; "
            "write them as in 13:30, or else write `time_unit: s`"
        )
    is_serial = _SERIAL_DAYS[0] < values[0] <= values[-1] < _SERIAL_DAYS[1]
    if is_serial or words[-1:] == ["m"] or words in (["date"], ["datum"]):
        guess = "; for a spreadsheet's dates write `time_unit: d`" * bool(is_serial)
        job.doubts.append(
            f"{heading} is taken to be in seconds; if that is right, write `time_unit: s`{guess}"
        )


def _are_packed_clocks(column: Column, values: Floats) -> bool:
    """As in 0945 or 094500: the steps are even only if the hour ends at 60."""
    if len(values) < 3 or values.max() > 240_000 or (values % 1).any() or (values % 100 > 59).any():
        return False
    if re.search("h+mm", f"{column.heading.text} {column.heading.below}", re.IGNORECASE):
        return True
    sixties = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
    is_padded = column.has(r"(?m)^\s*0\d{3}(\d\d)?\s*$")
    return not np.ptp(np.diff(sixties)) and bool(np.ptp(np.diff(values)) or is_padded)


def _from_clocks(column: Column) -> Times:
    job, text = column.job, f"{column.heading.text} {column.heading.below}".lower()
    if job.keys.time_unit not in (None, "h", "min"):
        raise job.refuse("for clock times, `time_unit` is that of the first number: h or min")
    said = "h" if re.search(r"h+:m", text) else "min" if re.search(r"m(in)?:s", text) else None
    unit = job.keys.time_unit or said or column.heading.unit({"s"})
    moments = read_clocks(column, unit == "min")
    is_short = not column.has(r":\d\d[:.,]")
    if is_short and unit not in ("h", "min") and (unit or moments.wall.max() > DAY + HOUR):
        raise job.refuse(
            f"{column.heading} may be hours and minutes, or minutes and seconds; "
            "write `time_unit: h` or `time_unit: min`"
        )
    if job.keys.date_order:
        raise job.refuse("it has no dates, so `date_order` has no effect; remove it")
    times = seconds_of(column, moments, False)
    return times._replace(form=times.form + ", as hours:minutes" * (is_short and unit != "min"))


def _with_parts(clock: dict[str, Column], rows: int, mark: str) -> dict[str, Moments]:
    """A date, and what other columns add to it."""
    parts = {
        role: _whole(column, mark)
        for role, column in clock.items()
        if role not in ("date", "clock")
    }
    for role, values in parts.items():
        low, high = _RANGES.get(role, (0, 60)) if role not in ("ms", "us", "ns") else (0, np.inf)
        high = (
            DAY / SECOND / float(symbols.size(role))
            if len(clock) == 2 and "date" in clock
            else high
        )
        is_broken = (values % 1 != 0) & (role in ("year", "month"))
        if (wrong := np.flatnonzero((values < low) | (values > high) | is_broken)).size:
            text = f"'{clock[role].cell(wrong[0])}' is not from {low} to {high:g}; correct it"
            raise clock[role].refuse(wrong[0], text)
    added, offsets = np.zeros(rows, np.int64), np.full(rows, np.nan)
    if "clock" in clock:
        added, offsets = read_clocks(clock["clock"])
    if parts.keys() & {"year", "month"}:
        added = added + _days(clock, parts)
    for role in parts.keys() - {"year", "month"}:
        added = added + np.rint(parts[role] * float(symbols.size(role) * SECOND)).astype(np.int64)
    if "date" not in clock:
        return {"ymd": Moments(added, offsets)}
    return {
        order: Moments(dates.wall + added, np.where(np.isnan(offsets), dates.offsets, offsets))
        for order, dates in read_dates(clock["date"]).items()
    }


def _days(clock: dict[str, Column], parts: dict[str, Floats]) -> Integers:
    """The start of the day before each month, as its days count from 1."""
    job = next(iter(clock.values())).job
    if "d" not in parts:
        raise job.refuse("its times have a year or a month, but no day; add that column to `time`")
    day, month = parts["d"], parts.get("month", np.ones_like(parts["d"]))
    if (year := parts.get("year")) is None:
        first = 2000 if ((month == 2) & (day >= 29)).any() else 2001
        year = first + np.cumsum(np.diff(month, prepend=month[0]) == -11)
        job.notes.append(f"its dates have no year, and are taken to begin in {first}")
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    start, stop = (
        (months + n).astype("datetime64[us]").astype(np.int64)
        for n in (0, 1 if "month" in parts else 12)
    )
    if (wrong := np.flatnonzero((day < 1) | (start + (day - 1) * DAY >= stop))).size:
        raise clock["d"].refuse(wrong[0], f"there is no day {day[wrong[0]]:g} here; correct it")
    return start - DAY


def _from_dates(column: Column, readings: dict[str, Moments], is_dated: bool) -> Times:
    """Several orders of day and month may stay open, if they all give the same seconds."""
    rising = {
        order: moments
        for order, moments in readings.items()
        if np.diff(moments.wall).min(initial=0) >= -HOUR
    }
    (order, first), *others = (rising or readings).items()
    start = cells.DATED.fullmatch((column.job.keys.start or "").strip())
    for other, moments in others:
        differs = moments.wall - moments.wall[0] != first.wall - first.wall[0]
        if differs.any() or (
            (start or column.job.keys.time_zone) and moments.wall[0] != first.wall[0]
        ):
            row = int(differs.argmax())
            raise column.refuse(
                row,
                f"the order of day and month in '{column.cell(row)}' is not clear; "
                f"write `date_order: {order}` or `date_order: {other}`",
            )
    times = seconds_of(column, first, is_dated, order)
    if any(moments.wall[0] != first.wall[0] for _, moments in others):
        return times._replace(
            form=f"dates from {column.cell(0)}", origin=times.origin and column.cell(0)
        )
    return times
