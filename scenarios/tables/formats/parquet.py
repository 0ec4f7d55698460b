"""Parquet files, whose columns of numbers never become text."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import cells
from ..columns import Column, TableJob
from ..headings import Heading
from ..layout import NO_ROWS, SAMPLES, Layout, Row
from ..series import Floats, TimeSeries
from ..sheets import Body


class ParquetSheet:
    """In messages its rows count as lines, from 1."""

    def __init__(self, job: TableJob) -> None:
        self.job = job
        with self._opened() as file:
            fields, first = list(file.schema_arrow), next(file.iter_batches(SAMPLES), None)
            if first is None or not len(first):
                raise job.refuse(NO_ROWS)
            rows = zip(*map(_texts, first.columns), strict=True)
        self._names = [field.name for field in fields]
        headings = [_heading(field, n) for n, field in enumerate(fields)]
        samples = [Row(n, cells.trimmed(list(row))) for n, row in enumerate(rows, 1)]
        self.layout = Layout(headings, [Row(0, self._names)], [], samples)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with pq.ParquetFile(pa.BufferReader(self.job.content)) as file:
                yield file
        except (pa.ArrowException, OSError):
            raise self.job.refuse("this is no readable Parquet file; write it again") from None

    def gather(self, layout: Layout, wanted: list[Heading]) -> Body:
        columns = []
        with self._opened() as file:
            lines = np.arange(1, file.metadata.num_rows + 1, dtype=np.int32)
            for heading in wanted:
                batches = file.iter_batches(
                    columns=[self._names[heading.position]], use_threads=False
                )
                arrays = [batch.column(0) for batch in batches]
                if _is_numeric(arrays[0].type):
                    floats = np.concatenate([_floats(array) for array in arrays])
                    columns.append(Column(self.job, heading, lines, [], floats))
                else:
                    blocks = ["\n".join(_texts(array)) for array in arrays]
                    columns.append(Column(self.job, heading, lines, blocks))
        return Body(columns, [])


def _heading(field: Any, n: int) -> Heading:
    unit = field.type.unit if pa.types.is_duration(field.type) else ""
    unit = unit or (field.metadata or {}).get(b"unit", b"").decode(errors="replace")
    return Heading(re.sub(r"^__index_level_\d+__$", "", field.name), n, unit)


def _is_numeric(kind: Any) -> bool:
    """Not a 32-bit float, as its text has the digits that were meant."""
    return pa.types.is_float64(kind) or pa.types.is_integer(kind) or pa.types.is_duration(kind)


def _floats(array: Any) -> Floats:
    if array.type != pa.float64():
        array = array.view(pa.int64()) if pa.types.is_duration(array.type) else array
        array = array.cast(pa.float64(), safe=False)
    if array.null_count:
        array = array.fill_null(np.nan)
    # `to_numpy` would import pandas.
    return np.frombuffer(array.buffers()[1], float, len(array), 8 * array.offset)


def _texts(array: Any) -> list[str]:
    try:
        texts = (
            array.to_pylist() if array.type == pa.float64() else array.cast("string").to_pylist()
        )
    except pa.ArrowException:
        return ["unreadable"] * len(array)
    return ["" if text is None else str(text).replace("\n", " ") for text in texts]


def as_parquet(series: TimeSeries) -> bytes:
    arrays = [
        pa.Array.from_buffers(pa.float64(), len(column), [None, pa.py_buffer(column.tobytes())])
        for column in (series.times, series.values)
    ]
    table = pa.Table.from_arrays(arrays, ["time (s)", f"value ({series.unit})"])
    pq.write_table(table, sink := pa.BufferOutputStream(), use_dictionary=False)
    return sink.getvalue().to_pybytes()
