"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
from collections.abc import Iterator
from itertools import accumulate, chain, islice

from .. import cells
from ..columns import TableJob
from ..layout import is_data, words
from ..sheets import BLOCK_ROWS, Block, Sheet, filled_rows

_PIECE = 1 << 16
_TRIED_ROWS = 150


def open_delimited(job: TableJob, text: str) -> Sheet:
    """With the first delimiter that gives the most rows of data."""
    delimiters = ";\t| " if job.keys.decimal == "comma" and '"' not in text else ";\t|, "
    scores = {delimiter: _score(job, text, delimiter) for delimiter in delimiters}
    job.delimiter = max(scores, key=scores.__getitem__)
    return Sheet(job, _blocks(job, text, job.delimiter))


def _score(job: TableJob, text: str, delimiter: str) -> tuple[int, int]:
    """The rows with two values. Failing those, the rows that it splits, as in `0,`."""
    block = next(_blocks(job, text[:_PIECE], delimiter, is_strict=False), Block([], []))
    rows = [row for row in filled_rows(block, _TRIED_ROWS) if not cells.is_comment(row.cells)]
    whole = sum(sum(map(cells.is_value, row.cells)) > 1 for row in rows)
    # A space also splits a date from its time, which makes two values of one.
    halved = delimiter == " " and any(
        cells.is_moment(row.text) and len(row.cells) > 1 for row in rows
    )
    return 0 if halved else whole, sum(map(is_data, rows)) * (delimiter != " ")


def _lines(text: str, delimiter: str) -> Iterator[list[str]]:
    """In pieces, as a list of all lines takes five times the memory of the text."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        piece = text[start:stop].replace("\t", " ") if delimiter == " " else text[start:stop]
        lines = piece.removesuffix("\n").split("\n")
        yield [line + "\n" for line in lines] if '"' in piece else lines
        start = stop


def _blocks(job: TableJob, text: str, delimiter: str, is_strict: bool = True) -> Iterator[Block]:
    reader = csv.reader(
        chain.from_iterable(_lines(text, delimiter)), delimiter=delimiter, skipinitialspace=True
    )
    while True:
        first = reader.line_num + 1
        try:
            rows = list(islice(reader, BLOCK_ROWS))
        except csv.Error:
            if not is_strict:
                return
            raise job.refuse(
                "a cell has no end; close its quotes, or save the table as CSV", reader.line_num
            ) from None
        if not rows:
            return
        if delimiter == " " and first == 1:
            rows = [_rejoined(row) for row in rows]
        if reader.line_num - first + 1 == len(rows):
            yield Block(range(first, first + len(rows)), rows)
            continue
        lengths = [1 + sum(cell.count("\n") for cell in row) for row in rows]
        block = Block(list(accumulate(lengths[:-1], initial=first)), rows)
        if is_strict:
            _refuse_swallowed_rows(job, block, delimiter)
        yield block


def _refuse_swallowed_rows(job: TableJob, block: Block, delimiter: str) -> None:
    """A quote that is not closed makes one cell of the rows below it."""
    for line, row in zip(*block, strict=True):
        for inner in (inner for cell in row for inner in cell.split("\n")[1:]):
            if sum(map(cells.is_value, cells.trimmed(inner.split(delimiter)))) > 1:
                raise job.refuse("a quote here takes in the rows below; close it", line)


def _rejoined(row: list[str]) -> list[str]:
    """`time (s)` is one name."""
    is_split = any(cell.startswith(("(", "[")) for cell in row) and row[0][:1] not in "(["
    return words(" ".join(row)) if is_split else row
