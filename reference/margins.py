"""Margins of the paper's continuous loops K̃·G_M in `gfm`, with no delay and no additions."""

import math
from typing import NamedTuple

import numpy as np

from .blocks import OMEGA_0
from .unified import ALPHA_V, LEAD, MODES, OMEGA_2, OMEGA_D, OMEGA_F, OMEGA_Q, Z_THETA, Unified


class Margins(NamedTuple):
    crossover: float
    """The highest, in Hz."""
    phase: float
    """In degrees."""
    gain: float
    """In dB."""


def _loops(law: Unified, s: np.ndarray) -> dict[str, np.ndarray]:
    z = math.hypot(law.resistance, OMEGA_0 * law.inductance)
    omega_1 = law.omega_j / law.inertia_damping
    omega_theta = 2 * LEAD * OMEGA_Q * law.omega_j / OMEGA_2
    p_v = math.sqrt(8) * LEAD * z * ALPHA_V * law.kappa_v
    p_theta = Z_THETA * omega_theta * z * law.kappa_theta
    lead_d, lead_q = ((s + LEAD * w) / (LEAD * s + w) for w in (OMEGA_D, OMEGA_Q))
    band = 2 * math.hypot(OMEGA_Q, OMEGA_2) * s / ((s + omega_1) * (s + OMEGA_2))
    angle = omega_theta / s * (s + Z_THETA) / (s + p_theta) * OMEGA_F / (s + OMEGA_F)
    return {
        "d": (s + ALPHA_V) / (s + p_v) * math.sqrt(8) * (OMEGA_D / (s + OMEGA_D)) ** 3 * lead_d,
        "q": band * (OMEGA_Q / (s + OMEGA_Q)) ** 2 * lead_q + angle,
    }


def margins() -> dict[str, Margins]:
    hertz = np.geomspace(10, 1e4, 200_000)
    found = {}
    for axis, loop in _loops(Unified(**MODES["gfm"]), 1j * math.tau * hertz).items():
        unity = np.flatnonzero(abs(loop) > 1)[-1]
        opposed = np.flatnonzero(np.diff(loop.imag > 0))[-1]
        found[axis] = Margins(
            hertz[unity], np.angle(-loop[unity], deg=True), -20 * math.log10(abs(loop[opposed]))
        )
    return found
