"""What a component is made of, as plain data: nodes, branches, and what acts on them."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from kappagrid.scenarios.schema.network import Grounding
from kappagrid.scenarios.tables.series import TimeSeries

Matrix = Sequence[Sequence[float]]
PHASORS = {letter: cmath.exp(-2j * math.pi / 3 * n) for n, letter in enumerate("abc")} | {"n": 0j}
"""Each conductor's nominal voltage to ground, in per unit."""
MOST_TERMINALS = 4
WITH_THE_LAST = ()
"""For a branch that stays in until the breaker's last pole has opened."""


class System(Protocol):
    """What a component may ask of the scenario that it is in."""

    @property
    def step(self) -> float: ...
    @property
    def omega_0(self) -> float: ...
    @property
    def groundings(self) -> Mapping[str, Grounding]: ...
    @property
    def inverter_rating(self) -> float: ...
    def voltage(self, bus: str) -> float: ...
    def base_impedance(self, bus: str) -> float | None: ...
    def peak_voltage(self, bus: str) -> float: ...
    def conductors(self, bus: str) -> str: ...


class Node(NamedTuple):
    bus: str
    name: str
    """A conductor's letter, or a longer name for a node inside a component."""


GROUND = Node("", "")
Terminals = list[tuple[Node, float]]


def between(one: Node, other: Node) -> Terminals:
    return [(one, 1.0), (other, -1.0)]


class Branch(NamedTuple):
    """R, L and C in series, across a weighted sum of up to four nodes' voltages.

    It draws its current from each node with that node's weight.
    """

    terminals: Terminals
    resistance: float = 0.0
    inductance: float = 0.0
    capacitance: float = math.inf
    present: bool = True
    """A branch that is not present keeps a place in a set of three, and never closes."""


def are_balanced(branches: Sequence[Branch]) -> bool:
    """Whether these are three equal branches that stay the same when a, b, c become b, c, a."""

    def shapes(names: dict[str, str]) -> list[list[tuple[str, str, float]]]:
        found = []
        for branch in branches:
            # Nodes inside a component are not told apart, and a branch may point either way.
            ends = [(node.bus, names.get(node.name, ""), k) for node, k in branch.terminals]
            found.append(min(sorted(ends), sorted((bus, name, -k) for bus, name, k in ends)))
        return sorted(found)

    if len(branches) != 3 or any(branch[1:] != branches[0][1:] for branch in branches):
        return False
    same, turned = (dict(zip("abcn", names, strict=True)) for names in ("abcn", "bcan"))
    return shapes(same) == shapes(turned)


class Coupling(NamedTuple):
    """Mutual resistance and inductance between branches. The diagonals are not read."""

    branches: range
    resistance: Matrix
    inductance: Matrix


class Demand(NamedTuple):
    """One branch, or three on the phases of a bus, whose current is multiplied during a run.

    The multiplier is its profile, times the factor of a `Regulation` if its part brings one.
    """

    branches: range
    profile: TimeSeries
    watts: float
    volts: float
    """What the branches draw in all, and the RMS voltage across each at which they do."""


class Core(NamedTuple):
    """A magnetising coil, and a second one that conducts while the flux is beyond the knee."""

    linear: int
    saturated: int
    knee_current: float


@dataclass
class Wiring:
    """A component's `wire` fills this in. Its branches count from 0."""

    system: System
    name: str
    branches: list[Branch] = field(default_factory=list)
    sets: list[range] = field(default_factory=list)
    """The branches of each call. Three in a set are the phases a, b and c of something."""
    poles: list[int] = field(default_factory=list)
    needs: list[tuple[int, ...]] = field(default_factory=list)
    """For each branch, the breaker's poles without which it is open."""
    couplings: list[Coupling] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    cores: list[Core] = field(default_factory=list)
    magnetising: range = range(0)
    """The coils whose current stands for the flux in a core."""
    currents_at_closing: dict[int, float] = field(default_factory=dict)
    waveforms: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    """Each current that can be recorded, as a weighted sum over branches."""
    rated: tuple[range, float] | None = None
    """The coils whose current tells its loading, and the peak current at its rating."""

    def node(self, bus: str, conductor: str) -> Node:
        """Where a bus has no neutral conductor, its neutral is the ground."""
        is_ground = conductor == "n" and "n" not in self.system.conductors(bus)
        return GROUND if is_ground else Node(bus, conductor)

    def phases(self, bus: str) -> list[Node]:
        return [Node(bus, letter) for letter in "abc"]

    def inner_node(self, bus: str, label: str) -> Node:
        """One of the component's own, at about the voltage level of that bus."""
        return Node(bus, f"{self.name} {label}")

    def add_poles(self, branches: list[Branch]) -> range:
        """Branches that each open at their own current zero."""
        first = len(self.poles)
        added = self.add(branches, [(first + n,) for n in range(len(branches))])
        self.poles += added
        return added

    def add(self, branches: list[Branch], needs: list[tuple[int, ...]] | None = None) -> range:
        """Branches that open with the poles that they need, and by default with the last."""
        added = range(len(self.branches), len(self.branches) + len(branches))
        self.branches += branches
        self.needs += needs or [WITH_THE_LAST] * len(branches)
        self.sets += [added] if branches else []
        return added

    def record(self, letters: str, branches: Sequence[int]) -> None:
        """These branches' currents are the waveforms `ia`, `ib` and so on."""
        if len(letters) != len(branches):
            raise ValueError(f"`record` takes one letter for each branch, here {len(branches)}")
        for letter, branch in zip(letters, branches, strict=True):
            self.waveforms[f"i{letter}"] = [(branch, 1.0)]

    def drawn(self, node: Node, sign: float = 1.0) -> list[tuple[int, float]]:
        """All that the branches so far draw from a node, as a weighted sum over them."""
        return [
            (n, sign * weight)
            for n, branch in enumerate(self.branches)
            for end, weight in branch.terminals
            if end == node
        ]

    def record_drawn(self, signal: str, node: Node, sign: float = 1.0) -> None:
        """A waveform of all that the branches so far draw from a node."""
        self.waveforms[signal] = self.drawn(node, sign)
