"""One column of a table, and the numbers in it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kappagrid.errors import InputError

from . import cells
from .headings import Heading
from .keys import Table
from .series import Floats

_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"
_NOT_THOUSANDS = r"(?:(?<!\d)0|\d{{4}}|(?<!\d))[{0}]|[{0}](?!\d{{3}}(?![\deE]))"
_LARGEST = 1e30


@dataclass
class TableJob:
    """One reading of one file, with all that the user is to be told of it."""

    path: Path
    content: bytes
    keys: Table
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """A doubt stops the reading, and a warning does not."""
    delimiter: str | None = None
    hours_ahead: float | None = None
    """Hours ahead of UTC, if the heading of the times gives a zone."""

    def refuse(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f':{line}' if line else ''}: {text}")


@dataclass
class Column:
    job: TableJob
    heading: Heading
    lines: NDArray[np.int32]
    blocks: list[str]
    """The cells, one to a line. That takes a tenth of the memory of a list of them."""
    floats: Floats | None = None
    """In place of `blocks`, where the file holds numbers and not text."""

    def cells(self) -> Iterator[str]:
        if self.floats is not None:
            yield from (f"{value:.17g}" for value in self.floats)
        for block in self.blocks:
            yield from map(str.strip, block.split("\n"))

    def has(self, pattern: str) -> bool:
        return any(re.search(pattern, block) for block in self.blocks)

    def line(self, row: int) -> int:
        return int(self.lines[row])

    def cell(self, row: int) -> str:
        return next(cell for n, cell in enumerate(self.cells()) if n == row)[:40]

    def refuse(self, row: int, text: str) -> InputError:
        return self.job.refuse(f"{self.heading}: {text}", self.line(row))


class Numbers(NamedTuple):
    values: Floats
    """NaN where a cell holds none."""
    units: dict[str, list[int]]
    """The rows whose cells carry each symbol."""


def decimal_mark(job: TableJob, columns: list[Column]) -> str:
    if job.keys.decimal:
        return "," if job.keys.decimal == "comma" else "."
    commas, points = ([column for column in columns if column.has(mark)] for mark in (",", r"\."))
    if not commas:
        _doubt_points(job, points)
        return "."
    for mark, other in (".,", ",."):
        if any(column.has(rf"[{other}]\d{{3}}[{mark}]\d") for column in commas):
            return mark
    is_decimal = job.delimiter == ";" or any(
        column.has(_NOT_THOUSANDS.format(",")) for column in commas
    )
    if is_decimal and not points:
        return ","
    row = next(n for n, cell in enumerate(commas[0].cells()) if "," in cell)
    beside = f" beside '{_with_point(points[0])}'" if points else ""
    raise job.refuse(
        f"a comma here may mark decimals or thousands, as in '{commas[0].cell(row)}'{beside}; "
        "write `decimal: comma` or `decimal: point`, and keep to that one mark",
        commas[0].line(row),
    )


def _with_point(column: Column) -> str:
    return next(cell for cell in column.cells() if "." in cell)[:40]


def _doubt_points(job: TableJob, columns: list[Column]) -> None:
    """Where the comma is the decimal mark, 3.200 is 3200."""
    if not columns or any(column.has(_NOT_THOUSANDS.format(".")) for column in columns):
        return
    beside_hundreds = any(column.has(r"(?m)^\s*[1-9]\d\d\s*$") for column in columns)
    if job.delimiter == ";" or beside_hundreds:
        job.doubts.append(
            f"the point in '{_with_point(columns[0])}' may mark decimals or thousands; "
            "write `decimal: point` if it marks decimals, and else `decimal: comma`"
        )


def numbers(column: Column, mark: str) -> Numbers:
    if column.floats is not None:
        if (huge := np.flatnonzero(abs(column.floats) >= _LARGEST)).size:
            raise column.refuse(huge[0], f"{column.floats[huge[0]]:g} is too large; correct it")
        return Numbers(column.floats, {})
    found, row = Numbers(np.empty(len(column.lines)), {}), 0
    for block in column.blocks:
        texts = (block if mark == "." else block.replace(".", "?").replace(",", ".")).split("\n")
        part = found.values[row : row + len(texts)]
        try:
            part[:] = np.fromiter(map(float, texts), float, len(texts))
            is_plain = bool((abs(part) < _LARGEST).all())
        except ValueError:
            is_plain = False
        for n, cell in enumerate(() if is_plain else block.split("\n"), row):
            found.values[n], symbol = _number(column, n, cell.strip(), mark)
            if symbol:
                found.units.setdefault(symbol, []).append(n)
        row += len(texts)
    return found


def _number(column: Column, row: int, cell: str, mark: str) -> tuple[float, str | None]:
    if cells.is_missing(cell):
        return np.nan, None
    digits, symbol = cells.quantity(cell) or ("", None)
    other = "," if mark == "." else "."
    if other in digits and re.fullmatch(_GROUPED.format(other, mark), digits):
        digits = digits.replace(other, "")
    try:
        if other not in digits and abs(value := float(digits.replace(",", "."))) < _LARGEST:
            return value, symbol
    except ValueError:
        pass
    how = f" with the decimal mark '{mark}'" * (other in digits)
    raise column.refuse(row, f"'{cell[:40]}' is not a number{how}; correct it")


def largest(values: Floats) -> float:
    """In size, and without a copy of them all."""
    return float(max(np.nanmax(values, initial=0), -np.nanmin(values, initial=0)))


def converted(values: Floats, size: Fraction, origin: float = 0.0) -> Floats:
    """(values − origin)·size, as exact as the decimal numbers were: 20.1 ms is 0.0201 s."""
    if size == 1 and not origin:
        return values
    most = max(largest(values), abs(origin))
    for shift in (10.0**digits for digits in range(10)):
        if most * shift >= 2**53:
            break
        if all(
            np.array_equal(np.rint(chunk * shift) / shift, chunk, equal_nan=True)
            for chunk in (np.array([origin]), *np.array_split(values, 1 + len(values) // 50_000))
        ):
            whole = values * shift
            np.rint(whole, out=whole)
            whole -= round(origin * shift)
            whole *= float(size.numerator)
            whole /= shift * size.denominator
            return whole
    return (values - origin) * float(size.numerator) / float(size.denominator)
