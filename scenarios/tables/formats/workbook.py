"""A sheet of an Excel workbook, with each cell as the text that it stands for."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import count, islice
from typing import Any

from kappagrid.errors import InputError, suggest

from .. import symbols
from ..columns import TableJob
from ..layout import is_data
from ..sheets import BLOCK_ROWS, Block, Sheet

_DAY_ZERO = datetime(1899, 12, 31)


@contextmanager
def open_workbook(job: TableJob) -> Iterator[tuple[Sheet, str]]:
    """The sheet, and its name."""
    import openpyxl

    with io.BytesIO(job.content) as file, warnings.catch_warnings():
        # They are about styles and other things that hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _refusing_damaged_file(job):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield _choose(job, {sheet.title: sheet for sheet in book.worksheets})


@contextmanager
def _refusing_damaged_file(job: TableJob) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:
        # The library lets out whatever its ZIP and XML readers raise.
        raise job.refuse("this is no readable .xlsx workbook; save it again as one") from None


def _choose(job: TableJob, pages: dict[str, Any]) -> tuple[Sheet, str]:
    if (asked := job.keys.sheet) is not None:
        for name, page in pages.items():
            if name.strip().casefold() == asked.strip().casefold():
                return Sheet(job, _blocks(job, page)), name
        raise job.refuse(f"it has no sheet '{asked}'; {suggest(asked, list(pages))}")
    sheets = {name: Sheet(job, _blocks(job, page)) for name, page in pages.items()}
    tables = [name for name, sheet in sheets.items() if any(map(is_data, sheet.head))]
    if len(tables) > 1:
        raise job.refuse(
            f"the sheets {', '.join(tables)} all have numbers; name one, as in `sheet: {tables[0]}`"
        )
    if not tables:
        raise job.refuse(
            "no sheet has rows of numbers; if they are formulas, open the workbook and save it, "
            "which stores their values"
        )
    return sheets[tables[0]], tables[0]


def _blocks(job: TableJob, page: Any) -> Iterator[Block]:
    with _refusing_damaged_file(job):
        # Some programs write a wrong size, and the rows beyond it would be lost.
        page.reset_dimensions()
        rows = page.iter_rows()
        for first in count(1, BLOCK_ROWS):
            if not (block := [[*map(_text, row)] for row in islice(rows, BLOCK_ROWS)]):
                return
            yield Block(range(first, first + len(block)), block)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year <= 1900:
        # A clock time of 24:00 or more.
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, rest = divmod(value, timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _with_shown_unit(value, cell.number_format or "")
    return "" if value is None else str(value)


def _with_shown_unit(value: float, shown: str) -> str:
    """A cell that shows 80 % holds 0.8, and one that shows 3.2 kW holds 3.2."""
    literal = "".join(map("".join, re.findall(r'"([^"]*)"|\\(.)', shown.partition(";")[0])))
    if "%" in shown and "%" not in literal:
        return f"{Decimal(repr(value)).scaleb(2):f} %"
    is_unit = symbols.spelt(literal) and not re.search(r"[0#],+(?![0#,])", shown)
    return f"{value!r} {literal}" if is_unit else repr(value)
