"""Dates and clock times, as microseconds on the wall clock and an offset from UTC."""

import re
from array import array
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import cells
from ..columns import Column
from ..series import Floats

Integers = NDArray[np.int64]
SECOND = 10**6
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
"""Hours ahead of UTC."""
COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01]))((?:[0-2]\d(?:[0-5]\d){0,2})?)"
)


class Moments(NamedTuple):
    wall: Integers
    """From 1970, or from midnight where there is no date."""
    offsets: Floats
    """NaN where a cell names no zone."""


def clock_time(text: str, in_minutes: bool = False) -> tuple[int, float]:
    """From midnight, and its offset. `in_minutes` makes 12:30 minutes and seconds."""
    if short := re.fullmatch(r"(\d\d)(\d\d)?(\d\d)?((?<=\d{6})\.\d+)?([zZ]|[+-][\d:]+)?", text):
        hour, minute, second, fraction, zone = short.groups("")
        text = f"{hour}:{minute or '00'}:{second or '00'}{fraction}{zone}"
    if not (match := cells.CLOCK.fullmatch(text)):
        raise ValueError("is not a time; write one such as 2024-06-01 13:30")
    days, hour, minute, second, fraction, half, zone, sign, *ahead = match.groups("")
    if not second and not half and (fraction or in_minutes):
        hour, minute, second = "0", hour, minute
    elif int(minute or 0) > 59 or (half and int(hour) > 12):
        raise ValueError("is not a time of the day; correct it")
    if int(second or 0) > 60 or len(days + hour + minute) > 9:
        raise ValueError("is not a time of the day; correct it")
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = ((int(days or 0) * 24 + hours) * 60 + int(minute or 0)) * 60 + int(second or 0)
    micros = seconds * SECOND + round(float(f"0.{fraction[1:]}") * SECOND)
    if zone and zone.lower() not in _ZONES:
        raise ValueError(f"has the unknown time zone {zone}; write an offset such as +02:00")
    if sign:
        minutes = 60 * int(ahead[0]) + int(ahead[1] or 0)
        return micros, (1 if sign == "+" else -1) * minutes * 60 * SECOND
    return micros, _ZONES[zone.lower()] * HOUR if zone else np.nan


def orders_of(text: str) -> tuple[str, ...]:
    """The orders in which a date of this form is written somewhere."""
    if re.search("[a-z]{3}", text, re.IGNORECASE) or re.match(r"\d{4}", text):
        return ("ymd",)
    if "." in text:
        return ("dmy",)
    return ("dmy", "mdy") if re.search(r"\d{4}", text) else ("dmy", "mdy", "ymd")


def day_number(text: str, order: str) -> int | None:
    """From 1970. The order counts only where the form leaves it open."""
    fields = re.findall(r"\d+", text)
    if name := re.search("|".join(_MONTHS), text.lower()):
        fields, order = [str(_MONTHS.index(name[0]) + 1), *fields], "mdy"
    elif len(fields) == 1:
        fields, order = [text[:4], text[4:6], text[6:]], "ymd"
    elif len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    with suppress(ValueError):
        return date(year, month, day).toordinal() - _EPOCH
    return None


def read_clocks(column: Column, in_minutes: bool = False) -> Moments:
    known: dict[str, tuple[int, float]] = {}
    wall, offsets = array("q"), array("d")
    for row, cell in enumerate(column.cells()):
        if (found := known.get(cell)) is None:
            found = known[cell] = _clock_in(column, row, cell, in_minutes)
        wall.append(found[0])
        offsets.append(found[1])
    return Moments(np.asarray(wall), np.asarray(offsets))


def _clock_in(column: Column, row: int, text: str, in_minutes: bool = False) -> tuple[int, float]:
    try:
        return clock_time(text, in_minutes)
    except ValueError as error:
        raise column.refuse(row, f"'{column.cell(row)}' {error}") from None


def read_dates(column: Column) -> dict[str, Moments]:
    """For each order of day and month in which all the dates exist."""
    days: dict[str, int] = {}
    clocks: dict[str | None, tuple[int, float]] = {None: (0, np.nan), "": (0, np.nan)}
    which, wall, offsets = array("q"), array("q"), array("d")
    for row, cell in enumerate(column.cells()):
        if not (match := cells.DATED.fullmatch(cell) or COMPACT.fullmatch(cell)):
            raise column.refuse(row, f"'{cell[:40]}' is not a date, as the others are; correct it")
        day, rest = match.groups()
        if (found := clocks.get(rest)) is None:
            found = clocks[rest] = _clock_in(column, row, rest)
            if found[0] > DAY:
                raise column.refuse(row, f"'{cell[:40]}' is not a time of the day; correct it")
        which.append(days.setdefault(day, len(days)))
        wall.append(found[0])
        offsets.append(found[1])
    asked = column.job.keys.date_order
    orders = (
        (asked,)
        if asked
        else max(map(orders_of, days), key=lambda orders: (len(orders), orders < ("y",)))
    )
    numbers = {order: [day_number(text, order) for text in days] for order in orders}
    if not (
        valid := {
            order: day_numbers for order, day_numbers in numbers.items() if None not in day_numbers
        }
    ):
        row = which.index(max(day_numbers.index(None) for day_numbers in numbers.values()))
        fix = "correct it" if orders == ("ymd",) else "correct it, or check `date_order`"
        raise column.refuse(row, f"the date in '{column.cell(row)}' does not exist; {fix}")
    return {
        order: Moments(np.array(day_numbers)[np.asarray(which)] * DAY + wall, np.asarray(offsets))
        for order, day_numbers in valid.items()
    }


def shown(wall: int, is_dated: bool = True) -> str:
    text = str(np.datetime64(int(wall), "us")).replace("T", " ").removesuffix(".000000")
    return text if is_dated else text[11:]
