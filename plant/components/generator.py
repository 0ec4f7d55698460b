"""A synchronous machine: its keys, its rotor and governor, and its windings and regulator."""

import cmath
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Tag

from kappagrid.marks import GIVEN, Variable
from kappagrid.maths import clip, dq, maximum, minimum, where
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
from .device import Device, Moment
from .source import MOST_SLIP, Drive, Source
from .wiring import System

if TYPE_CHECKING:
    from ..kernel.state import SourceState

_SLIP_FILTER = 100.0
"""The corner, in rad/s, of the derivative that gives a machine's slip against its bus."""
_MEASURING_FILTER = 50.0
"""The corner, in rad/s, of the regulator's low-pass on voltage and reactive power."""
_LIMITER_GAIN = 0.1
"""The error that the regulator integrates for each per unit of reactive power beyond a limit."""
_UNLIMITED = 1e30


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
        state.machine, state.regulated = True, bool(self.regulator)
        state["voltage"]["target"] = self.voltage if self.regulator else 0.0
        self._set_voltages(state, 1.0 if self.regulator else self.voltage, system)

    def devices(self, system: System) -> list[Device]:
        keys = {
            "power": self.power,
            "min_power": -_UNLIMITED if self.min_power is None else self.min_power,
            "max_power": self.max_power or _UNLIMITED,
        }
        rotor = rotor_of(self, self.inertia, self.rating).model_copy(update=keys)
        if not self.regulator:
            return [rotor]
        reactance = system.omega_0 * self.inductance * self.rating / system.voltage(self.bus) ** 2
        wound = vars(rotor) | {"regulator": self.regulator, "windings": self.windings}
        return [_WoundRotor(**wound, reactance=reactance)]


def rotor_of(source: Source, inertia: float, rating: float) -> Drive:
    keys = {key: getattr(source, key) for key in ("name", "bus", "droop", "damping")}
    return _Rotor(**keys, governor_time=source.governor_time, inertia=inertia, rating=rating)


class _Rotor(Drive):
    """A constant voltage on a rotor with a damper term, and a first-order droop governor."""

    states = {"p_mechanical": 0.0, "angle_lag": 0.0, "dispatched": 0.0}
    state_meanings = {
        "p_mechanical": "The power of a generator's engine",
        "angle_lag": "The filtered angle against which a generator's rotor is damped",
    }
    marks = {"dispatched": GIVEN}
    """`dispatched` adds to the governor's set-point."""

    bus: str
    rating: float
    inertia: float
    droop: float
    governor_time: float
    damping: float
    power: float = 0.0
    min_power: float = -_UNLIMITED
    max_power: float = _UNLIMITED

    def _gain(self, system: System) -> float:
        """The governor's watts for each rad/s."""
        return self.rating / (self.droop * system.omega_0)

    def _governor(self, x: Any, now: Moment, system: System) -> tuple[Any, Any]:
        """The power that it asks of the engine, and what the engine can give of that.

        Off its bus there is no lower limit, which stands in for the friction that slows it.
        """
        asked = self.power + x.dispatched + self._gain(system) * (now.reference - x.speed)
        given = minimum(asked, self.max_power)
        return asked, where(now.closed, maximum(given, self.min_power), given)

    def _load_angle(self, x: Any, now: Moment, system: System) -> Any:
        return (x.rotor * now.v.conjugate()).imag * (1 / system.peak_voltage(self.bus))

    def _air_gap_power(self, x: Any, now: Moment, system: System) -> Any:
        return now.power

    def step(self, x: Any, now: Moment, system: System) -> Any:
        omega_0, braking = system.omega_0, self._air_gap_power(x, now, system)
        slip = _SLIP_FILTER * (self._load_angle(x, now, system) - x.angle_lag)
        x.angle_lag += now.h * slip
        braking += where(now.closed, self.damping * self.rating / omega_0 * slip, 0.0)
        given, most = self._governor(x, now, system)[1], MOST_SLIP * omega_0
        acceleration = omega_0 / (2 * self.inertia * self.rating)
        x.speed = clip(x.speed + now.h * acceleration * (x.p_mechanical - braking), -most, most)
        x.p_mechanical += now.h * (1 / self.governor_time) * (given - x.p_mechanical)

    def alarm(self, x: Any, now: Moment, system: System) -> Any:
        """Held at the limit of its speed, a rotor would give or take energy without end."""
        return now.closed & (abs(x.speed) >= MOST_SLIP * system.omega_0)

    def act(self, x: Any, now: Moment, system: System) -> Iterator[dict[str, Any]]:
        cause = "underspeed" if x.speed < 0 else "overspeed"
        yield {"open": self.name, "instant": True, "cause": cause}

    def _rest_field(self, x: Any, now: Moment, inner: complex, system: System) -> float:
        """Set the rotor's angle and fluxes. Returns the voltage's error, in per unit."""
        x.rotor = cmath.exp(1j * cmath.phase(inner))
        return float(abs(inner) - now.amplitude) / system.peak_voltage(self.bus)

    def _rest_engine(self, x: Any, now: Moment, inner: complex, system: System) -> None:
        x.p_mechanical = 1.5 * (inner * now.i.conjugate()).real
        x.angle_lag = self._load_angle(x, now, system)

    def steady_state(
        self, x: Any, now: Moment, inner: complex, omega: float, system: System
    ) -> complex:
        x.speed = omega - system.omega_0
        error = self._rest_field(x, now, inner, system)
        self._rest_engine(x, now, inner, system)
        surplus = x.p_mechanical - self._governor(x, now, system)[now.limited]
        return complex(error, surplus / self._gain(system) / system.omega_0)

    def take_over(self, x: Any, now: Moment, inner: complex, system: System) -> None:
        self._rest_engine(x, now, inner, system)
        x.dispatched = x.p_mechanical - self.power

    def idle(self, x: Any, now: Moment, system: System) -> complex:
        x.speed = now.reference + (self.power + x.dispatched) / self._gain(system)
        x.p_mechanical = x.angle_lag = 0.0
        return complex(x.rotor)

    def shortfall(self, x: Any, now: Moment, system: System) -> float:
        asked, given = self._governor(x, now, system)
        return float(asked - given)


class _WoundRotor(_Rotor):
    """With windings and a voltage regulator, in per unit. The rotor's q axis is the real one."""

    states = _Rotor.states | {
        "transient": 0.0,  # e'q
        "subtransient": 0j,  # e''q - j·e''d
        "integral": 0.0,
        "v_measured": 0.0,
        "q_measured": 0.0,
    }
    state_meanings = _Rotor.state_meanings | {
        "transient": "A generator's transient voltage, from the flux of its field",
        "integral": "The integrator of a generator's voltage regulator",
        "v_measured": "The voltage that a generator's regulator measures",
        "q_measured": "The reactive power that a generator's regulator measures",
    }
    marks = _Rotor.marks | {
        "subtransient": Variable("A generator's subtransient voltage, from the flux of its dampers")
    }

    regulator: Regulator
    windings: Windings
    reactance: float
    """X''."""

    def _terminals(self, now: Moment, system: System) -> tuple[Any, Any]:
        """Voltage and current, in the stationary frame."""
        volts = system.peak_voltage(self.bus)
        return now.v * (1 / volts), now.i * (1.5 * volts / self.rating)

    def _relative_speed(self, x: Any, system: System) -> Any:
        return 1.0 + x.speed * (1 / system.omega_0)

    def _air_gap_power(self, x: Any, now: Moment, system: System) -> Any:
        torque = (x.rotor * x.subtransient * now.i.conjugate()).real
        return 1.5 * system.peak_voltage(self.bus) * torque * self._relative_speed(x, system)

    def _errors(self, x: Any, now: Moment) -> tuple[Any, Any]:
        """The regulator's error, and what its integrator takes of it.

        Only the integrator feels the reactive limits, so the field is still forced in a fault.
        """
        regulator, q = self.regulator, x.q_measured
        error = now.voltage - x.v_measured - regulator.droop * q
        least, most = regulator.min_reactive_power - q, regulator.max_reactive_power - q
        return error, clip(error, _LIMITER_GAIN * least, _LIMITER_GAIN * most)

    def _field_voltage(self, x: Any, now: Moment) -> tuple[Any, Any]:
        """What the regulator asks for, and what the exciter can give of that."""
        asked = x.integral + self.regulator.gain * self._errors(x, now)[0]
        return asked, clip(asked, 0.0, self.regulator.max_field)

    def _regulate(self, x: Any, now: Moment, v: Any, i: Any) -> Any:
        """Returns the field voltage."""
        x.v_measured += now.h * _MEASURING_FILTER * (abs(v) - x.v_measured)
        x.q_measured += now.h * _MEASURING_FILTER * ((v * i.conjugate()).imag - x.q_measured)
        (asked, field), error = self._field_voltage(x, now), self._errors(x, now)[1]
        rise = now.h * (self.regulator.gain / self.regulator.integral_time) * error
        x.integral += where(error * (asked - field) <= 0.0, rise, 0.0)
        return field

    def step(self, x: Any, now: Moment, system: System) -> Any:
        super().step(x, now, system)
        windings, speed = self.windings, self._relative_speed(x, system)
        v, i = (vector * x.rotor.conjugate() for vector in self._terminals(now, system))
        field = self._regulate(x, now, where(now.closed, v, speed * x.subtransient), i)
        i_d, i_q = -i.imag, i.real
        d_drop = windings.d_reactance - windings.transient_reactance
        beyond_leakage = windings.transient_reactance - windings.leakage_reactance
        field_share = (self.reactance - windings.leakage_reactance) / beyond_leakage
        # The field and the d axis's damper share their flux, so each feels the other's current.
        damper = x.transient - x.subtransient.real
        damper -= (windings.transient_reactance - self.reactance) * i_d
        rise = field - x.transient - d_drop * i_d - d_drop / beyond_leakage * damper
        rise *= 1 / windings.transient_time
        on_q = -x.subtransient.imag - (windings.q_reactance - self.reactance) * i_q
        change = dq(
            1 / windings.d_subtransient_time * damper + field_share * rise,
            1 / windings.q_subtransient_time * on_q,
        )
        x.transient += now.h * rise
        x.subtransient += now.h * change
        # Without the flux's own change, the stator would have a negative resistance for DC.
        return speed * x.subtransient - 1j / system.omega_0 * change

    def _rest_field(self, x: Any, now: Moment, inner: complex, system: System) -> float:
        windings, (v, i) = self.windings, self._terminals(now, system)
        flux = inner / system.peak_voltage(self.bus) / self._relative_speed(x, system)
        behind_q = flux + 1j * (windings.q_reactance - self.reactance) * i
        x.rotor = cmath.exp(1j * cmath.phase(behind_q))
        x.subtransient, i_d = flux / x.rotor, -(i / x.rotor).imag
        x.v_measured, x.q_measured = abs(v), (v * i.conjugate()).imag
        x.transient = x.subtransient.real + (windings.transient_reactance - self.reactance) * i_d
        field = x.transient + (windings.d_reactance - windings.transient_reactance) * i_d
        errors = self._errors(x, now)
        x.integral = field - self.regulator.gain * errors[0]
        return float(errors[now.limited])

    def idle(self, x: Any, now: Moment, system: System) -> complex:
        inner = now.voltage * super().idle(x, now, system)
        now.v, now.i = inner * system.peak_voltage(self.bus), 0j
        self._rest_field(x, now, now.v, system)
        return complex(inner)

    def is_beyond_limit(self, x: Any, now: Moment) -> bool:
        asked, field = self._field_voltage(x, now)
        return bool(asked != field)
