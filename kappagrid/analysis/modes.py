"""Poles of the sampled system, with their damping and the states that take part in each."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kappagrid.jit import Array

from .linear import Linear

MARGINAL = 1e-3
"""In 1/s. A pole this close to the imaginary axis is taken to be on it."""
_GONE_IN_A_STEP = 0.02
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Mode:
    pole: complex
    """In 1/s, in the frame that turns with the microgrid."""
    participation: dict[str, float]
    """The named states with the largest shares. All shares sum to 1."""

    @property
    def frequency(self) -> float:
        """In Hz."""
        return abs(self.pole.imag) / (2 * np.pi)

    @property
    def damping(self) -> float:
        """The damping ratio."""
        return -self.pole.real / abs(self.pole) if self.pole else 0.0


def _physical(z: Array) -> Array:
    """Leave out what is gone within a step, and the trapezoidal rule's unexcited alternation."""
    alternating = (abs(np.angle(z)) > 0.9 * np.pi) & (abs(z) < 1 + 1e-5)
    chosen = np.flatnonzero((abs(z) > _GONE_IN_A_STEP) & ~alternating)
    return chosen[np.lexsort((-z[chosen].imag, -abs(z[chosen])))]


def poles(linear: Linear) -> Array:
    """From the rightmost."""
    z = linalg.eigvals(linear.a) if len(linear.a) else np.zeros(0, complex)
    return np.log(z[_physical(z)]) / linear.step


def modes(linear: Linear) -> list[Mode]:
    if not len(linear.a):
        return []
    z, left, right = linalg.eig(linear.a, left=True)
    names, group = np.unique(linear.names, return_inverse=True)
    shares = np.zeros((len(names), len(z)), complex)
    np.add.at(shares, group, left.conj() * right)
    sizes = abs(shares) / np.maximum(abs(shares).sum(axis=0), 1e-300)
    return [
        Mode(
            complex(np.log(z[k]) / linear.step),
            {
                str(names[n]): float(sizes[n, k])
                for n in np.argsort(-sizes[:, k])[:8]
                if sizes[n, k] > _LEAST_SHARE or n == sizes[:, k].argmax()
            },
        )
        for k in _physical(z)
    ]


def verdict_of(growth: float) -> str:
    """From the real part of the rightmost pole."""
    return "unstable" if growth > MARGINAL else "marginal" if growth > -MARGINAL else "stable"
