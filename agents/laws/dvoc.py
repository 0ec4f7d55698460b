"""Dispatchable virtual oscillator control, in front of voltage and current loops.

After Seo, Colombino, Subotić, Johnson, Groß and Dörfler, "Dispatchable Virtual Oscillator Control
for Decentralized Inverter-Dominated Power Systems: Analysis and Experiments", IEEE APEC, 2019.

The law's frame turns with the oscillator's vector. So that vector is a real amplitude here, and the
rate of its angle is the frame's frequency.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from kappagrid.law import Inputs
from kappagrid.maths import clip, dq, maximum, where
from kappagrid.scenarios.schema.base import Angle

from ._droop_lines import Drooping

LEAST, MOST = 0.1, 2.0
"""Bounds on the amplitude, in per unit. At 0 the oscillator has no angle."""
_LIVE = 0.5
"""Below this voltage, in per unit, the bus says nothing about the amplitude to start from."""


@dataclass
class Dvoc(Drooping):
    """Dispatchable virtual oscillator control with voltage and current loops, after Seo et al."""

    line_angle: Angle = math.pi / 2
    """The angle of the lines' impedance that it assumes. Below 90°, each droop acts on a mix of P
    and Q."""

    states = {"amplitude": 1.0, **Drooping.states}
    state_meanings = {"amplitude": "The amplitude of the virtual oscillator"}

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        rate = self._rate(now, x.amplitude)
        # Dividing keeps the step stable, however stiff a small q_droop makes the amplitude.
        span = self.unit.h / (1 + self.unit.h * self._eta_alpha)
        x.amplitude = clip(x.amplitude * (1 + span * rate.real), LEAST, MOST)
        delta_omega = rate.imag + self.steering(x, now)
        return self.inner_loops(x, now, x.amplitude * now.v_reference), delta_omega

    def _rate(self, now: Inputs, amplitude: Any) -> Any:
        """v'/v - jω0: the amplitude's rate of growth, and Δω."""
        v0, wanted = self.unit.v0, maximum(1 + now.voltage_offset, LEAST)
        eta = 1.5 * v0**2 * self.p_droop
        mismatch = now.s0.conjugate() / (1.5 * (v0 * wanted) ** 2) - now.i_g / (v0 * amplitude)
        regulation = self._eta_alpha * (1 - (amplitude / wanted) ** 2)
        return cmath.rect(eta, self.line_angle) * mismatch + dq(regulation, now.omega_offset)

    @property
    def _eta_alpha(self) -> float:
        """η·α in 1/s, with which the voltage has the slope `q_droop` at no load."""
        return self.p_droop * self.unit.line_voltage / (2 * self.q_droop)

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        present = now.v_c.real / self.unit.v0
        x.amplitude = where(present > _LIVE, present, 1.0)
        self.initialise_inner_loops(x, now, x.amplitude * now.v_reference, v_star)

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        rate = self._rate(now, clip(now.v_c.real / self.unit.v0, LEAST, MOST))
        return dq((rate.imag - delta_omega) / self.unit.omega_0, rate.real / (2 * self._eta_alpha))

    def frequency_slope(self, now: Inputs) -> float:
        return math.sin(self.line_angle) / self.p_droop

    def setpoint_bandwidth(self) -> float:
        # The set-point moves the frequency at once, so only the line's own lag is left.
        return self.unit.omega_0

    def check(self) -> list[str]:
        reasons = []
        if not self.q_droop:
            reasons.append("q_droop must be above 0, as the oscillator's gain α is its inverse")
        if not 0 < self.line_angle <= math.pi / 2 + 1e-3:
            degrees = math.degrees(self.line_angle)
            reasons.append(f"line_angle must be above 0 and at most 90 deg, not {degrees:g} deg")
        return reasons
