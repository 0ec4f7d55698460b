"""The data that kernels work on: arrays of records, and named groups of those arrays."""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cached_property
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeVar,
    cast,
    dataclass_transform,
    get_args,
    get_origin,
    overload,
)

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from kappagrid.marks import Mark

# These are read at run time, so they do not use `NDArray`, whose form depends on NumPy's version.
Array = np.ndarray[Any, np.dtype[Any]]
Floats = np.ndarray[Any, np.dtype[np.float64]]
Complexes = np.ndarray[Any, np.dtype[np.complex128]]
Integers = np.ndarray[Any, np.dtype[np.int64]]
Indices = np.ndarray[Any, np.dtype[np.uint32]]
Bytes = np.ndarray[Any, np.dtype[np.uint8]]
Index = Annotated[int, np.uint32]
"""Unsigned, so that numba does not test it for a negative value before each use."""
LongIndex = Annotated[int, np.uint64]
Byte = Annotated[int, np.uint8]

Path = tuple[str, ...]
"""The names that lead to a field through nested records."""
Fields = list[tuple[Path, Mark | None]]

_WORDS = 3
"""For each array in a table: its address, its length, and the length of a row."""
_WORD = ir.IntType(64)


class KernelRecord:
    """Declares a C-like struct by its annotations, from which `dtype` follows.

    A field is a number, another record, or an array with its shape, as `Annotated[Floats, 4, 4]`.
    Its annotation may also have a mark from `kappagrid.marks`.

    The class is never instantiated: it is the static type of one element of a structured array.
    Kernels reach every field as an attribute. Python needs a subscript for a nested record.
    """

    dtype: ClassVar[np.dtype[np.void]]
    fields: ClassVar[Fields]
    """All that are no records themselves, however deep."""

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls).items()
        cls.dtype = np.dtype([(name, _layout(kind)) for name, kind in fields], align=True)
        cls.fields = [
            ((name, *path), mark) for name, kind in fields for path, mark in marked_fields(kind)
        ]

    if TYPE_CHECKING:

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...
        def item(self) -> tuple[Any, ...]: ...


Kind = TypeVar("Kind", bound=KernelRecord)


class Records(Array, Generic[Kind]):
    """The static type of a structured array. At run time that is a plain `ndarray`."""

    if TYPE_CHECKING:

        @overload  # type: ignore[no-overload-impl, override]
        def __getitem__(self, key: int | np.integer[Any] | tuple[int, int]) -> Kind: ...
        @overload
        def __getitem__(self, key: slice) -> Self: ...
        @overload
        def __getitem__(self, key: object) -> Any: ...
        def __iter__(self) -> Iterator[Kind]: ...  # type: ignore[override]
        def reshape(self, *shape: int) -> Self: ...  # type: ignore[override]


def _element(array: Any) -> np.dtype[Any]:
    """The element's dtype, from an annotation such as `Floats` or `Records[Branch]`."""
    last = get_args(array)[-1]
    return last.dtype if get_origin(array) is Records else np.dtype(get_args(last)[0])


def _unmarked(annotation: Any) -> list[Any]:
    """The type, and then its width or its shape if it has one."""
    parts = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    return [part for part in parts if not isinstance(part, Mark)]


def marked_fields(annotation: Any) -> Fields:
    """A mark on a record, or on an array of them, holds for all of its fields."""
    kind, details = _unmarked(annotation)[0], getattr(annotation, "__metadata__", ())
    mark = next((detail for detail in details if isinstance(detail, Mark)), None)
    kind = get_args(kind)[0] if get_origin(kind) is Records else kind
    return [(path, mark or inner) for path, inner in getattr(kind, "fields", [((), None)])]


def _layout(annotation: Any) -> np.dtype[Any]:
    kind, *details = _unmarked(annotation)
    if not details:
        return np.dtype(getattr(kind, "dtype", kind))
    return np.dtype(details[0] if kind is int else (_element(kind), tuple(details)))


def records(count: int, kind: type[Kind]) -> Records[Kind]:
    """Zeroed records whose fields are attributes in Python, as they are in kernels."""
    return cast(Records[Kind], np.zeros(count, np.dtype((np.record, kind.dtype))))


def plain(array: Records[Kind]) -> list[Kind]:
    """Its records with fields by subscript alone, which Python reads ten times as fast."""
    return list(array.view(np.dtype((np.void, array.dtype))))


def numba_type(annotation: Any) -> Any:
    """numba's type for the annotation of a number, of `Arrays`, or of one array."""
    if annotation in (int, complex):
        return numba.typeof(annotation())
    if hasattr(annotation, "_numba_type_"):
        return annotation._numba_type_
    array, axes, *_ = *_unmarked(annotation), 1
    return types.Array(numba.from_dtype(_element(array)), axes, "C")


@dataclass_transform(frozen_default=True)
class Arrays:
    """Each field is an array such as `Floats`, or `Annotated[Floats, 2]` with two axes.

    A kernel gets one pointer to a table of them. A tuple would be passed as seven words for each
    array, which makes calls and compiling slow.
    """

    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        kinds = {name: numba_type(kind) for name, kind in inspect.get_annotations(cls).items()}
        cls._numba_type_ = _Table(cls.__name__, kinds)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.__getstate__().values())

    def __getstate__(self) -> dict[str, Array]:
        """Addresses hold for these arrays only, so a copy makes a table of its own."""
        return {name: getattr(self, name) for name in self._numba_type_.arrays}

    def replace(self, **arrays: Array) -> Self:
        return type(self)(**self.__getstate__() | arrays)

    @property
    def address(self) -> int:
        """What a kernel gets for them. It holds for as long as this object lives."""
        return self._table[0]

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
    first, field = _WORDS * list(kind.arrays).index(name), kind.arrays[name]
    address, *lengths = words = [
        builder.load(builder.gep(table, [_WORD(first + n)])) for n in range(1 + field.ndim)
    ]
    for word in words:
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(field)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))
    strides = [builder.mul(size, length) for length in lengths[1:]] + [size]
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
