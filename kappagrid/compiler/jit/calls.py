"""How a kernel calls machine code by its address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def _function(builder: Any, address: Any, kind: Any) -> Any:
    return builder.inttoptr(address, kind.as_pointer())


def _traced(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_WORD, [argument.type for argument in arguments[1:]])
    return builder.call(_function(builder, arguments[0], kind), arguments[1:])


@intrinsic  # type: ignore[untyped-decorator]
def address(_context: Any, array: Any, index: Any) -> Any:
    """The address of an element. An array with two axes counts as flat."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(builder.gep(data, arguments[1:]), _WORD)

    return types.int64(array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def call_element(_context: Any, function: Any, memory: Any, stride: Any) -> Any:
    """Call a traced function that works on one element; see `compiler/tracing/llvm_text.py`."""
    return types.int64(*[types.int64] * 3), _traced


@intrinsic  # type: ignore[untyped-decorator]
def call_lanes(_context: Any, function: Any, memory: Any, count: Any, table: Any, now: Any) -> Any:
    """Call a traced function that works on blocks of lanes. Returns its alarm."""
    return types.int64(*[types.int64] * 4, types.float64), _traced


@intrinsic  # type: ignore[untyped-decorator]
def call(_context: Any, function: Any, arguments: Any) -> Any:
    """A kernel from `address_of`, with a tuple of its arguments. It must return nothing."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        kinds = [types.unliteral(kind) for kind in arguments]
        values = [builder.extract_value(given[1], n) for n in range(len(kinds))]
        callee = _function(
            builder, given[0], context.call_conv.get_function_type(types.none, kinds)
        )
        context.call_conv.call_function(builder, callee, types.none, kinds, values)

    return types.void(types.int64, arguments), generate
