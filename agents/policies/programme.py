"""A linear programme that is solved again and again, with other costs and limits each time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_TOLERANCE = 1e-9
_MOST_REMEMBERED = 300
"""With more variables than this, a dense inverse costs more than it saves."""


class Programme:
    """Minimises cost·x under rows·x ≤ limits. The first `equalities` rows hold with equality.

    The constraints that were binding last time are tried first, as they seldom change from one
    plan to the next. That takes microseconds, where HiGHS takes milliseconds.
    """

    def __init__(self, rows: Any, equalities: int) -> None:
        """`rows` is a sparse array."""
        self._rows, self._equalities = rows.tocsr(), equalities
        self._dense: Any = rows.toarray() if rows.shape[1] <= _MOST_REMEMBERED else None
        self._binding: Any = None
        self._inverse: Any = None

    def solve(self, cost: Array, limits: Array) -> Array:
        if self._binding is not None:
            x, prices = self._inverse @ limits[self._binding], cost @ self._inverse
            is_feasible = (self._dense @ x - limits).max() <= _TOLERANCE
            if is_feasible and prices[self._equalities :].max() <= _TOLERANCE:
                return x
        from scipy.optimize import linprog

        k, rows = self._equalities, self._rows
        found = linprog(cost, rows[k:], limits[k:], rows[:k], limits[:k], (None, None))
        if not found.success:
            raise ArithmeticError(found.message)
        if self._dense is not None:
            self._remember(found.ineqlin.residual, found.ineqlin.marginals)
        return found.x

    def _remember(self, slack: Array, prices: Array) -> None:
        """Take an independent binding row for each variable, first those with a price."""
        k, size = self._equalities, self._dense.shape[1]
        binding = [k + n for n in np.argsort(prices, kind="stable") if slack[n] <= _TOLERANCE]
        chosen, spanned = [], np.zeros((0, size))
        for n in (*range(k), *binding):
            new = self._dense[n] - spanned @ self._dense[n] @ spanned
            if (length := np.linalg.norm(new)) > _TOLERANCE**0.5:
                chosen.append(n)
                spanned = np.vstack([spanned, new / length])
        self._binding = np.array(chosen) if len(chosen) == size else None
        self._inverse = None if self._binding is None else np.linalg.inv(self._dense[chosen])
