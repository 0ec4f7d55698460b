"""What grid-forming laws with a voltage loop around a current loop have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from kappagrid.blocks import CurrentLoop, VirtualImpedance, VoltageLoop
from kappagrid.law import DERIVED, ControlLaw, Inputs
from kappagrid.maths import where
from kappagrid.scenarios.schema.base import (
    Factor,
    Gain,
    Limiter,
    Number,
    Ohms,
    RadPerSecond,
    between,
)
from kappagrid.scenarios.schema.inverters import tuning

STEERING = 60.0
"""rad/s for each per unit of v_q. At the current limit the current no longer tells the angle, so
the frame is steered onto the voltage."""

# fmt: off
_GAINS: tuning.Table = {
    # In per unit, with ω0 as the base of rates.
    #    voltage PI   current PI    H     Rv     ωh
    25:  (0.4,  0.06, 0.25, 0.02, 0.45, 0.14, 0.09),
    50:  (0.55, 0.07, 0.45, 0.04, 0.45, 0.14, 0.09),
    125: (0.5,  0.13, 1.0,  0.09, 0.67, 0.1,  0.07),
    500: (0.4,  0.17, 4.0,  0.46, 0.72, 0.09, 0.07),
}
# fmt: on


@dataclass
class Cascaded(ControlLaw):
    """A subclass sets a voltage reference and a frequency, and `inner_loops` does the rest."""

    voltage_pi: tuple[Gain, Factor] = (DERIVED, DERIVED)
    """Proportional (A/V) and integral (A/V/s) gain."""
    current_pi: tuple[Gain, Factor] = (DERIVED, DERIVED)
    """Proportional (V/A) and integral (V/A/s) gain."""
    current_feedforward: Annotated[Number, between(0, 1)] = DERIVED
    """F, the share of the line current that is fed to the current reference."""
    voltage_feedforward: Annotated[Number, between(0, 1)] = DERIVED
    """H, the share of the capacitor voltage that is fed to the bridge voltage."""
    damping_resistance: Ohms = DERIVED
    """Rv, a virtual resistance that acts in transients only."""
    damping_washout: RadPerSecond = DERIVED
    """ωh, below which Rv fades."""
    limiter: Limiter = "circular"
    """How the current reference is cut to its limit."""

    states = {"voltage_pi": 0j, "current_pi": 0j, "damping": 0j, "limiting": False}
    state_meanings = {
        "voltage_pi": "The integrator of the voltage loop",
        "current_pi": "The integrator of the current loop",
        "damping": "The filter of the virtual resistance, which acts only on changes",
    }
    forms_grid = True

    def inner_loops(self, x: Any, now: Inputs, v_reference: Any) -> Any:
        """The v* that brings the capacitor to this voltage, within the current limit."""
        drop, x.damping = self._damping(now.i_g, x.damping)
        i_reference, x.limiting, x.voltage_pi = self._voltage(v_reference - drop, now, x.voltage_pi)
        v_star, x.current_pi = self._current(i_reference, now, self.unit.omega_0, x.current_pi)
        return v_star

    def steering(self, x: Any, now: Inputs) -> Any:
        """What to add to Δω. Call it before `inner_loops`."""
        return where(x.limiting, STEERING / self.unit.v0 * now.v_c.imag, 0.0)

    def initialise_inner_loops(self, x: Any, now: Inputs, v_reference: Any, v_star: Any) -> None:
        x.damping = self._damping.state_at_rest(now.i_g)
        x.voltage_pi = self._voltage.state_for(v_reference, now, now.i_l)
        x.current_pi = self._current.state_for(now.i_l, now, self.unit.omega_0, v_star)

    @cached_property
    def _damping(self) -> VirtualImpedance:
        return VirtualImpedance(self.unit, 0j, self.damping_resistance, self.damping_washout)

    @cached_property
    def _voltage(self) -> VoltageLoop:
        return VoltageLoop(self.unit, *self.voltage_pi, self.current_feedforward, self.limiter)

    @cached_property
    def _current(self) -> CurrentLoop:
        return CurrentLoop(self.unit, *self.current_pi, self.voltage_feedforward)

    def derive(self) -> None:
        unit = self.unit
        gains = tuning.row(_GAINS, unit.samples)
        forward, damping, washout = gains[4:]
        self.fill(
            voltage_pi=tuning.voltage_pi(unit, *gains[:2]),
            current_pi=tuning.current_pi(unit, *gains[2:4]),
            current_feedforward=1.0,
            voltage_feedforward=forward,
            damping_resistance=damping * unit.line_voltage**2 / unit.rating,
            damping_washout=washout * unit.omega_0,
        )
