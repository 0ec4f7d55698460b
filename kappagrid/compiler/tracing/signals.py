"""Numbers that stand for signals: arithmetic on them is written down, not done.

Each operation is the one that Python does on floats, in the same order, so the compiled law gives
the numbers of its `step`. Only products with 0 and 1, and sums with 0, are left out.
"""

import numbers
import operator
from typing import Any, NoReturn

from .graph import Graph

_IN_PLACE_OF_NUMPY = {
    "arctan2": "atan2",
    "absolute": "the built-in abs",
    "fabs": "the built-in abs",
    "hypot": "the built-in abs of d + 1j * q",
    "amax": "maximum",
    "amin": "minimum",
    "max": "maximum",
    "min": "minimum",
    "conjugate": "z.conjugate()",
    "real": "z.real",
    "imag": "z.imag",
    "angle": "atan2(z.imag, z.real)",
    "sign": "where(x < 0, -1, 1)",
    "square": "x * x",
    "power": "x ** y",
}
_MATHS = (
    "clip",
    "where",
    "sqrt",
    "minimum",
    "maximum",
    "sin",
    "cos",
    "exp",
    "log",
    "tanh",
    "atan2",
)
_ARITHMETIC = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}
_MOST_MULTIPLIED_POWER = 8


class Untraceable(Exception):
    """The law does something with a signal that cannot be written down. It says what to write."""


def _refuse_numpy(name: str) -> NoReturn:
    instead = _IN_PLACE_OF_NUMPY.get(name, name)
    if instead in _MATHS:
        instead = f"{instead} from kappagrid.maths"
    elif name not in _IN_PLACE_OF_NUMPY:
        instead = f"it with kappagrid.maths, which has {', '.join(_MATHS)}"
    raise Untraceable(f"NumPy's {name} cannot take a signal; write {instead}")


class Signal:
    """What every kind of signal refuses."""

    __slots__ = ()

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "a law cannot branch on a signal; write where(condition, a, b) from kappagrid.maths in "
            "place of `if`, its minimum and maximum in place of min and max, and & and | in place "
            "of `and` and `or`"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "`math`, `cmath`, float() and complex() cannot take a signal; write d + 1j * q for a "
            f"vector, and take {', '.join(_MATHS[2:])} from kappagrid.maths"
        )

    __complex__ = __float__

    def __index__(self, *_: object) -> NoReturn:
        raise Untraceable(
            "a signal cannot be rounded, divided with a remainder, or used as an index; "
            "choose with where(condition, a, b) from kappagrid.maths"
        )

    __int__ = __round__ = __floor__ = __ceil__ = __trunc__ = __index__
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __index__

    def __array_ufunc__(self, function: Any, _method: str, *operands: Any, **_: Any) -> Any:
        """NumPy's scalars come here for plain arithmetic too."""
        plain = [x.item() if getattr(x, "shape", None) == () else x for x in operands]
        if any(hasattr(x, "shape") for x in plain):
            raise Untraceable("an array cannot hold signals; work on its elements one by one")
        if function.__name__ not in _ARITHMETIC:
            _refuse_numpy(function.__name__)
        return _ARITHMETIC[function.__name__](*plain)

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        _refuse_numpy(function.__name__)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("an array cannot hold signals; keep them in a list or in separate names")


class _Scalar(Signal):
    __slots__ = ("graph", "position")

    def __init__(self, graph: Graph, position: int) -> None:
        self.graph, self.position = graph, position

    def __repr__(self) -> str:
        return "<signal>"


def position_of(graph: Graph, value: Any) -> int:
    """The place in the graph of a real signal, of a condition as 0 or 1, or of a plain number."""
    if isinstance(value, Condition):
        value = value.as_real()
    return value.position if isinstance(value, Real) else graph.constant(float(value))


def operation(name: str, *operands: Any) -> Any:
    """On real operands, of which at least one is a signal."""
    graph = next(x.graph for x in operands if isinstance(x, _Scalar))
    kind = Condition if name in ("lt", "le", "eq") else Real
    return kind(graph, graph.add(name, *(position_of(graph, x) for x in operands)))


def is_real(value: Any) -> bool:
    return isinstance(value, _Scalar | float | int | numbers.Real)


def is_number(value: Any) -> bool:
    return isinstance(value, Signal | float | int | numbers.Complex)


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Signal) and bool(value == number)


def _add(a: Any, b: Any) -> Any:
    return a if _is(b, 0) else b if _is(a, 0) else operation("add", a, b)


def _subtract(a: Any, b: Any) -> Any:
    return a if _is(b, 0) else -b if _is(a, 0) else operation("sub", a, b)


def _multiply(a: Any, b: Any) -> Any:
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return a if _is(b, 1) else b if _is(a, 1) else operation("mul", a, b)


def _divide(a: Any, b: Any) -> Any:
    if _is(b, 0):
        raise ZeroDivisionError("division by zero")
    return a if _is(b, 1) or _is(a, 0) else operation("div", a, b)


def _power(base: Any, exponent: Any) -> Any:
    if _is(exponent, 0.5) and is_real(base):
        return operation("sqrt", base)
    for count in range(_MOST_MULTIPLIED_POWER + 1):
        if _is(exponent, count) or _is(exponent, -count):
            product: Any = 1.0
            for _ in range(count):
                product = product * base
            return product if exponent >= 0 else 1.0 / product
    if not (is_real(base) and is_real(exponent)):
        raise Untraceable("a vector's power must be a small whole number; use exp for a rotation")
    return operation("pow", base, exponent)


def _binary(on_reals: Any, on_vectors: Any) -> tuple[Any, Any]:
    def forward(a: Any, b: Any) -> Any:
        if not (is_number(a) and is_number(b)):
            return NotImplemented
        a, b = (x.as_real() if isinstance(x, Condition) else x for x in (a, b))
        return on_reals(a, b) if is_real(a) and is_real(b) else on_vectors(a, b)

    return forward, lambda b, a: forward(a, b)


def _vector_product(a: Any, b: Any) -> "Vector":
    return Vector(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _vector_quotient(a: Any, b: Any) -> "Vector":
    if _is(b.imag, 0):
        return Vector(a.real / b.real, a.imag / b.real)
    size = b.real * b.real + b.imag * b.imag
    product = _vector_product(a, b.conjugate())
    return Vector(product.real / size, product.imag / size)


def _no_order(*_: Any) -> NoReturn:
    raise Untraceable("vectors cannot be compared; compare z.real, z.imag or abs(z)")


class _Arithmetic(Signal):
    __slots__ = ()
    __add__, __radd__ = _binary(_add, lambda a, b: Vector(a.real + b.real, a.imag + b.imag))
    __sub__, __rsub__ = _binary(_subtract, lambda a, b: Vector(a.real - b.real, a.imag - b.imag))
    __mul__, __rmul__ = _binary(_multiply, _vector_product)
    __truediv__, __rtruediv__ = _binary(_divide, _vector_quotient)
    __pow__, __rpow__ = _binary(_power, _power)
    __lt__, __gt__ = _binary(lambda a, b: operation("lt", a, b), _no_order)
    __le__, __ge__ = _binary(lambda a, b: operation("le", a, b), _no_order)
    __eq__, _ = _binary(lambda a, b: operation("eq", a, b), _no_order)
    __ne__, _ = _binary(lambda a, b: ~operation("eq", a, b), _no_order)

    def __pos__(self) -> Any:
        return self


class Real(_Scalar, _Arithmetic):
    __slots__ = ()
    imag = 0.0

    @property
    def real(self) -> "Real":
        return self

    def conjugate(self) -> "Real":
        return self

    def __neg__(self) -> Any:
        return operation("neg", self)

    def __abs__(self) -> Any:
        return operation("abs", self)


class Condition(_Scalar, _Arithmetic):
    """The result of a comparison. In arithmetic it counts as 0 or 1."""

    __slots__ = ()

    def as_real(self) -> Any:
        return select(self, 1.0, 0.0)

    def _joined(self, name: str, other: Any, neutral: bool) -> Any:
        if isinstance(other, Condition):
            return Condition(self.graph, self.graph.add(name, self.position, other.position))
        if isinstance(other, Signal):
            raise Untraceable("& and | join conditions; put each comparison in brackets")
        return self if bool(other) is neutral else not neutral

    def __and__(self, other: Any) -> Any:
        return self._joined("and", other, True)

    def __or__(self, other: Any) -> Any:
        return self._joined("or", other, False)

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> "Condition":
        return Condition(self.graph, self.graph.add("not", self.position))

    def __neg__(self) -> Any:
        return -self.as_real()


class Vector(_Arithmetic):
    """A complex signal, d + jq. Either part may be a plain number."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> "Vector":
        return Vector(self.real, -self.imag)

    def __neg__(self) -> "Vector":
        return Vector(-self.real, -self.imag)

    def __abs__(self) -> Any:
        return (self.real * self.real + self.imag * self.imag) ** 0.5

    def __repr__(self) -> str:
        return "<vector signal>"


def is_condition(value: Any) -> bool:
    return isinstance(value, Condition | bool)


def select(condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and else `b`."""
    if not isinstance(condition, Condition):
        raise Untraceable("where() takes a comparison first, such as x > 0")
    if is_condition(a) and is_condition(b):
        return (condition & a) | (~condition & b)
    if not (is_number(a) and is_number(b)):
        raise Untraceable("where() chooses between two numbers; call it once for each")
    if not (is_real(a) and is_real(b)):
        a, b = (x.as_real() if isinstance(x, Condition) else x for x in (a, b))
        return Vector(select(condition, a.real, b.real), select(condition, a.imag, b.imag))
    graph = condition.graph
    if (first := position_of(graph, a)) == (second := position_of(graph, b)):
        return a
    return Real(graph, graph.add("select", condition.position, first, second))
