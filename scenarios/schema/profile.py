"""A quantity over time, given in place or read from a table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    SerializationInfo,
    Tag,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import core_schema

from .. import units
from ..tables import symbols
from ..tables.keys import Table
from ..tables.series import Floats, TimeSeries
from ..tables.store import TableStore
from .base import Nested, Place, Problems

IN_PLACE_OF_TABLES = "in_place_of_tables"
"""In the context of a dump: a function from a series to what is written instead of its pairs."""
_MOST_PROBLEMS = 5


@dataclass(frozen=True)
class _InUnit:
    """Makes a `TimeSeries` a key of a scenario."""

    unit: str

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_before_validator_function(
            self._read,
            core_schema.any_schema(),
            json_schema_input_schema=handler.generate_schema(Table),
            serialization=core_schema.plain_serializer_function_ser_schema(_dump, info_arg=True),
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"anyOf": [{"type": ["string", "array"]}, handler(schema)]}

    def _read(self, value: object, info: ValidationInfo) -> TimeSeries:
        if isinstance(value, TimeSeries) and value.unit == self.unit:
            return value
        if isinstance(value, str | Path | dict):
            return self._from_file(value, {} if info.context is None else info.context)
        if not isinstance(value, Iterable):
            raise ValueError(
                "write a file's name, {file: NAME, column: NAME}, or [time, value] pairs"
            )
        pairs: Any = value if isinstance(value, np.ndarray) else list(value)
        if not len(pairs):
            raise ValueError("needs at least one [time, value] pair")
        times, values, unit = self._plain_pairs(pairs) or self._pairs_with_units(pairs)
        if (falls := np.flatnonzero(times[1:] < times[:-1])).size:
            before, after = (pairs[falls[0] + n][0] for n in (0, 1))
            raise ValueError(f"times must not fall, but {after} follows {before}")
        return TimeSeries(times, values, unit)

    def _from_file(self, value: object, context: dict[str, Any]) -> TimeSeries:
        """Keys that name the same table share one reading of it."""
        try:
            keys = Table.model_validate(value if isinstance(value, dict) else {"file": value})
        except ValidationError as error:
            raise Nested(error, Table) from None
        is_lenient = "is_lenient" in context and context["is_lenient"](keys)
        return context.setdefault("tables", TableStore()).series(keys, self.unit, is_lenient)

    def _plain_pairs(self, pairs: Any) -> tuple[Floats, Floats, str] | None:
        """All at once, if they are all bare numbers in range."""
        try:
            if not isinstance(pairs, np.ndarray) and bool in set(map(type, chain(*pairs))):
                return None
            table = np.array(pairs, float)
        except (ValueError, TypeError, OverflowError):
            return None
        if table.shape[1:] != (2,) or not (abs(table) < 1e30).all():
            return None
        signed = table[:, 0] if self.unit == units.PRICE else table
        return None if (signed < 0).any() else (table[:, 0].copy(), table[:, 1].copy(), self.unit)

    def _pairs_with_units(self, pairs: Any) -> tuple[Floats, Floats, str]:
        table, found = np.zeros((2, len(pairs))), list[tuple[Place, str]]()
        rows = [list(pair) if isinstance(pair, list | tuple | np.ndarray) else [] for pair in pairs]
        in_watts = self.unit == "pu" and any(_is_power(cell) for row in rows for cell in row[1:])
        unit = "W" if in_watts else self.unit
        for n, row in enumerate(rows):
            if len(row) != 2:
                found.append(((n,), "write a pair, as in [time, value]"))
                continue
            for k, cell in enumerate(row):
                try:
                    table[k, n] = _size(cell, unit if k else "s")
                except ValueError as error:
                    found.append(((n, k), str(error)))
        if found:
            raise Problems(found[:_MOST_PROBLEMS])
        return table[0], table[1], unit


def _is_power(cell: object) -> bool:
    return (
        isinstance(cell, str) and symbols.kind(symbols.spelt(cell.lstrip("0123456789.e+- "))) == "W"
    )


def _size(cell: object, unit: str) -> float:
    size = units.parse(cell, unit)
    if size < 0 and unit != units.PRICE:
        raise ValueError(f"must be 0 or more, not {cell}")
    if size and unit == "W" and not _is_power(cell):
        raise ValueError(f"other values are powers, so {cell} needs a unit too")
    return size


def _dump(series: TimeSeries, info: SerializationInfo) -> object:
    stand_in = (info.context or {}).get(IN_PLACE_OF_TABLES)
    return (stand_in and stand_in(series)) or np.array(series).tolist()


Profile = Annotated[TimeSeries, _InUnit("pu")]
Trace = Annotated[TimeSeries, _InUnit("s")]


def as_multiplier(profile: TimeSeries, watts: float) -> TimeSeries:
    """Turn a profile in W into a multiplier, for a part with that nominal power."""
    return replace(profile, values=profile.values / watts, unit="pu")


def _price_shape(value: object) -> str:
    """Text is a file's name if it has an extension, or does not begin as a number does."""
    if isinstance(value, str):
        is_file = re.search(r"\.[A-Za-z]{2,}$", value) or not re.match(r"\W*\d", value)
        return "<profile>" if is_file else "<constant>"
    return "<profile>" if isinstance(value, Iterable | Path) else "<constant>"


_PerKilowattHour = Annotated[
    float,
    BeforeValidator(lambda value: units.parse(value, units.PRICE)),
    WithJsonSchema({"type": ["number", "string"], "x-unit": units.PRICE}),
]
Price = Annotated[
    Annotated[_PerKilowattHour, Tag("<constant>")]
    | Annotated[TimeSeries, _InUnit(units.PRICE), Tag("<profile>")],
    Discriminator(_price_shape),
]
"""Money for a kWh, in the one currency of the scenario. It may be negative."""


def price_points(price: Price) -> TimeSeries:
    """A price as a profile, also where it is constant."""
    return price if isinstance(price, TimeSeries) else TimeSeries.constant(price, units.PRICE)


def price_at(price: Price, t: float) -> float:
    return price.at(t) if isinstance(price, TimeSeries) else price
