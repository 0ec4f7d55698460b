"""Where a law's inputs and outputs lie in its memory. Its states follow them.

A slot holds one float for each vector lane. A vector takes two slots, and a flag is 0 or 1.
"""

from collections.abc import Mapping
from typing import Any

from kappagrid.law import Inputs

from .graph import Graph
from .signals import Condition, Real, Vector, position_of

Writes = dict[int, int]
"""For each slot that a function sets, the position of the operation that gives its value."""


def lay_out(first_guesses: Mapping[str, Any], first: int) -> tuple[dict[str, int], int]:
    """Each name's first slot, and the slot after the last."""
    slots = {}
    for name, guess in first_guesses.items():
        slots[name] = first
        first += 2 if isinstance(guess, complex) else 1
    return slots, first


INPUTS, _END = lay_out(Inputs._field_defaults, 0)
RESULTS = {"v_star": 0j, "delta_omega": 0.0, "limiting": False, "slope": 0.0, "shift": 0j}
OUTPUTS, FIRST_STATE = lay_out(RESULTS, _END)
"""`initialise` reads the first two, and `steady_residual` writes into `v_star`."""
SLOW = frozenset(range(INPUTS["kappa_v"], _END))
"""Inputs that move only on a command. What depends on them alone is computed only then."""


def read(graph: Graph, slot: int, guess: Any) -> Any:
    """The signal in a slot, of the same kind as `guess`."""
    signal = Real(graph, graph.add("slot", slot))
    if isinstance(guess, complex):
        return Vector(signal, Real(graph, graph.add("slot", slot + 1)))
    return signal > 0.5 if isinstance(guess, bool) else signal


def written(graph: Graph, slot: int, guess: Any, value: Any) -> Writes:
    value = value.as_real() if isinstance(value, Condition) else value
    parts = (value.real, value.imag) if isinstance(guess, complex) else (value,)
    return {slot + n: position_of(graph, part) for n, part in enumerate(parts)}


def flattened(values: Mapping[str, Any]) -> list[float]:
    """Plain numbers in the order of their slots."""
    return [
        float(part)
        for value in values.values()
        for part in ((value.real, value.imag) if isinstance(value, complex) else (value,))
    ]
