"""The settings of each control law. `docs/controller.md` explains symbols and defaults."""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Discriminator, Field, Tag

from .. import limits
from . import tuning
from .base import (
    ANY_CASE,
    POSITIVE,
    Factor,
    Gain,
    Henries,
    Hertz,
    Model,
    Number,
    Ohms,
    PowerDroop,
    RadPerSecond,
    Rate,
    ReactiveDroop,
    between,
    derived,
)
from .tuning import Hardware


class Impedance(Model):
    """A series resistance and inductance in each phase."""

    inductance: Annotated[Henries, POSITIVE] = derived()
    resistance: Ohms = derived()


class Resonant(Model):
    """The factor 1 + gain·B(s), where B is a band-pass. It moves ripple out of the current."""

    harmonic: Factor = 2.0
    """In multiples of ω0, in the dq frame: 2 for unbalance, 6 for the 5th and 7th."""
    gain: Gain = 100.0
    damping: Annotated[Factor, between(0, 1)] = 0.01
    """ζ of the band-pass."""


class Notch(Model):
    """The factor 1 - depth·B(s). It moves ripple out of the voltage."""

    harmonic: Factor = 2.0
    """In multiples of ω0, in the dq frame."""
    depth: Annotated[Number, between(0, 1)] = 1.0
    damping: Annotated[Factor, between(0, 1)] = 0.05
    """ζ of the band-pass."""


class Corners(NamedTuple):
    """The paper's ωd, ωq, ω1, ω2, ωf, ωm, ωJ and ωθ, in rad/s."""

    d: float
    q: float
    one: float
    two: float
    f: float
    m: float
    j: float
    theta: float


class Unified(Model):
    """The multi-mode controller of Askarian, Park and Salapaka."""

    type: Annotated[Literal["unified"], ANY_CASE] = "unified"
    design_line: Impedance = Field(default_factory=Impedance)
    """The line that the controller assumes. Default: the true line."""
    inertia_bandwidth: Hertz = derived()
    """ωJ. Lower means more inertia."""
    inertia_damping: Factor = 5.0
    """ωJ/ω1."""
    d_bandwidth: Hertz = derived()
    """ωd, the crossover of the d loop."""
    q_bandwidth: Hertz = derived()
    """ωq, the crossover of the q loop."""
    lead: Annotated[Factor, between(0, 1)] = derived()
    """a. Smaller gives more phase lead."""
    voltage_zero: RadPerSecond = derived()
    """αv."""
    angle_zero: RadPerSecond = derived()
    """zθ."""
    passband_edge: Hertz = derived()
    """ω2."""
    frequency_filter: Hertz = derived()
    """ωf."""
    shaping_filter: Hertz = derived()
    """ωm."""
    shaping: Annotated[Literal["diagonal", "triangular"], ANY_CASE] = derived()
    """K_L, or K_L*, which shares active current exactly on any lines. Default: `triangular`, and
    `diagonal` in format 1."""
    current_feedforward: bool = True
    """Addition 1."""
    transient_damping: bool = True
    """Addition 2."""
    setpoint_correction: bool = True
    """Addition 3."""
    damping_resistance: Ohms = derived()
    """Rv."""
    damping_washout: RadPerSecond = derived()
    """ωh."""
    unwinding: Rate = derived()
    """At the current limit: how fast the integrators give up what is cut off."""
    steering: RadPerSecond = derived()
    """At the current limit: the frequency that is added for each per unit of v_q."""
    resonant: list[Resonant] = Field(default=[], max_length=limits.RESONATORS // 2)
    notch: list[Notch] = Field(default=[], max_length=limits.RESONATORS // 2)

    def derive(self, hardware: Hardware) -> None:
        self.design_line.fill(
            inductance=hardware.line_inductance, resistance=hardware.line_resistance
        )
        self.fill(**tuning.unified(hardware, self.design_line.inductance))

    def symbols(self) -> Corners:
        j, q, two = (
            math.tau * f for f in (self.inertia_bandwidth, self.q_bandwidth, self.passband_edge)
        )
        return Corners(
            d=math.tau * self.d_bandwidth,
            q=q,
            one=j / self.inertia_damping,
            two=two,
            f=math.tau * self.frequency_filter,
            m=math.tau * self.shaping_filter,
            j=j,
            theta=2 * self.lead * q * j / two,
        )

    def resonators(self) -> list[tuple[float, float, float]]:
        """(harmonic, gain, ζ) of each resonant term, and of each notch with a negative gain."""
        return [(term.harmonic, term.gain, term.damping) for term in self.resonant] + [
            (term.harmonic, -term.depth, term.damping) for term in self.notch
        ]


def _pair() -> tuple[float, float]:
    return math.nan, math.nan


class Droop(Model):
    """Conventional grid-forming droop with voltage and current loops, after Pogaku et al."""

    type: Annotated[Literal["droop"], ANY_CASE] = "droop"
    p_droop: PowerDroop = derived()
    """mp. Default: 1 % of the frequency at rated power."""
    q_droop: ReactiveDroop = derived()
    """nq, in line RMS volts. Default: 3 % of the voltage at rated reactive power."""
    power_filter: RadPerSecond = derived()
    """The corner of the low-pass on P and Q."""
    voltage_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (A/V) and integral (A/V/s) gain."""
    current_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (V/A) and integral (V/A/s) gain."""
    current_feedforward: Annotated[Number, between(0, 1)] = derived()
    """F, the share of the line current that is fed to the current reference."""
    voltage_feedforward: Annotated[Number, between(0, 1)] = derived()
    """H, the share of the capacitor voltage that is fed to the bridge voltage."""
    damping_resistance: Ohms = derived()
    """Rv, a virtual resistance that acts in transients only."""
    damping_washout: RadPerSecond = derived()
    """ωh, below which Rv fades."""

    def derive(self, hardware: Hardware) -> None:
        self.fill(
            p_droop=0.01 * hardware.omega_0 / hardware.rating,
            q_droop=0.03 * hardware.line_voltage / hardware.rating,
            **tuning.droop(hardware),
        )


class Pll(Model):
    """Conventional grid-following: a synchronous-frame PLL and a PI current loop."""

    type: Annotated[Literal["pll"], ANY_CASE] = "pll"
    pll_bandwidth: Hertz = 10.0
    """The PLL's natural frequency."""
    pll_damping: Factor = 0.707
    """The PLL's damping ratio."""
    current_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (V/A) and integral (V/A/s) gain."""
    voltage_feedforward: Annotated[Number, between(0, 1)] = derived()
    """H, the share of the capacitor voltage that is fed to the bridge voltage."""

    def derive(self, hardware: Hardware) -> None:
        self.fill(**tuning.pll(hardware))


def _law(value: object) -> str:
    law = value.get("type", "unified") if isinstance(value, dict) else getattr(value, "type", "")
    return f"<{str(law).strip().lower()}>"


Control = Annotated[
    Annotated[Unified, Tag("<unified>")]
    | Annotated[Droop, Tag("<droop>")]
    | Annotated[Pll, Tag("<pll>")],
    Discriminator(
        _law,
        custom_error_type="control_type",
        custom_error_message="write {type: unified}, {type: droop} or {type: pll}",
    ),
]
