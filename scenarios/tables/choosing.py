"""Which columns hold the time, and which one holds the values."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise

from kappagrid.errors import suggest

from . import cells, symbols
from .columns import Job
from .headings import Heading
from .layout import Layout
from .timing.dates import COMPACT

Clock = dict[str, Heading]
"""The columns of the time by their roles: `date`, `clock`, `number`, `count`, or a `part`."""


def choose(job: Job, layout: Layout) -> tuple[Clock, Heading]:
    return _Choice(job, layout).make()


class _Choice:
    def __init__(self, job: Job, layout: Layout) -> None:
        self._job, self._layout, self._keys = job, layout, job.keys
        self._content = {own: self._content_of(own, layout.column(own)) for own in layout.headings}

    @staticmethod
    def _content_of(own: Heading, samples: list[str]) -> str:
        """What a column holds. The last rows may be a footer, so the first value decides."""
        if not (values := [cell for cell in samples if cells.is_value(cell)]):
            return "text" if samples else "nothing"
        if cells.DATED.fullmatch(values[0]):
            rests = (match[2] or "" for cell in values if (match := cells.DATED.fullmatch(cell)))
            return "moments" if any(rest.strip("0:.") for rest in rests) else "dates"
        if own.is_time and all(len(cell) == 8 and COMPACT.fullmatch(cell) for cell in values):
            return "numbers" if own.unit({"s"}) else "dates"
        if cells.is_moment(values[0]):
            return "clocks"
        counts = all(cell.isdecimal() for cell in values)
        return (
            "counts" if counts and all(a < b for a, b in pairwise(map(int, values))) else "numbers"
        )

    def _holding(self, *contents: str) -> list[Heading]:
        return [own for own, content in self._content.items() if content in contents]

    def _is_counter(self, own: Heading) -> bool:
        is_index = bool(self._layout.header) and not own.text and not own.position
        return self._content[own] == "counts" and (own.is_counter or is_index)

    def _find(self, name: str) -> Heading:
        headings = self._layout.headings
        found = [own for own in headings if own.text == name]
        found = found or [own for own in headings if own.is_called(name)]
        if len(found) > 1:
            places = " or ".join(str(own.position + 1) for own in found)
            raise self._job.refuse(f"several columns are '{name}'; give the position, {places}")
        if not found and name.isdecimal() and 0 < int(name) <= len(headings):
            return headings[int(name) - 1]
        if not found:
            names = [own.text for own in headings if own.text]
            fix = suggest(name, names) if names else f"give a position from 1 to {len(headings)}"
            raise self._job.refuse(f"it has no column '{name}'; {fix}")
        return found[0]

    def make(self) -> tuple[Clock, Heading]:
        value = None if self._keys.column is None else self._find(self._keys.column)
        for clock in self._clocks(value):
            if value in clock.values():
                raise self._job.refuse(f"{value} cannot be both the time and the values")
            if found := [value] if value else self._values(clock):
                # In `timestamp, time (ms)` the second is a round trip.
                is_first = all(found[0].position < own.position for own in clock.values())
                if found[0].is_time and is_first and clock and not (value or self._keys.time):
                    continue
                if len(found) > 1:
                    raise self._several(found)
                self._doubt(clock)
                self._doubt_column_of_units(found[0])
                return clock, found[0]
        if self._keys.time or self._keys.every or not self._holding("numbers", "counts"):
            raise self._job.refuse("it has no column of values; add one, or name it in `column`")
        raise self._job.refuse(
            "it has no clock column beside its values; write the time between its rows, "
            "as in `every: 1 s`, or name the clock in `time`"
        )

    def _several(self, found: list[Heading]) -> Exception:
        names = [own.text or str(own.position + 1) for own in found]
        example = (
            names[0]
            if re.fullmatch(r"\w[\w ()/.-]*", names[0])
            else json.dumps(names[0], ensure_ascii=False)
        )
        commas = self._job.delimiter == "," and not self._layout.header
        return self._job.refuse(
            f"it has {len(found)} columns of values ({', '.join(names[:8])}); name one, as in "
            f"{{file: {self._keys.file}, column: {example}}}"
            + ", or with decimal commas separate the cells by semicolons"
            * commas
        )

    def _values(self, clock: Clock) -> list[Heading]:
        free = [
            own
            for own in self._holding("numbers", "counts", "nothing")
            if own not in clock.values() and (own.text or self._content[own] != "nothing")
        ]
        # `min` is a minute only beside an hour.
        parts = {own.part for own in self._content} - {None}
        parts &= parts if "h" in parts else {"year", "month", "d"}
        found = [own for own in free if not self._is_counter(own)]
        found = [own for own in found if not (own.is_time or own.part in parts)] or found
        found = found or [own for own in free if own.position and "seq" not in own.words]
        # So that a column of words is refused for its first word.
        words = [own for own in self._holding("text") if own not in clock.values()]
        return found or (words if len(self._content) == 2 and clock else [])

    def _clocks(self, value: Heading | None) -> Iterator[Clock]:
        """The best first."""
        if self._keys.time:
            yield self._roles([self._find(name) for name in self._keys.time])
            return
        numeric = [own for own in self._holding("numbers", "counts") if own is not value]
        if self._keys.every:
            counters = [own for own in numeric if self._is_counter(own)]
            yield {"count": counters[0]} if counters else {}
            return
        parts = {own.part: own for own in reversed(numeric) if own.part}
        # A capital T may be a temperature.
        named = sorted((own for own in numeric if own.is_time), key=lambda own: own.text == "T")
        # A time in seconds beside a date is the finer of the two.
        yield from ({"number": own} for own in named if own.words in (["t"], ["time"]))
        yield from ({"date": own} for own in self._holding("moments")[:1])
        clocks: Clock = dict(zip(["clock"], self._holding("clocks"), strict=False))
        finer: Clock = {
            part: parts[part] for part in ("h", "min", "s") if part in parts and "h" in parts
        }
        yield from ({"date": own} | (clocks or finer) for own in self._holding("dates")[:1])
        if "d" in parts and (parts.keys() & {"year", "month"} or clocks or finer):
            coarse: Clock = {part: parts[part] for part in ("year", "month", "d") if part in parts}
            yield coarse | (clocks or finer)
        yield from (own for own in (clocks, finer if len(finer) > 1 else {}) if own)
        timed = [own for own in numeric if own.unit({"s"}) and not own.is_delay]
        singles = [own for own in numeric if own.part not in (None, "year", "month")]
        yield from ({"number": own} for own in (*named, *singles, *timed[:1]))
        if not (named or clocks or self._holding("moments", "dates")):
            first = [own for own in numeric if not self._is_counter(own)][: len(numeric) > 2]
            yield from ({"number": own} for own in first or numeric[:1] if not own.is_delay)

    def _roles(self, columns: list[Heading]) -> Clock:
        roles = {"moments": "date", "dates": "date", "clocks": "clock"}
        clock = {}
        for own in columns:
            single = "count" if self._keys.every else "number"
            part = single if len(columns) == 1 else own.part or self._keys.time_unit
            role = roles.get(self._content[own]) or part or own.unit({"s"})
            if not role or role in clock:
                raise self._job.refuse(
                    f"it is not clear which part of the time {own} is; "
                    "name it year, month, day, hour, minute or second, or write `time_unit`"
                )
            clock[role] = own
        if self._keys.every and "count" not in clock:
            raise self._job.refuse("with `every`, `time` must name one column that counts the rows")
        return clock

    def _doubt(self, clock: Clock) -> None:
        own = clock.get("number")
        if not own or self._keys.time_unit or own.unit({"s"}) or own.part:
            return
        carries_units = any(map(_has_unit, self._layout.column(own)))
        has_days = self._holding("dates") or any(other.part == "d" for other in self._content)
        if self._is_counter(own):
            self._job.doubts.append(
                f"{own} counts the rows, and is taken as seconds; "
                "write the time between the rows, as in `every: 15 min`"
            )
        elif not carries_units and (has_days or (own.text and not own.is_time)):
            self._job.doubts.append(
                f"{own} is taken as the time in seconds; if that is right, write `time_unit: s`, "
                "and else give its unit there or name another column in `time`"
            )

    def _doubt_column_of_units(self, value: Heading) -> None:
        if self._keys.unit or value.unit({"s", "pu", "W"}):
            return
        for own in self._holding("text"):
            first = self._layout.column(own)[0]
            is_beside = own.position == value.position + 1 or own.words in (["unit"], ["units"])
            if is_beside and symbols.spelt(first):
                self._job.doubts.append(
                    f"the unit in {own} is not read; if all rows have it, write `unit: {first}`"
                )


def _has_unit(cell: str) -> bool:
    return bool((found := cells.quantity(cell)) and found[1])
