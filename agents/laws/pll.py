"""Conventional grid-following."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from kappagrid.blocks import PLL, CurrentLoop, capacitor_current, limit_current
from kappagrid.law import DERIVED, ControlLaw, Inputs
from kappagrid.scenarios.schema.base import Factor, Gain, Hertz, Limiter, Number, between
from kappagrid.scenarios.schema.inverters import tuning

# fmt: off
_GAINS: tuning.Table = {
    # In per unit, with ω0 as the base of rates.
    #    current PI    H
    25:  (0.117, 0.03, 0.68),
    50:  (0.2,   0.05, 0.7),
    125: (0.67,  0.19, 0.6),
    500: (1.36,  0.35, 0.6),
}
# fmt: on


@dataclass
class Pll(ControlLaw):
    """Conventional grid-following: a synchronous-frame PLL and a PI current loop."""

    pll_bandwidth: Hertz = 10.0
    """The PLL's natural frequency."""
    pll_damping: Factor = 0.707
    """The PLL's damping ratio."""
    current_pi: tuple[Gain, Factor] = (DERIVED, DERIVED)
    """Proportional (V/A) and integral (V/A/s) gain."""
    voltage_feedforward: Annotated[Number, between(0, 1)] = DERIVED
    """H, the share of the capacitor voltage that is fed to the bridge voltage."""
    limiter: Limiter = "circular"
    """How the current reference is cut to its limit."""

    states = {"loop_filter": 0.0, "current_pi": 0j, "limiting": False}
    state_meanings = {
        "loop_filter": "The integrator of the phase-locked loop",
        "current_pi": "The integrator of the current loop",
    }

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        delta_omega, x.loop_filter = self._pll(now.v_c, x.loop_filter)
        omega = self.unit.omega_0 + delta_omega
        i_reference, x.limiting = self._limited(self._asked(now, omega))
        v_star, x.current_pi = self._current_loop(i_reference, now, omega, x.current_pi)
        return v_star, delta_omega

    def _asked(self, now: Inputs, omega: Any) -> Any:
        return now.i0 + capacitor_current(self.unit, now.v_c, omega)

    def _limited(self, current: Any) -> tuple[Any, Any]:
        return limit_current(current, self.unit.current_limit, self.limiter)

    @cached_property
    def _pll(self) -> PLL:
        return PLL(self.unit, self.pll_bandwidth, self.pll_damping)

    @cached_property
    def _current_loop(self) -> CurrentLoop:
        return CurrentLoop(self.unit, *self.current_pi, self.voltage_feedforward)

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        omega = self.unit.omega_0 + delta_omega
        x.loop_filter = self._pll.state_for(now.v_c, delta_omega)
        i_reference, x.limiting = self._limited(self._asked(now, omega))
        x.current_pi = self._current_loop.state_for(i_reference, now, omega, v_star)

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        asked = self._asked(now, self.unit.omega_0 + delta_omega)
        return (asked - now.i_l) / self.unit.rated_current

    def frequency_slope(self, now: Inputs) -> float:
        return 0.0

    def derive(self) -> None:
        if self.unit.format == 1:
            gain = 2 * math.pi * 500 * self.unit.l_i
            self.fill(current_pi=(gain, 100 * gain), voltage_feedforward=1.0)
        *current, forward = tuning.row(_GAINS, self.unit.samples)
        self.fill(current_pi=tuning.current_pi(self.unit, *current), voltage_feedforward=forward)
