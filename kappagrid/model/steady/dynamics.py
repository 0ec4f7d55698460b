"""The steady state of the components that have a `step` of their own."""

import cmath
from typing import Any

from kappagrid.law import States
from kappagrid.marks import Given, Variable
from kappagrid.plant.components.base import Dynamic, Moment
from kappagrid.plant.devices.lanes import Placed
from kappagrid.plant.plant import Plant
from kappagrid.usercode.discovery import blaming

from .machines import Terminals

_INSTANT = 1e-8
"""A step so short that its method's own error does not show."""
_MOST_DRIFT = 1e-4
"""In each radian of the cycle, as a share of the state, or of 1 for a small state."""
_MOST_MISMATCH = 1e-3
"""Of the inner voltage, in per unit."""


def without_voltage(device: Placed) -> States:
    """Its first states, but for those that events or its own logic have set."""
    kept = {*device.names(Given)}
    firsts = {name: first for name, first in device.spec.states.items() if name not in kept}
    return States(vars(device.present()) | firsts)


def at_rest(plant: Plant, device: Placed, n: int, at: Terminals) -> tuple[complex, dict[str, Any]]:
    """How far the n-th of them is from rest at these phasors, and its states there."""
    spec, x, scenario = device.spec, without_voltage(device), plant.scenario
    now = Moment(complex(at.v[n]), complex(-at.i[n]), scenario.step, plant.clock.turn)
    omega = scenario.omega_0 + float(at.slip[n])
    with blaming(type(spec).__module__):
        return complex(spec.steady_state(x, now, complex(at.inner[n]), omega, scenario)), vars(x)


def disagreement(plant: Plant, device: Placed, n: int, at: Terminals) -> str | None:
    """A note, if its `step` does not stay in the state that its `steady_state` gives."""
    if device.traced.drives_from_readings:
        return None
    spec, scenario, now = device.spec, plant.scenario, plant.devices.moment(device, plant.circuit)
    states, omega = at_rest(plant, device, n, at)[1], scenario.omega_0 + float(at.slip[n])
    now.v, now.i, moving = complex(at.v[n]), complex(-at.i[n]), device.names(Variable)

    def after(h: float) -> tuple[complex, dict[str, complex]]:
        """Its inner voltage and its states, with each vector turned back to where it was."""
        now.h, now.turn = h, cmath.exp(1j * scenario.omega_0 * h)
        inner, back = spec.step(x := States(states), now, scenario), cmath.exp(-1j * omega * h)
        return inner, {k: getattr(x, k) * (back if _turns(spec, k) else 1) for k in moving}

    with blaming(type(spec).__module__):
        (inner, first), (_, second) = after(_INSTANT), after(2 * _INSTANT)
    most = _MOST_DRIFT * scenario.omega_0 * _INSTANT
    wrong = [
        f"the state '{key}' moves"
        for key in moving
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


def _turns(spec: Dynamic, state: str) -> bool:
    return isinstance(mark := spec.mark(state), Variable) and mark.frame != "own"
