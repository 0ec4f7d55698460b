"""A line of one to four conductors, as a π section."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Discriminator, Tag, model_validator

from kappagrid.scenarios import units
from kappagrid.scenarios.schema.base import (
    ANY_CASE,
    Farads,
    Henries,
    Metres,
    Ohms,
    Place,
    Problems,
    SignedFarads,
    SignedHenries,
    SignedOhms,
)
from kappagrid.scenarios.schema.datasheet import (
    OR_PER_UNIT,
    Datasheet,
    HenriesOrPerUnit,
    OhmsOrPerUnit,
    only_read,
)
from kappagrid.scenarios.schema.network import Conductors

from .base import Equivalent, Mistakes, Series
from .wiring import GROUND, PHASORS, Branch, Coupling, Node, System, Wiring, between

Floats = NDArray[np.float64]
_UNITS = {"resistance": "ohm", "inductance": "H", "reactance": "ohm", "capacitance": "F"}
_ELEMENTS = ("resistance", "inductance", "capacitance")
_Own = TypeVar("_Own")
_Mutual = TypeVar("_Mutual")


def _shape(value: object) -> str:
    if not isinstance(value, list | tuple):
        return "<one>"
    return "<matrix>" if any(isinstance(row, list | tuple) for row in value) else "<each>"


_Values = Annotated[
    Annotated[_Own, OR_PER_UNIT, Tag("<one>")]
    | Annotated[tuple[Annotated[_Own, OR_PER_UNIT], ...], Tag("<each>")]
    | Annotated[tuple[tuple[Annotated[_Mutual, OR_PER_UNIT], ...], ...], Tag("<matrix>")],
    Discriminator(_shape),
]


class LineZeroSequence(Datasheet):
    """A line's zero-sequence values. Each default is the positive-sequence one."""

    resistance: OhmsOrPerUnit | None = None
    inductance: HenriesOrPerUnit | None = None
    reactance: OhmsOrPerUnit | None = only_read()
    capacitance: Annotated[Farads, OR_PER_UNIT] | None = None


class Line(Series, Datasheet):
    """One to four conductors with a breaker. With no impedance it is a switch.

    Each of its values is one number, a list with one for each conductor, or a matrix in the order
    of `conductors`, whole or as its lower triangle. `pu` or `%` is on `system.base_power`.
    """

    conductors: Conductors = "abc"
    """Such as `abcn`, `cb` or `a`. Without `n`, the return path is the ground."""
    to_conductors: Conductors | None = None
    """Where the same wires end at the `to` bus, if they cross."""
    resistance: _Values[Ohms, SignedOhms] = 0.0
    inductance: _Values[Henries, SignedHenries] = 0.0
    reactance: _Values[Ohms, SignedOhms] | None = only_read()
    """At the system's frequency, in place of `inductance`."""
    capacitance: _Values[Farads, SignedFarads] = 0.0
    """The whole line's capacitance to ground. Half of it is at each end. A matrix is the nodal one,
    with negative mutual terms."""
    zero_sequence: LineZeroSequence | None = None
    """Couples the phases. The single numbers above are then the positive-sequence values."""
    length: Metres | None = only_read()
    """If it is given, all values are for one unit of length, as in `0.2 ohm/km`."""
    per: Annotated[Literal["m", "km", "ft", "kft", "mi"], ANY_CASE] | None = only_read()
    """That unit of length, for values that do not name one."""
    connected: bool = True
    """Whether the breaker starts closed."""

    @model_validator(mode="before")
    @classmethod
    def _over_its_length(cls, keys: Any) -> Any:
        return _Lengths(keys).totals() if isinstance(keys, dict) else keys

    def brings(self) -> dict[str, str]:
        return {self.start: self.conductors, self.end: self.to_conductors or self.conductors}

    def derive(self, system: System) -> None:
        self.to_si(system.omega_0, system.base_impedance(self.start))

    def mistakes(self, system: System) -> Mistakes:
        yield from super().mistakes(system)
        count = len(self.conductors)
        if len(self.to_conductors or self.conductors) != count:
            yield "to_conductors", f"write {count} letters, as `conductors` has"
        yield from self.lacking_a_base()
        for element in _ELEMENTS:
            key = (
                "reactance" if element == "inductance" and self.was_given("reactance") else element
            )
            if text := self._refuse_values(element):
                yield key, text
        if self.zero_sequence and "n" in self.conductors:
            fix = "remove `n` from `conductors`, or give matrices"
            yield "zero_sequence", f"sequence values include the return path already; {fix}"

    def _refuse_values(self, element: str) -> str | None:
        value, count = getattr(self, element), len(self.conductors)
        if not isinstance(value, tuple):
            return None
        if self.zero_sequence and getattr(self.zero_sequence, element) is not None:
            return "with a `zero_sequence` value, give one number: the positive-sequence one"
        if len(value) != count:
            return f"it has {len(value)} entries, for the {count} conductors {self.conductors}"
        if not isinstance(value[0], tuple):
            return None
        if [*map(len, value)] not in ([count] * count, [*range(1, count + 1)]):
            return f"write {count} rows of {count} values, or a lower triangle"
        matrix = self.matrix(element)
        if abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
            return "the matrix is not symmetric; check its entries"
        if np.linalg.eigvalsh(matrix)[0] < -1e-9 * abs(matrix).max():
            return "its mutual terms are larger than real conductors allow; check its entries"
        return None

    def matrix(self, element: str) -> Floats:
        """The matrix of `resistance`, `inductance` or `capacitance`, for the whole line."""
        value, count = getattr(self, element), len(self.conductors)
        if not isinstance(value, tuple):
            zero = getattr(self.zero_sequence, element, None)
            return value * np.eye(count) + (0.0 if zero is None else (zero - value) / 3)
        if not isinstance(value[0], tuple):
            return np.diag(value)
        if len(value[0]) == count:
            return np.array(value)
        return np.array([[value[max(j, k)][min(j, k)] for k in range(count)] for j in range(count)])

    def _in_order(self) -> tuple[str, str, list[Floats]]:
        """The conductors at each end and the matrices, sorted, so that a neutral is last."""
        order = sorted(range(len(self.conductors)), key=self.conductors.__getitem__)
        near, far = ("".join(end[k] for k in order) for end in self.brings().values())
        return near, far, [self.matrix(element)[order][:, order] for element in _ELEMENTS]

    def is_balanced(self, system: System) -> bool:
        near, far, matrices = self._in_order()
        if near != far or near[:3] != "abc":
            return False
        turned = [1, 2, 0, 3][: len(near)]
        return all((matrix[turned][:, turned] == matrix).all() for matrix in matrices)

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent | None:
        """Three uncoupled phases with the same drop in per unit, and the same charging power.

        A lateral's power is taken to flow equally in its phases, and to return in the neutral.
        """
        near, _, (resistance, inductance, capacitance) = self._in_order()
        if self.is_balanced(system) or near == "n":
            return Equivalent(self)
        phases, omega_0 = len(near.rstrip("n")), system.omega_0
        impedance, shares = (
            resistance + 1j * omega_0 * inductance,
            np.array([*map(PHASORS.get, near)]),
        )
        charging = (shares.conj() @ capacitance @ shares).real / 3
        if "n" in near:
            impedance, shares = self._without_neutral(impedance, system), shares[:-1]
        z = 3 / phases**2 * (shares.conj() @ impedance @ shares)
        values = {
            "conductors": "abc",
            "resistance": max(float(z.real), 0.0),
            "inductance": max(float(z.imag), 0.0) / omega_0,
            "capacitance": max(float(charging), 0.0),
        } | dict.fromkeys(("to_conductors", "zero_sequence"))
        done = (
            "lines are transposed"
            if phases == 3
            else "laterals have three phases and the same drop"
        )
        return Equivalent(self.model_copy(update=values), done)

    def _without_neutral(self, z: NDArray[np.complex128], system: System) -> NDArray[np.complex128]:
        """The phases' loop impedances. Between two groundings the earth shares the return."""
        neutral, mutual = z[-1, -1], z[:-1, -1]
        loops = z[:-1, :-1] + neutral - mutual[:, None] - mutual
        if not all(bus in system.groundings for bus in self.buses):
            return loops
        ends = [system.groundings[bus] for bus in self.buses]
        around = neutral + sum(
            complex(end.resistance, system.omega_0 * end.inductance) for end in ends
        )
        return loops - np.outer(neutral - mutual, neutral - mutual) / (around or 1)

    def wire(self, wiring: Wiring) -> None:
        near, far, (resistance, inductance, capacitance) = self._in_order()
        ends = [Node(self.start, c) for c in near], [Node(self.end, c) for c in far]
        series = [
            Branch(between(one, other), resistance[k, k], inductance[k, k])
            for k, (one, other) in enumerate(zip(*ends, strict=True))
        ]
        poles = len(near.rstrip("n")) or 1
        wiring.add_poles(series[:poles])
        wiring.add(series[poles:])
        wiring.record(near, range(len(near)))
        if any((np.triu(matrix, 1) != 0).any() for matrix in (resistance, inductance)):
            wiring.couplings.append(
                Coupling(range(len(near)), resistance.tolist(), inductance.tolist())
            )
        for nodes in ends if capacitance.any() else ():
            _add_capacitors(wiring, nodes, capacitance / 2, poles)


def _add_capacitors(wiring: Wiring, nodes: list[Node], nodal: Floats, poles: int) -> None:
    """One to ground from each conductor, and one between each pair, switched with their wires."""
    phases, neutral = range(poles), range(poles, len(nodes))
    among_phases = [(0, 1), (1, 2), (2, 0)] if poles == 3 else [*combinations(phases, 2)]
    sets: list[list[tuple[int, ...]]] = [[(k,) for k in phases], [(k,) for k in neutral]]
    sets += [[*among_phases], [(k, n) for n in neutral for k in phases]]
    for wires in sets:
        sizes = [nodal[ends[0]].sum() if len(ends) == 1 else -nodal[ends] for ends in wires]
        kept = [
            (ends, size)
            for ends, size in zip(wires, sizes, strict=True)
            if abs(size) > 1e-12 * nodal.max()
        ]
        wiring.add(
            [
                Branch(
                    between(nodes[ends[0]], nodes[ends[1]] if ends[1:] else GROUND),
                    capacitance=size,
                )
                for ends, size in kept
            ],
            [tuple(k for k in ends if k < poles) for ends, _ in kept],
        )


class _Lengths:
    """Turns a line's values for each unit of length into those of the whole line."""

    def __init__(self, keys: dict[str, Any]) -> None:
        self._keys, self._found = keys, list[tuple[Place, str]]()
        self._per = keys.get("per")

    def totals(self) -> dict[str, Any]:
        if self._per is not None and self._keys.get("length") is None:
            raise Problems([(("per",), "it needs a `length`; add one")])
        totals = self._section(self._keys, ())
        if isinstance(zero := totals.get("zero_sequence"), dict):
            totals["zero_sequence"] = self._section(zero, ("zero_sequence",))
        if self._found:
            raise Problems([*dict.fromkeys(self._found)])
        return totals

    def _section(self, keys: dict[str, Any], above: Place) -> dict[str, Any]:
        return {
            key: self._total(value, _UNITS[key], (*above, key)) if key in _UNITS else value
            for key, value in keys.items()
        }

    def _total(self, value: Any, unit: str, place: Place) -> Any:
        if isinstance(value, list | tuple):
            return [self._total(item, unit, place) for item in value]
        above, slash, below = value.rpartition("/") if isinstance(value, str) else ("", "", "")
        size, per = (above, below) if slash else (value, self._per)
        if (length := self._keys.get("length")) is None and slash:
            self._found.append((place, "a value for each unit of length needs a `length`; add one"))
        if length is None or value is None:
            return value
        number = self._read(size, unit, place)
        if number and per is None:
            fix = f"write it as in `{number:g} {unit}/km`, or add `per: km`"
            self._found.append((place, f"with a `length`, say which length it is for: {fix}"))
        metres = self._read(length, "m", ("length",))
        each = self._read(f"1 {per or 'm'}", "m", place if slash else ("per",))
        return number * metres / (each or 1)

    def _read(self, value: object, unit: str, place: Place) -> float:
        try:
            return units.parse(value, unit)
        except ValueError as error:
            self._found.append((place, str(error)))
            return 0.0
