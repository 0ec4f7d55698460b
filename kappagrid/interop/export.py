"""A result's signals as CSV, MATLAB and COMTRADE files."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from kappagrid.errors import InputError
from kappagrid.result import Result
from kappagrid.results.folder import replacing
from kappagrid.results.signals import Floats, open_signals

_MAT_BYTES = 2**31
_EPOCH = datetime(2000, 1, 1)


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    is_number = re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?( ?[A-Za-z%]+)?", cell)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) and not is_number else cell


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """A CSV table whose cells may hold the user's names."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def _distinct(names: list[str], safe: Callable[[str], str], *reserved: str) -> list[str]:
    """Each name made safe. One that is safe already keeps itself, and a clash gets a number."""
    taken, found = {*reserved, *(name for name in names if safe(name) == name)}, []
    for n, name in enumerate(names):
        word = safe(name)
        while word in taken and (word != name or word in reserved):
            word += f"_{n}"
        taken.add(word)
        found.append(word)
    return found


def _as_variable(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9]", "_", name)[:55]
    return word if word[0].isalpha() else f"x{word}"


def _as_field(name: str) -> str:
    return name.replace(",", "_")


def _blocks(result: Result, names: list[str]) -> Iterator[Floats]:
    signals = open_signals(result.folder)
    positions = signals.positions(["t", *names])
    return (block[:, positions] for block in signals.blocks())


def write_csv(result: Result, names: list[str], path: Path) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, ["t", *names]))
        for block in _blocks(result, names):
            writer.writerows(block.tolist())


def write_mat(result: Result, names: list[str], path: Path) -> None:
    """A column vector for each signal, and `signal_names`: cells of variable, name, unit."""
    from scipy.io import savemat

    if 8 * len(result.t) * len(names) > _MAT_BYTES:
        raise InputError("that is more than a .mat file holds; choose fewer signals with --signal")
    names = ["t", *names]
    variables = dict(zip(_distinct(names, _as_variable, "signal_names"), names, strict=True))
    units = result.units
    legend = np.array([(word, name, units[name]) for word, name in variables.items()], object)
    columns = open_signals(result.folder).read(list(variables.values()))
    content = dict(zip(variables, columns, strict=True)) | {"signal_names": legend}
    with replacing(path) as draft:
        savemat(draft, content, oned_as="column", do_compression=True)


def write_comtrade(result: Result, names: list[str], path: Path) -> None:
    """IEEE C37.111-2013 with FLOAT32 data: `path` is the .cfg, and the .dat goes beside it."""
    with replacing(path) as configuration, replacing(path.with_suffix(".dat")) as data:
        _write_comtrade(result, names, configuration, data)


def _write_comtrade(result: Result, names: list[str], path: Path, data: Path) -> None:
    scenario, units = result.scenario, result.units
    every = scenario.record.every
    start = f"{_EPOCH:%d/%m/%Y,%H:%M:%S.%f}"
    sample = np.dtype([("number", "<u4"), ("time", "<u4"), ("values", "<f4", (len(names),))])
    low, high, count = np.zeros(len(names)), np.zeros(len(names)), 0
    with data.open("wb") as file:
        for block in _blocks(result, names):
            records = np.zeros(len(block), sample)
            records["time"] = count + np.arange(len(block))
            records["values"] = block[:, 1:]
            records["number"] = records["time"] + 1
            count = count + len(block)
            low = np.minimum(low, block[:, 1:].min(axis=0))
            high = np.maximum(high, block[:, 1:].max(axis=0))
            file.write(records.tobytes())
    ids = _distinct(names, _as_field)
    channels = [
        f"{n + 1},{ids[n]},,,{units[name]},1,0,0,{low[n]:.6g},{high[n]:.6g},1,1,P"
        for n, name in enumerate(names)
    ]
    lines = [
        f"{_as_field(scenario.name)},kappagrid,2013",
        f"{len(names)},{len(names)}A,0D",
        *channels,
        f"{scenario.system.frequency:g}",
        "1",
        f"{1 / every:.12g},{count}",
        start,
        start,
        "FLOAT32",
        f"{every * 1e6:.12g}",
        "0,0",
        "0,0",
    ]
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def is_exported_comtrade(path: Path) -> bool:
    return path.is_file() and b",kappagrid,2013" in path.read_bytes()


WRITERS: dict[str, tuple[str, Callable[[Result, list[str], Path], None]]] = {
    "csv": (".csv", write_csv),
    "mat": (".mat", write_mat),
    "comtrade": (".cfg", write_comtrade),
}
