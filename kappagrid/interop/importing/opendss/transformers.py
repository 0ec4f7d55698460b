"""Transformers. OpenDSS has all impedances on the first winding's rating and the tapped voltages,
and the core at the terminals of the second winding.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from kappagrid.plant.components.wiring import PHASORS

from .circuit import Complexes, Element
from .layout import End, Layout, joining
from .lines import written

_LEAST_REACTANCE = 1e-9
_MOST_ANTIFLOAT = 100


class Side(NamedTuple):
    limbs: list[tuple[End, End]]
    volts: float
    """Rated, across each limb."""
    tap: float = 1.0
    tap_step: float = 0.0


def add_transformer(layout: Layout, element: Element) -> None:
    is_open = all(all(terminal.opened[: element.phases]) for terminal in element.terminals)
    sides = [_side(layout, element, n, is_open) for n in range(len(element.windings))]
    builder = _Builder(layout, element, element.enabled and not is_open)
    leakage = _leakage(element, layout.circuit.frequency)
    if abs(element.number("ppm_antifloat")) > _MOST_ANTIFLOAT:
        layout.note("the reactors of `ppm_antifloat`", element, moves_voltages=True)
    if len(sides) == 2:
        builder.pair(element.label, sides[0], sides[1], leakage[0, 0], has_core=True)
        return
    first = leakage[0, 1]
    arms = [first, *(np.diag(leakage) - first)]
    if len(sides) == 3 and all(z.real >= 0 and z.imag > 0 for z in arms):
        builder.star(sides, arms)
    elif len(sides) <= 4 and _least(leakage.imag) > 0:
        builder.coupled(sides, leakage)
    else:
        text = "left out, as it has over four windings, or reactances that no transformer has"
        layout.note(text, element, moves_voltages=True)


def _least(matrix: Any) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def _leakage(element: Element, frequency: float) -> Complexes:
    """Among the later windings in per unit, with the first one shorted."""
    count = len(element.windings)
    shorted = np.zeros((count, count), complex)
    percent = np.array(element.numbers("xscarray")) * frequency / element.number("basefreq")
    shorted[np.triu_indices(count, 1)] = 0.01j * percent
    resistances = np.array([winding.resistance for winding in element.windings])
    shorted += shorted.T + (resistances[:, None] + resistances) * (1 - np.eye(count))
    return (shorted[0, 1:, None] + shorted[0, 1:] - shorted[1:, 1:]) / 2


def _side(layout: Layout, element: Element, number: int, is_open: bool) -> Side:
    winding, count = element.windings[number], element.phases
    ends = layout.ends(element, number, with_openings=not is_open)
    if winding.grounding is not None and not winding.is_delta and element.enabled:
        layout.ground(f"{element.label}-grounding", ends[-1], winding.grounding)
    others = [count] * count
    if winding.is_delta and count > 1:
        others = [(k + _delta_direction(element)) % max(count, 3) for k in range(count)]
    limbs = [(ends[k], ends[other]) for k, other in enumerate(others)]
    return Side(limbs, winding.volts, winding.tap, winding.tap_step)


def _delta_direction(element: Element) -> int:
    """OpenDSS closes its deltas so that the lower voltage lags by 30°, or with `lead` leads."""
    first, second = element.windings[:2]
    if first.is_delta == second.is_delta:
        return 1
    rated = [
        winding.volts * (1 if winding.is_delta else math.sqrt(3)) for winding in (first, second)
    ]
    high = first if rated[0] >= rated[1] * (1 - 1e-12) else second
    leads = element.properties["leadlag"] in ("lead", "euro")
    return 1 if high.is_delta == leads else -1


def _nominal(limb: tuple[End, End]) -> complex:
    return PHASORS[limb[0].letter or "n"] - PHASORS[limb[1].letter or "n"]


def _kind(side: Side) -> str | None:
    """`d` or `yn`, if the side is a whole delta or star on one bus."""
    starts, others = zip(*side.limbs, strict=True)
    if sorted(starts) != [End(starts[0].bus, letter) for letter in "abc"]:
        return None
    if set(others) == set(starts):
        return "d"
    is_star = set(others) in ({End(starts[0].bus, "")}, {End(starts[0].bus, "n")})
    return "yn" if is_star else None


class _Builder:
    def __init__(self, layout: Layout, element: Element, connected: bool) -> None:
        self._layout, self._element, self._connected = layout, element, connected
        self._rating = element.windings[0].rating / element.phases
        """The rating of one limb."""

    def pair(self, name: str, near: Side, far: Side, z: complex, has_core: bool = False) -> None:
        """As one three-phase transformer if it can be, and otherwise limb by limb."""
        if keys := self._vector_group(near, far):
            scales = abs(_nominal(near.limbs[0])), abs(_nominal(far.limbs[0]))
            self._add(name, keys | {"rating": 3 * self._rating}, (near, far), scales, z, has_core)
            return
        for k, limbs in enumerate(zip(near.limbs, far.limbs, strict=True)):
            limb_name = f"{name}-{k + 1}" if len(near.limbs) > 1 else name
            if any(len({end if end.letter else None for end in limb}) < 2 for limb in limbs):
                text = "a winding with both ends on one node is left out"
                self._layout.note(text, self._element, moves_voltages=True)
                continue
            start, ends = self._winding(f"{limb_name}-end1", limbs[0], "")
            end, to_ends = self._winding(f"{limb_name}-end2", limbs[1], start)
            keys = joining(start, ends, end, to_ends) | {"rating": self._rating}
            one, other = (abs(PHASORS[x] - PHASORS[y]) for x, y in map(tuple, (ends, to_ends)))
            self._add(limb_name, keys, (near, far), (one, other), z, has_core)

    def _winding(self, name: str, limb: tuple[End, End], taken: str) -> tuple[str, str]:
        letters = self._layout.letters(limb)
        if letters and limb[0].bus != taken:
            return limb[0].bus, letters
        letters = "".join(end.letter or "n" for end in limb)
        if letters[0] == letters[1]:
            letters = "an" if limb[0].letter else "na"
        return self._layout.gather(name, limb, letters), letters

    def _vector_group(self, near: Side, far: Side) -> dict[str, Any] | None:
        kinds, buses = (_kind(near), _kind(far)), (near.limbs[0][0].bus, far.limbs[0][0].bus)
        if not kinds[0] or not kinds[1] or buses[0] == buses[1]:
            return None
        hours = {
            round(cmath.phase(_nominal(other) / _nominal(one)) * 6 / math.pi) % 12
            for one, other in zip(near.limbs, far.limbs, strict=True)
        }
        if len(hours) > 1:
            return None
        keys: dict[str, Any] = {"from": buses[0], "to": buses[1]}
        keys["connection"] = f"{kinds[0].upper()}{kinds[1]}{hours.pop()}"
        for key, side, bus in zip(("from", "to"), (near, far), buses, strict=True):
            if not side.limbs[0][1].letter and self._layout.has_neutral(bus):
                keys[f"{key}_grounding"] = True
        return keys

    def _add(
        self,
        name: str,
        keys: dict[str, Any],
        sides: tuple[Side, Side],
        scales: tuple[float, float],
        z: complex,
        has_core: bool,
    ) -> None:
        """`scales` are the windings' nominal voltages, in per unit of a phase's."""
        (near, far), volts = sides, self._layout.volts
        rated = [
            side.volts / (scale * volts[keys[key]] / math.sqrt(3))
            for side, scale, key in zip(sides, scales, ("from", "to"), strict=True)
        ]
        base = (rated[1] * far.tap) ** 2
        keys["reactance"] = max(float(z.imag), _LEAST_REACTANCE) * base
        keys["resistance"] = max(float(z.real), 0.0) * base
        ratio = rated[1] / (rated[0] * near.tap)
        if far.tap != 1 and far.tap_step > 0:
            keys |= {"tap": round((far.tap - 1) / far.tap_step, 7), "tap_step": far.tap_step}
        else:
            ratio *= far.tap
        if abs(ratio - 1) > 1e-9:
            keys["ratio"] = ratio
        loss, current = (self._element.number(key) / 100 / base for key in ("%noloadloss", "%imag"))
        current *= self._element.number("basefreq") / self._layout.circuit.frequency
        if has_core and (loss or current):
            keys["magnetising"] = {
                "current": math.hypot(loss, current),
                "loss": loss,
                "position": 1,
            }
        self._layout.add("transformers", name, keys | {"connected": self._connected})

    def _inner(self, name: str, like: Side) -> tuple[str, float]:
        """A bus inside the transformer, and its voltage to ground."""
        volts = self._layout.volts[like.limbs[0][0].bus]
        return self._layout.new_bus(name, volts), volts / math.sqrt(3)

    def star(self, sides: list[Side], arms: list[complex]) -> None:
        """Three windings, as three transformers that meet at a bus."""
        label = self._element.label
        bus, volts = self._inner(f"{label}-star", sides[0])
        limbs = [(End(bus, letter), End(bus, "")) for letter in "abc"[: self._element.phases]]
        centre = Side(limbs, volts)
        self.pair(f"{label}-w1", sides[0], centre, arms[0])
        for n in (1, 2):
            self.pair(f"{label}-w{n + 1}", centre, sides[n], arms[n], has_core=n == 1)

    def coupled(self, sides: list[Side], leakage: Complexes) -> None:
        """Where an arm of that star would be negative, each limb's leakage is a coupled line.

        Each of its conductors lies between two transformers, which take a part of the reactance.
        """
        z_winding, letters = 1j * _least(leakage.imag) / 4, "abc"[: len(leakage)]
        for k in range(self._element.phases):
            name = f"{self._element.label}-limb{k + 1}"
            (start, volts), (end, _) = (self._inner(f"{name}-{n}", sides[0]) for n in ("in", "out"))
            ohms = (leakage - 2 * z_winding * np.eye(len(letters))) * volts**2 / self._rating
            keys = {"resistance": written(ohms.real), "reactance": written(ohms.imag)}
            self._layout.add("lines", name, joining(start, letters, end, letters) | keys)
            first, *later = (side._replace(limbs=[side.limbs[k]]) for side in sides)
            for n, (letter, side) in enumerate(zip(letters, later, strict=True)):
                near, far = (Side([(End(b, letter), End(b, ""))], volts) for b in (start, end))
                self.pair(f"{name}-w1{letter}", first, near, z_winding)
                self.pair(f"{name}-w{n + 2}", far, side, z_winding, has_core=not n)
