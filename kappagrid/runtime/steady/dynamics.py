"""The steady state of the components that have a `step` of their own."""

import cmath
from typing import Any

from kappagrid.discovery import blaming
from kappagrid.law import States
from kappagrid.plant.components.base import Dynamic, Moment
from kappagrid.plant.plant import Plant

from .machines import Terminals

_INSTANT = 1e-8
"""A step so short that its method's own error does not show."""
_MOST_DRIFT = 1e-4
"""In each radian of the cycle, as a share of the state, or of 1 for a small state."""
_MOST_MISMATCH = 1e-3
"""Of the inner voltage, in per unit."""


def at_rest(plant: Plant, n: int, at: Terminals) -> tuple[complex, dict[str, Any]]:
    """How far one of them is from rest at these phasors, and its states there."""
    traced, scenario = plant.assembly.traced, plant.scenario
    spec, x = traced.specs[n], traced.at_rest(n)
    now = Moment(complex(at.v[n]), complex(-at.i[n]), scenario.step, plant.clock.turn)
    omega = scenario.omega_0 + float(at.slip[n])
    with blaming(type(spec).__module__):
        return complex(spec.steady_state(x, now, complex(at.inner[n]), omega, scenario)), vars(x)


def disagreement(plant: Plant, n: int, at: Terminals) -> str | None:
    """A note, if its `step` does not stay in the state that its `steady_state` gives."""
    spec, scenario = plant.assembly.traced.specs[n], plant.scenario
    states, omega = at_rest(plant, n, at)[1], scenario.omega_0 + float(at.slip[n])

    def after(h: float) -> tuple[complex, dict[str, complex]]:
        """Its inner voltage and its states, with each vector turned back to where it was."""
        now = Moment(complex(at.v[n]), complex(-at.i[n]), h, cmath.exp(1j * scenario.omega_0 * h))
        inner, back = spec.step(x := States(states), now, scenario), cmath.exp(-1j * omega * h)
        return inner, {k: getattr(x, k) * (back if _is_vector(spec, k) else 1) for k in spec.states}

    with blaming(type(spec).__module__):
        (inner, first), (_, second) = after(_INSTANT), after(2 * _INSTANT)
    most = _MOST_DRIFT * scenario.omega_0 * _INSTANT
    wrong = [
        f"the state '{key}' moves"
        for key in spec.states
        if abs(second[key] - first[key]) > most * max(abs(states[key]), 1)
    ]
    if abs(inner - at.inner[n]) > _MOST_MISMATCH * scenario.peak_voltage(spec.bus):
        wrong.append("it returns another inner voltage")
    if not wrong:
        return None
    return (
        f"'{spec.name}' does not start at rest, because its `step` and its `steady_state` "
        f"disagree: in `step`, {wrong[0]}"
    )


def _is_vector(spec: Dynamic, state: str) -> bool:
    return isinstance(spec.states[state], complex)
