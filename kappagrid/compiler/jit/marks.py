"""Finding and copying the fields of records by their marks, which `kappagrid.marks` explains."""

import inspect
from collections.abc import Callable, Iterator

import numpy as np

from kappagrid.marks import PLACE, Given, Mark, Variable

from .arrays import Array, Arrays, Fields, KernelRecord, Path, marked_fields


def variables(kind: type[KernelRecord]) -> list[tuple[Path, Variable]]:
    return [(path, mark) for path, mark in kind.fields if isinstance(mark, Variable)]


def at(records: Array, path: Path) -> Array:
    for name in path:
        records = records[name]
    return records


def _marked(arrays: Arrays) -> Iterator[tuple[Array, Fields]]:
    for name, annotation in inspect.get_annotations(type(arrays)).items():
        yield getattr(arrays, name), marked_fields(annotation)


def given(arrays: Arrays) -> list[Array]:
    """Views of all their `Given` fields."""
    return [
        at(array, path)
        for array, leaves in _marked(arrays)
        for path, mark in leaves
        if isinstance(mark, Given)
    ]


def is_memory(mark: Mark | None) -> bool:
    return isinstance(mark, Variable | Given)


def is_movable(mark: Mark | None) -> bool:
    return mark is not PLACE


def as_bytes(array: Array) -> Array:
    """A view that is copied many times as fast as records are."""
    return array.reshape(-1).view(np.uint8)


def changing(arrays: Arrays) -> list[Array]:
    """The bytes of each array that holds something `Variable` or `Given`."""
    return [
        as_bytes(array)
        for array, leaves in _marked(arrays)
        if any(is_memory(mark) for _, mark in leaves)
    ]


def carry(
    kind: type[KernelRecord],
    source: Array,
    target: Array,
    chosen: Callable[[Mark | None], bool] = is_memory,
) -> None:
    """Copy the chosen fields to another simulation."""
    for path, mark in kind.fields:
        if chosen(mark):
            at(target, path)[...] = at(source, path)


class Checkpoint:
    """The present values of some arrays, which can be put back any number of times."""

    def __init__(self, arrays: list[Array]) -> None:
        self._pairs = [(array, array.copy()) for array in arrays]

    def restore(self) -> None:
        for array, saved in self._pairs:
            array[...] = saved
