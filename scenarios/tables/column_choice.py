"""Which columns hold the time, and which one holds the values."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise

from kappagrid.errors import suggest

from . import cells, symbols
from .columns import TableJob
from .headings import Heading
from .layout import Layout
from .timing.dates import COMPACT

Clock = dict[str, Heading]
"""The columns of the time by their roles: `date`, `clock`, `number`, `count`, or a `part`."""


def choose(job: TableJob, layout: Layout) -> tuple[Clock, Heading]:
    return _Choice(job, layout).make()


class _Choice:
    def __init__(self, job: TableJob, layout: Layout) -> None:
        self._job, self._layout, self._keys = job, layout, job.keys
        self._content = {
            heading: self._content_of(heading, layout.column(heading))
            for heading in layout.headings
        }

    @staticmethod
    def _content_of(heading: Heading, samples: list[str]) -> str:
        """What a column holds. The last rows may be a footer, so the first value decides."""
        if not (values := [cell for cell in samples if cells.is_value(cell)]):
            return "text" if samples else "nothing"
        if cells.DATED.fullmatch(values[0]):
            rests = (match[2] or "" for cell in values if (match := cells.DATED.fullmatch(cell)))
            return "moments" if any(rest.strip("0:.") for rest in rests) else "dates"
        if heading.is_time and all(len(cell) == 8 and COMPACT.fullmatch(cell) for cell in values):
            return "numbers" if heading.unit({"s"}) else "dates"
        if cells.is_moment(values[0]):
            return "clocks"
        counts = all(cell.isdecimal() for cell in values)
        return (
            "counts" if counts and all(a < b for a, b in pairwise(map(int, values))) else "numbers"
        )

    def _holding(self, *contents: str) -> list[Heading]:
        return [heading for heading, content in self._content.items() if content in contents]

    def _is_counter(self, heading: Heading) -> bool:
        is_index = bool(self._layout.header) and not heading.text and not heading.position
        return self._content[heading] == "counts" and (heading.is_counter or is_index)

    def _find(self, name: str) -> Heading:
        headings = self._layout.headings
        found = [heading for heading in headings if heading.text == name]
        found = found or [heading for heading in headings if heading.is_called(name)]
        if len(found) > 1:
            places = " or ".join(str(heading.position + 1) for heading in found)
            raise self._job.refuse(f"several columns are '{name}'; give the position, {places}")
        if not found and name.isdecimal() and 0 < int(name) <= len(headings):
            return headings[int(name) - 1]
        if not found:
            names = [heading.text for heading in headings if heading.text]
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
                is_first = all(found[0].position < heading.position for heading in clock.values())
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
        names = [heading.text or str(heading.position + 1) for heading in found]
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
            heading
            for heading in self._holding("numbers", "counts", "nothing")
            if heading not in clock.values()
            and (heading.text or self._content[heading] != "nothing")
        ]
        # `min` is a minute only beside an hour.
        parts = {heading.part for heading in self._content} - {None}
        parts &= parts if "h" in parts else {"year", "month", "d"}
        found = [heading for heading in free if not self._is_counter(heading)]
        found = [
            heading for heading in found if not (heading.is_time or heading.part in parts)
        ] or found
        found = found or [
            heading for heading in free if heading.position and "seq" not in heading.words
        ]
        # So that a column of words is refused for its first word.
        words = [heading for heading in self._holding("text") if heading not in clock.values()]
        return found or (words if len(self._content) == 2 and clock else [])

    def _clocks(self, value: Heading | None) -> Iterator[Clock]:
        """The best first."""
        if self._keys.time:
            yield self._roles([self._find(name) for name in self._keys.time])
            return
        numeric = [
            heading for heading in self._holding("numbers", "counts") if heading is not value
        ]
        if self._keys.every:
            counters = [heading for heading in numeric if self._is_counter(heading)]
            yield {"count": counters[0]} if counters else {}
            return
        parts = {heading.part: heading for heading in reversed(numeric) if heading.part}
        # A capital T may be a temperature.
        named = sorted(
            (heading for heading in numeric if heading.is_time),
            key=lambda heading: heading.text == "T",
        )
        # A time in seconds beside a date is the finer of the two.
        yield from ({"number": heading} for heading in named if heading.words in (["t"], ["time"]))
        yield from ({"date": heading} for heading in self._holding("moments")[:1])
        clocks: Clock = dict(zip(["clock"], self._holding("clocks"), strict=False))
        finer: Clock = {
            part: parts[part] for part in ("h", "min", "s") if part in parts and "h" in parts
        }
        yield from ({"date": heading} | (clocks or finer) for heading in self._holding("dates")[:1])
        if "d" in parts and (parts.keys() & {"year", "month"} or clocks or finer):
            coarse: Clock = {part: parts[part] for part in ("year", "month", "d") if part in parts}
            yield coarse | (clocks or finer)
        yield from (
            candidate for candidate in (clocks, finer if len(finer) > 1 else {}) if candidate
        )
        timed = [heading for heading in numeric if heading.unit({"s"}) and not heading.is_delay]
        singles = [heading for heading in numeric if heading.part not in (None, "year", "month")]
        yield from ({"number": heading} for heading in (*named, *singles, *timed[:1]))
        if not (named or clocks or self._holding("moments", "dates")):
            first = [heading for heading in numeric if not self._is_counter(heading)][
                : len(numeric) > 2
            ]
            yield from (
                {"number": heading} for heading in first or numeric[:1] if not heading.is_delay
            )

    def _roles(self, columns: list[Heading]) -> Clock:
        roles = {"moments": "date", "dates": "date", "clocks": "clock"}
        clock = {}
        for heading in columns:
            single = "count" if self._keys.every else "number"
            part = single if len(columns) == 1 else heading.part or self._keys.time_unit
            role = roles.get(self._content[heading]) or part or heading.unit({"s"})
            if not role or role in clock:
                raise self._job.refuse(
                    f"it is not clear which part of the time {heading} is; "
                    "name it year, month, day, hour, minute or second, or write `time_unit`"
                )
            clock[role] = heading
        if self._keys.every and "count" not in clock:
            raise self._job.refuse("with `every`, `time` must name one column that counts the rows")
        return clock

    def _doubt(self, clock: Clock) -> None:
        heading = clock.get("number")
        if not heading or self._keys.time_unit or heading.unit({"s"}) or heading.part:
            return
        carries_units = any(map(_has_unit, self._layout.column(heading)))
        has_days = self._holding("dates") or any(other.part == "d" for other in self._content)
        if self._is_counter(heading):
            self._job.doubts.append(
                f"{heading} counts the rows, and is taken as seconds; "
                "write the time between the rows, as in `every: 15 min`"
            )
        elif not carries_units and (has_days or (heading.text and not heading.is_time)):
            self._job.doubts.append(
                f"{heading} is taken as the time in seconds; "
                "if that is right, write `time_unit: s`, "
                "and else give its unit there or name another column in `time`"
            )

    def _doubt_column_of_units(self, value: Heading) -> None:
        if self._keys.unit or value.unit({"s", "pu", "W"}):
            return
        for heading in self._holding("text"):
            first = self._layout.column(heading)[0]
            is_beside = heading.position == value.position + 1 or heading.words in (
                ["unit"],
                ["units"],
            )
            if is_beside and symbols.spelt(first):
                self._job.doubts.append(
                    f"the unit in {heading} is not read; if all rows have it, write `unit: {first}`"
                )


def _has_unit(cell: str) -> bool:
    return bool((found := cells.quantity(cell)) and found[1])
