"""A policy's state, taken to be the floats that can be reached from its attributes.

A place in a sequence counts from the end, and so does one in a mapping whose keys are not names.
The newest entry of a history then keeps its path while the history grows or slides.
"""

import copy
import logging
import random
from collections import deque
from collections.abc import Callable
from enum import Enum
from types import FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

Path = tuple[str | int, ...]
Shape = tuple[str | None, ...]
Owner = TypeVar("Owner")
WHOLE = 2**31
_STATELESS = (
    *(str, int, bytes, type(None), type, Enum, FunctionType, MethodType, ModuleType),
    *(logging.Logger, random.Random, Scenario, Inverter),
)


def duplicate(policy: Owner, scenario: Scenario) -> Owner:
    """A deep copy that shares the scenario, which never changes."""
    return copy.deepcopy(policy, {id(part): part for part in (scenario, *scenario.inverters)})


def read(policy: object, depth: int) -> dict[Path, float]:
    """The floats, as far as the last `depth` entries of each sequence."""
    found: dict[Path, float] = {}
    _Walk(found.setdefault, depth).visit(policy, ())
    return found


def write(policy: object, values: dict[Path, float], depth: int) -> None:
    if values:
        _Walk(values.get, depth).visit(policy, ())


def depth_of(path: Path) -> int:
    return max((-part for part in path if isinstance(part, int)), default=0)


def shape_of(path: Path) -> Shape:
    """What the paths to all entries of one sequence have in common."""
    return tuple(part if isinstance(part, str) else None for part in path)


class _Walk:
    """Puts `change(path, value)` in the place of each float."""

    def __init__(self, change: Callable[[Path, float], float], depth: int) -> None:
        self.change, self.depth = change, depth
        self._visited: set[int] = set()

    def visit(self, item: Any, path: Path) -> Any:
        if isinstance(item, float | np.floating):
            return self.change(path, item)  # type: ignore[arg-type]
        if isinstance(item, _STATELESS):
            return item
        if isinstance(item, complex):
            real, imag = (self.change((*path, key), getattr(item, key)) for key in ("real", "imag"))
            return item if (real, imag) == (item.real, item.imag) else complex(real, imag)
        if isinstance(item, tuple):
            self._sequence(entries := list(item), len(item), path)
            same = all(new is old for new, old in zip(entries, item, strict=True))
            return item if same else tuple.__new__(type(item), entries)
        if id(item) not in self._visited:
            self._visited.add(id(item))
            self._container(item, path)
        return item

    def _container(self, item: Any, path: Path) -> None:
        if isinstance(item, list | deque):
            self._sequence(item, len(item), path)
        elif isinstance(item, np.ndarray):
            self._sequence(item.flat, item.size * (item.dtype.kind in "fcO"), path)
        elif isinstance(item, dict):
            for n, (key, old) in enumerate(item.items(), -len(item)):
                if isinstance(key, str) or n >= -self.depth:
                    item[key] = self.visit(old, (*path, key if isinstance(key, str) else n))
        else:
            self._container(getattr(item, "__dict__", {}), path)
            for kind in type(item).__mro__:
                slots = vars(kind).get("__slots__", ())
                for key in (slots,) if isinstance(slots, str) else slots:
                    old = None if key.startswith("__") else getattr(item, key, None)
                    if (new := self.visit(old, (*path, key))) is not old:
                        object.__setattr__(item, key, new)

    def _sequence(self, entries: Any, length: int, path: Path) -> None:
        for n in range(-min(length, self.depth), 0):
            old = entries[length + n]
            if (new := self.visit(old, (*path, n))) is not old:
                entries[length + n] = new
