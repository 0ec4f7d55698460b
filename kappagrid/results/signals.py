"""A result's signals on disk, read in blocks so that memory does not grow with the run."""

import json
import math
import os
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kappagrid.errors import InputError, suggest

from .folder import COLUMNS, FORMAT, LOGGED, SIGNALS, STREAM

Floats = NDArray[np.float64]
_BLOCK_VALUES = 1 << 17
_LEAST_BLOCK_ROWS = 1024
_MOST_BLOCK_VALUES = 1 << 19
"""For the report, which makes several copies of each block."""
_LOGGED_UNITS = {"frequency_offset": "Hz", "voltage_offset": "pu"}
_SAME_TIME = 2e-9
"""Less than any step, and more than the rounding of a time."""


def parquet_schema(units: dict[str, str]) -> Any:
    import pyarrow as pa

    fields = [pa.field(name, pa.float64(), metadata={"unit": unit}) for name, unit in units.items()]
    return pa.schema(fields, metadata={"format": str(FORMAT), "units": json.dumps(units)})


def parquet_batch(columns: Iterable[Floats], schema: Any) -> Any:
    """It shares the columns' memory. `pyarrow.array` would import pandas."""
    import pyarrow as pa

    arrays = [
        pa.Array.from_buffers(pa.float64(), len(column), [None, pa.py_buffer(column)])
        for column in columns
    ]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


class Signals:
    units: dict[str, str]
    """For each column, in order."""
    rows: int

    def blocks(self) -> Iterator[Floats]:
        raise NotImplementedError

    def read(self, names: list[str]) -> list[Floats]:
        chosen = self.positions(names)
        return list(
            np.concatenate(
                [np.zeros((0, len(names))), *(block[:, chosen] for block in self.blocks())]
            ).T.copy()
        )

    def positions(self, names: list[str]) -> list[int]:
        return [self._positions[name] for name in names]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.units)}

    @property
    def block_rows(self) -> int:
        return max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // len(self.units))

    def _row_groups(self) -> Iterator[Floats]:
        """[column, row], each time in the same memory. A block must not be longer than a group."""
        group, filled = np.empty((len(self.units), min(self.block_rows, self.rows))), 0
        for block in self.blocks():
            if filled + len(block) > group.shape[1]:
                yield group[:, :filled]
                filled = 0
            group[:, filled : filled + len(block)] = block.T
            filled += len(block)
        if filled:
            yield group[:, :filled]

    def write_parquet(self, folder: Path) -> None:
        import pyarrow.parquet as pq

        schema = parquet_schema(self.units)
        draft = folder / f".{SIGNALS}.part"
        try:
            with (
                draft.open("wb") as file,
                pq.ParquetWriter(
                    file, schema, use_dictionary=False, write_statistics=["t"]
                ) as writer,
            ):
                for group in self._row_groups():
                    writer.write_batch(parquet_batch(group, schema))
            os.replace(draft, folder / SIGNALS)
        finally:
            draft.unlink(missing_ok=True)


class Stream(Signals):
    """Rows of float64, as the plant appends them. A last row that was cut short does not count."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / STREAM
        begun = self._path.exists()
        self.units = (
            json.loads((folder / COLUMNS).read_text(encoding="utf-8")) if begun else {"t": "s"}
        )
        self.rows = self._path.stat().st_size // (8 * len(self.units)) if begun else 0

    def between(self, first: int, stop: int) -> Floats:
        width = len(self.units)
        return np.fromfile(
            self._path, count=(stop - first) * width, offset=8 * first * width
        ).reshape(-1, width)

    def blocks(self, first: int = 0, stop: int | None = None, overlap: int = 0) -> Iterator[Floats]:
        """With `overlap`, each block begins that many rows early, where there are such rows."""
        stop = self.rows if stop is None else stop
        for start in range(first, stop, self.block_rows):
            yield self.between(max(start - overlap, 0), min(start + self.block_rows, stop))


class WithLogged(Signals):
    """The plant's stream, and beside it the offsets and what the policies logged.

    Those are kept as their changes. Each value holds until the next, and is NaN before the first.
    """

    def __init__(self, folder: Path, stream: Stream) -> None:
        self._stream, self.rows = stream, stream.rows
        changes: dict[str, array[float]] = {}
        with suppress(FileNotFoundError), (folder / LOGGED).open("rb") as file:
            for line in file:
                for t, name, value in json.loads(line) if line.endswith(b"\n") else ():
                    changes.setdefault(name, array("d")).extend((t, value))
        # Processes report in any order, so the columns take theirs from the plant's parts.
        parts = {name.rpartition(".")[0]: n for n, name in enumerate(stream.units)}
        names = sorted(
            changes, key=lambda name: (parts.get(name.rpartition(".")[0], math.inf), name)
        )
        self.units = stream.units | {
            name: _LOGGED_UNITS.get(name.rpartition(".")[2], "1") for name in names
        }
        self._changes = [np.frombuffer(changes.pop(name)).reshape(-1, 2).T.copy() for name in names]

    def blocks(self) -> Iterator[Floats]:
        last_times, last_values = np.reshape(
            [changes[:, -1] for changes in self._changes], (-1, 2)
        ).T
        rows = max(1, min(self.block_rows, _MOST_BLOCK_VALUES // len(self.units)))
        for first in range(0, self.rows, rows):
            block = self._stream.between(first, min(first + rows, self.rows))
            t = block[:, 0] + _SAME_TIME
            held = np.repeat(last_values[:, None], len(block), axis=1)
            for n in np.flatnonzero(last_times >= t[0]):
                times, values = self._changes[n]
                newest = np.searchsorted(times, t) - 1
                held[n] = np.where(newest < 0, np.nan, values[newest])
            yield np.hstack([block, held.T])


class Parquet(Signals):
    def __init__(self, folder: Path) -> None:
        self._path = folder / SIGNALS
        with self._open() as file:
            self.units = json.loads(file.schema_arrow.metadata[b"units"])
            self.rows = file.metadata.num_rows

    def _open(self) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetFile(self._path)

    def blocks(self) -> Iterator[Floats]:
        with self._open() as file:
            for batch in file.iter_batches(self.block_rows):
                yield np.column_stack([np.from_dlpack(column) for column in batch.columns])

    def read(self, names: list[str]) -> list[Floats]:
        with self._open() as file:
            table = file.reader.read_all(column_indices=self.positions(names))
        return [
            np.concatenate([np.zeros(0), *map(np.from_dlpack, table[name].chunks)])
            for name in names
        ]


def open_signals(folder: Path) -> Signals:
    return Parquet(folder) if (folder / SIGNALS).exists() else WithLogged(folder, Stream(folder))


def matching(patterns: list[str], units: dict[str, str]) -> list[str]:
    """The signals that are named, or that match a pattern such as `*.p`."""
    found: list[str] = []
    for pattern in patterns:
        matches = (
            [pattern]
            if pattern in units
            else [name for name in units if name != "t" and fnmatchcase(name, pattern)]
        )
        if not matches:
            raise InputError(f"there is no signal '{pattern}'; {suggest(pattern, list(units))}")
        found += matches
    return list(dict.fromkeys(found))
