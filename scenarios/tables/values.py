"""A table's values: their unit, and whether their size fits it."""

import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .. import units
from . import symbols
from .columns import Column, converted, largest, numbers
from .layout import Row
from .series import Floats
from .timing.times import in_cells_units

_KINDS = {"pu": ("pu", "W"), "s": ("s",), units.PRICE: (units.PRICE,)}
"""For the unit of each key: those that its table may convert to."""
_EXAMPLES = {
    "pu": "pu, %, W, kW, MW or W/m2",
    "s": "s, ms or us",
    units.PRICE: "/kWh, ct/kWh or /MWh",
}
_MOST_BARE = {"pu": 3.0, "s": 2.0, units.PRICE: 3.0}
"""Beyond these, numbers with no unit are more likely in another one."""
_CODES = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999, -7999, -32768)
_CODES_ABOVE = (9999, 9999.9, 99999, 999999, 32767, 65535, 4294967295)
"""What stands for no value: rows of nines, and the ends of a register's range."""
_SUNLIGHT = {"ghi": 3, "dni": 3, "dhi": 3, "poa": 3, "gti": 3, "irradiance": 120}
"""Names whose values are in W/m² if they go above that size."""


class Values(NamedTuple):
    values: Floats
    """NaN where a row has none."""
    unit: str
    symbol: str
    """What the file has them in."""


def read_values(column: Column, mark: str, unit: str, around: list[Row]) -> Values:
    """`unit` is that of the scenario's key. `around` is the text above and below the data."""
    job = column.job
    values, in_cells = numbers(column, mark)
    values = _without_codes(column, values, unit)
    symbol = job.keys.unit or _named_unit(column, unit, around, bool(in_cells))
    shown = symbol or next(iter(in_cells), None)
    if shown and symbols.kind(shown) not in _KINDS[unit]:
        raise _wrong_unit(column, shown, unit)
    if in_cells:
        if job.keys.unit and (other := next((unit for unit in in_cells if unit != symbol), None)):
            text = f"'{column.cell(in_cells[other][0])}' is not in {symbol}; remove `unit`"
            raise column.refuse(in_cells[other][0], text)
        kind = symbols.kind(shown) or unit
        values = in_cells_units(column, values, in_cells, symbol, kind)
    else:
        if not job.keys.unit:
            symbol = _plausible_symbol(column, symbol, unit, largest(values), around)
        shown = symbol or unit
        values, kind = converted(values, symbols.size(shown)), symbols.kind(shown) or unit
    if job.keys.scale is not None:
        values = converted(values, Fraction(repr(job.keys.scale)))
    elif unit == "s" and {"rtt", "trip", "roundtrip", "ping"} & {*column.heading.words}:
        job.notes.append(
            f"{column.heading} is taken as the delay each way; for half of it, write `scale: 0.5`"
        )
    return Values(values, kind, shown or unit)


def _without_codes(column: Column, values: Floats, unit: str) -> Floats:
    """Loggers and weather services write numbers such as -999 where they have no value."""
    job, is_code = column.job, np.zeros(len(values), bool)
    for code in (*_CODES, *_CODES_ABOVE):
        is_code |= values == code
    if not is_code.any() or not (most := largest(others := values[~is_code])):
        return values
    # A price spike or an export of that size is a value like the others.
    depth = -np.nanmin(others, initial=0)
    is_code &= np.where(values < 0, -values > 20 * depth, values > 20 * most)
    if not is_code.any():
        return values
    if job.keys.gaps == "skip":
        return np.where(is_code, np.nan, values)
    row = int(is_code.argmax())
    text = f"'{column.cell(row)}' seems to stand for no value; if so, write `gaps: skip`"
    if values[row] < 0 and unit != units.PRICE:
        raise column.refuse(row, text)
    job.warnings.append(f"on line {column.line(row)}, {text}")
    return values


def _wrong_unit(column: Column, symbol: str, unit: str) -> Exception:
    if column.job.keys.unit:
        return column.job.refuse(f"`unit: {symbol}` does not fit here; write {_EXAMPLES[unit]}")
    fix = f"if its numbers are in {_EXAMPLES[unit]}, write that as `unit`"
    if symbol == "mW":
        fix = "m is milli and M is mega; write `unit: MW`, or `unit: W` with `scale: 0.001`"
    elif symbol in symbols.ENERGIES and unit == "pu":
        fix = (
            "it is an energy. For that of each quarter of an hour, "
            f"write `unit: {symbol.replace('h', '')}` with `scale: 4`"
        )
    return column.job.refuse(f"{column.heading}: '{symbol}' is the wrong unit; {fix}")


def _named_unit(column: Column, unit: str, around: list[Row], has_own: bool) -> str | None:
    heading = column.heading
    if unit == units.PRICE and (symbol := heading.price_unit()):
        return symbol
    symbol = heading.unit({*_KINDS[unit], None})
    if symbol == "pu" and unit != "pu":
        return None
    if symbol := symbol or _from_legend(column, around):
        return symbol
    if (stated := heading.stated_units()) and not has_own:
        raise _wrong_unit(column, stated[0][:20], unit)
    return None


def _from_legend(column: Column, around: list[Row]) -> str | None:
    """From a line such as `P: output (W)` or `Unit: kW`."""
    name = re.escape(column.heading.text) or r"\0"
    pattern = re.compile(rf"[#\s]*(?:{name}\s*[:=].*[(\[](.+)[)\]]|units?\s*[:= ]\s*(\S+))", re.I)
    for row in around:
        if (match := pattern.fullmatch(row.text)) and (
            found := symbols.spelt(match[1] or match[2])
        ):
            column.job.notes.append(f"the unit {found} is taken from line {row.line}")
            return found
    return None


def _plausible_symbol(
    column: Column, symbol: str | None, unit: str, most: float, around: list[Row]
) -> str | None:
    """The symbol to use. Notes a doubt where the numbers, or the text around, speak against it."""
    heading, doubts = column.heading, column.job.doubts
    is_suffix = not heading.stated_units() and len(heading.words) > 1
    # `pv_w` may face west, and `PV 5 kW` may be the name of a plant.
    is_letter = symbol == "W" and heading.words[-1:] == ["w"]
    is_size = symbols.kind(symbol) == "W" and "".join(heading.words[-2:-1]).isdigit()
    if is_suffix and (is_letter or is_size) and 0 < most <= _MOST_BARE["pu"]:
        doubts.append(
            f"{heading} is taken as a multiplier; write `unit: pu`, or else `unit: {symbol}`"
        )
        return None
    if symbol == "min" and is_suffix and heading.words[-1] == "min":
        doubts.append(f"{heading} is taken to be in minutes; write its `unit`, such as `unit: ms`")
    if symbol == "%" and 0 < most <= 1.5:
        doubts.append(
            f"{heading} is in % but never above {most:g}; "
            "write `unit: percent` if that is right, and else `unit: pu`"
        )
    if symbol:
        return symbol
    if unit == "pu" and any(most > _SUNLIGHT.get(word, np.inf) for word in heading.words):
        column.job.notes.append(f"{heading} names no unit, and is taken to be in W/m2")
        return "W/m2"
    meaning = {"pu": "a multiplier", "s": "seconds", units.PRICE: "a price for each kWh"}[unit]
    fix = f"write its `unit`: {_EXAMPLES[unit]}"
    if most > _MOST_BARE.get(unit, np.inf) and column.job.keys.scale is None:
        doubts.append(f"{heading} has no unit, and reaches {most:g} as {meaning}; {fix}")
    elif mention := next(filter(None, (_mention(row, unit) for row in around)), None):
        doubts.append(f"{heading} has no unit, and is taken as {meaning}, but {mention}; {fix}")
    return None


def _mention(row: Row, unit: str) -> str | None:
    """Find a unit in a title such as `Load in kW`. A quantity such as `5 kW` does not count."""
    for word in re.findall(r"(?:\bin |[(\[_])([^\s()\[\],;]+)(?![)\]]*:)", symbols.plain(row.text)):
        symbol = symbols.spelt(word)
        if symbols.kind(symbol) in _KINDS[unit] and symbol not in (unit, "d", "h", "min"):
            return f"line {row.line} speaks of {symbol}"
    return None
