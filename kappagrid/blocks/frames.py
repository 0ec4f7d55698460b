"""Space vectors in traced code. `compiler/vectors.py` has the same for numba's kernels."""

from typing import Any

from kappagrid.maths import dq

_HALF_ROOT_3 = 3**0.5 / 2


def space_vector(a: Any, b: Any, c: Any) -> Any:
    return dq((2.0 * a - b - c) * (1.0 / 3.0), (b - c) * (0.5 / _HALF_ROOT_3))


def phases(z: Any) -> tuple[Any, Any, Any]:
    along, across = -0.5 * z.real, _HALF_ROOT_3 * z.imag
    return z.real, along + across, along - across


def small_turn(angle: Any) -> Any:
    """exp(j·angle) for the small angle that a frequency error adds in one step."""
    square = angle * angle
    return dq(1.0 - 0.5 * square, angle * (1.0 - square * (1.0 / 6.0)))
