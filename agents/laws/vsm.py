"""A virtual synchronous machine: a swing equation in front of voltage and current loops.

After D'Arco, Suul and Fosso, "A Virtual Synchronous Machine implementation for distributed control
of power converters in SmartGrids", Electric Power Systems Research 122, 2015.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kappagrid.blocks import PLL, Section, low_pass, power
from kappagrid.law import DERIVED, Inputs
from kappagrid.maths import atan2, dq, exp
from kappagrid.scenarios.schema.base import Duration, Hertz, PerUnit, RadPerSecond

from ._droop_lines import Drooping


@dataclass
class Vsm(Drooping):
    """A virtual synchronous machine with voltage and current loops, after D'Arco et al."""

    inertia: Duration = 2.0
    """The inertia constant: the rotor's energy at nominal speed, over the rating."""
    damper: PerUnit = DERIVED
    """D, the power for each per unit of slip against the bus. The droop damps the rotor too.
    Default: 40 times the square root of `inertia`, which keeps the damping ratio."""
    pll_bandwidth: Hertz = 10.0
    """The natural frequency of the PLL that measures the bus's frequency for the damper."""
    reactive_filter: RadPerSecond = DERIVED
    """The corner of the low-pass on Q. Default: half of ω0."""

    states = {
        "speed": 0.0,
        "bus_angle": 0.0,
        "loop_filter": 0.0,
        "reactive_filter": 0.0,
        **Drooping.states,
    }
    state_meanings = {
        "speed": "The speed of the virtual rotor",
        "bus_angle": "The angle of the bus, as the phase-locked loop follows it",
        "loop_filter": "The integrator of the phase-locked loop",
        "reactive_filter": "The filtered reactive power",
    }

    def step(self, x: Any, now: Inputs) -> tuple[Any, Any]:
        s, relief = power(now), self._relief(now)
        bus_speed, x.loop_filter = self._pll(self._bus(now) * exp(-1j * x.bus_angle), x.loop_filter)
        x.speed += self._acceleration(now, s.real, x.speed - relief, bus_speed) * self.unit.h
        delta_omega = x.speed - relief + self.steering(x, now)
        x.bus_angle += (bus_speed - delta_omega) * self.unit.h
        q, x.reactive_filter = self._filter(s.imag, x.reactive_filter)
        return self.inner_loops(x, now, self.voltage_line(now, q)), delta_omega

    def _acceleration(self, now: Inputs, p: Any, speed: Any, bus_speed: Any) -> Any:
        """The swing equation. Both speeds are in rad/s above ω0."""
        unit = self.unit
        base = unit.rating / unit.omega_0
        governed = now.s0.real + (now.omega_offset - speed) / self.p_droop
        damped = self.damper * base * (speed - bus_speed)
        # This makes the step the trapezoidal rule, which is stable however light the rotor is.
        implicit = 0.5 * unit.h * (1 / self.p_droop + self.damper * base)
        return (governed - p - damped) / (2 * self.inertia * base + implicit)

    def _relief(self, now: Inputs) -> Any:
        """What the DC side curtails lowers the frequency at once, and not through the rotor.

        A DC link holds far less energy than the rotor claims to, so it cannot wait for that.
        """
        return self.p_droop * 1.5 * now.v_filtered * now.curtailed

    def _bus(self, now: Inputs) -> Any:
        """The voltage at the far end of its own line."""
        return now.v_c - complex(self.unit.r_g, self.unit.omega_0 * self.unit.l_g) * now.i_g

    @cached_property
    def _pll(self) -> PLL:
        return PLL(self.unit, self.pll_bandwidth)

    @cached_property
    def _filter(self) -> Section:
        return low_pass(self.reactive_filter, self.unit.h)

    def initialise(self, x: Any, now: Inputs, v_star: Any, delta_omega: Any) -> None:
        q, x.reactive_filter = self._filter.at_rest(power(now).imag)
        bus = self._bus(now)
        x.speed, x.bus_angle = delta_omega + self._relief(now), atan2(bus.imag, bus.real)
        x.loop_filter = self._pll.state_for(0j, delta_omega)
        self.initialise_inner_loops(x, now, self.voltage_line(now, q), v_star)

    def steady_residual(self, now: Inputs, delta_omega: Any) -> Any:
        s, unit = power(now), self.unit
        return dq(
            (self.frequency_line(now, s.real) - delta_omega) / unit.omega_0,
            (self.voltage_line(now, s.imag) - now.v_c.real) / unit.v0,
        )

    def setpoint_bandwidth(self) -> float:
        return self.unit.omega_0  # Through `_relief`.

    def derive(self) -> None:
        omega_0 = self.unit.omega_0
        self.fill(
            damper=40 * math.sqrt(self.inertia),
            reactive_filter=0.5 * omega_0,
            # A resistance that fades near the swing's frequency makes power lag, and so undamps it.
            damping_washout=0.01 * omega_0,
        )
        super().derive()
