"""A two-winding transformer: a three-phase one of any vector group, or a single-phase unit."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from kappagrid.scenarios.schema.base import (
    POSITIVE,
    Angle,
    Factor,
    Fraction,
    Model,
    Name,
    Number,
    PerPhase,
    PerUnit,
    SignedPerUnit,
    VoltAmperes,
    per_phase,
)
from kappagrid.scenarios.schema.base import between as within
from kappagrid.scenarios.schema.network import Conductors, GroundingSetting

from .base import Equivalent, Mistakes, Series
from .wiring import GROUND, PHASORS, Branch, Core, Node, System, Terminals, Wiring, between

_GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)(\d{0,2})")
_DELTA = ("ab", "bc", "ca")


def _check_group(text: str) -> str:
    if not (match := _GROUP.fullmatch(text.strip().lower())):
        raise ValueError(f"'{text[:20]}' is no vector group; write one such as Dyn11 or YNd5")
    first, second, hour = match.groups()
    is_odd = (first[0] == "y") != (second[0] == "y")
    if not hour or int(hour) > 11 or int(hour) % 2 != is_odd:
        hours = ", ".join(map(str, range(is_odd, 12, 2)))
        raise ValueError(f"'{text}' needs one of the clock numbers {hours} at its end")
    return f"{first.upper()}{second}{int(hour)}"


def _check_step(step: float) -> float:
    if abs(step) > 0.2:
        raise ValueError(
            f"{step:g} is {step:.0%} for each step; write `{step:g} %` if you mean that"
        )
    return step


def _check_winding(letters: str) -> str:
    if len(letters) != 2:
        raise ValueError("a winding lies between two conductors; write such as `an` or `ab`")
    return letters


_Winding = Annotated[Conductors, AfterValidator(_check_winding)]


def _nominal(ends: str) -> complex:
    """The voltage between two conductors, in per unit of a phase's."""
    return PHASORS[ends[0]] - PHASORS[ends[1]]


class Magnetising(Model):
    """The core of each limb, in per unit of the rating and of the `to` bus's voltage."""

    current: Annotated[PerUnit, POSITIVE, within(0, 1)] = 0.005
    """The whole no-load current."""
    loss: PerUnit = 0.001
    """The no-load loss."""
    position: Fraction = 0.5
    """The share of the leakage impedance that lies between the `from` bus and the core."""
    knee: Annotated[PerUnit, within(0.5, 3)] | None = None
    """The flux at which it saturates, such as 1.2. Left out, it never does."""
    saturated_reactance: Annotated[PerUnit, POSITIVE] = 0.2
    """The core's own reactance beyond the knee."""
    residual_flux: PerPhase[Annotated[SignedPerUnit, within(-1.5, 1.5)]] = 0.0
    """The flux in each limb at the moment when the breaker closes."""

    @model_validator(mode="after")
    def _is_a_core(self) -> Self:
        if self.loss > self.current:
            raise ValueError("`loss` is a part of `current`, and cannot be larger; lower it")
        if self.knee and not 0 < self.susceptance < 1 / self.saturated_reactance:
            raise ValueError(
                "to saturate, `current` must be above `loss` and below 1/saturated_reactance"
            )
        return self

    @property
    def susceptance(self) -> float:
        return math.sqrt(self.current**2 - self.loss**2)


class _Side(NamedTuple):
    windings: list[Terminals]
    phasors: list[complex]
    """Each winding's nominal peak voltage."""
    neutral: Node | None
    """What its star is joined to, if anything."""


class Transformer(Series):
    """A two-winding transformer between the nominal voltages of its buses."""

    largest_per_unit = {"reactance": 0.5, "resistance": 0.3}
    settable = ("tap",)
    isolates = True

    start: Name = Field(alias="from")
    """The bus of the winding that is named first in `connection`."""
    rating: VoltAmperes
    reactance: Annotated[PerUnit, POSITIVE] = 0.04
    """Leakage reactance on `rating` and the voltage of the `to` bus."""
    resistance: PerUnit = 0.01
    """Winding resistance on the same base."""
    connection: Annotated[str, AfterValidator(_check_group)] | None = None
    """Such as `YNd5` or `Yzn11`. The `to` side lags by 30° for each hour. Default: `Dyn11`."""
    conductors: _Winding | None = None
    """Makes it a single-phase unit, with its `from` winding between these two: `an` or `ab`."""
    to_conductors: _Winding | None = None
    """The two conductors of a single-phase unit's `to` winding. Default: the same as
    `conductors`."""
    ratio: Factor = 1.0
    """The `to` side's no-load voltage in per unit, when the `from` side is at 1 and `tap` is 0."""
    tap: PerPhase[Number] | None = None
    """By how many steps the tap changer raises that voltage, for all limbs or for each."""
    tap_step: Annotated[SignedPerUnit, AfterValidator(_check_step)] | None = None
    """The change in voltage for one step. Default with a `tap`: 0.625 %."""
    phase_shift: Angle | None = None
    """By how much the `to` side lags, on top of the clock number."""
    from_grounding: GroundingSetting = None
    """An impedance from that side's star to the ground. Left out, the star of an `N` winding is on
    the bus's neutral."""
    to_grounding: GroundingSetting = None
    """As `from_grounding`, for the `to` side."""
    zero_sequence: Annotated[PerUnit, POSITIVE] | None = None
    """The impedance of a zigzag winding or of a three-limb core to zero-sequence current."""
    magnetising: Magnetising | None = None
    """Left out, it draws nothing at no load. `{}` gives the defaults."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of the two sides: `d`, `y`, `yn`, `z` or `zn`. A single-phase unit has none."""
        match = _GROUP.fullmatch((self.connection or "dyn11").lower())
        return match.groups()[:2] if match and not self.conductors else ()

    @property
    def clock_number(self) -> int:
        return int(re.sub(r"\D", "", self.connection or "0"))

    @property
    def ratios(self) -> list[float]:
        """The ratio of each limb, with its tap."""
        return [self.ratio * (1 + n * (self.tap_step or 0)) for n in per_phase(self.tap or 0.0)]

    @property
    def _groundings(self) -> tuple[GroundingSetting, GroundingSetting]:
        return self.from_grounding, self.to_grounding

    def brings(self) -> dict[str, str]:
        ends = self.conductors or "abc", self.to_conductors or self.conductors or "abc"
        return {
            bus: letters.replace("n", "") for bus, letters in zip(self.buses, ends, strict=True)
        }

    def grounds(self) -> tuple[str, ...]:
        if self.conductors:
            return (self.end,) if "n" in (self.to_conductors or self.conductors) else ()
        sides = zip(self.buses, self.kinds, self._groundings, strict=True)
        return tuple(bus for bus, kind, grounding in sides if "n" in kind and grounding is None)

    def derive(self, system: System) -> None:
        for grounding in (given for given in self._groundings if given):
            grounding.to_si(system.omega_0, None)
        self.fill(connection=None if self.conductors else "Dyn11")
        self.fill(tap_step=None if self.tap is None else 0.00625)

    def mistakes(self, system: System) -> Mistakes:
        yield from super().mistakes(system)
        if min(self.ratios) <= 0:
            yield "tap", "it takes the ratio to zero or below; check it and `tap_step`"
        if self.conductors:
            keys = "connection", "phase_shift", "from_grounding", "to_grounding", "zero_sequence"
            for key in (key for key in keys if getattr(self, key) is not None):
                yield key, "a single-phase unit has none; remove it, or remove `conductors`"
            flux = self.magnetising and self.magnetising.residual_flux
            for key, value in (("tap", self.tap), ("magnetising", flux)):
                if isinstance(value, tuple):
                    yield key, "a single-phase unit has one limb; give one value, not three"
            return
        if self.to_conductors:
            yield "to_conductors", "it goes with `conductors`; add that"
        for side, kind, grounding in zip(("from", "to"), self.kinds, self._groundings, strict=True):
            if grounding is not None and ("n" not in kind or grounding is False):
                fix = "an N in `connection` grounds a star, and this key gives the impedance"
                yield f"{side}_grounding", f"it does not agree with {self.connection}; {fix}"
        if self.zero_sequence and not any("n" in kind for kind in self.kinds):
            yield "zero_sequence", f"{self.connection} passes no such current; remove it"

    def is_balanced(self, system: System) -> bool:
        return not self.conductors and len(set(self.ratios)) == 1

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent:
        """The first single-phase unit of a bank stands for them all, and the others are open."""
        done, values = [], dict[str, object]()
        units = [unit for unit in bank if unit.conductors] if self.conductors else [self]
        if self.conductors:
            done.append("single-phase transformers and their banks are three-phase ones")
            values = self._as_three_phase(units)
        elif not self.is_balanced(system):
            done.append("the limbs' taps are averaged")
            values = {"tap": sum(per_phase(self.tap or 0.0)) / 3}
        if self.magnetising and self.magnetising.knee:
            done.append("cores do not saturate")
        if not done:
            return Equivalent(self)
        values["magnetising"] = _linear_core(units)
        return Equivalent(self.model_copy(update=values), " and ".join(done))

    def _as_three_phase(self, units: Sequence[Self]) -> dict[str, object]:
        """With the copper loss that the units have under a balanced load."""
        admittances: dict[frozenset[str], complex] = {}
        for unit in units:
            winding = frozenset(unit.to_conductors or unit.conductors or "")
            admittance = unit.rating / complex(unit.resistance, unit.reactance)
            admittances[winding] = admittances.get(winding, 0) + admittance
        count, rating = len(admittances), sum(unit.rating for unit in units)
        # Each winding of an open delta carries a whole line current, which is 1/√3 of the power.
        is_open_delta = count == 2 and not any("n" in winding for winding in admittances)
        z = rating * sum(1 / y for y in admittances.values()) / (3 if is_open_delta else count**2)
        hour = round(-cmath.phase(self.no_load_ratio()) * 6 / math.pi) % 12
        return {
            "connection": f"{'D' if hour % 2 else 'YN'}yn{hour}",
            "rating": rating,
            "resistance": z.real,
            "reactance": z.imag,
            "ratio": sum(unit.ratios[0] for unit in units) / len(units),
            "connected": self.connected and self is units[0],
        } | dict.fromkeys(("conductors", "to_conductors", "tap"))

    def no_load_ratio(self) -> complex:
        angle = -math.pi / 6 * self.clock_number - (self.phase_shift or 0)
        if self.conductors:
            ends = self.conductors, self.to_conductors or self.conductors
            angle = cmath.phase(_nominal(ends[0]) / _nominal(ends[1]))
        return cmath.rect(sum(self.ratios) / 3, angle)

    def wire(self, wiring: Wiring) -> None:
        """Each limb is its leakage impedance on the `to` side, driven by the other winding."""
        near, far = self._units(wiring) if self.conductors else self._sides(wiring)
        count, volts = len(far.windings), abs(far.phasors[0])
        ohms = count * volts**2 / 2 / self.rating
        leakage = self.resistance * ohms, self.reactance * ohms / wiring.system.omega_0
        turn = 1 if self.conductors else cmath.exp(1j * math.pi / 6 * self.clock_number)
        driving = []
        for limb in range(count):
            gains = [far.phasors[limb] / turn / phasor for phasor in near.phasors]
            n = max(range(count), key=lambda k: abs(gains[k].real))
            gain = math.copysign(abs(gains[n]), 1 if self.conductors else gains[n].real)
            driving.append(_times(gain * self.ratios[limb], near.windings[n]))
        driven = [_times(-1, winding) for winding in far.windings]
        if self.magnetising:
            coils = self._add_core(wiring, self.magnetising, (driving, driven), leakage, volts)
        else:
            limbs = zip(driven, driving, strict=True)
            coils = wiring.add_poles([Branch(one + other, *leakage) for one, other in limbs])
        wiring.rated = coils, 2 * self.rating / (count * volts)
        if not self.conductors:
            self._add_zero_sequence(wiring, (near, far))
        if self.phase_shift:
            self._add_shifter(wiring, self.phase_shift)
        for letter in sorted(self.brings()[self.end]):
            wiring.record_drawn(f"i{letter}", Node(self.end, letter), -1)
        for letter in sorted(self.brings()[self.start]):
            wiring.record_drawn(f"from_i{letter}", Node(self.start, letter))

    def _units(self, wiring: Wiring) -> list[_Side]:
        assert self.conductors
        ends = self.conductors, self.to_conductors or self.conductors
        return [
            _Side(
                [between(wiring.node(bus, letters[0]), wiring.node(bus, letters[1]))],
                [wiring.system.peak_voltage(bus) * _nominal(letters)],
                None,
            )
            for bus, letters in zip(self.buses, ends, strict=True)
        ]

    def _sides(self, wiring: Wiring) -> list[_Side]:
        """A zigzag acts as a delta, but for the zero sequence. So do two floating stars."""
        deltas = [kind[0] != "y" for kind in self.kinds]
        if all(kind == "y" for kind in self.kinds):
            deltas = [True, True]
        sides = []
        for n, (bus, kind) in enumerate(zip(self.buses, self.kinds, strict=True)):
            nodes = dict(zip("abc", wiring.phases(bus), strict=True))
            if self.phase_shift and not n:
                nodes = {letter: wiring.inner_node(bus, f"shifted {letter}") for letter in "abc"}
            star = wiring.inner_node(bus, "star")
            if "n" in kind and not self._groundings[n]:
                star = wiring.node(bus, "n")
            ends = _DELTA if deltas[n] else ("an", "bn", "cn")
            nodes["n"] = star
            sides.append(
                _Side(
                    [between(nodes[one], nodes[other]) for one, other in map(tuple, ends)],
                    [wiring.system.peak_voltage(bus) * _nominal(letters) for letters in ends],
                    star if "n" in kind else None,
                )
            )
        return sides

    def _add_zero_sequence(self, wiring: Wiring, sides: tuple[_Side, _Side]) -> None:
        """The stars' groundings, and the path through a zigzag or through a core's tank."""
        system, leakage = wiring.system, complex(self.resistance, self.reactance)
        has_zigzag = "zn" in self.kinds
        last_star = max((n for n, side in enumerate(sides) if side.neutral), default=None)
        for n, (bus, side) in enumerate(zip(self.buses, sides, strict=True)):
            if side.neutral is None:
                continue
            if grounding := self._groundings[n]:
                impedance = grounding.resistance, grounding.inductance
                wiring.add([Branch(between(side.neutral, GROUND), *impedance)])
            is_path = self.kinds[n] == "zn" if has_zigzag else self.zero_sequence and n == last_star
            if is_path:
                z = leakage * (self.zero_sequence or abs(leakage)) / abs(leakage)
                z *= system.voltage(bus) ** 2 / self.rating / 3
                mean = [(node, 1 / 3) for node in wiring.phases(bus)]
                wiring.add([Branch([*mean, (side.neutral, -1)], z.real, z.imag / system.omega_0)])

    def _add_shifter(self, wiring: Wiring, lag: float) -> None:
        """An ideal stage that turns the space vector back, and passes the zero sequence."""
        branches = []
        for letter in "abc":
            turned = PHASORS[letter] * cmath.exp(-1j * lag)
            weights = [
                (node, (1 + 2 * (turned / PHASORS[node.name]).real) / 3)
                for node in wiring.phases(self.start)
            ]
            shifted = wiring.inner_node(self.start, f"shifted {letter}")
            branches.append(Branch([(shifted, -1), *weights]))
        wiring.add(branches)

    def _add_core(
        self,
        wiring: Wiring,
        core: Magnetising,
        windings: tuple[list[Terminals], list[Terminals]],
        leakage: tuple[float, float],
        volts: float,
    ) -> range:
        """A T circuit, with a node for each limb's voltage. Returns its larger series arms."""
        count, omega_0 = len(windings[0]), wiring.system.omega_0
        ohms = count * volts**2 / 2 / self.rating
        limbs = [[(wiring.inner_node(self.end, f"limb {n}"), 1.0)] for n in range(count)]
        needs: list[tuple[int, ...]] = [(n,) for n in range(count)]

        def arms(ends: list[Terminals], sign: float, share: float) -> list[Branch]:
            impedance = share * leakage[0], share * leakage[1]
            pairs = zip(limbs, ends, strict=True)
            return [Branch(_times(sign, limb) + winding, *impedance) for limb, winding in pairs]

        near = wiring.add_poles(arms(windings[0], -1, core.position))
        far = wiring.add(arms(windings[1], 1, 1 - core.position), needs)
        if core.loss:
            wiring.add([Branch(limb, ohms / core.loss) for limb in limbs], needs)
        if core.susceptance:
            inductance = ohms / core.susceptance / omega_0
            coils = wiring.add([Branch(limb, 0, inductance) for limb in limbs], needs)
            wiring.magnetising, at_rated_flux = coils, volts / omega_0 / inductance
            for coil, flux in zip(coils, per_phase(core.residual_flux), strict=False):
                wiring.currents_at_closing[coil] = flux * at_rated_flux
            if core.knee:
                beyond = ohms / omega_0 / (1 / core.saturated_reactance - core.susceptance)
                spare = [Branch(limb, 0, beyond, present=False) for limb in limbs]
                for pair in zip(coils, wiring.add(spare, needs), strict=True):
                    wiring.cores.append(Core(*pair, core.knee * at_rated_flux))
        return near if core.position >= 0.5 else far


def _linear_core(units: Sequence[Transformer]) -> Magnetising | None:
    """One that draws what all of theirs do below the knee, on the sum of their ratings."""
    rating = sum(unit.rating for unit in units)
    cores = [(unit.magnetising, unit.rating / rating) for unit in units if unit.magnetising]
    drawn = sum(share * complex(core.loss, core.susceptance) for core, share in cores)
    values = {"current": abs(drawn), "loss": drawn.real, "knee": None}
    return cores[0][0].model_copy(update=values) if cores else None


def _times(gain: float, terminals: Terminals) -> Terminals:
    return [(node, gain * weight) for node, weight in terminals]
