"""The passive network and the sources that are not inverters."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from .base import (
    ANY_CASE,
    NOT_NEGATIVE,
    POSITIVE,
    Duration,
    Factor,
    Farads,
    Gain,
    Henries,
    Hertz,
    Model,
    Name,
    Ohms,
    PerPhase,
    PerUnit,
    Phases,
    SignedPerUnit,
    SourceVoltage,
    Vars,
    VoltAmperes,
    Volts,
    Watts,
    between,
    derived,
    flag_as_section,
)
from .profile import Price, Profile

Harmonics = dict[Annotated[int, Field(ge=2, le=100)], PerUnit]


class Bus(Model):
    """A three-phase node. A bare name stands for a bus at the system's voltage."""

    name: Name
    voltage: Volts = derived()
    """Nominal line-to-line RMS voltage. Default: the system's."""


class Source(Model):
    """A three-phase voltage behind an impedance, which may have a rotor and a governor."""

    name: Name
    bus: Name
    connected: bool = True
    """Whether the breaker starts closed."""
    grounded: bool = True
    """Whether the star point is grounded."""
    droop: Annotated[PerUnit, POSITIVE] = 0.05
    """With `inertia`: the governor's fall in frequency for a rise in power by `rating`."""
    governor_time: Duration = 0.5
    """With `inertia`: the time constant of governor and prime mover."""
    damping: Gain = 30.0
    """With `inertia`: damper power, in per unit, for each per unit of slip against the bus."""
    price: Price | None = None
    """Of each kWh that it delivers: a number, or a profile like a load's. What it absorbs earns
    the same."""


class Grid(Source):
    """The outside grid. With no impedance it is stiff."""

    name: Name = "grid"
    resistance: Ohms = 0.0
    inductance: Henries = 0.0
    voltage: PerPhase[SourceVoltage] = 1.0
    """The voltage behind the impedance, for all phases or for each."""
    frequency: Hertz = derived()
    """Default: the system's."""
    harmonics: Harmonics = {}
    """Amplitude in per unit for each order, such as `{5: 3 %, 7: 2 %}`."""
    inertia: Duration | None = None
    """The inertia constant H. Left out, the frequency is imposed."""
    rating: VoltAmperes | None = None
    """The base of `inertia`, `droop` and `damping`."""

    @model_validator(mode="after")
    def _inertia_has_a_base(self) -> Self:
        if (self.inertia is None) != (self.rating is None):
            raise ValueError("`inertia` and `rating` go together: give both or neither")
        return self


class Regulator(Model):
    """A PI voltage regulator on a machine's field, with reactive droop and limits."""

    droop: Annotated[PerUnit, between(0, 0.5)] = 0.02
    """The fall in voltage at rated reactive power."""
    gain: Factor = 25.0
    """Field voltage for each per unit of error. A field voltage of 1 gives 1 pu at no load."""
    integral_time: Duration = 0.4
    max_field: Factor = 6.0
    """The ceiling of the field voltage. Its floor is 0."""
    max_reactive_power: PerUnit = 0.75
    """What the machine delivers at most in steady state, in per unit of its rating."""
    min_reactive_power: Annotated[SignedPerUnit, between(-2, 0)] = -0.3
    """What it absorbs at most, as a negative number."""


RegulatorSetting = Annotated[
    Annotated[Regulator, Tag("<on>")] | Annotated[Literal[False] | None, Tag("<off>")],
    Discriminator(lambda value: "<off>" if value is None or value is False else "<on>"),
    BeforeValidator(flag_as_section, json_schema_input_type=Regulator | bool | None),
]


class Windings(Model):
    """A salient rotor's field and damper windings, as on a data sheet: in per unit and seconds."""

    d_reactance: Annotated[PerUnit, POSITIVE] = 1.8
    """Xd."""
    q_reactance: Annotated[PerUnit, POSITIVE] = 1.0
    """Xq."""
    transient_reactance: Annotated[PerUnit, POSITIVE] = 0.25
    """X'd."""
    transient_time: Duration = 2.0
    """T'd0, at open circuit."""
    d_subtransient_time: Duration = 0.03
    """T''d0."""
    q_subtransient_time: Duration = 0.08
    """T''q0."""


class Generator(Source):
    """A synchronous machine with a governor, and with a voltage regulator or a constant voltage."""

    rating: VoltAmperes
    power: Watts = 0.0
    """The governor's set-point, which its engine gives at nominal frequency."""
    voltage: Annotated[SourceVoltage, POSITIVE] = 1.0
    """The regulator's reference, or without one the voltage behind the impedance."""
    min_power: Watts | None = None
    """The least that the engine gives. Default: 0, and no limit in format 1."""
    max_power: Annotated[Watts, POSITIVE] | None = None
    """The most. Default: the rating, and no limit in format 1."""
    regulator: RegulatorSetting = None
    """`true`, `false` or its keys. Default: `true`, and `false` in format 1."""
    windings: Windings | None = None
    """Only with a `regulator`."""
    inertia: Duration = 2.0
    """The inertia constant H."""
    damping: Gain = derived()
    """As a grid's. Default: 30, and 0 with a `regulator`, as the windings then do the damping."""
    resistance: Ohms = derived()
    """Default: 0.03 pu."""
    inductance: Annotated[Henries, POSITIVE] = derived()
    """With a `regulator` the subtransient one, by default 0.15 pu. Without, by default 0.2 pu."""

    def derive(self, line_voltage: float, omega_0: float, format: int) -> None:
        self.fill(regulator=Regulator() if format > 1 else False)
        if format > 1:
            self.fill(min_power=0.0, max_power=self.rating)
        if self.regulator:
            self.fill(windings=Windings(), damping=0.0)
        self.fill(damping=30.0)
        ohms, reactance = line_voltage**2 / self.rating, 0.15 if self.regulator else 0.2
        self.fill(resistance=0.03 * ohms, inductance=reactance * ohms / omega_0)


class Line(Model):
    """Three uncoupled conductors with a breaker. With no impedance it is a switch."""

    name: Name
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    resistance: PerPhase[Ohms] = 0.0
    inductance: PerPhase[Henries] = 0.0
    capacitance: Farads = 0.0
    """From each phase to ground, in all; half stands at each end."""
    connected: bool = True
    """Whether the breaker starts closed."""


VectorGroup = Annotated[
    Literal["YNyn0", "YNyn6", "Dyn1", "Dyn3", "Dyn5", "Dyn7", "Dyn9", "Dyn11"],
    BeforeValidator(lambda text: str(text).lower().replace("ynyn", "YNyn").replace("d", "D")),
]


class Transformer(Model):
    """A two-winding transformer between the nominal voltages of its buses."""

    name: Name
    start: Name = Field(alias="from")
    """The bus of the winding that is named first in `connection`."""
    end: Name = Field(alias="to")
    rating: VoltAmperes
    reactance: Annotated[PerUnit, POSITIVE] = 0.04
    """Leakage reactance on `rating` and the voltage of the `to` bus."""
    resistance: PerUnit = 0.01
    """Winding resistance on the same base."""
    connection: VectorGroup = "Dyn11"
    """The `to` side lags by 30° for each hour of the clock number."""
    ratio: Factor = 1.0
    """The `to` side's no-load voltage in per unit, when the `from` side is at 1."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @property
    def clock_number(self) -> int:
        return int(self.connection.partition("yn")[2])


class Load(Model):
    """A series R, L and C in each phase, given directly or by the power at nominal voltage."""

    name: Name
    bus: Name
    resistance: PerPhase[Ohms] | None = None
    inductance: PerPhase[Henries] | None = None
    capacitance: PerPhase[Annotated[Farads, POSITIVE]] | None = None
    power: PerPhase[Annotated[Watts, NOT_NEGATIVE]] | None = None
    """The total, or a list with that of each phase."""
    reactive_power: PerPhase[Vars] | None = None
    """Likewise. Negative is capacitive."""
    phases: Phases = "abc"
    """The phases that are present. In a delta, `a` is the leg from a to b."""
    connection: Annotated[Literal["grounded", "floating", "delta"], ANY_CASE] = "grounded"
    """A grounded star, a floating star or a delta."""
    constant_power: bool = False
    """Hold the power whatever the voltage, down to 0.7 pu."""
    response_time: Duration = 0.02
    """With `constant_power`: the time constant with which the power comes back."""
    profile: Profile | None = None
    """A multiplier over time: a CSV file, `{file, column}`, or `[time, value]` pairs."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        elements = (self.resistance, self.inductance, self.capacitance) != (None, None, None)
        if elements == ((self.power, self.reactive_power) != (None, None)):
            raise ValueError(
                "give either resistance, inductance and capacitance, or power and reactive_power"
            )
        return self
