"""Time series from CSV files, as spreadsheets save them."""

import csv
import re
from pathlib import Path

from kappagrid.errors import InputError, suggest

from .. import units
from .text import read_text

Rows = list[tuple[int, list[str]]]
_STARTS_A_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?\s*[^\s\d]{0,7}")
_TIME = re.compile(r"t|time|seconds|zeit|temps|tiempo|tempo", re.IGNORECASE)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_series(path: Path, column: object, unit: str) -> list[tuple[float, float]]:
    """(time, value) pairs: the `time` or first column, and the named or only other one."""
    rows, delimiter = _split(path, read_text(path))
    first = next((n for n, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; write a time and a value on each row")
    _refuse_lost_rows(path, rows[:first])
    data = rows[first:]
    header = rows[first - 1][1] if first and len(rows[first - 1][1]) > 1 else []
    width = len(header or data[0][1])
    clock = next((n for n, cell in enumerate(header) if _TIME.fullmatch(_title(cell)[0])), None)
    for line, cells in rows[:first] if clock is None else rows[: first - 1]:
        if len(cells) == width and all(map(_STARTS_A_NUMBER.fullmatch, cells[1:])):
            raise InputError(
                f"{path}:{line}: '{cells[0][:40]}' is not a time; "
                "mend the row, or start a header with `time`"
            )
    for cells in (header, *(cells for _, cells in data)) if clock else ():
        cells += [""] * (width - len(cells))
        cells.insert(0, cells.pop(clock or 0))
    for line, cells in data:
        if len(cells) > width:
            raise InputError(
                f"{path}:{line}: this row has {len(cells)} cells and the first has {width}; "
                "with decimal commas, separate the cells by semicolons"
            )
    chosen = _choose(path, header, width, column)
    times = _column(path, data, 0, header, "s", delimiter)
    for (line, _), before, after in zip(data[1:], times, times[1:], strict=False):
        if after < before:
            raise InputError(
                f"{path}:{line}: time falls from {before:g} to {after:g}; sort the rows"
            )
    return list(zip(times, _column(path, data, chosen, header, unit, delimiter), strict=True))


def _refuse_lost_rows(path: Path, above: Rows) -> None:
    """Only the last row above the data is read, so it must not hide a header or lack a value."""
    if len(above) < 2:
        return
    (_, upper), (line, last) = above[-2:]
    if len(last) == 1 and _STARTS_A_NUMBER.fullmatch(last[0]):
        raise InputError(f"{path}:{line}: this row has no value; add it, or remove the row")
    timed = [any(_TIME.fullmatch(_title(cell)[0]) for cell in row) for row in (upper, last)]
    if len(upper) > 1 and timed == [True, False] and not _STARTS_A_NUMBER.fullmatch(last[-1]):
        raise InputError(
            f"{path}:{line}: the header has a second row; put each unit beside its name, "
            "as in `time (min)`"
        )


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_STARTS_A_NUMBER.fullmatch(cells[0]))


def _split(path: Path, text: str) -> tuple[Rows, str]:
    """The rows that hold something, by the first delimiter that gives the most rows of data."""
    lines = text.split("\n")
    best: tuple[int, Rows, str] = (-1, [], ",")
    for delimiter in ";\t|, ":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}:{reader.line_num}: {error}; save it as CSV") from None
        for _, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
        rows = [row for row in rows if row[1] and not row[1][0].startswith("#")]
        if (score := sum(_is_data(cells) for _, cells in rows)) > best[0]:
            best = score, rows, delimiter
    return best[1], best[2]


def _title(cell: str) -> tuple[str, str]:
    """A header such as `time (ms)` as its name and its unit."""
    cell = cell.translate(_WIDE_BRACKETS)
    match = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", cell) or re.fullmatch(
        r"(.*)_([mu]?s|min)", cell
    )
    return (match[1], match[2]) if match else (cell, "")


def _choose(path: Path, header: list[str], width: int, column: object) -> int:
    if column is None:
        if width == 2:
            return 1
        raise InputError(
            f"{path} has {width} columns; name one, as in {{file: {path.name}, column: NAME}}, "
            "or with decimal commas separate the cells by semicolons"
        )
    for n, cell in enumerate(header):
        if n and str(column).casefold() in (cell.casefold(), _title(cell)[0].casefold()):
            return n
    raise InputError(f"{path} has no column '{column}'; {suggest(str(column), header[1:])}")


def _column(
    path: Path, data: Rows, n: int, header: list[str], unit: str, delimiter: str
) -> list[float]:
    cells = [(line, row[n] if n < len(row) else "") for line, row in data]
    everything = [cell for _, row in data for cell in row]
    commas = any("," in cell for cell in everything)
    marked = [cell for cell in everything if "," in cell or "." in cell]
    if commas and (
        any("." in cell for cell in marked)
        or (delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for cell in marked))
    ):
        line = next(line for line, row in data if "," in "".join(row))
        raise InputError(
            f"{path}:{line}: a comma here may mark decimals or thousands; use decimal points alone"
        )
    symbol = _title(header[n])[1].strip("-") if header else ""
    values = []
    for line, cell in cells:
        text = cell.replace(",", ".")
        try:
            values.append(units.parse(f"{text} {symbol}" if text[-1:].isdigit() else text, unit))
        except ValueError as error:
            raise InputError(f"{path}:{line}: column {n + 1}: {error}") from None
        if values[-1] < 0 and unit != units.PRICE:
            raise InputError(f"{path}:{line}: column {n + 1}: must be 0 or more, not {cell}")
    return values
