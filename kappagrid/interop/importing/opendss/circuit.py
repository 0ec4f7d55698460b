"""A solved OpenDSS circuit as plain data, which can leave the engine's process."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]


@dataclass
class Terminal:
    bus: str
    nodes: list[int]
    """The node of each conductor. Node 0 is the ground."""
    opened: list[bool]


@dataclass
class Winding:
    volts: float
    """Rated, across one limb."""
    rating: float
    resistance: float
    is_delta: bool
    tap: float
    tap_step: float
    grounding: complex | None


@dataclass
class Element:
    kind: str
    """Its class, in lower case."""
    name: str
    enabled: bool
    phases: int = 0
    terminals: list[Terminal] = field(default_factory=list)
    properties: dict[str, str] = field(default_factory=dict)
    admittance: Complexes = field(default_factory=lambda: np.zeros((0, 0), complex))
    """Among all its conductors, with each of them closed."""
    currents: Complexes | None = None
    """Into each conductor, if it was part of a solution."""
    windings: list[Winding] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.kind}-{self.name}".replace(".", "-")

    @property
    def is_delta(self) -> bool:
        return self.properties.get("conn") == "delta"

    @property
    def is_series(self) -> bool:
        """Whether its conductors lead from one bus to another."""
        if self.kind not in ("line", "reactor", "capacitor", "fault") or len(self.terminals) < 2:
            return False
        near, far = self.terminals
        return self.kind == "line" or (near.bus != far.bus and any(far.nodes))

    def numbers(self, key: str) -> list[float]:
        return [float(word) for word in re.findall(r"[^][\s,|()]+", self.properties[key])]

    def number(self, key: str) -> float:
        return self.numbers(key)[0]

    def legs(self) -> list[tuple[int, int]]:
        """The two conductors of each phase of a star or a delta."""
        count = len(self.terminals[0].nodes)
        return [(k, (k + 1) % count if self.is_delta else count - 1) for k in range(self.phases)]


def leg_volts(kilovolts: float, phases: int, is_delta: bool) -> float:
    """OpenDSS rates a star of two or three phases by its line-to-line voltage."""
    return 1e3 * kilovolts / (math.sqrt(3) if phases in (2, 3) and not is_delta else 1)


@dataclass
class Circuit:
    frequency: float
    elements: list[Element]
    bases: dict[str, float]
    """Each bus's line-to-line voltage base, or 0."""
    voltages: dict[tuple[str, int], complex]
    """By bus and node. Empty if OpenDSS found no solution."""
    load_multiplier: float
    loads_are_impedances: bool
    notes: list[tuple[str, str]]
    """Each is a text and what it concerns."""

    def of_kind(self, *kinds: str) -> list[Element]:
        return [element for element in self.elements if element.kind in kinds]

    def voltages_at(self, terminal: Terminal) -> Complexes:
        return np.array([self.voltages.get((terminal.bus, node), 0j) for node in terminal.nodes])
