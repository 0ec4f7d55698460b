"""Poles of the sampled system, with their damping and the states that take part in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array

from .jacobian import Linear

MARGINAL = 1e-3
"""In 1/s. A pole this close to the imaginary axis is taken to be on it."""
_GONE_IN_A_STEP = 0.02
_RESTING = 1e-5
"""The change in a sample below which a charge is trapped. Rounding alone gives some 1e-7."""
_LEAST_SHARE = 0.02
_NEAR_MINUS_ONE = 0.3
_STANDING, _SLOW_FLUX = 0.25, 2.0
"""A flux offset lies within this share of ω0, and decays more slowly than this, in 1/s."""


@dataclass(frozen=True)
class Mode:
    pole: complex
    """In 1/s, in the frame that turns with the microgrid."""
    participation: dict[str, float]
    """The named states with the largest shares. All shares sum to 1."""
    zero_sequence: bool = False
    """Such a mode is common to the three phases, and its pole is in the stationary frame."""

    @property
    def frequency(self) -> float:
        """In Hz."""
        return abs(self.pole.imag) / (2 * np.pi)

    @property
    def damping(self) -> float:
        """The damping ratio."""
        return -self.pole.real / abs(self.pole) if self.pole else 0.0


def _alternates(linear: Linear, states: Array, z: Array, right: Array) -> Array:
    """Which modes change their sign at each of the solver's steps."""
    if linear.first_step is None:
        return abs(np.angle(z)) > 0.9 * np.pi
    before = np.zeros((len(linear.a), len(z)), complex)
    before[states] = right
    after, before = linear.first_step @ before, before[linear.electrical]
    return np.linalg.norm(after + before, axis=0) < _NEAR_MINUS_ONE * np.linalg.norm(before, axis=0)


def _is_flux_offset(linear: Linear, states: Array, z: Array, right: Array) -> Array:
    """Which modes are a constant flux in a core that does not grow.

    It turns backward at the island's frequency, and only the windings' resistance wears it down.
    That takes minutes, so it would hide every other pole, or pass for a marginal one.
    """
    if not linear.fluxes:
        return np.zeros(len(z), bool)
    energies = linear.coils[states, None] * abs(right) ** 2
    in_cores = energies[np.isin(states, linear.fluxes)].sum(axis=0) > 0.9 * energies.sum(axis=0)
    pole = np.log(z + 1e-300 + 0j) / linear.step
    stands = abs(abs(pole.imag) / linear.omega_0 - 1) < _STANDING
    return in_cores & stands & (pole.real > -_SLOW_FLUX) & (pole.real <= MARGINAL)


def is_physical(linear: Linear, states: Array, z: Array, right: Array) -> Array:
    """Which modes of these `states` outlast a sample, less alternation and flux offsets."""
    alternating = _alternates(linear, states, z, right) & (abs(z) < 1 + 1e-5)
    return (abs(z) > _GONE_IN_A_STEP) & ~alternating & ~_is_flux_offset(linear, states, z, right)


def _spectrum(linear: Linear, with_shares: bool) -> Iterator[tuple[complex, Array, Any]]:
    """Each pole, with the states of its sequence and their complex shares in it.

    Left out is what is gone within a sample, the trapezoidal rule's unexcited alternation, a
    core's flux offset, and what rests in the zero sequence, such as a floating star's charge.
    """
    for is_zero in (False, True) if linear.has_zero_sequence else (False,):
        if not len(states := np.flatnonzero(linear.zero_sequence == is_zero)):
            continue
        block = linear.a[np.ix_(states, states)]
        if with_shares or linear.fluxes or linear.first_step is not None:
            z, left, right = linalg.eig(block, left=True)
        else:
            z, left, right = linalg.eigvals(block), None, None
        kept = is_physical(linear, states, z, right) & ~(is_zero & (abs(z - 1) < _RESTING))
        for k in np.flatnonzero(kept):
            shares = left[:, k].conj() * right[:, k] if with_shares else None
            yield complex(np.log(z[k]) / linear.step), states, shares


def _from_the_right(pole: complex) -> tuple[float, float]:
    return -pole.real, -pole.imag


def poles(linear: Linear) -> Array:
    """In 1/s, rightmost first."""
    found = (pole for pole, _, _ in _spectrum(linear, False))
    return np.array(sorted(found, key=_from_the_right), complex)


def modes(linear: Linear) -> list[Mode]:
    names, group = np.unique(linear.names, return_inverse=True)
    found = []
    for pole, states, shares in _spectrum(linear, True):
        by_name = np.zeros(len(names), complex)
        np.add.at(by_name, group[states], shares)
        sizes = abs(by_name) / max(abs(by_name).sum(), 1e-300)
        largest = np.argsort(-sizes)[:8]
        shown = [n for n in largest if sizes[n] > _LEAST_SHARE or n == largest[0]]
        named = {str(names[n]): float(sizes[n]) for n in shown}
        found.append(Mode(pole, named, bool(linear.zero_sequence[states[0]])))
    return sorted(found, key=lambda mode: _from_the_right(mode.pole))


def verdict_of(growth: float) -> str:
    """From the real part of the rightmost pole."""
    return "unstable" if growth > MARGINAL else "marginal" if growth > -MARGINAL else "stable"


def unstable_pole(found: Array) -> str | None:
    """In words, if there is one among poles that are sorted from the rightmost."""
    if not (len(found) and found[0].real > MARGINAL):
        return None
    return f"a pole at {found[0].real:+.3g} ± {abs(found[0].imag):.3g}j 1/s"
