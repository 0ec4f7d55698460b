"""The circuit with its controllers: the steady state, its poles, and runs from it."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from .blocks import OMEGA_0, STEP, V0, Law
from .circuit import Circuit, Layout

_RAMP_STAIR = 1e-3
_NEWTON_STEPS = 8


class Trace(NamedTuple):
    """A row for each sample. `current` and `f` have a column for each inverter."""

    current: np.ndarray
    """id + j·iq, in the inverter's own frame."""
    f: np.ndarray
    v: np.ndarray
    """The bus voltage, in per unit."""

    @property
    def t(self) -> np.ndarray:
        return STEP * np.arange(len(self.v))

    @classmethod
    def join(cls, *traces: "Trace") -> "Trace":
        return cls(*map(np.concatenate, zip(*traces, strict=True)))


@njit
def _advance(
    law: Callable[..., complex],
    settings: np.ndarray,
    states: np.ndarray,
    at: Layout,
    transition: np.ndarray,
    bus: np.ndarray,
    x: np.ndarray,
    trace: Trace,
) -> None:
    """Take a step for each row of `trace`, and change `states` and `x` in place."""
    following = np.empty_like(x)
    for row in range(len(trace.v)):
        trace.v[row] = abs(np.dot(bus, x)) / V0
        np.dot(transition, x, following)
        for k in range(len(states)):
            state = states[k]
            back = cmath.exp(-1j * state.theta)
            i_l, v_c, i_g = x[at.i_l[k]] * back, x[at.v_c[k]] * back, x[at.i_g[k]] * back
            bridge = law(settings[k], state, i_l, v_c, i_g)
            omega = OMEGA_0 + state.delta_omega
            # The bridge applies it from the next sample on, so on average 1.5 samples late.
            following[at.bridge[k]] = bridge * cmath.exp(1j * (state.theta + 1.5 * omega * STEP))
            state.theta += omega * STEP
            trace.current[row, k], trace.f[row, k] = i_g, omega / math.tau
        for n in range(len(x)):
            x[n] = following[n]


class Microgrid:
    """It starts in its steady state. All inverters follow one law, each with its own settings."""

    def __init__(self, laws: Sequence[Law], circuit: Circuit, voltage: float = 1.0) -> None:
        """`voltage` is the grid's, in per unit."""
        (law,) = {type(law) for law in laws}
        columns = np.dtype([(field.name, field.type) for field in fields(law)], align=True)
        self.settings = np.array([astuple(law) for law in laws], columns)
        self._law, self._states = law.step, np.zeros(len(laws), law.STATE)
        self._circuit, self._at = circuit, circuit.layout
        self._x = np.zeros(self._at.size, complex)
        self._x[self._at.v_c] = self._x[self._at.bridge] = V0
        self._x[self._at.positive] = voltage * V0
        self.rewire()
        self.poles = self._settle()
        """At the start, in 1/s, the rightmost first. An island's free angle is among them."""

    def rewire(self, **changes: Any) -> None:
        """Change fields of the circuit."""
        self._circuit = replace(self._circuit, **changes)
        self._transition, self._bus = self._circuit.transition(), self._circuit.bus()

    def sag_phase_a(self, remaining: float) -> None:
        """Scale phase a of a balanced grid. With three wires, the zero sequence drives nothing."""
        lost = (1 - remaining) / 3 * self._x[self._at.positive]
        self._x[self._at.positive] -= lost
        self._x[self._at.negative] = -lost.conjugate()

    def run(self, seconds: float) -> Trace:
        shape = (round(seconds / STEP), len(self._states))
        trace = Trace(np.empty(shape, complex), np.empty(shape), np.empty(shape[0]))
        _advance(
            self._law,
            self.settings,
            self._states,
            self._at,
            self._transition,
            self._bus,
            self._x,
            trace,
        )
        return trace

    def ramp(
        self,
        inverters: list[int],
        targets: dict[str, float],
        over: float,
        seconds: float,
        geometric: bool = False,
    ) -> Trace:
        """Run for `seconds`, and move these inverters' settings during the first `over` of them."""
        start, stairs, traces = self.settings[inverters], round(over / _RAMP_STAIR), []
        for share in (np.arange(stairs) + 0.5) / stairs:
            for name, target in targets.items():
                self.settings[name][inverters] = (
                    start[name] * (target / start[name]) ** share
                    if geometric
                    else start[name] + share * (target - start[name])
                )
            traces.append(self.run(_RAMP_STAIR))
        for name, target in targets.items():
            self.settings[name][inverters] = target
        return Trace.join(*traces, self.run(seconds - over))

    def _pack(self) -> np.ndarray:
        """Every state but the grid's voltage, as real numbers, with the controllers' first."""
        return np.append(self._states.view(float), self._x[: self._at.positive].view(float))

    def _unpack(self, y: np.ndarray) -> None:
        controllers = self._states.view(float)
        controllers[:] = y[: len(controllers)]
        self._x[: self._at.positive] = y[len(controllers) :].view(complex)

    def _stepped(self, y: np.ndarray, omega: float) -> np.ndarray:
        """The packed state one step later, seen from a frame that turns at `omega`."""
        source = self._x[self._at.positive]
        self._unpack(y)
        self.run(STEP)
        self._states["theta"] -= omega * STEP
        self._x *= cmath.exp(-1j * omega * STEP)
        self._x[self._at.positive] = source
        return self._pack()

    def _jacobian(self, y: np.ndarray, omega: float) -> np.ndarray:
        sizes = 1e-4 * np.maximum(1, abs(y) / 100)
        changes = [
            self._stepped(y + nudge, omega) - self._stepped(y - nudge, omega)
            for nudge in np.diag(sizes)
        ]
        return np.transpose(changes) / (2 * sizes)

    def _settle(self) -> np.ndarray:
        """Find the state that a step leaves unchanged, by Newton's method, and return its poles."""
        y, omega = self._pack(), math.tau * self._circuit.frequency
        island = self._circuit.grid is None
        first_angle = self._states.dtype.fields["theta"][1] // y.itemsize
        for _ in range(_NEWTON_STEPS):
            jacobian = self._jacobian(y, omega)
            slopes = jacobian - np.eye(len(y))
            if island:  # Its angle is free, so its frequency takes that place among the unknowns.
                change = self._stepped(y, omega + 0.01) - self._stepped(y, omega - 0.01)
                slopes[:, first_angle] = change / 0.02
            move = np.linalg.solve(slopes, y - self._stepped(y, omega))
            if island:
                omega, move[first_angle] = omega + move[first_angle], 0
            y += move
        if not np.allclose(self._stepped(y, omega), y, rtol=1e-9, atol=1e-6):
            raise ArithmeticError("no steady state was found")
        self._unpack(y)
        z = np.linalg.eigvals(jacobian).astype(complex)
        poles = np.log(z[abs(z) > 1e-6]) / STEP
        return poles[np.argsort(-poles.real)]
