"""A linear programme that is solved again and again, with other costs and limits each time."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Programme:
    """Minimises cost·x under rows·x ≤ limits. The first `equalities` rows hold with equality.

    HiGHS starts from the basis of its last solution, which seldom changes between two plans.
    """

    def __init__(self, rows: Any, equalities: int) -> None:
        """`rows` is a sparse array."""
        self._rows, self._equalities = rows.tocsr(), equalities
        rows, (height, width) = self._rows, rows.shape
        highs: Any = highspy.Highs()  # Its type stubs lack `changeRowsBounds`.
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.addVars(width, np.full(width, -np.inf), np.full(width, np.inf))
        zeros = np.zeros(height)
        highs.addRows(height, zeros, zeros, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._highs = highs

    def solve(self, cost: Array, limits: Array) -> Array:
        highs, rows = self._highs, np.arange(len(limits))
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        lower = np.where(rows < self._equalities, limits, -np.inf)
        highs.changeRowsBounds(len(limits), rows, lower, limits)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(highs.modelStatusToString(status))
        return np.array(highs.getSolution().col_value)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps the basis, so that it picks the same one of several equal optima."""
        basis = self._highs.getBasis()
        statuses = (basis.col_status, basis.row_status) if basis.valid else None
        return Programme, (self._rows, self._equalities), statuses

    def __setstate__(self, statuses: tuple[Any, Any]) -> None:
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = statuses
        self._highs.setBasis(basis)
