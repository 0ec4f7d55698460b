"""What both control laws are built from: the paper's circuit, and two discrete filters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from numba import njit

STEP = 20e-6
"""The sample period, in seconds."""
OMEGA_0 = math.tau * 60
V0 = 120 * math.sqrt(2 / 3)
"""The peak phase voltage."""
L_I, R_I, C_I = 1e-3, 0.01, 15e-6
"""The filter, in H, Ω and F."""

StructuredRow = Any
"""One row of a NumPy structured array. Compiled code reads its fields as attributes."""
Signal = TypeVar("Signal", float, complex)


@dataclass(frozen=True)
class Law:
    """A control law's settings. Vectors are amplitude-invariant, and written d + jq."""

    STATE: ClassVar[np.dtype]
    """Floats and complex numbers only, among them the frame's `theta` and `delta_omega`."""
    step: ClassVar[Callable[[StructuredRow, StructuredRow, complex, complex, complex], complex]]
    """From the settings, the state, and i_L, v_c and i_g in the frame, to the bridge voltage."""

    i0: complex = 10
    """The current set-point, in A."""


@njit
def section(state: Signal, b1: float, b0: float, a0: float, u: Signal) -> tuple[Signal, Signal]:
    """(b1·s + b0)/(s + a0) by the trapezoidal rule: its output and its next state."""
    y = (b1 * u + state + STEP / 2 * b0 * u) / (1 + STEP / 2 * a0)
    return y, state + STEP * (b0 * u - a0 * y)


@njit
def band_pass(
    band_state: complex, low_state: complex, omega: float, zeta: float, u: complex
) -> tuple[complex, complex, complex]:
    """2ζω·s/(s² + 2ζω·s + ω²), exact at ω: its output and its two next states."""
    g, k = math.tan(omega * STEP / 2), 2 * zeta
    high = (u - (k + g) * band_state - low_state) / (1 + k * g + g * g)
    band = g * high + band_state
    return k * band, band + g * high, low_state + 2 * g * band
