"""A quantity over time, given in place or read from a CSV file."""

import re
from bisect import bisect_right
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Tag,
    ValidationInfo,
    WithJsonSchema,
)

from .. import units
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


def _price_shape(value: object) -> str:
    """Text is a file's name if it has an extension, or does not begin as a number does."""
    if isinstance(value, str):
        is_file = re.search(r"\.[A-Za-z]{2,}$", value) or not re.match(r"\W*\d", value)
        return "<profile>" if is_file else "<constant>"
    return "<profile>" if isinstance(value, list | tuple | dict | Path) else "<constant>"


_PerKilowattHour = Annotated[
    float,
    BeforeValidator(partial(units.parse, unit=units.PRICE)),
    WithJsonSchema({"type": ["number", "string"], "x-unit": units.PRICE}),
]
_PriceProfile = Annotated[
    list[tuple[Seconds, _PerKilowattHour]],
    BeforeValidator(partial(_from_file, unit=units.PRICE)),
    AfterValidator(_in_order),
    _SCHEMA,
]
Price = Annotated[
    Annotated[_PerKilowattHour, Tag("<constant>")] | Annotated[_PriceProfile, Tag("<profile>")],
    Discriminator(_price_shape),
]
"""Money for a kWh, in the one currency of the scenario. It may be negative."""


def price_points(price: Price) -> list[tuple[float, float]]:
    """A price as a profile, also where it is constant."""
    return price if isinstance(price, list) else [(0.0, price)]


def price_at(price: Price, t: float) -> float:
    """In straight lines between the points, and held before the first and after the last."""
    points = price_points(price)
    n = bisect_right(points, t, key=lambda point: point[0])
    if n in (0, len(points)):
        return points[max(n - 1, 0)][1]
    (start, first), (stop, second) = points[n - 1 : n + 1]
    return first + (second - first) * (t - start) / (stop - start)
