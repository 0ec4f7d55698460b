"""Continuous linear systems, as far as the single-inverter analysis needs them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array


@dataclass(frozen=True)
class System:
    a: Array
    b: Array
    c: Array
    d: Array

    def __call__(self, s: Array) -> Array:
        """The transfer matrix at each s, with shape (len(s), outputs, inputs)."""
        return (
            self.c @ np.linalg.solve(s[:, None, None] * np.eye(len(self.a)) - self.a, self.b[None])
            + self.d
        )

    def __matmul__(self, first: "System") -> "System":
        """`first`, then this."""
        a = np.block([[first.a, np.zeros((len(first.a), len(self.a)))], [self.b @ first.c, self.a]])
        return System(
            a,
            np.vstack([first.b, self.b @ first.d]),
            np.hstack([self.d @ first.c, self.c]),
            self.d @ first.d,
        )

    def __add__(self, other: "System") -> "System":
        return gain([[1, 1]]) @ diagonal(self, other) @ gain([[1], [1]])

    def entry(self, n: int) -> "System":
        """From input n to output n."""
        return System(self.a, self.b[:, n : n + 1], self.c[n : n + 1], self.d[n : n + 1, n : n + 1])

    def closed(self) -> Array:
        """The state matrix under unit negative feedback. The system must be strictly proper."""
        return self.a - self.b @ self.c


def gain(matrix: object) -> System:
    d = np.atleast_2d(np.array(matrix, float))
    return System(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d)


def section(b1: float, b0: float, a0: float) -> System:
    """(b1·s + b0)/(s + a0), with the state that the kernels use."""
    return System(
        np.array([[-a0]]), np.array([[b0 - a0 * b1]]), np.ones((1, 1)), np.array([[b1]], float)
    )


def resonance(omega: float, k: float, zeta: float) -> System:
    """1 + k·2ζω·s/(s² + 2ζω·s + ω²)."""
    return System(
        np.array([[-2 * zeta * omega, -omega], [omega, 0]]),
        np.array([[2 * zeta * omega], [0]]),
        np.array([[k, 0]]),
        np.ones((1, 1)),
    )


def series(*systems: System) -> System:
    """In the order in which a signal passes them."""
    return reduce(lambda first, then: then @ first, systems)


def diagonal(one: System, other: System) -> System:
    return System(*(linalg.block_diag(getattr(one, part), getattr(other, part)) for part in "abcd"))
