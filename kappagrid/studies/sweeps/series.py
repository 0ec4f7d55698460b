"""A sweep's rows, split by the values of some of its axes, in order and with a name for each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from kappagrid.figures.scale import Scale, short_keys

from .metrics import Row


class Series(NamedTuple):
    name: str
    rows: list[Row]


def grouped(rows: Iterable[Row], axes: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[axis] for axis in axes), []).append(row)
    return groups


def split(rows: Iterable[Row], scales: Mapping[str, Scale], by: Sequence[str]) -> list[Series]:
    """`scales` has all the axes, so that a name cannot be taken for that of another."""
    keys = dict(zip(scales, short_keys(list(scales)), strict=True))

    def name(axis: str, value: Any) -> str:
        """A word that only this axis has stands alone, and all else is `key = value`."""
        scale, text = scales[axis], scales[axis].labels[value]
        is_shared = any(value in other.labels for other in scales.values() if other is not scale)
        if isinstance(value, str) and "." not in axis and not is_shared:
            return text
        unit = "" if isinstance(value, str) else scale.bare_unit
        return f"{keys[axis]} = {text} {unit}".strip()

    def place(values: tuple[Any, ...]) -> list[int]:
        return [scales[axis].values.index(value) for axis, value in zip(by, values, strict=True)]

    groups = grouped(rows, by)
    return [
        Series(", ".join(map(name, by, values)), groups[values])
        for values in sorted(groups, key=place)
    ]
