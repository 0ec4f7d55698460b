"""What a single cell looks like."""

import re
import unicodedata

from . import symbols

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = (
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{8}(?=[:t _]\d)"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} ?\d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
DATED = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?({_DATE})(?:[t\s,_:]+(\d.*))?", re.IGNORECASE
)
"""A date, and the rest."""
CLOCK = re.compile(
    r"(?:(\d+) days?,? )?(\d+)(?::(\d\d)(?::(\d\d))?([.,]\d+)?|(?= ?[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:uhr|([a-z]{1,5})?\s*(?:([+-])(\d\d?):?(\d\d)?)?)",
    re.IGNORECASE,
)
"""Days, hours, minutes, seconds, fraction, a or p; then a zone's name, sign, hours and minutes."""
_TIME = r"\d\d?:\d\d(?::\d\d)?"
PERIOD = re.compile(
    rf"((?:(?:{_DATE})[t\s,]+)?({_TIME}))( [-–] |[-–])(?:(?:{_DATE})[t\s,]+)?({_TIME})",
    re.IGNORECASE,
)
"""As in `12:00 - 12:15`: its beginning, the clock time of that, the dash, and that of its end."""
_QUANTITY = re.compile(
    r"([+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,_]*)(?:[eE][+-]?\d{1,3})?)\s*(.*)"
)
_MISSING = re.compile(
    r"|-+|\?|\.|n/?a|n\.a\.?|-?nan|nat|<na>|null|none|nil|missing|error|timeout|lost"
    r"|#(?:n/a|nv|n/d|[a-z/0]+[!?]|#+$)",
    re.IGNORECASE,
)


def quantity(cell: str) -> tuple[str, str | None] | None:
    """A number's digits, and its unit's symbol if it has one."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip().lstrip("'")
    if not (match := _QUANTITY.fullmatch(text)):
        return None
    symbol = None if match[2] in ("", "-", "1") else symbols.spelt(match[2])
    return (re.sub("[ '’_]", "", match[1]), symbol) if symbol or not match[2] else None


def is_moment(cell: str) -> bool:
    """Whether it is a date, a clock time, or both."""
    return bool(DATED.fullmatch(cell) or CLOCK.fullmatch(cell) or PERIOD.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(quantity(cell)) or is_moment(cell)


def is_missing(cell: str) -> bool:
    """Whether it is empty, or holds what programs write for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's `#N/A` is not a comment, and nor is `%` in a row of units."""
    is_error = is_missing(cells[0]) and len(cells) > 1
    is_units = cells[0] == "%" and all(symbols.spelt(cell) for cell in cells if cell)
    return bool(re.match(r"#|//|%(\s|$|[A-Za-z]{2})", cells[0])) and not (is_error or is_units)


def trimmed(cells: list[str]) -> list[str]:
    """Without spaces around the cells, and without empty cells at the end."""
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
