"""From dates and clock times to the seconds of a run: zones, midnights and `start`."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from kappagrid.scenarios import units

from .. import cells
from ..columns import Column, TableJob
from ..series import Floats, Start
from .dates import DAY, HOUR, SECOND, Integers, Moments, clock_time, day_number, orders_of, shown

_QUARTER = HOUR // 4
"""Clocks change at a multiple of it."""


class Times(NamedTuple):
    seconds: Floats
    """From the start of the run, so the first may be negative."""
    form: str
    origin: str | None = None
    """The date of the first row, where that is the start."""
    start: Start | None = None


def start_as_span(job: TableJob) -> float | None:
    """`start` in seconds, unless it is a date or a clock time."""
    if job.keys.start is None or cells.is_moment(job.keys.start.strip()):
        return None
    try:
        return units.parse(job.keys.start, "s")
    except ValueError:
        raise job.refuse(
            f"`start: {job.keys.start[:40]}` is no time; "
            "write one such as 2024-06-01 13:30, 13:30 or 90 min"
        ) from None


def seconds_of(column: Column, moments: Moments, is_dated: bool, order: str = "ymd") -> Times:
    job, (wall, offsets) = column.job, moments
    wall = _in_one_year(job, wall) if is_dated else _past_midnight(job, wall)
    offsets = _offsets(column, wall, offsets, is_dated)
    instants = wall - np.nan_to_num(offsets).astype(np.int64)
    origin, span = int(instants[0]), start_as_span(job)
    form = (
        f"{'dates' if is_dated else 'clock times'} from {_with_zone(wall[0], offsets[0], is_dated)}"
    )
    start = None
    if span is not None:
        origin += round(span * SECOND)
    elif job.keys.start is not None:
        moment, offset, has_zone = _start(job, wall, offsets, is_dated, order)
        origin = moment - int(np.nan_to_num(offset))
        if not np.isnan(offset):
            form += f", with 0 s at {_with_zone(moment, offset, is_dated)}"
        if is_dated and not has_zone:
            day, clock = shown(moment).split()
            start = Start(day, clock, None if np.isnan(offset) else zone_name(offset))
    is_implied = is_dated and job.keys.start is None
    origin_text = shown(instants[0]) + " UTC" * (not np.isnan(offsets[0]))
    return Times((instants - origin) / SECOND, form, origin_text if is_implied else None, start)


def _with_zone(wall: int, offset: float, is_dated: bool) -> str:
    return shown(wall, is_dated) + ("" if np.isnan(offset) else f" {zone_name(offset)}")


def _past_midnight(job: TableJob, wall: Integers) -> Integers:
    if (wraps := np.diff(wall, prepend=wall[0]) < -DAY // 2).any() and wall.max() <= DAY:
        job.notes.append("its clock passes midnight, and the rows after that are on the next day")
        return wall + DAY * np.cumsum(wraps)
    return wall


def _in_one_year(job: TableJob, wall: Integers) -> Integers:
    """A typical meteorological year takes each month from another year."""
    if not (np.diff(wall) < -300 * DAY).any():
        return wall
    months = wall.astype("datetime64[us]").astype("datetime64[M]")
    numbers, jumps = months.astype(np.int64), np.diff(months.astype(np.int64))
    if (jumps[jumps != 0] % 12 != 1).any() or (np.diff(numbers % 12) < 0).any():
        return wall
    within = wall - months.astype("datetime64[us]").astype(np.int64)
    year = 2000 if ((numbers % 12 == 1) & (within >= 28 * DAY)).any() else 2001
    job.notes.append(f"its months come from several years, and are all taken to be of {year}")
    starts = (numbers % 12 + 12 * (year - 1970)).astype("datetime64[M]").astype("datetime64[us]")
    return starts.astype(np.int64) + within


def zone_name(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / SECOND / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def zone_offsets(zone: str, wall: int) -> tuple[int, int]:
    """Before and after a change of the clocks. They differ in the hour that it skips or repeats."""
    moment = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(microseconds=int(wall))
    early, late = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return round(early.total_seconds()) * SECOND, round(late.total_seconds()) * SECOND


def _offsets(column: Column, wall: Integers, offsets: Floats, is_dated: bool) -> Floats:
    zone, bare = column.job.keys.time_zone, np.isnan(offsets)
    if zone and not is_dated:
        raise column.job.refuse("`time_zone` needs dates, and it has only clock times; remove it")
    stated = column.job.hours_ahead if is_dated and bare.all() else None
    # A heading such as `(UTC+01:00) Berlin` may name a zone that has summer time.
    if stated == 0 or (stated and not zone):
        if stated:
            _doubt_summer_time(column, wall)
        elif zone not in (None, "UTC"):
            column.job.notes.append(
                "its heading says that the times are in UTC, so `time_zone` is only that of `start`"
            )
        return np.full(len(wall), stated * HOUR)
    if not zone or not bare.any():
        if bare.any() and not bare.all():
            row = int(bare.argmax())
            text = f"'{column.cell(row)}' names no time zone, as others do; add it, or `time_zone`"
            raise column.refuse(row, text)
        if is_dated and bare.all():
            _doubt_summer_time(column, wall)
        return offsets
    quarters, which = np.unique(wall // _QUARTER, return_inverse=True)
    early, late = np.array([zone_offsets(zone, n * _QUARTER) for n in quarters])[which].T
    if (skipped := bare & (early < late)).any():
        row = int(skipped.argmax())
        text = f"the clocks of {zone} skip '{shown(wall[row])}'; check `time_zone`"
        raise column.refuse(row, text)
    found, is_second = np.where(bare, early, offsets), False
    for row in np.flatnonzero(bare & (early > late)).tolist():
        follows = row > 0 and early[row - 1] > late[row - 1] and wall[row] - wall[row - 1] < HOUR
        is_second = follows and (is_second or wall[row] <= wall[row - 1])
        found[row] = late[row] if is_second else early[row]
    if stated and (found != stated * HOUR).all():
        column.job.warnings.append(
            f"its heading says {zone_name(stated * HOUR)}, but its times are taken to be in "
            f"{zone_name(found[0])}, as `time_zone` says; remove that if the heading is right"
        )
    return found


def _doubt_summer_time(column: Column, wall: Integers) -> None:
    """An hour that is missing or repeated, in the night of a Sunday in spring or autumn."""
    if len(steps := np.diff(wall)) < 2 or not 0 < (usual := np.median(steps)) <= HOUR:
        return
    for row in (np.flatnonzero(abs(steps - usual) == HOUR) + 1).tolist():
        moment = np.datetime64(int(wall[row]), "us").item()
        if moment.weekday() == 6 and moment.hour <= 4 and moment.month in (3, 4, 9, 10, 11):
            raise column.refuse(
                row,
                f"the clocks seem to change at {shown(wall[row])}; name the zone, as in "
                "`time_zone: Europe/Berlin`, or write `time_zone: UTC` if they do not",
            )


def _start(
    job: TableJob, wall: Integers, offsets: Floats, is_dated: bool, order: str
) -> tuple[int, float, bool]:
    """A `start` that is a date, or a clock time on the day of the first row.

    Gives its time on the wall clock, its offset, and whether it named that itself.
    """
    text = (job.keys.start or "").strip()
    day: int | None = int(wall[0]) // DAY
    rest = text
    if match := cells.DATED.fullmatch(text):
        if not is_dated:
            raise job.refuse("`start` is a date, but it has no dates; write a time such as 13:30")
        orders = (job.keys.date_order,) if job.keys.date_order else orders_of(match[1])
        is_as_rows = order in orders and order != "ymd"
        days = {
            day_number(match[1], candidate) for candidate in ((order,) if is_as_rows else orders)
        } - {None}
        day, rest = days.pop() if len(days) == 1 else None, match[2] or "0:00"
    try:
        clock, offset = clock_time(rest)
    except ValueError:
        day = None
    if day is None or re.search("day ", rest):
        raise job.refuse(f"`start: {text[:40]}` is not clear; write it as in 2024-06-01 13:30")
    moment, has_zone = day * DAY + clock, not np.isnan(offset)
    if np.isnan(offsets[0]):
        if not np.isnan(offset):
            raise job.refuse("`start` names a time zone, and the rows do not; add `time_zone`")
        return moment, offset, has_zone
    if np.isnan(offset) and job.keys.time_zone:
        offset = zone_offsets(job.keys.time_zone, moment)[0]
    elif np.isnan(offset):
        offset = offsets[max(int(wall.searchsorted(moment, "right")) - 1, 0)]
    return moment, offset, has_zone
