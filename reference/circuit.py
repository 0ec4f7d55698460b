"""Inverters, a load and a grid on one bus, in space vectors, discretised exactly."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .blocks import C_I, L_I, R_I, STEP


class Line(NamedTuple):
    inductance: float = 1e-3
    resistance: float = 1e-3


STIFF = Line(0.0, 0.0)


class Layout(NamedTuple):
    """Where each space vector is in the circuit's state. Arrays have an index for each inverter."""

    i_l: np.ndarray
    v_c: np.ndarray
    i_g: np.ndarray
    bridge: np.ndarray
    """The bridge voltage, which is held over a step."""
    grid_current: int
    positive: int
    """The positive sequence of the grid's voltage."""
    negative: int
    size: int

    @classmethod
    def of(cls, inverters: int) -> "Layout":
        end = 4 * inverters
        return cls(*np.arange(end).reshape(4, inverters), end, end + 1, end + 2, end + 3)


@dataclass(frozen=True)
class Circuit:
    lines: tuple[Line, ...] = (Line(),)
    """The true line of each inverter."""
    grid: Line | None = STIFF
    """The grid's impedance, or None for an island."""
    load: float | None = None
    """Ohms in each phase. Only a stiff grid can do without a load."""
    frequency: float = 60.0
    """The grid's, in Hz."""

    @property
    def layout(self) -> Layout:
        return Layout.of(len(self.lines))

    def bus(self) -> np.ndarray:
        """The row that turns the state into the bus voltage."""
        at = self.layout
        row = np.zeros(at.size, complex)
        if self.grid == STIFF:
            row[[at.positive, at.negative]] = 1
        elif self.load is None:
            raise ValueError("an island or a grid with an impedance needs a load")
        else:
            row[at.i_g] = self.load
            row[at.grid_current] = self.load if self.grid else 0
        return row

    def transition(self) -> np.ndarray:
        """The matrix that takes the state one step ahead."""
        at, bus = self.layout, self.bus()
        x = np.eye(at.size)  # x[k] is the row that picks state k.
        rate = np.zeros((at.size, at.size), complex)
        rate[at.i_l] = (x[at.bridge] - R_I * x[at.i_l] - x[at.v_c]) / L_I
        rate[at.v_c] = (x[at.i_l] - x[at.i_g]) / C_I
        for line, v_c, i_g in zip(self.lines, at.v_c, at.i_g, strict=True):
            rate[i_g] = (x[v_c] - line.resistance * x[i_g] - bus) / line.inductance
        rate[at.positive] = 1j * math.tau * self.frequency * x[at.positive]
        rate[at.negative] = -1j * math.tau * self.frequency * x[at.negative]
        behind_impedance = self.grid not in (STIFF, None)
        if behind_impedance:
            drop = x[at.positive] + x[at.negative] - self.grid.resistance * x[at.grid_current] - bus
            rate[at.grid_current] = drop / self.grid.inductance
        transition = expm(rate * STEP)
        if not behind_impedance:
            transition[at.grid_current] = 0
        return transition
