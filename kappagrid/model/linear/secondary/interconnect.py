"""Linear blocks that step once a tick, joined through delays into one state matrix."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array

from .refusal import NotIncluded

MOST_STATES = 3000
_RANK_TOLERANCE = 1e-11
_PADE_ORDER, _PADE_FROM = 6, 12


class Tap(NamedTuple):
    """A block's output, some ticks ago."""

    output: Hashable
    lag: int
    weight: float = 1.0


class Block(NamedTuple):
    """x[k+1] = a·x[k] + b·w[k] and z[k] = c·x[k] + d·w[k]. Each input is a sum of taps."""

    a: Array
    b: Array
    c: Array
    d: Array
    inputs: list[list[Tap]]
    outputs: list[Hashable]


def delayed(taps: list[Tap], ticks: float) -> list[Tap]:
    """A part of a tick is shared between the two whole ticks around it."""
    whole, part = divmod(ticks, 1)
    return [
        Tap(tap.output, tap.lag + int(whole) + later, tap.weight * share)
        for tap in taps
        for later, share in enumerate((1 - part, part))
        if share
    ]


def _norms(matrix: Array, axis: int) -> Array:
    norms = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.where(norms > 0, norms, 1.0)


def _row_space(matrix: Array) -> Array:
    """Orthonormal rows that span those of the matrix, whatever their units."""
    matrix = matrix[matrix.any(axis=1)]
    _, sizes, rows = np.linalg.svd(matrix / _norms(matrix, 1), full_matrices=False)
    return rows[sizes > _RANK_TOLERANCE]


def _delay_line(ticks: int, approximate: bool) -> tuple[Array, Array]:
    """a and c of a delay whose input is its first state."""
    if not approximate or ticks <= _PADE_FROM:
        return np.eye(ticks, k=-1), np.eye(1, ticks, ticks - 1)
    # One true tick, and then Padé's all-pass for the others, by the bilinear transform.
    order, powers = _PADE_ORDER, np.arange(_PADE_ORDER)
    terms = np.array([math.comb(order, k) * math.perm(2 * order - k, order - k) for k in powers])
    terms = terms / float(order) ** (order - powers)
    companion = np.vstack([np.eye(order - 1, order, 1), -terms])
    read = (terms * ((-1.0) ** powers - 1))[None]
    half = order / (ticks - 1) / 2
    implicit = np.linalg.inv(np.eye(order) - half * companion)
    fed = half * implicit[:, -1:]
    a = np.block([[np.zeros((1, order + 1))], [2 * fed, 2 * implicit - np.eye(order)]])
    return a, np.hstack([1 + read @ fed, read @ implicit])


def close(blocks: list[Block], approximate: bool = False) -> Array:
    """The state matrix of the blocks and the delays between them.

    A delay line carries only the combinations of outputs that can vary and that some block uses.
    So a mean over a hundred inverters costs one state a tick. With `approximate`, a long line is
    an all-pass filter, which is accurate until the delay turns the phase by a full circle.
    """
    a, b, c, d = (linalg.block_diag(*(getattr(one, part) for one in blocks)) for part in "abcd")
    row = {key: n for n, key in enumerate(key for block in blocks for key in block.outputs)}
    gains: dict[int, Array] = defaultdict(lambda: np.zeros(d.T.shape))
    for n, taps in enumerate(taps for block in blocks for taps in block.inputs):
        for tap in taps:
            if tap.output in row:
                gains[tap.lag][n, row[tap.output]] += tap.weight
    at_once, lags = gains.pop(0, np.zeros(d.T.shape)), sorted(gains)

    made, used = np.hstack([c, d]), np.vstack([b, d])
    sizes = _norms(made / _norms(made, 0), 1)
    varying = _row_space((made / sizes).T)
    spread = sizes * varying.T
    carried = [np.zeros((0, len(varying)))]
    for lag in reversed(lags):
        carried.insert(0, _row_space(np.vstack([carried[0], used @ gains[lag] @ spread])))
    lengths = np.diff([0, *lags]).tolist()
    orders = [_PADE_ORDER + 1 if approximate and n > _PADE_FROM else n for n in lengths]
    size = len(a) + sum(n * len(basis) for n, basis in zip(orders, carried, strict=False))
    if size > MOST_STATES:
        raise NotIncluded(
            f"with its delays it has {size} states, and the limit is {MOST_STATES}; "
            "a longer secondary.period needs fewer"
        )

    closed, from_lines = np.zeros((size, size)), np.zeros((len(at_once), size))
    first, arriving = len(a), None
    for lag, length, basis in zip(lags, lengths, carried, strict=False):
        shift, last = (np.kron(m, np.eye(len(basis))) for m in _delay_line(length, approximate))
        span = slice(first, first + len(shift))
        closed[span, span] = shift
        if arriving is not None:
            closed[first : first + len(basis)] += basis @ arriving
        arriving = np.zeros((len(varying), size))
        arriving[:, span] = basis.T @ last
        from_lines += gains[lag] @ spread @ arriving
        first = span.stop
    outputs = d @ from_lines
    outputs[:, : len(a)] += c
    outputs = np.linalg.solve(np.eye(len(d)) - d @ at_once, outputs)
    closed[: len(a)] = b @ (at_once @ outputs + from_lines)
    closed[: len(a), : len(a)] += a
    closed[len(a) : len(a) + len(carried[0])] += carried[0] @ varying @ (outputs / sizes)
    return closed
