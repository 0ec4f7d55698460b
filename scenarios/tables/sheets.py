"""Rows of cells, as text files and workbooks have them, gathered into columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from kappagrid.errors import first_few

from . import cells
from .columns import Column, TableJob
from .headings import Heading
from .layout import Layout, Row

BLOCK_ROWS = 500
"""Small, so that a block's lists are freed before the garbage collector scans them."""
_NO_DIGIT = re.compile(r"\n(?!\d)")


class Block(NamedTuple):
    lines: Sequence[int]
    rows: list[list[str]]


class Body(NamedTuple):
    columns: list[Column]
    below: list[Row]
    """What follows the data."""


def filled_rows(block: Block, most: int = BLOCK_ROWS) -> list[Row]:
    """The first ones that hold something."""
    found = []
    for line, row in zip(*block, strict=True):
        if trimmed := cells.trimmed(row):
            found.append(Row(line, trimmed))
        if len(found) == most:
            break
    return found


class Sheet:
    """A table's rows. They are read only once, so `gather` can be called only once."""

    def __init__(self, job: TableJob, blocks: Iterator[Block]) -> None:
        first = next(blocks, Block([], []))
        self.job, self.head, self._blocks = job, filled_rows(first), chain([first], blocks)

    def gather(self, layout: Layout, wanted: list[Heading]) -> Body:
        """A row counts as data if its cell in the first of these columns holds a value."""
        gathering = _Gathering(self.job, layout, wanted)
        for block in self._blocks:
            if not gathering.take_whole(block):
                gathering.take_each(block)
        return gathering.finish()


class _Gathering:
    def __init__(self, job: TableJob, layout: Layout, wanted: list[Heading]) -> None:
        self._job, self._layout, self._wanted = job, layout, wanted
        self._positions = [heading.position for heading in wanted]
        self._first, self._width = layout.samples[0].line, len(layout.headings)
        self._counts_rows = len(wanted) == 1
        """With no times, a row's place is its time, so no row can be left out."""
        self._lines: list[Sequence[int]] = []
        self._blocks: list[list[str]] = [[] for _ in wanted]
        self._waiting: list[Row] = []
        """Rows that are no data. They are a footer, unless more data follows."""
        self._left_out: dict[str, list[int]] = {}

    def take_whole(self, block: Block) -> bool:
        """Without a look at each row, if all are plain data. The last block may have a footer."""
        lines, rows = block
        if self._waiting or len(rows) < BLOCK_ROWS or lines[0] < self._first:
            return False
        lengths = set(map(len, rows))
        if len(lengths) > 1 or min(lengths) < self._width:
            return False
        texts = {
            n: "\n".join(map(itemgetter(n), rows))
            for n in {0, *self._positions, *range(self._width, len(rows[0]))}
        }
        if (
            _NO_DIGIT.search("\n" + texts[self._positions[0]])
            or any(mark in texts[0] for mark in ("#", "//", "%"))
            or any(text.count("\n") >= len(rows) for text in texts.values())
            or any(text.strip() for n, text in texts.items() if n >= self._width)
        ):
            return False
        self._add(lines, [texts[n] for n in self._positions])
        return True

    def take_each(self, block: Block) -> None:
        kept: list[Row] = []
        header = [row.cells for row in self._layout.header]
        for line, row_cells in zip(*block, strict=True):
            row = Row(line, cells.trimmed(row_cells))
            if line < self._first or not (row.cells or self._counts_rows):
                continue
            if row.cells and cells.is_comment(row.cells) and not cells.is_missing(row.cells[0]):
                self._leave_out(row, "a comment")
            elif not cells.is_value(row.cell(self._positions[0])):
                if row.cells in header:
                    self._leave_out(row, "the header again")
                else:
                    self._waiting.append(row)
            else:
                self._check_width(row)
                kept += [*self._without_time(self._waiting), row]
                self._waiting = []
        self._add_rows(kept)

    def _check_width(self, row: Row) -> None:
        # Where spaces separate the cells, one that is missing moves the others.
        is_shifted = self._job.delimiter == " " and len(row.cells) < self._width > 2
        if len(row.cells) > self._width or is_shifted:
            above = "the header" if self._layout.header else "the first"
            fix = "with decimal commas, separate the cells by semicolons"
            raise self._job.refuse(
                f"this row has {len(row.cells)} cells and {above} has {self._width}; "
                + (fix if self._job.delimiter == "," else "make them agree"),
                row.line,
            )

    def _without_time(self, rows: list[Row]) -> list[Row]:
        if self._counts_rows:
            return rows
        for row in rows:
            if self._job.keys.gaps != "skip":
                cell = row.cell(self._positions[0])[:40]
                what = f"'{cell}' is not a time" if cell else "this row has no time"
                raise self._job.refuse(f"{what}; correct the row, or write `gaps: skip`", row.line)
            self._leave_out(row, "a row with no time")
        return []

    def _leave_out(self, row: Row, what: str) -> None:
        self._left_out.setdefault(what, []).append(row.line)

    def _add_rows(self, rows: list[Row]) -> None:
        if rows:
            texts = ["\n".join(row.cell(n) for row in rows) for n in self._positions]
            self._add([row.line for row in rows], texts)

    def _add(self, lines: Sequence[int], texts: list[str]) -> None:
        self._lines.append(lines)
        for blocks, text in zip(self._blocks, texts, strict=True):
            blocks.append(text)

    def _is_footer(self, row: Row) -> bool:
        """`Total, 12.5` is one, but `#N/A, 0.9` is a row of data."""
        label, value = row.cell(self._positions[0]), row.cell(self._positions[-1])
        if self._counts_rows:
            return not (label and cells.is_missing(label)) and not any(
                map(cells.is_value, row.cells)
            )
        is_labelled = any(
            re.match(r"[^\W\d]{2}", cell) and not cells.is_missing(cell)
            for cell in (label, *(row.cells[:1] if not label else ()))
        )
        return is_labelled or not cells.is_value(value)

    def finish(self) -> Body:
        last = max(
            (n for n, row in enumerate(self._waiting) if not self._is_footer(row)), default=-1
        )
        self._add_rows(self._without_time(self._waiting[: last + 1]))
        below = [row for row in self._waiting[last + 1 :] if row.cells]
        if not self._lines:
            raise self._job.refuse(f"{self._wanted[0]} has no numbers; name another")
        if below:
            self._left_out["text below the data"] = [row.line for row in below]
        self._job.notes += [
            f"{listed(lines)} left out, as {what}" for what, lines in self._left_out.items()
        ]
        lines = np.concatenate([_as_array(chunk) for chunk in self._lines])
        columns = [
            Column(self._job, heading, lines, blocks)
            for heading, blocks in zip(self._wanted, self._blocks, strict=True)
        ]
        return Body(columns, below)


def _as_array(lines: Sequence[int]) -> "np.typing.NDArray[np.int32]":
    if isinstance(lines, range):
        return np.arange(lines.start, lines.stop, dtype=np.int32)
    return np.array(lines, np.int32)


def listed(lines: Sequence[int]) -> str:
    """The start of a sentence about these lines, such as `lines 3 to 5 are`."""
    if len(lines) == 1:
        return f"line {lines[0]} is"
    if lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]} are"
    return f"lines {first_few(lines)} are"
