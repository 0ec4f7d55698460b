"""The functions that a control law may call on its signals. They work on plain numbers too.

A law is traced once, so it cannot branch on a signal. `where` chooses instead, with both sides
computed. Conditions are joined with `&` and `|`. The built-in `abs` and `**` work as usual.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

from kappagrid.compiler.tracing.signals import (
    Condition,
    Signal,
    Untraceable,
    Vector,
    is_real,
    operation,
    select,
)

__all__ = [
    "abs2",
    "atan2",
    "clip",
    "cos",
    "dq",
    "exp",
    "log",
    "logical_not",
    "maximum",
    "minimum",
    "sin",
    "sqrt",
    "tanh",
    "where",
]


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and else `b`."""
    if isinstance(condition, Signal):
        return select(condition, a, b)
    return a if _holds(condition) else b


def _holds(condition: Any) -> bool:
    """On plain numbers, `~True` is -2 and `~False` is -1."""
    return bool(condition & 1 if type(condition) is int and condition < 0 else condition)


def logical_not(condition: Any) -> Any:
    """True where the condition is false."""
    return ~condition if isinstance(condition, Condition) else not _holds(condition)


def minimum(a: Any, b: Any) -> Any:
    """The smaller of two real signals."""
    return where(b < a, b, a)


def maximum(a: Any, b: Any) -> Any:
    """The larger of two real signals."""
    return where(b > a, b, a)


def clip(x: Any, low: Any, high: Any) -> Any:
    """`x`, kept between `low` and `high`."""
    return where(x < low, low, where(x > high, high, x))


def dq(d: Any, q: Any) -> Any:
    """The vector d + jq."""
    return Vector(d, q) if isinstance(d, Signal) or isinstance(q, Signal) else complex(d, q)


def abs2(z: Any) -> Any:
    """|z|², which is cheaper than |z|."""
    return z.real * z.real + z.imag * z.imag


def _apply(function: Callable[..., float], *operands: Any) -> Any:
    """On plain numbers, as in machine code, a result out of range is NaN or infinite."""
    if not all(map(is_real, operands)):
        raise Untraceable(f"{function.__name__} takes a real number; give z.real, z.imag or abs(z)")
    if any(isinstance(x, Signal) for x in operands):
        return operation(function.__name__, *operands)
    try:
        return function(*operands)
    except ValueError:
        return -math.inf if operands == (0,) else math.nan
    except OverflowError:
        return math.inf


def sqrt(x: Any) -> Any:
    """The square root of a real signal."""
    return _apply(math.sqrt, x)


def sin(x: Any) -> Any:
    """The sine of an angle in radians."""
    return _apply(math.sin, x)


def cos(x: Any) -> Any:
    """The cosine of an angle in radians."""
    return _apply(math.cos, x)


def exp(x: Any) -> Any:
    """The exponential. It takes complex numbers too, so `exp(1j * angle)` is a rotation."""
    if isinstance(x, Vector):
        return exp(x.real) * dq(cos(x.imag), sin(x.imag))
    return cmath.exp(x) if isinstance(x, complex) else _apply(math.exp, x)


def log(x: Any) -> Any:
    """The natural logarithm."""
    return _apply(math.log, x)


def tanh(x: Any) -> Any:
    """The hyperbolic tangent."""
    return _apply(math.tanh, x)


def atan2(y: Any, x: Any) -> Any:
    """The angle of the point (x, y), from -π to π."""
    return _apply(math.atan2, y, x)
