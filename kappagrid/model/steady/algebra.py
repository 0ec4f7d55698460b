"""Matrices for Newton's method: dense in a small network, where sparse ones take far longer.

Every product must have one sparse factor. BLAS would round differently whenever the sizes change,
as they do with a part that is not even connected.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from kappagrid.compiler.jit import Array

_MOST_DENSE = 80


class Sparse:
    def of(self, matrix: Any) -> Any:
        return sparse.csr_array(matrix)

    def placed(self, values: Array, columns: Array, width: int) -> Any:
        """With one value in each row."""
        places = np.arange(len(values)), columns
        return sparse.csr_array((values, places), shape=(len(values), width))

    def zeros(self, rows: int, columns: int) -> Any:
        return sparse.csr_array((rows, columns))

    def joined(self, blocks: list[list[Any]]) -> Any:
        return sparse.block_array(blocks, format="csr")

    def solve(self, matrix: Any, wanted: Array) -> Array:
        """Each row is first scaled to a largest entry of 1. A singular matrix gives NaN."""
        size = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-30)
        return spsolve(sparse.csc_array(matrix * size[:, None]), wanted * size)


class Dense(Sparse):
    def of(self, matrix: Any) -> Any:
        return matrix.toarray()

    def placed(self, values: Array, columns: Array, width: int) -> Any:
        matrix = np.zeros((len(values), width), values.dtype)
        matrix[np.arange(len(values)), columns] = values
        return matrix

    def zeros(self, rows: int, columns: int) -> Any:
        return np.zeros((rows, columns))

    def joined(self, blocks: list[list[Any]]) -> Any:
        return np.block(blocks)

    def solve(self, matrix: Any, wanted: Array) -> Array:
        size = 1 / np.maximum(abs(matrix).max(axis=1), 1e-30)
        return spsolve(sparse.csc_array(matrix * size[:, None]), wanted * size)


def algebra_for(unknowns: int) -> Sparse:
    return Dense() if unknowns <= _MOST_DENSE else Sparse()
