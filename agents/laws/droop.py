"""Conventional grid-forming droop, with cascaded voltage and current loops.

After Pogaku, Prodanovic and Green, IEEE Transactions on Power Electronics 22(2), 2007.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from kappagrid.blocks import low_pass, power
from kappagrid.law import DERIVED, Inputs
from kappagrid.maths import dq
from kappagrid.scenarios.schema.base import RadPerSecond

from ._droop_lines import Drooping

_LONGEST_SAMPLE, _HIGHEST_FREQUENCY = 25.001e-6, 100.001
"""Up to which the gains of format 1 work."""


@dataclass
class Droop(Drooping):
    """Conventional grid-forming droop with voltage and current loops, after Pogaku et al."""

    power_filter: RadPerSecond = DERIVED
    """The corner of the low-pass on P and Q."""

    states = {"power_filter": 0j, **Drooping.states}
    state_meanings = {"power_filter": "The filtered active and reactive power"}

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        s, x.power_filter = low_pass(self.power_filter, self.unit.h)(power(now), x.power_filter)
        delta_omega, v_reference = self._droop_lines(now, s)
        delta_omega += self.steering(x, now)
        return self.inner_loops(x, now, v_reference), delta_omega

    def _droop_lines(self, now: Inputs, s: Any) -> tuple[Any, Any]:
        """Δω and the voltage reference at the power P + jQ."""
        return self.frequency_line(now, s.real), self.voltage_line(now, s.imag)

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        # The filter starts from the power at which the droop lines pass through the present point.
        s = dq(now.s0.real + (now.omega_offset - delta_omega) / self.p_droop, power(now).imag)
        x.power_filter = low_pass(self.power_filter, self.unit.h).state_for(power(now), s)
        self.initialise_inner_loops(x, now, self._droop_lines(now, s)[1], v_star)

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        droop_omega, v_reference = self._droop_lines(now, power(now))
        unit = self.unit
        return dq(
            (droop_omega - delta_omega) / unit.omega_0, (v_reference - now.v_c.real) / unit.v0
        )

    def setpoint_bandwidth(self) -> float:
        return self.power_filter

    def derive(self) -> None:
        unit = self.unit
        if unit.format == 1:
            self.fill(
                power_filter=31.41,
                voltage_pi=(8e3 * unit.c_i, 4e6 * unit.c_i),
                current_pi=(1e4 * unit.l_i, 1.5e7 * unit.l_i),
                current_feedforward=0.9,
                voltage_feedforward=0.0,
                damping_resistance=0.0,
                damping_washout=60.0,
            )
        self.fill(power_filter=0.5 * unit.omega_0)
        super().derive()

    def poor_defaults(self, given: Collection[str]) -> list[str]:
        suits = (
            self.unit.h <= _LONGEST_SAMPLE and self.unit.omega_0 <= math.tau * _HIGHEST_FREQUENCY
        )
        if suits or "voltage_pi" in given or "current_pi" in given:
            return []
        return ["droop gains that follow neither the sample period nor the frequency"]
