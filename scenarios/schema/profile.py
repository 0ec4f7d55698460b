"""A quantity over time, given in place or read from a CSV file."""

from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, WithJsonSchema

from ..files.tables import read_series
from .base import PerUnit, Seconds


def _from_file(value: object, info: ValidationInfo, unit: str) -> object:
    if isinstance(value, str | Path):
        value = {"file": value}
    if not isinstance(value, dict):
        return value
    if "file" not in value or not set(value) <= {"file", "column"}:
        raise ValueError("write a file's name, {file: NAME, column: NAME}, or [time, value] pairs")
    folder = (info.context or {}).get("folder", Path())
    return read_series(folder / str(value["file"]).replace("\\", "/"), value.get("column"), unit)


def _in_order(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not points:
        raise ValueError("needs at least one [time, value] pair")
    for (before, _), (after, _) in pairwise(points):
        if after < before:
            raise ValueError(f"times must not fall, but {after:g} s follows {before:g} s")
    return points


_SCHEMA = WithJsonSchema({"type": ["string", "object", "array"]})

Profile = Annotated[
    list[tuple[Seconds, PerUnit]],
    BeforeValidator(partial(_from_file, unit="pu")),
    AfterValidator(_in_order),
    _SCHEMA,
]
Trace = Annotated[
    list[tuple[Seconds, Seconds]],
    BeforeValidator(partial(_from_file, unit="s")),
    AfterValidator(_in_order),
    _SCHEMA,
]
