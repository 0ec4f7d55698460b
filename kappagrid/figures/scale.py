"""The values that a key takes in a sweep or a map, in the order and the words of a chart."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.scenarios import units

from . import page

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)(\s*)([^\d\s.].*|)")
_LEAST_DIGITS = 4
_LOG_RATIO = 20
_LEAST_EVENNESS = 0.25


class Scale:
    """Quantities are sorted by their size. Any other values keep the order that they came in."""

    def __init__(self, key: str, values: Iterable[Hashable], bare_unit: str = "") -> None:
        """`bare_unit` is that of a number without one."""
        self.key, self.bare_unit, given = key, bare_unit, list(dict.fromkeys(values))
        self.sizes, self.unit = _sizes(given, bare_unit)
        self.values = sorted(given, key=self.sizes.__getitem__) if self.sizes else given
        self.labels = _labels(self.values)
        self.kind = _kind(np.sort(list(self.sizes.values())))

    def places(self, values: Iterable[Hashable]) -> list[Any]:
        """Where these stand on `axis`."""
        return self.names(values) if self.kind == "category" else [self.sizes[v] for v in values]

    def names(self, values: Iterable[Hashable]) -> list[str]:
        """Where these stand on `categories`."""
        return [page.label(self.labels[value]) for value in values]

    def axis(self) -> dict[str, Any]:
        """To scale, where the values allow it."""
        if self.kind == "category":
            return self.categories()
        sizes = np.array(list(self.sizes.values()))
        axis: dict[str, Any] = {"type": self.kind, "title": self._title(self.unit)}
        is_count = self.kind == "linear" and np.ptp(sizes) < 10 and not (sizes % 1).any()
        return axis | {"exponentformat": "none"} | ({"dtick": 1} if is_count else {})

    def categories(self) -> dict[str, Any]:
        """With the same room for each value."""
        names = self.names(self.values)
        return {"type": "category", "categoryarray": names, "title": self._title(self.bare_unit)}

    def _title(self, unit: str) -> dict[str, str]:
        has_unit = not unit or self.key.endswith(f"({unit})")
        return {"text": page.label(self.key if has_unit else f"{self.key} ({unit})")}


def short_keys(keys: Sequence[str]) -> list[str]:
    """Each key's last words, and as many of them as no other key ends with."""

    def short(key: str) -> str:
        words = key.split(".")
        ends = (".".join(words[-n:]) for n in range(1, len(words)))
        others = [f".{other}" for other in keys if other != key]
        return next((end for end in ends if not any(o.endswith(f".{end}") for o in others)), key)

    return [short(key) for key in keys]


def _sizes(values: list[Hashable], bare_unit: str) -> tuple[dict[Hashable, float], str]:
    """In the unit that was typed, or in SI if there are several. Empty unless all compare."""
    typed = [found for value in values if (found := _QUANTITY.fullmatch(str(value)))]
    if len(typed) < len(values):
        return {}, ""
    quantities = [(float(found[1]), found[3] or bare_unit) for found in typed]
    if len({unit for _, unit in quantities}) > 1:
        try:
            quantities = [units.split(value) for value in values]
        except ValueError:
            return {}, ""
    if len(kinds := {unit for _, unit in quantities if unit}) > 1:
        return {}, ""
    return dict(zip(values, (size for size, _ in quantities), strict=True)), min(kinds, default="")


def _labels(values: list[Hashable]) -> dict[Hashable, str]:
    """With as few digits as tell them apart. A whole number keeps all of its own."""

    def short(value: Hashable, digits: int) -> str:
        found = _QUANTITY.fullmatch(str(value))
        if not found or "." not in found[1]:
            return str(value)
        number = float(found[1])
        rounded = f"{float(f'{number:.{max(digits, len(str(int(abs(number)))))}g}'):.15g}"
        typed_is_short = isinstance(value, str) and len(found[1]) <= digits + 2
        return (found[1] if typed_is_short else rounded) + found[2] + found[3]

    for digits in range(_LEAST_DIGITS, 16):
        labels = {value: short(value, digits) for value in values}
        if len(set(labels.values())) == len(values):
            return labels
    return {value: repr(value) for value in values}


def _kind(sizes: Array) -> str:
    """The kind of axis on which the points do not crowd, as 0, 0.01, 1 and 100 would."""

    def evenness(places: Array) -> float:
        gaps = np.diff(places)
        return float(np.median(gaps) / gaps.mean())

    if len(sizes) < 2 or not np.diff(sizes).all():
        return "category"
    if 0 < _LOG_RATIO * sizes[0] <= sizes[-1] and evenness(np.log(sizes)) > evenness(sizes):
        return "log"
    return "linear" if evenness(sizes) >= _LEAST_EVENNESS else "category"
