"""The values and exact first derivatives of a list of operations, for many inverters at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import Node, needed

Array = NDArray[Any]
_Rule = tuple[Callable[..., Array], Callable[..., tuple[Any, ...]]]

_RULES: dict[str, _Rule] = {
    # The operation, and its derivatives by each operand from the result and the operands.
    "add": (np.add, lambda y, a, b: (1.0, 1.0)),
    "sub": (np.subtract, lambda y, a, b: (1.0, -1.0)),
    "mul": (np.multiply, lambda y, a, b: (b, a)),
    "div": (np.divide, lambda y, a, b: (1 / b, -y / b)),
    "neg": (np.negative, lambda y, a: (-1.0,)),
    "abs": (np.abs, lambda y, a: (np.sign(a),)),
    "sqrt": (np.sqrt, lambda y, a: (np.where(y > 0, 0.5 / y, 0.0),)),
    "sin": (np.sin, lambda y, a: (np.cos(a),)),
    "cos": (np.cos, lambda y, a: (-np.sin(a),)),
    "exp": (np.exp, lambda y, a: (y,)),
    "log": (np.log, lambda y, a: (1 / a,)),
    "tanh": (np.tanh, lambda y, a: (1 - y * y,)),
    "atan2": (np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "pow": (np.power, lambda y, a, b: (b * a ** (b - 1), y * np.log(np.where(a > 0, a, 1.0)))),
    "lt": (np.less, lambda *_: ()),
    "le": (np.less_equal, lambda *_: ()),
    "eq": (np.equal, lambda *_: ()),
    "and": (np.logical_and, lambda *_: ()),
    "or": (np.logical_or, lambda *_: ()),
    "not": (np.logical_not, lambda *_: ()),
}


def differentiate(
    nodes: tuple[Node, ...],
    results: Sequence[int],
    slots: Array,
    constants: Array,
    by: Sequence[int],
) -> tuple[Array, Array]:
    """The results [inverter, result], and their derivatives [inverter, result, slot of `by`].

    `slots` and `constants` are indexed [number, inverter].
    """
    seeds = dict(zip(by, np.eye(len(by))[:, :, None], strict=True))
    values: dict[int, Array] = {}
    slopes: dict[int, Array] = {}
    with np.errstate(all="ignore"):
        for n in needed(nodes, results):
            name, *operands = nodes[n]
            if name == "constant":
                values[n] = constants[operands[0]]
            elif name == "slot":
                values[n] = slots[operands[0]]
                if operands[0] in seeds:
                    slopes[n] = seeds[operands[0]]
            elif name == "select":
                condition, a, b = operands
                values[n] = np.where(values[condition], values[a], values[b])
                if a in slopes or b in slopes:
                    slopes[n] = np.where(values[condition], slopes.get(a, 0.0), slopes.get(b, 0.0))
            else:
                function, derivatives = _RULES[name]
                arguments = [values[k] for k in operands]
                values[n] = function(*arguments)
                factors = zip(derivatives(values[n], *arguments), operands, strict=False)
                if terms := [factor * slopes[k] for factor, k in factors if k in slopes]:
                    slopes[n] = sum(terms[1:], terms[0])
    shape = len(by), slots.shape[1]
    jacobian = np.array([np.broadcast_to(slopes.get(n, 0.0), shape) for n in results])
    return np.array([values[n] for n in results]).T, jacobian.transpose(2, 0, 1)
