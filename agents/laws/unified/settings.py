"""The unified controller's parameters. `docs/controller.md` explains symbols and defaults."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from kappagrid.law import DERIVED, ControlLaw
from kappagrid.scenarios import limits
from kappagrid.scenarios.schema.base import (
    ANY_CASE,
    Factor,
    Gain,
    Hertz,
    Limiter,
    Model,
    Number,
    Ohms,
    RadPerSecond,
    Rate,
    between,
)
from kappagrid.scenarios.schema.inverters import tuning
from kappagrid.scenarios.schema.inverters.control import Impedance

PAPER_BANDWIDTH = 600.0
"""ωd and ωq in format 1, in Hz."""
_LONGEST_SAMPLE = 40.001e-6
_MOST_BANDWIDTH = {1: PAPER_BANDWIDTH * _LONGEST_SAMPLE, 2: 0.035}
"""Over the sample rate, by format: a damped filter bears more than the paper's."""
_FEW = Field(max_length=limits.RESONATORS // 2)

# fmt: off
_GAINS: tuning.Table = {
    # In multiples of ω0, but for the lead a, and Rv, which is in multiples of the line's reactance.
    #    ωd    ωq    a     αv     ω2    ωm    ωJ      Rv    ωh   unwinding, steering
    25:  (0.4, 0.75, 0.3,  0.095, 0.15, 3.1,  0.08,   0.58, 0.18, 0.02, 0.4),
    50:  (0.8, 1.5,  0.3,  0.18,  0.3,  6.0,  0.13,   0.8,  0.22, 0.1,  1.0),
    125: (2.8, 2.2,  0.22, 0.5,   0.7,  10.0, 1 / 6,  1.2,  0.38, 0.2,  0.8),
    500: (10,  10,   0.27, 0.53,  5 / 3, 50 / 3, 1 / 6, 0.53, 0.16, 2.65, 0.16),
}
# fmt: on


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
    """The paper's ωd, ωq, ω1, ω2, ωf, ωm and ωθ, in rad/s."""

    d: float
    q: float
    one: float
    two: float
    f: float
    m: float
    theta: float


def corners(settings: Any) -> Corners:
    """From anything that has the law's parameters as attributes."""
    j, q = math.tau * settings.inertia_bandwidth, math.tau * settings.q_bandwidth
    two = math.tau * settings.passband_edge
    return Corners(
        d=math.tau * settings.d_bandwidth,
        q=q,
        one=j / settings.inertia_damping,
        two=two,
        f=math.tau * settings.frequency_filter,
        m=math.tau * settings.shaping_filter,
        theta=2 * settings.lead * q * j / two,
    )


def resonators(settings: Any) -> list[tuple[float, float, float]]:
    """(harmonic, gain, ζ) of each resonant term, and of each notch with a negative gain."""
    return [(term.harmonic, term.gain, term.damping) for term in settings.resonant] + [
        (term.harmonic, -term.depth, term.damping) for term in settings.notch
    ]


def default_bandwidths(format: int, sample_period: float, frequency: float) -> tuple[float, float]:
    """ωd and ωq, in Hz."""
    if format == 1:
        return PAPER_BANDWIDTH, PAPER_BANDWIDTH
    d, q, *_ = tuning.row(_GAINS, 1 / (frequency * sample_period))
    return d * frequency, q * frequency


@dataclass
class Settings(ControlLaw):
    design_line: Impedance = field(default_factory=Impedance)
    """The line that the controller assumes. Default: the true line."""
    inertia_bandwidth: Hertz = DERIVED
    """ωJ. Lower means more inertia."""
    inertia_damping: Factor = 5.0
    """ωJ/ω1. A larger value gives less overshoot of the frequency."""
    d_bandwidth: Hertz = DERIVED
    """ωd, the crossover of the d loop."""
    q_bandwidth: Hertz = DERIVED
    """ωq, the crossover of the q loop."""
    lead: Annotated[Factor, between(0, 1)] = DERIVED
    """a. Smaller gives more phase lead."""
    voltage_zero: RadPerSecond = DERIVED
    """αv, the pole of the voltage loop on the d axis."""
    angle_zero: RadPerSecond = DERIVED
    """zθ, the zero of K_2."""
    passband_edge: Hertz = DERIVED
    """ω2, the slow pole of the closed voltage loop on the q axis."""
    frequency_filter: Hertz = DERIVED
    """ωf, the corner of the filter in front of K_2."""
    shaping_filter: Hertz = DERIVED
    """ωm, the corner of the low-pass in K_L."""
    shaping: Annotated[Literal["diagonal", "triangular"], ANY_CASE] = DERIVED
    """K_L, or K_L*, which shares active current exactly on any lines. Default: `triangular`, and
    `diagonal` in format 1."""
    current_feedforward: bool = True
    """Addition 1: the voltage that the line current needs across the filter's coil is fed
    forward."""
    transient_damping: bool = True
    """Addition 2: a virtual resistance damps the line's pole."""
    setpoint_correction: bool = True
    """Addition 3: the voltage drop that the set-point causes on the line gets no support."""
    damping_resistance: Ohms = DERIVED
    """Rv, the virtual resistance of addition 2."""
    damping_washout: RadPerSecond = DERIVED
    """ωh, below which Rv fades."""
    unwinding: Rate = DERIVED
    """The anti-windup rate: how fast the integrators follow the current limit."""
    steering: RadPerSecond = DERIVED
    """At the current limit: the frequency that is added for each per unit of v_q."""
    resonant: Annotated[list[Resonant], _FEW] = field(default_factory=list)
    notch: Annotated[list[Notch], _FEW] = field(default_factory=list)
    limiter: Limiter = "circular"
    """How the current that the inner loop is asked for is cut to its limit."""

    def derive(self) -> None:
        unit = self.unit
        self.design_line.fill(inductance=unit.l_g, resistance=unit.r_g)
        if unit.format == 1:
            self.fill(
                inertia_bandwidth=10.0,
                d_bandwidth=PAPER_BANDWIDTH,
                q_bandwidth=PAPER_BANDWIDTH,
                lead=0.27,
                voltage_zero=200.0,
                angle_zero=8.0,
                passband_edge=100.0,
                frequency_filter=100.0,
                shaping_filter=1000.0,
                shaping="diagonal",
                damping_resistance=0.53 * unit.omega_0 * self.design_line.inductance,
                damping_washout=60.0,
                unwinding=1000.0,
                steering=60.0,
            )
        *loops, unwinding, steering = tuning.row(_GAINS, unit.samples)
        d, q, lead, zero, edge, shaping, inertia, damping, washout = loops
        omega_0, hertz = unit.omega_0, unit.omega_0 / math.tau
        self.fill(
            inertia_bandwidth=inertia * hertz,
            d_bandwidth=d * hertz,
            q_bandwidth=q * hertz,
            lead=lead,
            voltage_zero=zero * omega_0,
            angle_zero=0.8 * inertia * hertz,
            passband_edge=edge * hertz,
            frequency_filter=edge * hertz,
            shaping_filter=shaping * hertz,
            shaping="triangular",
            damping_resistance=damping * (omega_0 * self.design_line.inductance),
            damping_washout=washout * omega_0,
            unwinding=unwinding * omega_0,
            steering=steering * omega_0,
        )

    def check(self) -> list[str]:
        found = []
        if self.voltage_zero >= 3 * math.tau * self.d_bandwidth:
            found.append("voltage_zero must stay well below d_bandwidth; lower it")
        highest = max((harmonic for harmonic, _, _ in resonators(self)), default=0)
        if highest / self.unit.samples > 0.25:
            found.append(f"harmonic {highest:g} is too high for the sample period; lower either")
        return found

    def advice(self) -> list[str]:
        fastest, period = max(self.d_bandwidth, self.q_bandwidth), self.unit.h
        if fastest * period <= _MOST_BANDWIDTH[self.unit.format]:
            return []
        return [
            f"a sample period of {period * 1e6:g} us is long for a {fastest:g} Hz controller. "
            "With `format: 2`, and d_bandwidth and q_bandwidth left out, they follow the period"
        ]

    def poor_defaults(self, given: Collection[str]) -> list[str]:
        if self.unit.h <= _LONGEST_SAMPLE or "d_bandwidth" in given:
            return []
        return ["bandwidths that do not follow the sample period"]
