"""The two droops that grid-forming laws share, so that equal keys give equal steady states."""

import math
from dataclasses import dataclass
from typing import Any

from kappagrid.law import DERIVED, Inputs
from kappagrid.scenarios.schema.base import PowerDroop, ReactiveDroop

from ._inner_loops import Cascaded


@dataclass
class Drooping(Cascaded):
    """Its frequency falls with active power, and its voltage with reactive power."""

    p_droop: PowerDroop = DERIVED
    """mp, as in `0.005 Hz/kW`. By default, the frequency falls by 1 % at rated power."""
    q_droop: ReactiveDroop = DERIVED
    """nq, in line RMS volts. Default: 3 % of the voltage at rated reactive power."""

    def frequency_line(self, now: Inputs, p: Any) -> Any:
        """Δω at this active power."""
        return now.omega_offset - self.p_droop * (p - now.s0.real)

    def voltage_line(self, now: Inputs, q: Any) -> Any:
        """The peak phase voltage at this reactive power."""
        n_q = math.sqrt(2 / 3) * self.q_droop
        return now.v_reference + self.unit.v0 * now.voltage_offset - n_q * (q - now.s0.imag)

    def frequency_slope(self, now: Inputs) -> float:
        return 1 / self.p_droop

    def derive(self) -> None:
        unit = self.unit
        self.fill(
            p_droop=0.01 * unit.omega_0 / unit.rating,
            q_droop=0.03 * unit.line_voltage / unit.rating,
        )
        super().derive()
