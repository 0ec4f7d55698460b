"""The units that a table may name, in the spellings that people use."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache

from ..units import PRICE

_MILLI = Fraction(1, 1000)
CENTS = (
    *("c", "ct", "cts", "cent", "cents", "¢", "eurocent", "eurocents", "eurct", "ceur", "snt"),
    *("centimes", "céntimos", "centavos", "p", "pence", "rp", "rappen", "öre", "øre", "ore"),
    *("oere", "gr", "groszy", "paise", "paisa"),
)
"""Hundredths of a currency."""
# Each symbol with the unit that it converts to, its size in that, and its other spellings.
_KNOWN: dict[str, tuple[str, Fraction | int, str]] = {
    "ns": ("s", _MILLI**3, "nsec nanos nanosecond nanoseconds"),
    "us": ("s", _MILLI**2, "μs usec μsec usecs micros microsecond microseconds"),
    "ms": ("s", _MILLI, "msec msecs millis millisec millisecond milliseconds millisekunden"),
    "s": ("s", 1, "sec secs second seconds sek sekunde sekunden secondes segundos"),
    "min": ("s", 60, "mins minute minutes minuten minutos"),
    "h": ("s", 3600, "hr hrs hour hours std stunde stunden heure heures horas"),
    "d": ("s", 86400, "day days tage"),
    "pu": ("pu", 1, "perunit per-unit - 1 kw/kwp kw/kw w/wp"),
    "%": ("pu", Fraction(1, 100), "pct perc percent percentage prozent"),
    "W/m2": ("pu", _MILLI, "w/kwp"),
    "kW/m2": ("pu", 1, ""),
    "W": ("W", 1, "watt watts"),
    "kW": ("W", 1000, "kilowatt kilowatts"),
    "MW": ("W", 10**6, "megawatt megawatts"),
    "GW": ("W", 10**9, "gigawatt gigawatts"),
    "/kWh": (PRICE, 1, ""),
    "/MWh": (PRICE, _MILLI, ""),
    "ct/kWh": (PRICE, Fraction(1, 100), " ".join(f"{cent}/kwh" for cent in CENTS)),
}
ENERGIES = ("Wh", "kWh", "MWh", "Wh/m2", "kWh/m2")
_OTHERS = (*ENERGIES, "var", "kvar", "Mvar", "VA", "kVA", "MVA", "kV", "Hz", "amps", "volts")
"""Units that no table may have. They are listed so that they are not taken for a name."""
_SPELLINGS = {symbol.casefold(): symbol for symbol in (*_KNOWN, *_OTHERS)} | {
    word: symbol for symbol, (_, _, words) in _KNOWN.items() for word in words.split()
}
_PER_AREA = re.compile(
    r"(?<![a-z])(k?wh?)(?:atts?)?[\s_·.*/]*(?:per|p)?[\s_]*(?:m\^?\*{0,2}[-−]?2|sqm)", re.I
)
_MONEY = re.compile(r"^(?:[a-z]{3}|[a-z]{0,2}[$€£¥]|euros?)(?=/[km]wh$)")


def plain(text: str) -> str:
    """With one spelling for each sign, and for the units that have signs inside them."""
    text = _PER_AREA.sub(r"\1/m2", unicodedata.normalize("NFKC", text))
    return re.sub(r"(?i)(?<![a-z])p\.\s?u\b\.?|per[ _-]unit", "pu", text).strip()


@lru_cache(maxsize=1024)
def spelt(text: str) -> str | None:
    """The symbol that a text stands for, if it is a unit."""
    word = re.sub(r"^in\s+|\s|\.$", "", plain(text).strip("()[]{}<>").replace(" per ", "/"))
    if word in ("mW", "mw"):
        # Power is often written in small letters, so this may be milli or mega.
        return "mW"
    word = re.sub(r"[$€£.]+(?=/)|^[$€£](?=c)", "", word.casefold())
    return _SPELLINGS.get(word) or _SPELLINGS.get(_MONEY.sub("", word))


def kind(symbol: str | None) -> str | None:
    """The unit that it converts to."""
    return _KNOWN[symbol][0] if symbol in _KNOWN else None


def size(symbol: str) -> Fraction:
    return Fraction(_KNOWN[symbol][1])
