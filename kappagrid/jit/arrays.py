"""The data that kernels work on: arrays of records, and named groups of those arrays."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Self, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

Record = Any
"""One element of a structured array. Kernels reach its fields by name."""
Array = Any
_WORDS = 3
"""For each array in a table: its address, its length, and the length of a row."""
_WORD = ir.IntType(64)


def record(**fields: Any) -> np.dtype[np.void]:
    """A C-like struct. A field is `float`, `complex`, `int`, `bool` or another record."""
    return np.dtype(list(fields.items()), align=True)


def records(count: int, dtype: np.dtype[np.void]) -> Array:
    """Zeroed records whose fields are attributes in Python, as they are in kernels."""
    return np.zeros(count, np.dtype((np.record, dtype)))


def plain(array: Array) -> list[Record]:
    """Its records with fields by subscript alone, which Python reads ten times as fast."""
    return list(array.view(np.dtype((np.void, array.dtype))))


def numba_type(annotation: Any) -> Any:
    """Of a number, of `Arrays`, or of one such array."""
    if annotation in (int, complex):
        return numba.typeof(annotation())
    if hasattr(annotation, "_numba_type_"):
        return annotation._numba_type_
    dtype, *axes = annotation.__metadata__
    return types.Array(numba.from_dtype(np.dtype(dtype)), axes[0] if axes else 1, "C")


@dataclass_transform(frozen_default=True)
class Arrays:
    """Each field is `Annotated[Array, dtype]`, or `Annotated[Array, dtype, 2]` with two axes.

    A kernel gets one pointer to a table of them. A tuple would be passed as seven words for each
    array, which makes calls and compiling slow.
    """

    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        kinds = {name: numba_type(kind) for name, kind in cls.__annotations__.items()}
        cls._numba_type_ = _Table(cls.__name__, kinds)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.__getstate__().values())

    def __getstate__(self) -> dict[str, Array]:
        """Addresses hold for these arrays only, so a copy makes a table of its own."""
        return {name: getattr(self, name) for name in self._numba_type_.arrays}

    def replace(self, **arrays: Array) -> Self:
        return type(self)(**self.__getstate__() | arrays)

    @cached_property
    def _table(self) -> tuple[int, Array]:
        assert all(array.flags.c_contiguous for array in self)
        table = np.array([(array.ctypes.data, len(array), array.shape[-1]) for array in self])
        return table.ctypes.data, table


class _Table(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, arrays: dict[str, Any]) -> None:
        super().__init__(name)
        self.arrays = arrays


@extending.register_model(_Table)
class _Pointer(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Table) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_Table)  # type: ignore[untyped-decorator]
def _unbox(_kind: _Table, arrays: Any, c: Any) -> Any:
    pair = c.pyapi.object_getattr_string(arrays, "_table")
    failed = c.pyapi.c_api_error()
    pointer = numba.core.cgutils.alloca_once(c.builder, _WORD.as_pointer())
    with c.builder.if_then(c.builder.not_(failed)):
        address = c.pyapi.long_as_longlong(c.pyapi.tuple_getitem(pair, 0))
        c.builder.store(c.builder.inttoptr(address, _WORD.as_pointer()), pointer)
        c.pyapi.decref(pair)
    return extending.NativeValue(c.builder.load(pointer), is_error=failed)


@extending.infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Table

    def generic_resolve(self, kind: _Table, name: str) -> Any:
        return kind.arrays.get(name)


@extending.lower_getattr_generic(_Table)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: _Table, table: Any, name: str) -> Any:
    first, own = _WORDS * list(kind.arrays).index(name), kind.arrays[name]
    address, *lengths = words = [
        builder.load(builder.gep(table, [_WORD(first + n)])) for n in range(1 + own.ndim)
    ]
    for word in words:
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(own)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(own.dtype)))
    strides = [builder.mul(size, length) for length in lengths[1:]] + [size]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
