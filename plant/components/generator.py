"""A synchronous machine."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Tag

from kappagrid.scenarios.schema.base import (
    POSITIVE,
    Duration,
    Factor,
    Gain,
    Model,
    PerUnit,
    SignedPerUnit,
    SourceVoltage,
    VoltAmperes,
    Watts,
    between,
    derived,
    flag_as_section,
)
from kappagrid.scenarios.schema.datasheet import (
    HenriesOrPerUnit,
    OhmsOrPerUnit,
    only_read,
)

from .base import Mistakes
from .source import Source
from .wiring import System

if TYPE_CHECKING:
    from ..kernel.state import Excitation, SourceState


class Regulator(Model):
    """A PI voltage regulator on a machine's field, with reactive droop and limits."""

    droop: Annotated[PerUnit, between(0, 0.5)] = 0.02
    """The fall in voltage at rated reactive power."""
    gain: Factor = 25.0
    """Field voltage for each per unit of error. A field voltage of 1 gives 1 pu at no load."""
    integral_time: Duration = 0.4
    """The time constant of the integral part."""
    max_field: Factor = 6.0
    """The ceiling of the field voltage. Its floor is 0."""
    max_reactive_power: PerUnit = 0.75
    """The most that the machine delivers in steady state, in per unit of its rating."""
    min_reactive_power: Annotated[SignedPerUnit, between(-2, 0)] = -0.3
    """The most that it absorbs, as a negative number."""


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
    leakage_reactance: PerUnit = derived()
    """Xl, the stator's. Default: two thirds of the subtransient reactance."""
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
    """The lowest power of the engine. Default: 0, and no limit in format 1."""
    max_power: Annotated[Watts, POSITIVE] | None = None
    """The highest power of the engine. Default: the rating, and no limit in format 1."""
    regulator: RegulatorSetting = None
    """`true`, `false` or its keys. Default: `true`, and `false` in format 1."""
    windings: Windings | None = None
    """Only with a `regulator`."""
    inertia: Duration = 2.0
    """The inertia constant H."""
    damping: Gain = derived()
    """The damper's power, in per unit, for each per unit of slip against the bus. Default: 30, or 0
    with a `regulator`, because the windings then do the damping."""
    resistance: OhmsOrPerUnit = derived()
    """Default: 0.03 pu. Per unit is on its `rating`."""
    inductance: Annotated[HenriesOrPerUnit, POSITIVE] = derived()
    """With a `regulator`, this is the subtransient inductance, by default 0.15 pu. Without one, the
    default is 0.2 pu."""
    reactance: Annotated[OhmsOrPerUnit, POSITIVE] | None = only_read()
    """At the system's frequency, in place of `inductance`."""

    def derive(self, system: System) -> None:
        line_voltage, omega_0 = system.voltage(self.bus), system.omega_0
        self.fill(regulator=Regulator(), min_power=0.0, max_power=self.rating)
        if self.regulator:
            self.fill(windings=Windings(), damping=0.0)
        self.fill(damping=30.0)
        ohms, reactance = line_voltage**2 / self.rating, 0.15 if self.regulator else 0.2
        self.to_si(omega_0, ohms)
        self.fill(resistance=0.03 * ohms, inductance=reactance * ohms / omega_0)
        if self.windings:
            self.windings.fill(leakage_reactance=2 / 3 * omega_0 * self.inductance / ohms)
        super().derive(system)

    def mistakes(self, system: System) -> Mistakes:
        yield from super().mistakes(system)
        least = -math.inf if self.min_power is None else self.min_power
        if least >= (self.max_power or math.inf):
            yield "min_power", "it must be below max_power; lower it"
        elif not least <= self.power <= (self.max_power or math.inf):
            yield "power", "it is outside min_power and max_power; change one of them"
        if windings := self.windings:
            ohms = system.voltage(self.bus) ** 2 / self.rating
            subtransient = system.omega_0 * self.inductance / ohms
            if not self.regulator:
                yield "windings", "they need a regulator for their field; add `regulator: true`"
            elif not subtransient <= windings.transient_reactance <= windings.d_reactance or (
                windings.q_reactance < subtransient
            ):
                yield (
                    "windings",
                    f"transient_reactance is {windings.transient_reactance:g} pu. It must be below "
                    f"d_reactance, and both it and q_reactance above the {subtransient:.3g} pu "
                    "of the machine's `inductance`, which is the subtransient one",
                )
            elif windings.leakage_reactance >= subtransient:
                yield (
                    "windings",
                    f"leakage_reactance is a part of the subtransient {subtransient:.3g} pu; "
                    "lower it",
                )
            elif min(windings.d_subtransient_time, windings.q_subtransient_time) < 50 * system.step:
                yield (
                    "windings",
                    "a subtransient time is under 50 steps; raise it, or shorten `step`",
                )

    def configure(self, state: "SourceState", system: System) -> None:
        super().configure(state, system)
        state.machine, state.p_set = True, self.power
        state.p_min = state.p_min if self.min_power is None else self.min_power
        state.p_max = self.max_power or state.p_max
        self._set_rotor(state, self.inertia, self.rating, system)
        if self.regulator and self.windings:
            state.regulated = True
            self._set_excitation(state["excitation"], self.regulator, self.windings, system)
        self._set_voltages(state, 1.0 if state.regulated else self.voltage, system)

    def _set_excitation(
        self, x: "Excitation", regulator: Regulator, windings: Windings, system: System
    ) -> None:
        subtransient = (
            system.omega_0 * self.inductance * self.rating / system.voltage(self.bus) ** 2
        )
        x["reference"]["target"] = self.voltage
        x["per_ampere"] = 1.5 * system.peak_voltage(self.bus) / self.rating
        x["d_drop"] = windings.d_reactance - windings.transient_reactance
        x["transient_drop"] = windings.transient_reactance - subtransient
        x["q_drop"] = windings.q_reactance - subtransient
        beyond_leakage = windings.transient_reactance - windings.leakage_reactance
        x["field_share"] = (subtransient - windings.leakage_reactance) / beyond_leakage
        x["damper_share"] = x["d_drop"] / beyond_leakage
        x["transient_rate"] = 1 / windings.transient_time
        x["d_rate"], x["q_rate"] = (
            1 / windings.d_subtransient_time,
            1 / windings.q_subtransient_time,
        )
        x["gain"], x["integral_gain"] = regulator.gain, regulator.gain / regulator.integral_time
        x["droop"], x["max_field"] = regulator.droop, regulator.max_field
        x["q_min"], x["q_max"] = regulator.min_reactive_power, regulator.max_reactive_power
