"""What a column's heading says: its name, its unit, and whether it is a part of the time."""

import re
from collections.abc import Container
from functools import cached_property

from . import symbols

_BRACKET = re.compile(r"[(\[{<]([^)\]}>]*)[)\]}>]")
_WORD = re.compile(r"k?wh?/m2|%|[^\W_]+", re.IGNORECASE)
_CAMEL = re.compile(r"(?<=[a-z])(?=kW)|(?<=[a-z]{2})(?=[A-Z])")
_ZONE = re.compile(
    r"(?<![a-z/])(?:utc|gmt)(?![a-z/])\s*(?:([+\N{MINUS SIGN}-])\s*(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_STATISTICS = {"avg", "mean", "average", "total", "max", "rms"}
_ALSO_WORDS = {"s", "h", "d", "W", "us", "ns", "min", "var", "VA"}
"""Units that count only at the end of a name, as `us_east` and `min_delay` show."""
_TIMES = {
    *("t", "time", "times", "timestamp", "datetime", "date", "dates", "epoch", "unixtime", "utc"),
    *("elapsed", "clock", "ts", "zeit", "uhrzeit", "zeitstempel", "zeitpunkt", "datum", "temps"),
    *("tiempo", "tempo", "fecha", "tijd", "czas", "tid", "время", "时间", "時間", "時刻"),
}
_DELAYS = {"delay", "latency", "rtt", "owd", "lag", "ping", "response", "trip", "roundtrip"}
_NOT_TIMES = {*_DELAYS, "zone", "step"}
_PARTS = {
    "year": "year yr yyyy jahr",
    "month": "month mo mon mm monat",
    "d": "day days dy dd doy tag",
    "h": "hour hours hr hrs hh h stunde stunden heure hora",
    "min": "minute minutes min mins minuten",
    "s": "second seconds sec secs s sekunde sekunden",
    "ms": "ms millis milliseconds",
}
_COUNTERS = {"seq", "sequence", "index", "idx", "n", "no", "nr", "id", "row", "sample", "k", "i"}
_COUNTERS |= {"step", "timestep", "interval", "period", "slot", "count", "packet", "unnamed"}
_COUNTERS |= {"record"}


class Heading:
    def __init__(self, text: str, position: int, below: str = "") -> None:
        """`below` is its cell in a row of units."""
        self.text, self.position, self.below = text, position, below
        plain = symbols.plain(text)
        self._brackets = [inside.strip() for inside in _BRACKET.findall(plain) if inside.strip()]
        self._words = _WORD.findall(_CAMEL.sub(" ", plain))
        self._name = _BRACKET.sub("", plain).strip()
        self.words = [word.casefold() for word in _WORD.findall(_CAMEL.sub(" ", self._name))]

    def __str__(self) -> str:
        return f"column '{self.text[:40]}'" if self.text else f"column {self.position + 1}"

    def is_called(self, name: str) -> bool:
        """With its unit or without."""
        words = [word for word in self.words if word != "in"]
        if len(words) > 1 and symbols.spelt(words[-1]):
            words.pop()
        name = symbols.plain(name)
        return name.casefold() in (symbols.plain(self.text).casefold(), self._name.casefold()) or (
            bool(words) and words == _WORD.findall(_CAMEL.sub(" ", name).casefold())
        )

    @cached_property
    def is_time(self) -> bool:
        is_label = self.text.endswith(":") or not _NOT_TIMES.isdisjoint(self.words)
        is_label |= {"utc", "offset"} <= {*self.words}
        if self.words[1:] and self.words[0] == "t" and not self.unit({"s"}):
            return False
        return not is_label and not _TIMES.isdisjoint(self.words)

    @cached_property
    def part(self) -> str | None:
        """Which part of a date or of a clock time it is, as `Month` or `Hour of day` are."""
        words = [word for word in self.words if word not in ("ending", "beginning")]
        if len(words) == 1 or words[1:2] == ["of"]:
            return next((part for part, names in _PARTS.items() if words[0] in names.split()), None)
        return None

    @property
    def is_delay(self) -> bool:
        return not _DELAYS.isdisjoint(self.words)

    @property
    def is_counter(self) -> bool:
        return not _COUNTERS.isdisjoint(self.words) or self.text == "#"

    @property
    def hours_ahead(self) -> float | None:
        """Hours ahead of UTC, as in `time_utc` or `Date, GMT-05:00`. `CET` may mean summer time."""
        if not (match := _ZONE.search(_CAMEL.sub(" ", f"{self.text} {self.below}"))):
            return None
        sign, hours, minutes = match.groups("0")
        return (int(hours) + int(minutes) / 60) * (1 if sign in "+0" else -1)

    def stated_units(self) -> list[str]:
        """What stands where only a unit would: in the row of units, and in brackets."""
        return [unit for unit in (self.below, *reversed(self._brackets)) if unit]

    def unit(self, kinds: Container[str | None]) -> str | None:
        """The symbol that it names, among those that convert to one of `kinds`."""
        stated = [symbol for unit in self.stated_units() if (symbol := symbols.spelt(unit))]
        # A dash in the row of units may only mean that the heading has said it.
        if stated and (stated[0] != "pu" or stated[1:] or self.below != "-"):
            return stated[-1] if self.below == "-" else stated[0]
        if any(re.search(r"10(0|\^|\s)|1e", unit) for unit in self.stated_units()):
            return None
        words = [word for word in self._words if word.casefold() not in _STATISTICS]
        for n, word in enumerate(reversed(words)):
            symbol = None if word.isdigit() else symbols.spelt(word)
            if symbol and symbols.kind(symbol) in kinds and not (n and symbol in _ALSO_WORDS):
                return symbol
        return stated[0] if stated else None

    def price_unit(self) -> str | None:
        """The unit of a price, which may also come from a name such as `price_eur_mwh`."""
        words = {word.casefold() for word in (*self._words, *_WORD.findall(self.below))}
        if "kwh" in words and (words & {*symbols.CENTS} or "¢" in self.text + self.below):
            return "ct/kWh"
        return "/MWh" if "mwh" in words else "/kWh" if "kwh" in words else None
