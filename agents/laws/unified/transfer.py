"""The unified controller's transfer functions, under the names of `docs/controller.md`."""

import math
from typing import Any

from kappagrid.blocks import PI, Resonator, Section, VirtualImpedance, low_pass
from kappagrid.law import Inputs
from kappagrid.maths import dq, maximum, sqrt

from .settings import Settings, corners, resonators


class Shaping:
    """K_L, which turns the current error e into e', whose axes act on voltage and angle."""

    def __init__(self, law: Settings) -> None:
        unit, design, omega_m = law.unit, law.design_line, corners(law).m
        self.line = complex(design.resistance, unit.omega_0 * design.inductance)
        self.low_pass = low_pass(omega_m, unit.h)
        self._direction = self.line / abs(self.line)
        self._rate_gain = design.inductance * omega_m / abs(self.line)
        self._is_triangular = law.shaping == "triangular"
        self._corrects, self._v0 = law.setpoint_correction, unit.v0

    def __call__(self, e: Any, low: Any) -> Any:
        """From the error and its low-pass."""
        rate = self._rate_gain * (e - low)
        shaped = rate + self._direction * low
        if self._is_triangular:
            return dq(shaped.real, low.real + (self._direction.conjugate() * rate).real)
        return shaped

    def inverse(self, shaped: Any) -> Any:
        """The steady error that gives `shaped`."""
        direction = self._direction
        if self._is_triangular:
            return dq(shaped.imag, (direction.real * shaped.imag - shaped.real) / direction.imag)
        return shaped * direction.conjugate()

    def correction(self, now: Inputs) -> Any:
        """What is added to e'_d: addition 3, which expects the set-point's drop along the line.

        Curtailment only cancels frequency support. That current never flows, so it must not move
        the voltage as a drop along the line would.
        """
        drop, v0 = self.line * (now.i0 + now.curtailed), self._v0
        rise = drop.real + sqrt(maximum(v0**2 - drop.imag * drop.imag, 0.0)) - v0
        return self._direction.real * now.curtailed + self._corrects * now.kappa_v * rise


class Transfer:
    def __init__(self, law: Settings) -> None:
        unit, w = law.unit, corners(law)
        h, a, alpha_v = unit.h, law.lead, law.voltage_zero
        self.k_l = Shaping(law)
        self.resonators = [
            Resonator(harmonic * unit.omega_0, gain, zeta, h)
            for harmonic, gain, zeta in resonators(law)
        ]
        r_v = law.damping_resistance * law.transient_damping
        self.damping = VirtualImpedance(unit, 0j, r_v, law.damping_washout)

        z = abs(self.k_l.line)
        omega_cd, omega_cq = 3 * w.d - alpha_v, 2 * w.q + w.two
        c_d, c_q = unit.c_i / omega_cd, unit.c_i / omega_cq
        gain_d = c_d * 2 * math.sqrt(2) * w.d**3 * z / w.m
        gain_q = c_q * 2 * w.q**2 * math.hypot(w.q, w.two) * z / w.m
        gain_theta = z * w.theta * w.f / (w.m * unit.v0)
        self.lead_d = Section(1 / a, w.d, w.d / a, h)
        self.lead_q = Section(1 / a, w.q, w.q / a, h)
        self.k_c_q = Section(gain_q, gain_q * w.m, w.one, h)
        self.frequency_filter = Section(1, w.m, w.f, h)
        self.k_v_d = Section(c_d * (3 * w.d**2 - alpha_v * omega_cd), c_d * w.d**3, alpha_v, h)
        self.k_v_q = PI(c_q * (w.q**2 + 2 * w.two * w.q), c_q * w.two * w.q**2, h, law.unwinding)
        self.k_i_d = PI(omega_cd * unit.l_i, omega_cd * unit.r_i, h)
        self.k_i_q = PI(omega_cq * unit.l_i, omega_cq * unit.r_i, h)

        self._h = h
        self._zeros_d = gain_d, gain_d * w.m
        self._zeros_theta = gain_theta, gain_theta * law.angle_zero
        self._p_v = 2 * math.sqrt(2) * a * z * alpha_v
        self._p_theta = law.angle_zero * w.theta * z
        self.steady_gain = complex(a, w.m / w.f)
        """From e'_d and e'_q to the inputs of K_c^d and K_2."""

    def k_c_d(self, kappa_v: Any) -> Section:
        """K_c on the d axis. κv moves its pole away from 0."""
        return Section(*self._zeros_d, self._p_v * kappa_v, self._h)

    def k_2(self, kappa_theta: Any) -> Section:
        """K_2. κθ moves its pole away from 0."""
        return Section(*self._zeros_theta, self._p_theta * kappa_theta, self._h)
