"""An inverter: its circuit, its mode, its limits and its protection."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .base import (
    ANY_CASE,
    NOT_NEGATIVE,
    POSITIVE,
    Amperes,
    Duration,
    Factor,
    Farads,
    Fraction,
    Hertz,
    Joules,
    KappaTheta,
    KappaV,
    Model,
    Name,
    PerUnit,
    Rate,
    Seconds,
    Vars,
    VoltAmperes,
    Volts,
    Watts,
    derived,
)
from .control import Control, Hardware, Impedance, Unified
from .profile import Profile

Mode = Annotated[Literal["gfl", "statcom", "ess", "gfm", "vsi"], ANY_CASE]

VSI = 1000.0
MODES: dict[str, tuple[float, float]] = {
    "gfl": (0, 0),
    "statcom": (1, 0),
    "ess": (0, 1),
    "gfm": (1, 1),
    "vsi": (VSI, VSI),
}
"""Each named mode's (κv, κθ), in multiples of the inverter's support pair."""


class Filter(Impedance):
    """The LC filter. Default: 1 mH, 10 mΩ and 15 µF at 5 kVA, 120 V and 60 Hz, kept in per unit."""

    capacitance: Annotated[Farads, POSITIVE] = derived()


class Support(Model):
    """The κ pair of `gfm`. Default: (1, 0.05) at 5 kVA and 120 V, scaled with base admittance."""

    kappa_v: Annotated[KappaV, POSITIVE] = derived()
    kappa_theta: Annotated[KappaTheta, POSITIVE] = derived()


class Setpoint(Model):
    """Current (peak, in the inverter's own frame) or power. What is left out stays as it is."""

    id: Amperes | None = None
    iq: Amperes | None = None
    """Negative delivers reactive power."""
    p: Watts | None = None
    q: Vars | None = None

    @model_validator(mode="after")
    def _one_per_axis(self) -> Self:
        if None not in (self.id, self.p) or None not in (self.iq, self.q):
            raise ValueError("give id or p, and iq or q, not both")
        return self


class Photovoltaic(Model):
    """A source that delivers up to its available power and absorbs none."""

    power: Annotated[Watts, NOT_NEGATIVE]
    """The available power."""
    profile: Profile | None = None
    """A multiplier of `power` over time, written like a load's."""


class Battery(Model):
    """A lossless store. Its power limit fades over the last 1 % of charge at either end."""

    capacity: Joules
    """Such as `10 kWh`."""
    power: Annotated[Watts, POSITIVE] = derived()
    """The limit on charging and discharging. Default: the inverter's rating."""
    soc: Fraction = 0.5
    """The state of charge at the start."""
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0

    @model_validator(mode="after")
    def _room_to_move(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError("min_soc must be below max_soc")
        return self


class VoltageTrip(Model):
    """Trip when a voltage has been past `level` for `time`."""

    level: PerUnit
    time: Duration


class FrequencyTrip(Model):
    """Trip when the frequency has been past `level` for `time`."""

    level: Hertz
    time: Duration


class Protection(Model):
    """IEEE 1547-2018 ride-through and trips. Each default is that of the category."""

    category: Annotated[
        Literal["I", "II", "III"],
        BeforeValidator(lambda v: {"1": "I", "2": "II", "3": "III"}.get(str(v), str(v).upper())),
    ] = "II"
    """Category III also ceases to energise, without tripping, below 0.5 and above 1.1 pu."""
    ov1: VoltageTrip | None = None
    ov2: VoltageTrip | None = None
    uv1: VoltageTrip | None = None
    uv2: VoltageTrip | None = None
    of1: FrequencyTrip | None = None
    of2: FrequencyTrip | None = None
    uf1: FrequencyTrip | None = None
    uf2: FrequencyTrip | None = None
    reconnect_after: Seconds = 300.0
    """How long voltage and frequency must be normal before a tripped inverter restarts."""


class CommandLimits(Model):
    """What an agent does to protect itself from its commands, and from their absence."""

    max_kappa_v: KappaV = derived()
    """Default: that of `vsi`."""
    max_kappa_theta: KappaTheta = derived()
    """Default: that of `vsi`, or 4 times the support value where the DC side is limited."""
    max_rate: Annotated[Rate, POSITIVE] | None = None
    """The fastest change of κ, in support values a second. Faster ramps are stretched."""
    max_age: Duration | None = None
    """Commands that took longer than this to arrive are discarded."""
    fallback: Mode | None = None
    """The mode to take on silence. Left out, the agent holds its mode."""
    silence: Duration = 1.0
    """How long without word from the dispatcher counts as silence."""
    fallback_ramp: Seconds = 0.1


class Inverter(Model):
    """An averaged three-wire bridge, an LC filter, a line to the bus, and its agent."""

    name: Name
    bus: Name
    rating: VoltAmperes
    filter: Filter = Field(default_factory=Filter)
    line: Impedance = Field(default_factory=Impedance)
    """From the capacitor to the bus. Default: 1 mH and 1 mΩ, in per unit like the filter."""
    mode: Mode = "gfl"
    """The mode at the start. Only the unified controller has modes."""
    kappa_v: KappaV | None = None
    """κv at the start, in place of the mode's."""
    kappa_theta: KappaTheta | None = None
    """κθ at the start, in place of the mode's."""
    support: Support = Field(default_factory=Support)
    setpoint: Setpoint = Field(default_factory=Setpoint)
    """Default: zero."""
    control: Control = Field(default_factory=Unified)
    current_limit: Annotated[PerUnit, POSITIVE] = 1.5
    """The bridge current's limit, in multiples of the rated current."""
    dc_voltage: Volts = derived()
    """Default: 2.5 times the bus's line voltage."""
    pv: Photovoltaic | None = None
    battery: Battery | None = None
    protection: Protection | None = None
    """Left out, the inverter never trips. `{}` gives the defaults."""
    commands: CommandLimits = Field(default_factory=CommandLimits)
    black_start_ramp: Duration = 0.2
    """How long a grid-forming inverter takes to raise a dead bus to nominal voltage."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @model_validator(mode="after")
    def _one_dc_source(self) -> Self:
        if self.pv and self.battery:
            raise ValueError("give pv or battery, not both; use two inverters for the two")
        return self

    def derive(self, line_voltage: float, frequency: float) -> None:
        """Scale the paper's 5 kVA, 120 V, 60 Hz circuit to this inverter."""
        ohms = (line_voltage / 120) ** 2 * (5000 / self.rating)
        seconds = 60 / frequency
        self.filter.fill(
            inductance=1e-3 * ohms * seconds,
            resistance=1e-2 * ohms,
            capacitance=15e-6 / ohms * seconds,
        )
        self.line.fill(inductance=1e-3 * ohms * seconds, resistance=1e-3 * ohms)
        self.fill(dc_voltage=2.5 * line_voltage)
        if self.battery:
            self.battery.fill(power=self.rating)
        self.control.derive(
            Hardware(
                self.rating,
                line_voltage,
                2 * math.pi * frequency,
                self.line,
                self.filter.inductance,
                self.filter.capacitance,
            )
        )

    def derive_support(self, line_voltage: float) -> None:
        siemens = (120 / line_voltage) ** 2 * (self.rating / 5000)
        self.support.fill(kappa_v=siemens, kappa_theta=0.05 * siemens)
        # The closer to a voltage source, the more slowly an inverter can hold its power to a limit.
        most = 4.0 if self.pv or self.battery else VSI
        self.commands.fill(
            max_kappa_v=VSI * self.support.kappa_v, max_kappa_theta=most * self.support.kappa_theta
        )

    def kappa(self, mode: str) -> tuple[float, float]:
        """(κv, κθ) of a named mode."""
        return MODES[mode][0] * self.support.kappa_v, MODES[mode][1] * self.support.kappa_theta

    def mode_at(self, kappa_v: float, kappa_theta: float) -> str:
        """The name for a point of the κ plane, or the control law where it has no modes."""
        if not isinstance(self.control, Unified):
            return self.control.type
        if min(kappa_v / self.support.kappa_v, kappa_theta / self.support.kappa_theta) >= VSI / 10:
            return "vsi"
        return ("gfl", "statcom", "ess", "gfm")[int(kappa_v > 0) + 2 * int(kappa_theta > 0)]


class Sharing(Model):
    """Sets the `support` pairs of a group from sharing ratios and the group's total droop."""

    shares: dict[Name, Factor] = Field(min_length=1)
    """γ for each inverter. They are scaled to sum to 1."""
    frequency_droop: Annotated[PerUnit, POSITIVE]
    """The fall in frequency at which the group adds its rated current, such as `1 %`."""
    voltage_droop: Annotated[PerUnit, POSITIVE]
    """The fall in bus voltage at which the group adds its rated current, such as `40 %`."""
