"""Matching control: the frequency follows the DC voltage, so the capacitor acts as a rotor.

After Arghir, Jouini and Dörfler, "Grid-forming control for power converters based on matching of
synchronous machines", Automatica 95, 2018.

The plant holds its DC link at the nominal voltage while the source has power to spare. So this law
runs a model of the capacitor and of the source's proportional control, and follows that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from kappagrid.blocks import Section, low_pass, power
from kappagrid.law import DERIVED, Inputs
from kappagrid.maths import clip, dq
from kappagrid.scenarios.schema.base import POSITIVE, Farads, RadPerSecond
from kappagrid.scenarios.schema.inverters.dc import STORED_TIME

from ._droop_lines import Drooping

LEAST, MOST = 0.5, 1.5
"""Bounds on the modelled DC voltage, in per unit. They are those of the frame's frequency."""


@dataclass
class Matching(Drooping):
    """Matching control on its own model of the DC link, after Arghir et al."""

    dc_capacitance: Annotated[Farads, POSITIVE] = DERIVED
    """The capacitance of the modelled DC link. Default: that of `dc_link`, or else one that stores
    the rating for 40 ms."""
    reactive_filter: RadPerSecond = DERIVED
    """The corner of the low-pass on Q. Default: half of ω0."""

    states = {"link_voltage": 1.0, "reactive_filter": 0.0, **Drooping.states}
    state_meanings = {
        "link_voltage": "The voltage of the law's own DC link, which sets the frequency",
        "reactive_filter": "The filtered reactive power",
    }

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        unit, s = self.unit, power(now)
        surplus = self._source(now, x.link_voltage) - s.real / x.link_voltage
        # The second term makes this the trapezoidal rule, which is stable with any capacitor.
        storage = self._storage + 0.5 * unit.h * unit.omega_0 / self.p_droop
        x.link_voltage = clip(x.link_voltage + unit.h * surplus / storage, LEAST, MOST)
        delta_omega = unit.omega_0 * (x.link_voltage - 1) + self.steering(x, now)
        q, x.reactive_filter = self._filter(s.imag, x.reactive_filter)
        return self.inner_loops(x, now, self.voltage_line(now, q)), delta_omega

    def _source(self, now: Inputs, link_voltage: Any) -> Any:
        """The source's current, times the nominal DC voltage."""
        error = now.omega_offset - self.unit.omega_0 * (link_voltage - 1)
        return now.s0.real + error / self.p_droop

    @property
    def _storage(self) -> float:
        """Twice the capacitor's energy at the nominal voltage."""
        return self.dc_capacitance * self.unit.dc_voltage**2

    @cached_property
    def _filter(self) -> Section:
        return low_pass(self.reactive_filter, self.unit.h)

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        x.link_voltage = 1 + delta_omega / self.unit.omega_0
        q, x.reactive_filter = self._filter.at_rest(power(now).imag)
        self.initialise_inner_loops(x, now, self.voltage_line(now, q), v_star)

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        s, unit = power(now), self.unit
        link_voltage = 1 + delta_omega / unit.omega_0
        return dq(
            (self.frequency_line(now, s.real / link_voltage) - delta_omega) / unit.omega_0,
            (self.voltage_line(now, s.imag) - now.v_c.real) / unit.v0,
        )

    def setpoint_bandwidth(self) -> float:
        return self.unit.omega_0 / (self._storage * self.p_droop)

    def derive(self) -> None:
        unit = self.unit
        self.fill(
            dc_capacitance=unit.dc_capacitance
            or 2 * STORED_TIME * unit.rating / unit.dc_voltage**2,
            reactive_filter=0.5 * unit.omega_0,
        )
        super().derive()
