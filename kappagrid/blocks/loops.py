"""The loops around an inverter's filter."""

import math
from typing import Any

from kappagrid.law import Inputs, Unit
from kappagrid.maths import abs2, clip, dq, where

from .filters import PI, washout
from .limiters import limit_current

WEAK_VOLTAGE = 0.8
"""Below this, in per unit, the terminal's angle says too little about the grid's to follow."""
LOCK_RANGE = 0.25
"""The bound on a frequency integrator, in per unit, so that it finds its way back after a fault."""


def power(now: Inputs) -> Any:
    """P + jQ, from the capacitor into the line."""
    return 1.5 * (now.v_c * now.i_g.conjugate())


def capacitor_current(unit: Unit, v_c: Any, omega: Any) -> Any:
    """What the filter's capacitor draws in steady state."""
    return dq(unit.capacitor.real, omega * unit.c_i) * v_c


class PLL:
    """A synchronous-frame phase-locked loop: it turns the frame until v_q is 0."""

    HELD_RANGE = 0.03
    """At a weak voltage its integrator is held within this share of the frequency. A pole slip
    passes through weak voltages, and an integrator held far off would keep it going."""

    def __init__(self, unit: Unit, bandwidth: float, damping: float = 0.707) -> None:
        """`bandwidth` is its natural frequency in Hz."""
        omega_n, self._unit = math.tau * bandwidth, unit
        self._pi = PI(2 * damping * omega_n / unit.v0, omega_n**2 / unit.v0, unit.h)

    def __call__(self, v_c: Any, x: Any) -> tuple[Any, Any]:
        """Δω and the next state."""
        is_weak = abs2(v_c) <= (WEAK_VOLTAGE * self._unit.v0) ** 2
        most = where(is_weak, self.HELD_RANGE * self._unit.omega_0, LOCK_RANGE * self._unit.omega_0)
        integral = self._pi.integrate(v_c.imag, x, hold=is_weak)
        return self._pi.output(v_c.imag, x), clip(integral, -most, most)

    def state_for(self, v_c: Any, delta_omega: Any) -> Any:
        return self._pi.state_for(v_c.imag, delta_omega)


class CurrentLoop:
    """A decoupled PI loop on the bridge current. Its integrator stops while v* is saturated.

    `feedforward` is the share of the capacitor voltage that is added to its output.
    """

    def __init__(self, unit: Unit, kp: float, ki: float, feedforward: float = 1.0) -> None:
        self._unit, self._feedforward, self._pi = unit, feedforward, PI(kp, ki, unit.h)

    def __call__(self, reference: Any, now: Inputs, omega: Any, x: Any) -> tuple[Any, Any]:
        """The bridge voltage v* and the next state, a vector."""
        error = reference - now.i_l
        v_star = self._pi.output(error, x) + self._forward(now, omega)
        return v_star, self._pi.integrate(error, x, hold=now.saturated)

    def state_for(self, reference: Any, now: Inputs, omega: Any, v_star: Any) -> Any:
        return self._pi.state_for(reference - now.i_l, v_star - self._forward(now, omega))

    def _forward(self, now: Inputs, omega: Any) -> Any:
        return self._feedforward * now.v_c + dq(0.0, omega * self._unit.l_i) * now.i_l


class VoltageLoop:
    """A PI loop on the capacitor voltage, whose output is a limited current reference.

    `feedforward` is the share of the line current that is added to that.
    """

    ANTI_WINDUP = 5000.0
    """1/s. How fast its integrator gives up what the current limit cuts off."""

    def __init__(
        self, unit: Unit, kp: float, ki: float, feedforward: float = 1.0, limiter: str = "circular"
    ) -> None:
        self._unit, self._feedforward, self._limiter = unit, feedforward, limiter
        self._pi = PI(kp, ki, unit.h, self.ANTI_WINDUP)

    def __call__(self, reference: Any, now: Inputs, x: Any) -> tuple[Any, Any, Any]:
        """The current reference, whether it is at the limit, and the next state, a vector."""
        error = reference - now.v_c
        asked = self._forward(now) + self._pi.output(error, x)
        allowed, is_limited = limit_current(asked, self._unit.current_limit, self._limiter)
        return allowed, is_limited, self._pi.integrate(error, x, excess=asked - allowed)

    def state_for(self, reference: Any, now: Inputs, current: Any) -> Any:
        return self._pi.state_for(reference - now.v_c, current - self._forward(now))

    def _forward(self, now: Inputs) -> Any:
        unit = self._unit
        return self._feedforward * now.i_g + capacitor_current(unit, now.v_c, unit.omega_0)


class VirtualImpedance:
    """The drop to take off a voltage reference: (R + jX)·i, and a resistance in transients only.

    `transient` is that resistance, which fades below `corner` rad/s.
    """

    def __init__(
        self, unit: Unit, impedance: complex = 0j, transient: float = 0.0, corner: float = 60.0
    ) -> None:
        self._impedance, self._washout = impedance, washout(transient, corner, unit.h)

    def __call__(self, current: Any, x: Any) -> tuple[Any, Any]:
        """The drop and the next state, a vector."""
        drop, x = self._washout(current, x)
        return drop + self._impedance * current, x

    def state_at_rest(self, current: Any) -> Any:
        return self._washout.state_for(current, 0j)
