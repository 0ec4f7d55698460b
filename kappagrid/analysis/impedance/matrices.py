"""Measures of 2×2 impedances. Each function also takes a stack of them."""

import numpy as np

from kappagrid.compiler.jit import Array

ENTRIES = {"dd": (0, 0), "dq": (0, 1), "qd": (1, 0), "qq": (1, 1)}
"""The voltage's axis comes first, and the current's second."""
SMALL_ENTRY = 1e-3
"""An entry below this share of the largest is judged as if it had that size."""


def passivity(z: Array) -> Array:
    """The smallest eigenvalue of (Z + Zᴴ)/2. NaN stays NaN."""
    dd, qq = z[..., 0, 0].real, z[..., 1, 1].real
    across = abs(z[..., 0, 1] + z[..., 1, 0].conj())
    return (dd + qq - np.hypot(dd - qq, across)) / 2


def largest(z: Array) -> Array:
    return abs(z).max(axis=(-2, -1))


def difference(z: Array, reference: Array) -> Array:
    """The largest relative difference of any entry, of the impedance or of its inverse."""

    def of_entries(one: Array, other: Array) -> Array:
        floor = SMALL_ENTRY * largest(other)[..., None, None]
        return largest((one - other) / np.maximum(abs(other), floor))

    with np.errstate(invalid="ignore"):
        inverses = np.linalg.inv(z), np.linalg.inv(reference)
        return np.maximum(of_entries(z, reference), of_entries(*inverses))
