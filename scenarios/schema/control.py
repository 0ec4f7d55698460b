"""The settings of each control law. `docs/controller.md` explains the symbols."""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Discriminator, Field, Tag

from .. import limits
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
    ReactiveDroop,
    between,
    derived,
)


class Impedance(Model):
    """A series resistance and inductance in each phase."""

    inductance: Annotated[Henries, POSITIVE] = derived()
    resistance: Ohms = derived()


class Hardware(NamedTuple):
    """What a control law's defaults depend on."""

    rating: float
    line_voltage: float
    omega_0: float
    line: Impedance
    filter_inductance: float
    filter_capacitance: float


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
    inertia_bandwidth: Hertz = 10.0
    """ωJ. Lower means more inertia."""
    inertia_damping: Factor = 5.0
    """ωJ/ω1."""
    d_bandwidth: Hertz = 600.0
    """ωd, the crossover of the d loop."""
    q_bandwidth: Hertz = 600.0
    """ωq, the crossover of the q loop."""
    lead: Annotated[Factor, between(0, 1)] = 0.27
    """a. Smaller gives more phase lead."""
    voltage_zero: RadPerSecond = 200.0
    """αv."""
    angle_zero: RadPerSecond = 8.0
    """zθ."""
    passband_edge: Hertz = 100.0
    """ω2."""
    frequency_filter: Hertz = 100.0
    """ωf."""
    shaping_filter: Hertz = 1000.0
    """ωm."""
    shaping: Annotated[Literal["diagonal", "triangular"], ANY_CASE] = "diagonal"
    """K_L, or K_L*, which shares active current exactly on unequal lines."""
    current_feedforward: bool = True
    """Addition 1."""
    transient_damping: bool = True
    """Addition 2."""
    setpoint_correction: bool = True
    """Addition 3."""
    damping_resistance: Ohms = derived()
    """Rv. Default: 0.53 of the design line's reactance."""
    damping_washout: RadPerSecond = 60.0
    """ωh."""
    resonant: list[Resonant] = Field(default=[], max_length=limits.RESONATORS // 2)
    notch: list[Notch] = Field(default=[], max_length=limits.RESONATORS // 2)

    def derive(self, hardware: Hardware) -> None:
        line = hardware.line
        self.design_line.fill(inductance=line.inductance, resistance=line.resistance)
        self.fill(damping_resistance=0.53 * hardware.omega_0 * self.design_line.inductance)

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
    power_filter: RadPerSecond = 31.41
    """The corner of the low-pass on P and Q."""
    voltage_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (A/V) and integral (A/V/s) gain. Default: scaled from the circuit."""
    current_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (V/A) and integral (V/A/s) gain. Default: scaled from the circuit."""
    current_feedforward: Annotated[Number, between(0, 1)] = 0.9
    """F, the share of the line current that is fed to the current reference."""

    def derive(self, hardware: Hardware) -> None:
        inductance, capacitance = hardware.filter_inductance, hardware.filter_capacitance
        self.fill(
            p_droop=0.01 * hardware.omega_0 / hardware.rating,
            q_droop=0.03 * hardware.line_voltage / hardware.rating,
            voltage_pi=(8e3 * capacitance, 4e6 * capacitance),
            current_pi=(1e4 * inductance, 1.5e7 * inductance),
        )


class Pll(Model):
    """Conventional grid-following: a synchronous-frame PLL and a PI current loop."""

    type: Annotated[Literal["pll"], ANY_CASE] = "pll"
    pll_bandwidth: Hertz = 10.0
    """The PLL's natural frequency."""
    pll_damping: Factor = 0.707
    """The PLL's damping ratio."""
    current_pi: tuple[Gain, Factor] = Field(default_factory=_pair)
    """Proportional (V/A) and integral (V/A/s) gain. Default: a 500 Hz loop."""

    def derive(self, hardware: Hardware) -> None:
        gain = 2 * math.pi * 500 * hardware.filter_inductance
        self.fill(current_pi=(gain, 100 * gain))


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
