"""Where the header and the data are, among titles, metadata, comments and units."""

import re
from typing import NamedTuple

from . import cells, symbols
from .columns import TableJob
from .headings import Heading

SAMPLES = 50
NO_ROWS = "it has no rows of numbers; write a time and a value on each row"


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))

    def cell(self, n: int) -> str:
        return self.cells[n] if n < len(self.cells) else ""


class Layout(NamedTuple):
    headings: list[Heading]
    header: list[Row]
    """The row of names, and those of units. It is empty if the table has none."""
    above: list[Row]
    """All else before the data."""
    samples: list[Row]
    """The first rows of the data."""

    def column(self, heading: Heading) -> list[str]:
        """The first cells that hold something."""
        found = (row.cell(heading.position) for row in self.samples)
        return [cell for cell in found if not cells.is_missing(cell)]


def is_data(row: Row) -> bool:
    if _is_pandas_header(row) or Heading(row.cells[0], 0).is_time:
        return False
    filled = [cell for cell in row.cells if cell]
    return sum(map(cells.is_value, filled)) > 1 or (
        cells.is_value(filled[0]) and (bool(row.cells[0]) or len(filled) > 1)
    )


def _is_pandas_header(row: Row) -> bool:
    """Columns with no names are numbered from 0."""
    return len(row.cells) > 1 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    units = [cell for cell in filled if symbols.spelt(cell)]
    is_only_units = len(units) == len(filled) or all(cell[0] in "([" for cell in filled)
    return is_only_units and any(cell != "1" for cell in filled)


def _is_second_header(row: Row, above: Row) -> bool:
    """Units below the names. A logger has its own words for the time's, as in `TS, RN, W`."""
    is_mixed = row.cell(0).casefold() in ("ts", "utc") and any(map(symbols.spelt, row.cells[1:]))
    return _is_units(row) or (is_mixed and len(row.cells) <= len(above.cells))


def _names_time(job: TableJob, row: Row, data: Row) -> bool:
    is_narrow = len(row.cells) < 2 or any(map(cells.quantity, data.cells[len(row.cells) :]))
    if is_narrow or any(map(cells.is_moment, row.cells)):
        return False
    asked = [*(job.keys.time or ()), *filter(None, [job.keys.column])]
    return any(
        (heading.is_time or heading.part or any(map(heading.is_called, asked)))
        and not cells.is_value(heading.text)
        and cells.is_value(data.cell(heading.position))
        for heading in map(Heading, row.cells, range(len(row.cells)))
    )


def find_layout(job: TableJob, head: list[Row]) -> Layout:
    """`head` has the file's first rows that hold something."""
    rows = [row for row in head if not cells.is_comment(row.cells)]
    marks = [is_data(row) for row in rows]
    if not any(marks):
        raise job.refuse(NO_ROWS)
    names, first = _named_header(job, rows, marks) or _any_header(job, rows, marks.index(True))
    header = rows[names:first]
    if not header:
        header = _commented_header(
            [row for row in head if row.line < rows[first].line], rows[first]
        )
    above = [row for row in head if row.line < rows[first].line]
    above = [row for row in above if all(row.line != heading_row.line for heading_row in header)]
    width = max(len(row.cells) for row in header or rows[first : first + 2])
    if not any(map(cells.quantity, rows[first].cells[width:])):
        # Not a number, as that may be the half of one with a decimal comma.
        width = max(width, len(rows[first].cells))
    for row in above:
        if len(row.cells) == width > 1 and all(map(cells.is_value, row.cells)):
            raise job.refuse("this row of numbers stands above the header; move it", row.line)
    headings = [_heading(header, n) for n in range(width)]
    return Layout(headings, header, above, rows[first : first + SAMPLES])


def _named_header(job: TableJob, rows: list[Row], marks: list[bool]) -> tuple[int, int] | None:
    """The positions of a header that names the time, and of the first row of data below it."""
    since = 0
    for n, mark in enumerate(marks):
        if not mark:
            continue
        named = [k for k in range(since, n) if _names_time(job, rows[k], rows[n])]
        wordy = [k for k in named if k == n - 1 or not any(map(cells.is_value, rows[k].cells))]
        # A row such as `hours, kW` is the header only if no other is above it.
        if found := [
            k for k in wordy if not (k - 1 in wordy and _is_second_header(rows[k], rows[k - 1]))
        ]:
            first = found[-1] + 1
            while first < n and not _lacks_a_cell(rows[first]):
                first += 1
            return found[-1], first
        since = n + 1
    return None


def _lacks_a_cell(row: Row) -> bool:
    """Whether a row below the header is one of data, though it is not whole."""
    is_empty = all(map(cells.is_missing, row.cells))
    return not _is_units(row) and (is_empty or any(map(cells.is_value, row.cells)))


def _any_header(job: TableJob, rows: list[Row], first: int) -> tuple[int, int]:
    numbered = (enumerate(row.cells, 1) for row in rows[first : first + 2])
    width = max(
        (n for numbered_cells in numbered for n, cell in numbered_cells if cells.quantity(cell)),
        default=2,
    )
    if not first or (len(last := rows[first - 1].cells) == 1 and width > 1):
        has_units = first > 1 and _is_units(rows[first - 1]) and len(rows[first - 2].cells) > 1
        return first - 2 * has_units, first
    if first > 1 and _is_units(rows[first - 1]) and len(rows[first - 2].cells) >= len(last):
        return first - 2, first
    is_named = _is_pandas_header(rows[first - 1]) or Heading(last[0], 0).is_time
    if not is_named and (cells.is_value(last[-1]) or all(map(cells.is_missing, last))):
        raise job.refuse(
            f"'{last[0][:40]}' is not a time; correct the row, or start a header with `time`",
            rows[first - 1].line,
        )
    return first - 1, first


def _commented_header(above: list[Row], data: Row) -> list[Row]:
    """NumPy and many loggers write the header as a comment, and not always with the delimiter."""
    for row in reversed(above[-3:]):
        if not cells.is_comment(row.cells):
            break
        uncommented = cells.trimmed([row.cells[0].lstrip("#/% "), *row.cells[1:]])
        text = " ".join(uncommented)
        for names in (
            uncommented[1:] if uncommented[:1] == [""] else uncommented,
            uncommented,
            re.split("[,;]", text),
            words(text),
        ):
            found = Row(row.line, cells.trimmed(names))
            headings = [Heading(name, 0) for name in found.cells]
            is_telling = any(
                heading.is_time or heading.part or heading.unit({"s"}) for heading in headings[:1]
            )
            is_telling |= any(heading.is_time for heading in headings)
            if is_telling and len(found.cells) == len(data.cells):
                return [found]
    return []


def words(text: str) -> list[str]:
    """The names in a header that spaces separate. A unit in brackets stays with its name."""
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*|\S+", text)


def _heading(header: list[Row], n: int) -> Heading:
    if not header or _is_pandas_header(header[0]):
        return Heading("", n)
    below = [row.cell(n) for row in header[1:] if row.cell(n)]
    units = [cell for cell in below if symbols.spelt(cell)]
    return Heading(header[0].cell(n), n, next(iter(units or below), ""))
