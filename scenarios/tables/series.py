"""A quantity over time, held as two arrays."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Point = tuple[float, float]


class Start(NamedTuple):
    """A `start` that names no zone, as one table understood it."""

    day: str
    clock: str
    zone: str | None
    """Such as `UTC+02:00`, if the table has one."""


class Provenance(NamedTuple):
    """How a series was read from its file."""

    file: str
    summary: str
    notes: tuple[str, ...]
    """What was assumed or left out."""
    warnings: tuple[str, ...]
    """What looks wrong. In a lenient reading, also guesses that could be wrong by a factor."""
    origin: str | None
    """The date and time that is 0 s, where the first row decided it."""
    start: Start | None
    is_cut: bool
    """Whether rows before the run were left out."""


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries(Sequence[Point]):
    """It reads like a list of (time, value) pairs. The times never fall."""

    times: Floats
    values: Floats
    unit: str
    provenance: Provenance | None = None

    def __post_init__(self) -> None:
        self.times.flags.writeable = self.values.flags.writeable = False

    @classmethod
    def constant(cls, value: float, unit: str) -> "TimeSeries":
        return cls(np.zeros(1), np.array([value], float), unit)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, n: Any) -> Any:
        times, values = self.times[n].tolist(), self.values[n].tolist()
        return list(zip(times, values, strict=True)) if isinstance(n, slice) else (times, values)

    def __iter__(self) -> Iterator[Point]:
        return iter(self[:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(np.column_stack((self.times, self.values)), dtype)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, TimeSeries):
            return (self.digest, self.unit) == (other.digest, other.unit)
        return self[:] == other

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self)} points in {self.unit}, {self.digest}>"

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.times).data)
        digest.update(np.ascontiguousarray(self.values).data)
        return digest.hexdigest()[:16]

    def at(self, t: float) -> float:
        """In straight lines between the points, and held before the first and after the last."""
        n = int(self.times.searchsorted(t, "right"))
        if n in (0, len(self)):
            return float(self.values[max(n - 1, 0)])
        (start, first), (stop, second) = self[n - 1 : n + 1]
        return first + (second - first) * (t - start) / (stop - start)

    def in_steps(self, steps: Callable[[float], int], size: float) -> Sequence[tuple[int, float]]:
        """Each point's step and its value times `size`, worked out only when it is asked for."""
        return _InSteps(self, steps, size)


@dataclass
class _InSteps(Sequence[tuple[int, float]]):
    series: TimeSeries
    steps: Callable[[float], int]
    size: float

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, n: Any) -> Any:
        if isinstance(n, slice):
            return [self[k] for k in range(*n.indices(len(self)))]
        t, value = self.series[n]
        return self.steps(t), self.size * value
