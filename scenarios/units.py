"""Quantities as people type them: `20 us`, `1 mΩ`, `5kVA`, `10 %`."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real

_NUMBER = re.compile(r"([+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_TURN = 2 * math.pi
_CURRENCY = re.compile(r"^(?:[A-Z]{3}|[$€£¥])\s*(?=/)")
PRICE = "/kWh"
JOULES_PER_KWH = 3.6e6

# For each unit that a key may have: the symbols that it accepts, and their size in that unit.
_SYMBOLS: dict[str, dict[str, float]] = {
    "s": {"s": 1, "sec": 1, "second": 1, "seconds": 1, "secs": 1},
    "Hz": {"Hz": 1, "rad/s": 1 / _TURN},
    "rad/s": {"rad/s": 1, "Hz": _TURN},
    "rad": {"rad": 1, "deg": _TURN / 360, "degrees": _TURN / 360, "°": _TURN / 360},
    "ohm": {"ohm": 1, "ohms": 1, "Ω": 1},
    "m": {
        "m": 1,
        "ft": 0.3048,
        "feet": 0.3048,
        "mi": 1609.344,
        "mile": 1609.344,
        "miles": 1609.344,
    },
    "pu": {"pu": 1, "p.u.": 1, "%": 0.01},
    "W": {"W": 1, "Wp": 1},
    "J": {"J": 1, "Wh": 3600},
    "A*s/V": {"A*s/V": 1, "A·s/V": 1, "As/V": 1},
    "rad/s/W": {"rad/s/W": 1, "Hz/W": _TURN, "Hz/kW": _TURN / 1000},
    "V/var": {"V/var": 1, "V/kvar": 0.001},
    "bit/s": {"bit/s": 1, "bps": 1, "baud": 1},
    "1/s": {"1/s": 1, "/s": 1},
    "s/s": {"s/s": 1, "%": 0.01, "ppm": 1e-6, "ppb": 1e-9},
    PRICE: {PRICE: 1, "/MWh": 0.001},
    "": {},
}
_EXAMPLES = {"s/s": "50 ppm", "rad/s/W": "0.005 Hz/kW", "V/var": "0.1 V/kvar"}
"""For errors, where 1.5 of the unit would be far from any real value."""
# These take no prefix. Their one-letter symbols must be small, as `H` is the henry.
_SPANS = {
    **dict.fromkeys(("microsecond", "microseconds"), Decimal("1e-6")),
    **dict.fromkeys(("millisecond", "milliseconds"), Decimal("1e-3")),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), Decimal(60)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Decimal(3600)),
    **dict.fromkeys(("d", "day", "days"), Decimal(86400)),
}


def parse(value: object, unit: str) -> float:
    """The size of `value` in `unit`. A bare number is taken to be in that unit already."""
    example = _EXAMPLES.get(unit, f"1.5 {unit}".strip())
    if isinstance(value, Real) and not isinstance(value, bool):
        size = math.inf if isinstance(value, int) and abs(value) > 10**30 else float(value)
    elif isinstance(value, str):
        size = _parse_text(value, unit, example)
    else:
        raise ValueError(f"expected a number, such as {example}")
    if not abs(size) < 1e30:
        raise ValueError(f"expected a finite number below 1e30, such as {example}")
    return size


def _parse_text(text: str, unit: str, example: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    if not (match := _NUMBER.fullmatch(plain)):
        raise ValueError(f"'{text[:40]}' is not a number; write one such as {example}")
    number, symbol = Decimal(match[1].replace("_", "")), match[2]
    if unit == PRICE:
        symbol = _CURRENCY.sub("", symbol)
    if not symbol:
        return float(number)
    if re.match(r"[,.']?\d", symbol):
        raise ValueError(
            f"'{text[:40]}' is ambiguous; write a decimal point and no thousands separator"
        )
    if unit == "s" and (span := _SPANS.get(symbol.casefold() if symbol[1:] else symbol)):
        return float(number * span)
    if unit == "bit/s" and symbol.endswith(("Bps", "BPS")):
        raise ValueError(
            f"'{text[:40]}' is ambiguous, as b is a bit and B a byte; write it in bit/s"
        )
    symbols = {name.casefold(): size for name, size in _SYMBOLS.get(unit, {unit: 1}).items()}
    if symbol.casefold() in symbols:
        return float(number * Decimal(repr(symbols[symbol.casefold()])))
    prefix, rest = symbol[0], symbol[1:]
    if prefix in _PREFIXES and rest.casefold() in symbols:
        may_mean_milli = prefix in "MG" and (unit in ("s", "H", "F") or rest.startswith("OHM"))
        may_mean_mega = prefix == "m" and (unit == "bit/s" or rest in ("w", "wp", "va", "wh"))
        if may_mean_milli or may_mean_mega:
            raise ValueError(
                f"'{text[:40]}' is ambiguous, as m is milli and M is mega; write it in {unit}"
            )
        return float(number.scaleb(_PREFIXES[prefix]) * Decimal(repr(symbols[rest.casefold()])))
    wanted = f"this value is in {unit}, as in {example}" if unit else "this is a plain number"
    typed = text.strip()[-len(symbol) :]
    symbol = typed if unicodedata.normalize("NFKC", typed) == symbol else symbol
    raise ValueError(f"'{symbol[:20]}' is the wrong unit: {wanted}")


def as_time(seconds: float) -> str:
    """As people write it: `30 us`, and not `3e-05 s`."""
    if not 0 < seconds < 1:
        return f"{seconds:.9g} s"
    return f"{seconds * 1e6:.9g} us" if seconds < 1e-3 else f"{seconds * 1e3:.9g} ms"


def split(value: object) -> tuple[float, str]:
    """The size and the unit of a quantity whose kind is not known beforehand."""
    for unit in (
        "",
        "s",
        "rad/s" if "rad/s" in str(value) else "Hz",
        *_SYMBOLS,
        "V",
        "A",
        "A/V",
        "H",
        "F",
        "var",
        "VA",
    ):
        try:
            return parse(value, unit), unit
        except ValueError:
            continue
    raise ValueError(f"'{value}' is not a number; write one such as 0.5 or 20 ms")
