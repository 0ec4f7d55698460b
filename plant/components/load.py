"""A static load, which may follow a profile, or hold its power or its current."""

import math
import re
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema, model_validator

from kappagrid.maths import logical_not, maximum, where
from kappagrid.scenarios import units
from kappagrid.scenarios.schema.base import (
    ANY_CASE,
    NOT_NEGATIVE,
    POSITIVE,
    Duration,
    Farads,
    Henries,
    Name,
    Ohms,
    PerPhase,
    Phases,
    Vars,
    Volts,
    Watts,
    per_phase,
    unset,
)
from kappagrid.scenarios.schema.datasheet import (
    Datasheet,
    only_read,
)
from kappagrid.scenarios.schema.profile import Profile, as_multiplier
from kappagrid.scenarios.tables.series import TimeSeries

from .base import Component, Equivalent, Mistakes, Regulation, missing_conductors
from .device import Device, Moment
from .wiring import GROUND, PHASORS, Branch, Demand, System, Wiring, between

_NEXT = {"a": "b", "b": "c", "c": "a"}
_LEAST_POWER_FACTOR = 0.1
"""Below it the energy in L or C swamps the active power, so a load follows its voltage instead."""
_LOWEST_LEVEL = 0.7**2
"""Below 0.7 pu a load that holds its power or current becomes a constant impedance."""
_RESTART_LEVEL = 0.72**2
"""A load that has been below 0.7 pu starts anew from its nominal impedance at this voltage."""
_DEAD_LEVEL = 0.3**2
_LEAST_STARVED = 0.02
"""In response times. A shorter dip, as at a switching, has not moved the load's level."""
_RESTART_POINTS = 9
"""After so many of the meters' points, the mean over half a cycle has none from before."""
_LONG_AGO = -1e30
_SERIES = "resistance", "inductance", "capacitance"
_Elements = tuple[float, float, float]


def _impedance(leg: _Elements, omega_0: float) -> complex:
    return complex(leg[0], omega_0 * leg[1] - 1 / (omega_0 * leg[2]))


def _signed_power_factor(value: object) -> float:
    """Negative where it leads. A typed sign is refused, as makers differ on what it means."""
    word = re.fullmatch(
        r"(.*?)\s*(lag(?:ging)?|ind(?:uctive)?|(lead(?:ing)?|cap(?:acitive)?))\.?",
        str(value).strip(),
        re.IGNORECASE,
    )
    if not 0 < (size := units.parse(word[1] if word else value, "pu")) <= 1:
        raise ValueError(
            f"must be above 0 and at most 1, not {value}; write as in `0.9` or `0.9 leading`"
        )
    return -size if word and word[3] else size


_PowerFactor = Annotated[
    float,
    BeforeValidator(_signed_power_factor),
    WithJsonSchema({"type": ["number", "string"], "x-unit": ""}),
]


class Load(Component, Datasheet):
    """A series R, L and C in each phase, given directly or by the power at nominal voltage."""

    bus: Name
    resistance: PerPhase[Ohms] | None = None
    inductance: PerPhase[Henries] | None = None
    reactance: PerPhase[Ohms] | None = only_read()
    """At the system's frequency, in place of `inductance`."""
    capacitance: PerPhase[Annotated[Farads, POSITIVE]] | None = None
    power: PerPhase[Annotated[Watts, NOT_NEGATIVE]] | None = None
    """The active power at nominal voltage: the total, or a list with that of each phase."""
    reactive_power: PerPhase[Vars] | None = None
    """The reactive power, as a total or for each phase. Negative is capacitive."""
    power_factor: _PowerFactor | None = only_read()
    """In place of `reactive_power`: `0.9` is inductive, and `0.9 leading` is capacitive."""
    voltage: Volts | None = None
    """The RMS voltage across each phase or leg at which it draws that power. Default: nominal."""
    phases: Phases = unset()
    """The phases that it is on. Default: all that its bus has. In a delta, `a` is the leg from a to
    b."""
    connection: Annotated[Literal["grounded", "neutral", "floating", "delta"], ANY_CASE] = unset()
    """A star on the ground, on the neutral or floating, or a delta. Default: `neutral` where its
    bus has that conductor, and otherwise `grounded`."""
    constant_power: bool = False
    """Hold the power whatever the voltage, down to 0.7 pu."""
    constant_current: bool = False
    """Hold the current whatever the voltage, down to 0.7 pu."""
    each_phase: bool = False
    """Hold the power or current of each phase by itself, and not only their sum."""
    response_time: Duration = 0.02
    """With `constant_power` or `constant_current`: the time constant with which the load corrects
    itself after a change in voltage."""
    profile: Profile | None = None
    """A multiplier over time, or the active power itself: a table, or `[time, value]` pairs."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        elements = any(getattr(self, key) is not None for key in (*_SERIES, "reactance"))
        if self.profile and self.profile.unit == "W" and not elements:
            self.fill(power=float(self.profile.values.max()) or 1.0)
        if self.power_factor is not None:
            if self.power is None or self.reactive_power is not None:
                raise ValueError("`power_factor` goes with `power`, in place of `reactive_power`")
            ratio = math.sqrt(1 - self.power_factor**2) / self.power_factor
            each = tuple(ratio * watts for watts in per_phase(self.power))
            self.fill(reactive_power=each if isinstance(self.power, tuple) else each[0])
            vars(self)["power_factor"] = None
        if elements == ((self.power, self.reactive_power) != (None, None)):
            raise ValueError(
                "give either resistance, inductance and capacitance, or power and reactive_power"
            )
        if self.constant_power and self.constant_current:
            raise ValueError("give constant_power or constant_current, not both")
        if elements and self.voltage:
            raise ValueError("`voltage` goes with power and reactive_power; remove it")
        if self.each_phase and not (self.constant_power or self.constant_current):
            raise ValueError("`each_phase` goes with constant_power or constant_current; remove it")
        return self

    def derive(self, system: System) -> None:
        self.to_si(system.omega_0, None)
        has = system.conductors(self.bus)
        self.fill(connection="neutral" if "n" in has else "grounded")
        is_delta = self.connection == "delta"
        served = [p for p in "abc" if p in has and (_NEXT[p] in has or not is_delta)]
        self.fill(phases="".join(served) or "abc")
        if self.profile and self.profile.unit == "W" and (watts := self.demanded(system)):
            vars(self)["profile"] = as_multiplier(self.profile, watts)

    def demanded(self, system: System) -> float:
        """The active power at its bus's nominal voltage, or at its own `voltage`."""
        if isinstance(self.power, float):
            return self.power
        impedances = [_impedance(leg, system.omega_0) for leg in self._legs(system) if leg]
        return sum((self.rated_voltage(system) ** 2 / z).real for z in impedances if z)

    def mistakes(self, system: System) -> Mistakes:
        far = [_NEXT[p] for p in self.phases if self.connection == "delta"]
        if text := missing_conductors(system, self.bus, "".join(sorted({*self.phases, *far}))):
            yield "phases", text
        if self.connection == "floating" and len(self.phases) < 2:
            yield "connection", "one phase with a floating star draws nothing; choose another"
        if self.profile and self.profile.unit == "W":
            yield "profile", "it is in watts, but the load draws none; remove or raise `power`"
        if (0, 0, math.inf) in self._legs(system):
            yield "", "it is a short circuit; give it an impedance, or use a fault"
        for key in ("power", "reactive_power"):
            values = getattr(self, key) if isinstance(getattr(self, key), tuple) else (0, 0, 0)
            lost = [p for p, v in zip("abc", values, strict=True) if v and p not in self.phases]
            if lost and (text := missing_conductors(system, self.bus, "".join(lost))):
                yield key, text

    def is_balanced(self, system: System) -> bool:
        return len(set(self._legs(system))) == 1

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent:
        """Three equal legs that draw the same in all, and hold only their sum."""
        if self.is_balanced(system) and not self.each_phase:
            return Equivalent(self)
        legs = {p: leg for p, leg in zip("abc", self._legs(system), strict=True) if leg}
        values: dict[str, object] = {"phases": "abc", "each_phase": False}
        if legs:
            values |= self._equal_legs(legs, system.omega_0)
        done = "loads are spread over the phases" if legs else None
        return Equivalent(self.model_copy(update=values), done)

    def _equal_legs(self, legs: dict[str, _Elements], omega_0: float) -> dict[str, object]:
        each = {p: 1 / (_impedance(leg, omega_0) or 1e-30) for p, leg in legs.items()}
        total = drawn = sum(each.values())
        if self.connection == "floating" and total:
            star = sum(y * PHASORS[p] for p, y in each.items()) / total
            drawn = sum(y * abs(PHASORS[p] - star) ** 2 for p, y in each.items())
            # A load that holds its power makes up for the shift of its star.
            drawn *= abs(total / (drawn or 1)) ** (1 - self._exponent / 2)
        if abs(drawn) <= 1e-12 * max(map(abs, each.values())):
            return dict.fromkeys(_SERIES) | {"power": 0.0, "reactive_power": None}
        z = 3 / drawn
        elements = max(z.real, 0.0), max(z.imag, 0.0) / omega_0, max(-z.imag, 0.0) * omega_0
        if len({*legs.values()}) == 1:
            # Equal legs keep their resonance.
            resistance, inductance, capacitance = next(iter(legs.values()))
            size = abs(z * next(iter(each.values())))
            elements = size * resistance, size * inductance, size / capacitance
        series = *elements[:2], 1 / elements[2] if elements[2] else None
        return dict(zip(_SERIES, series, strict=True)) | {"power": None, "reactive_power": None}

    @property
    def _exponent(self) -> int:
        return 0 if self.constant_power else 1 if self.constant_current else 2

    def rated_voltage(self, system: System) -> float:
        """RMS, across each phase or leg."""
        is_delta = self.connection == "delta"
        return self.voltage or system.voltage(self.bus) / (1 if is_delta else math.sqrt(3))

    def _legs(self, system: System) -> list[_Elements | None]:
        """Each phase's series R, L and C, or None where it draws nothing."""
        return [self._leg(p, system) if "abc"[p] in self.phases else None for p in range(3)]

    def _leg(self, p: int, system: System) -> _Elements | None:
        if self.power is None and self.reactive_power is None:
            return (
                per_phase(self.resistance or 0.0)[p],
                per_phase(self.inductance or 0.0)[p],
                per_phase(self.capacitance or math.inf)[p],
            )
        active, reactive = (
            value[p] if isinstance(value, tuple) else (value or 0.0) / len(self.phases)
            for value in (self.power, self.reactive_power)
        )
        if not active and not reactive:
            return None
        z = self.rated_voltage(system) ** 2 / complex(active, -reactive)
        if z.imag < 0:
            return z.real, 0.0, -1 / (system.omega_0 * z.imag)
        return z.real, z.imag / system.omega_0, math.inf

    def wire(self, wiring: Wiring) -> None:
        bus, legs = self.bus, self._legs(wiring.system)
        stars = {"neutral": wiring.node(bus, "n"), "floating": wiring.inner_node(bus, "star")}
        branches = []
        for letter, leg in zip("abc", legs, strict=True):
            far = stars.get(self.connection, GROUND)
            far = wiring.node(bus, _NEXT[letter]) if self.connection == "delta" else far
            terminals = between(wiring.node(bus, letter), far)
            branches.append(Branch(terminals, *(leg or (1.0, 0.0, math.inf)), present=bool(leg)))
        wiring.record("abc", wiring.add_poles(branches))
        if self.constant_power or self.constant_current or self.profile:
            sets = self._varying(legs, wiring.system)
            wiring.demands += [self._demand(branches, legs, wiring.system) for branches in sets]

    def _varying(self, legs: list[_Elements | None], system: System) -> list[range]:
        """The branches that vary together."""
        if self.each_phase or system.conductors(self.bus)[:3] != "abc":
            return [range(p, p + 1) for p in range(3) if legs[p]]
        return [range(3)]

    def _demand(self, branches: range, legs: list[_Elements | None], system: System) -> Demand:
        volts, omega_0 = self.rated_voltage(system), system.omega_0
        impedances = [
            _impedance(leg, omega_0) for leg in legs[branches.start : branches.stop] if leg
        ]
        powers = [volts**2 * (1 / z) for z in impedances if z]
        watts = sum(power.real for power in powers)
        return Demand(
            branches=branches,
            profile=self.profile or TimeSeries.constant(1, "pu"),
            watts=watts if watts >= _LEAST_POWER_FACTOR * sum(map(abs, powers)) else 0.0,
            volts=volts,
        )

    def devices(self, system: System) -> list[Device]:
        if not (self.constant_power or self.constant_current):
            return []
        rate = -math.expm1(-system.step / self.response_time) / system.step
        return [
            _Holding(
                name=self.name,
                demand=n,
                of_current=self.constant_current,
                is_single=len(branches) == 1,
                rate=rate,
            )
            for n, branches in enumerate(self._varying(self._legs(system), system))
        ]


class _Holding(Regulation):
    """Divides the current by what the nominal impedance draws, or by the root of that."""

    states = {
        "level": 1.0,  # what the nominal branches draw, low-passed
        "starved": 0.0,  # for how many response times its voltage has been too low
        "last_square": 0.0,  # its voltage squared, a step ago
        "restarts_until": _LONG_AGO,  # a point of the meters
    }
    state_meanings = {"level": "The filtered power or current by which a load holds its demand"}
    marks = dict.fromkeys(("starved", "last_square", "restarts_until"))

    of_current: bool
    is_single: bool
    rate: float
    """Of its low-pass, in 1/s."""

    @property
    def alike(self) -> Hashable:
        return self.of_current, self.is_single, self.rate

    def factor(self, level: Any) -> Any:
        held = maximum(level, _LOWEST_LEVEL)
        return 1 / (held**0.5 if self.of_current else held)

    def at_rest(self, level: float, square: float) -> dict[str, float]:
        return {"level": level, "starved": square < _LOWEST_LEVEL, "restarts_until": _LONG_AGO}

    def step(self, x: Any, now: Moment, system: System) -> Any:
        # Under unbalance the power ripples up to twice its mean, so the mean is taken.
        measured = now.mean if self.is_single else where(now.distorted, now.mean, now.present)
        square, share = maximum(measured.imag, 0.5 * now.present.imag), now.h * self.rate
        was_dead = (x.last_square < _DEAD_LEVEL) & (now.present.imag > _RESTART_LEVEL)
        is_fed = square > _RESTART_LEVEL
        restarts = is_fed & (x.starved > _LEAST_STARVED)
        x.last_square, level = now.present.imag, where(restarts & was_dead, 1.0, x.level)
        x.restarts_until = where(restarts, now.points + _RESTART_POINTS, x.restarts_until)
        follows = logical_not(now.points < x.restarts_until)
        starves = follows & (square < _LOWEST_LEVEL)
        x.starved = where(is_fed, 0.0, x.starved + where(starves, share, 0.0))
        # Cutting a current that flows within one step would raise a spike on the line's inductance.
        returning = system.omega_0 * now.h * (1.0 - level)
        x.level = level + where(follows, share * (measured.real - level), returning)
        if self.is_single:
            x.level, x.starved = (where(now.closed, state, 1.0) for state in (x.level, x.starved))
        return self.factor(x.level)
