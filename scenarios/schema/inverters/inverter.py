"""An inverter: its circuit, its mode, its limits and its protection."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from kappagrid.law import Unit
from kappagrid.scenarios.laws.keys import read_control

from ...laws import bound_law
from ..base import (
    ANY_CASE,
    POSITIVE,
    Amperes,
    Duration,
    Factor,
    Farads,
    KappaTheta,
    KappaV,
    Model,
    Name,
    PerUnit,
    Phases,
    Rate,
    Seconds,
    Vars,
    VoltAmperes,
    Volts,
    Watts,
    between,
    derived,
)
from ..datasheet import OR_PER_UNIT, Datasheet, OhmsOrPerUnit
from ..profile import Price
from . import tuning
from .bridge import NeutralSetting, SwitchingSetting
from .control import Control, Impedance
from .dc import Battery, DcLink, Photovoltaic
from .protection import Protection
from .sensors import ClockError, Sensors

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
    """The LC filter. Its defaults, and values in `pu` or `%`, are on the rating."""

    capacitance: Annotated[Farads, OR_PER_UNIT, POSITIVE] = derived()
    damping_resistance: OhmsOrPerUnit = derived()
    """In series with the capacitor."""


class OutputLine(Impedance):
    """The coil from the capacitor to the bus. Its defaults are in per unit, like the filter's."""

    core_loss: Annotated[PerUnit, between(0, 0.5)] = derived()
    """The coil's reactance over a resistance in parallel with it, which damps fast ringing."""


class Support(Model):
    """The κ pair of `gfm`. Both defaults scale with S/V², the inverter's base admittance."""

    kappa_v: Annotated[KappaV, POSITIVE] = derived()
    """Default: a droop of 3 % at the capacitor, and of 35 % in format 1."""
    kappa_theta: Annotated[KappaTheta, POSITIVE] = derived()
    """Default: a droop of 1.84 %, and in format 1 of 1.1 Hz at any system frequency."""


class Setpoint(Model):
    """Current (peak, in the inverter's own frame) or power. What is left out stays as it is."""

    id: Amperes | None = None
    """The active current."""
    iq: Amperes | None = None
    """The reactive current. A negative one delivers reactive power."""
    p: Watts | None = None
    """The active power, in place of `id`."""
    q: Vars | None = None
    """The reactive power, in place of `iq`."""

    @model_validator(mode="after")
    def _one_per_axis(self) -> Self:
        if None not in (self.id, self.p) or None not in (self.iq, self.q):
            raise ValueError("give id or p, and iq or q, not both")
        return self


class CommandLimits(Model):
    """What an agent does to protect itself from its commands, and from their absence."""

    max_kappa_v: KappaV = derived()
    """A command for a larger κv is cut to this. Default: that of `vsi`."""
    max_kappa_theta: KappaTheta = derived()
    """A command for a larger κθ is cut to this. Default: that of `vsi`. With `pv` or `battery` it
    is 4 times the support value, or κθ at the start if that is larger."""
    max_rate: Annotated[Rate, POSITIVE] | None = None
    """The fastest change of κ, in support values a second. Faster ramps are stretched."""
    max_age: Duration | None = None
    """Commands that took longer than this to arrive are discarded."""
    fallback: Mode | None = None
    """The mode to change to if the dispatcher falls silent. Left out, the agent keeps its mode."""
    silence: Duration = 1.0
    """After this time with no message from the dispatcher, the inverter takes its `fallback`."""
    fallback_ramp: Seconds = 0.1
    """The time over which it changes to that mode."""


def _datasheets(value: object) -> list[Datasheet]:
    """The sections with data-sheet values, also among a law's parameters."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [found for item in items for found in _datasheets(item)]
    return [value] if isinstance(value, Datasheet) else []


class Inverter(Model):
    """A bridge, an LC filter, a line to the bus, and its agent."""

    name: Name
    bus: Name
    rating: VoltAmperes
    filter: Filter = Field(default_factory=Filter)
    line: OutputLine = Field(default_factory=OutputLine)
    sensors: Sensors = Field(default_factory=Sensors)
    clock_error: ClockError = 0.0
    """How fast the controller's clock runs: `50 ppm` or 50e-6. Negative is slow."""
    mode: Mode = "gfl"
    """The mode at the start. Only a law that reads κ has modes, as `unified` does."""
    kappa_v: KappaV | None = None
    """κv at the start, in place of the mode's."""
    kappa_theta: KappaTheta | None = None
    """κθ at the start, in place of the mode's."""
    support: Support = Field(default_factory=Support)
    setpoint: Setpoint = Field(default_factory=Setpoint)
    """Default: zero."""
    control: Annotated[Control, BeforeValidator(read_control)] = Field(
        default_factory=dict, validate_default=True
    )
    """The control law. Default: `unified`."""
    current_limit: Annotated[PerUnit, POSITIVE] = 1.5
    """The bridge current's limit, in multiples of the rated current."""
    peak_limit: Annotated[PerUnit, between(1, 1e6)] = 1.05
    """Where the gate driver cuts pulses short, in multiples of the current limit."""
    dc_voltage: Volts = derived()
    """Default: 2.5 times the bus's line voltage, or 1.53 times a single-phase unit's peak."""
    pv: Photovoltaic | None = None
    battery: Battery | None = None
    dc_link: DcLink | None = None
    """Only with `pv` or `battery`. Without them the DC voltage is constant."""
    price: Price | None = None
    """The price of each kWh that it delivers: a number, or a profile like a load's. Energy that it
    absorbs earns the same price."""
    protection: Protection | None = None
    """Left out, the inverter never trips. `{}` gives the defaults."""
    commands: CommandLimits = Field(default_factory=CommandLimits)
    black_start_ramp: Duration = 0.2
    """How long a grid-forming inverter takes to raise a dead bus to nominal voltage."""
    connected: bool = True
    """Whether the breaker starts closed."""
    phases: Phases = "abc"
    """One letter makes it a single-phase unit to the neutral, and two make it one between them."""
    neutral: NeutralSetting = None
    """`true`, or its keys, make a three-phase unit a four-wire one."""
    switching: SwitchingSetting = None
    """`true`, or its keys, make the bridge switch. Left out, it is averaged."""

    @model_validator(mode="after")
    def _one_dc_source(self) -> Self:
        if self.pv and self.battery:
            raise ValueError("give pv or battery, not both; use two inverters for the two")
        if self.neutral and self.is_single_phase:
            raise ValueError(
                "`neutral` is for three phases; a unit with `phases: a` already uses the neutral"
            )
        return self

    @property
    def is_single_phase(self) -> bool:
        return self.phases != "abc"

    @property
    def copies(self) -> int:
        """A single-phase unit's law sees three such units as one, with three times the powers."""
        return 3 if self.is_single_phase else 1

    @property
    def three_phase_rating(self) -> float:
        return self.copies * self.rating

    @property
    def reach(self) -> float:
        """The bridge's highest peak voltage. A single-phase one is a full bridge."""
        return self.dc_voltage if self.is_single_phase else self.dc_voltage / 2

    def derive(
        self, line_voltage: float, frequency: float, sample_period: float, format: int
    ) -> None:
        for part in _datasheets([self.filter, self.line, self.neutral, self.control.parameters]):
            part.to_si(2 * math.pi * frequency, line_voltage**2 / self.three_phase_rating)
        self._derive_circuit(line_voltage, frequency, sample_period)
        self.fill(dc_voltage=(1.25 if self.is_single_phase else 2.5) * line_voltage)
        if self.battery:
            self.battery.fill(power=self.rating, efficiency=0.97)
        if self.pv or self.battery:
            self.fill(dc_link=(link := self.dc_link or DcLink()))
            v0 = line_voltage * math.sqrt(2 / 3)
            link.derive(self.rating, self.dc_voltage, v0 / 2 if self.is_single_phase else v0)
        bound_law.derive(
            self.control, self._as_unit(line_voltage, frequency, sample_period, format)
        )

    def bind_law(
        self,
        line_voltage: float,
        frequency: float,
        sample_period: float,
        format: int,
        known: dict[object, bound_law.BoundLaw],
    ) -> None:
        unit = self._as_unit(line_voltage, frequency, sample_period, format)
        vars(self)["law"] = bound_law.bind(self.control, unit, known)

    @cached_property
    def law(self) -> bound_law.BoundLaw:
        """Its compiled control law, and what that can do."""
        raise AttributeError("only an inverter of a whole scenario has a law")

    @property
    def design_line(self) -> Impedance:
        """The line that its law assumes."""
        assumed = self.control.parameters.get("design_line")
        return assumed if isinstance(assumed, Impedance) else self.line

    def _as_unit(
        self, line_voltage: float, frequency: float, sample_period: float, format: int
    ) -> Unit:
        v0 = line_voltage * math.sqrt(2 / 3)
        link = self.dc_link if self.pv or self.battery else None
        # The law's DC link stores the energy of all copies, at the voltage that the law sees.
        stored = self.copies * (self.dc_voltage / (2 * self.reach)) ** 2
        return Unit(
            h=sample_period,
            v0=v0,
            omega_0=2 * math.pi * frequency,
            rating=self.three_phase_rating,
            l_i=self.filter.inductance,
            r_i=self.filter.resistance,
            c_i=self.filter.capacitance,
            current_limit=self.current_limit * (self.three_phase_rating / (1.5 * v0)),
            r_c=self.filter.damping_resistance,
            l_g=self.line.inductance,
            r_g=self.line.resistance,
            dc_voltage=2 * self.reach,
            format=format,
            support_v=self.support.kappa_v,
            support_theta=self.support.kappa_theta,
            dc_capacitance=stored * link.capacitance if link else 0.0,
        )

    def _derive_circuit(self, line_voltage: float, frequency: float, sample_period: float) -> None:
        """The filter, losses and sensors of a commercial inverter."""
        ohms, omega_0 = line_voltage**2 / self.three_phase_rating, 2 * math.pi * frequency
        sizes = tuning.circuit(1 / (frequency * sample_period))
        self.filter.fill(
            inductance=tuning.FILTER_REACTANCE * ohms / omega_0,
            resistance=1e-2 * ((line_voltage / 120) ** 2 * (5000 / self.three_phase_rating)),
            capacitance=sizes.susceptance / ohms / omega_0,
        )
        self.line.fill(inductance=sizes.line_reactance * ohms / omega_0, core_loss=0.003)
        self.line.fill(resistance=0.1 * omega_0 * self.line.inductance)
        parallel = 1 / (1 / self.filter.inductance + 1 / self.line.inductance)
        self.filter.fill(
            damping_resistance=sizes.damping * math.sqrt(parallel / self.filter.capacitance)
        )
        self.sensors.fill(bandwidth=1 / sample_period)

    def derive_support(self, line_voltage: float, frequency: float) -> None:
        siemens = (120 / line_voltage) ** 2 * (self.three_phase_rating / 5000)
        self.support.fill(
            kappa_v=self.three_phase_rating / (0.03 * line_voltage**2),
            kappa_theta=0.05 * siemens * (60 / frequency),
        )
        most = VSI * self.support.kappa_theta
        if self.pv or self.battery:
            # The closer to a voltage source, the more slowly an inverter gives way to its DC side.
            most = min(most, max(4.0 * self.support.kappa_theta, self.first_kappa()[1]))
        self.commands.fill(max_kappa_v=VSI * self.support.kappa_v, max_kappa_theta=most)

    def first_kappa(self) -> tuple[float, float]:
        """(κv, κθ) at the start."""
        kappa_v, kappa_theta = self.kappa(self.mode)
        return (
            kappa_v if self.kappa_v is None else self.kappa_v,
            kappa_theta if self.kappa_theta is None else self.kappa_theta,
        )

    def first_mode(self) -> str:
        """The mode at the start. It differs from `mode` where the keys give κ as numbers."""
        return self.mode_at(*self.first_kappa())

    def kappa(self, mode: str) -> tuple[float, float]:
        """(κv, κθ) of a named mode."""
        return MODES[mode][0] * self.support.kappa_v, MODES[mode][1] * self.support.kappa_theta

    def mode_at(self, kappa_v: float, kappa_theta: float) -> str:
        """The name for a point of the κ plane, or the control law where it has no modes."""
        if not (self.law.traced and self.law.has_modes):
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
