"""The keys that say how a table is read."""

from datetime import date, time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from kappagrid.errors import suggest

from ..schema.base import ANY_CASE, Duration, Model, Number
from . import symbols


def _as_text(value: object) -> object:
    """TOML, JSON and Python have types of their own for what YAML leaves as text."""
    is_plain = isinstance(value, int | float | date | time) and not isinstance(value, bool)
    return str(value) if is_plain or hasattr(value, "__fspath__") else value


def _known_unit(text: str) -> str:
    if not (symbol := symbols.spelt(text)) or not symbols.kind(symbol):
        raise ValueError(
            f"'{text[:20]}' is no unit of a table; write pu, %, W, kW, MW or W/m2 for a profile, "
            "s, ms or us for a trace, and /kWh or /MWh for a price"
        )
    return symbol


def _known_time_unit(text: str) -> str:
    if not (symbol := symbols.spelt(text)) or symbols.kind(symbol) != "s":
        raise ValueError(f"'{text[:20]}' is no unit of time; write ns, us, ms, s, min, h or d")
    return symbol


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        close = suggest(name, sorted(available_timezones()))
        fix = close if close.endswith("?") else "write one such as Europe/Berlin or UTC"
        raise ValueError(f"there is no time zone '{name[:40]}'; {fix}") from None


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


_Text = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "integer"]})]


class Table(Model):
    """A profile, trace or price in a file. A message tells you when it needs a key."""

    file: Annotated[str, BeforeValidator(_as_text)]
    """Text such as CSV, an `.xlsx` workbook, Parquet, or the output of `ping`."""
    sheet: _Text | None = None
    """The sheet to read, if a workbook has several."""
    column: _Text | None = None
    """The column of the values: its name, or its position from 1."""
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """The unit of the values, such as `pu`, `%`, `kW`, `W/m2` or `ms`. It overrides the
    header's."""
    scale: Number | None = None
    """Multiplies the values."""
    time: (
        Annotated[
            list[_Text], BeforeValidator(_as_list, json_schema_input_type=_Text | list[_Text])
        ]
        | None
    ) = None
    """The column of the times, or a list such as `[date, hour]`."""
    time_unit: Annotated[str, AfterValidator(_known_time_unit)] | None = None
    """The unit of times that are numbers: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`. For a time such
    as `12:30`, it is the unit of the 12."""
    every: Duration | None = None
    """The time from one row to the next, for a table with no times."""
    start: Annotated[_Text, WithJsonSchema({"type": ["string", "number"]})] | None = None
    """The table's time at which the run begins: a date, a clock time, or one such as `6 h`."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], ANY_CASE] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of dates that name none, such as `Europe/Berlin`. It gives the changes to summer
    time."""
    decimal: Annotated[Literal["point", "comma"], ANY_CASE] | None = None
    """The decimal mark. The other mark then separates thousands."""
    gaps: Annotated[Literal["refuse", "skip"], ANY_CASE] = "refuse"
    """What to do with a row that lacks its time or its value."""
    negative: Annotated[Literal["refuse", "zero"], ANY_CASE] | None = None
    """What to do with a value below 0. Default: `refuse`, but a price keeps it."""
