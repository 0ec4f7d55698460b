"""An exact copy of a simulation in mid-run, or of anything that holds one.

`pickle` and `copy.deepcopy` give each NumPy view memory of its own, so a record such as the plant's
clock no longer follows the array that the kernels write. `deepcopy` also leaves planned actions
bound to the original. Here a view stays a view of the copied array, and a closure is copied with
what it holds. No class of the simulation needs to know.
"""

import io
import pickle
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from kappagrid.errors import InputError, RunError
from kappagrid.version import VERSION

_OWNER = -1


class Snapshot:
    """The state of `thing` now. It never changes, can be restored often, and can be pickled.

    As with `deepcopy`, the copies share classes, modules and functions that enclose nothing. They
    also share whatever is in `shared`. Where `thing` refers to `owner`, a copy refers to the owner
    that `restore` is given.
    """

    def __init__(self, thing: object, owner: object = None, shared: Iterable[object] = ()) -> None:
        file = io.BytesIO()
        writer = _Writer(file, owner, shared)
        try:
            writer.dump(thing)
        except (TypeError, pickle.PicklingError) as error:
            raise RunError(
                f"the state cannot be copied: {error}; keep files, locks and generators out of a "
                "policy's or a reward's attributes, or leave them out in its `__getstate__`"
            ) from error
        self._data, self._shared = file.getvalue(), writer.shared

    def restore(self, owner: object = None) -> Any:
        """A new copy, which has nothing to do with any earlier one."""
        return _Reader(self._data, owner, self._shared).load()

    def __deepcopy__(self, memo: dict[int, object]) -> "Snapshot":
        return self

    def __getstate__(self) -> tuple[str, bytes, bytes]:
        return VERSION, self._data, cloudpickle.dumps(self._shared)

    def __setstate__(self, state: tuple[str, bytes, bytes]) -> None:
        version, self._data, shared = state
        if version != VERSION:
            raise InputError(f"this snapshot needs kappagrid {version}, and this is {VERSION}")
        self._shared = pickle.loads(shared)


class _Writer(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, owner: object, shared: Iterable[object]) -> None:
        super().__init__(file)
        self.shared = list(shared)
        self._places = {id(thing): n for n, thing in enumerate(self.shared)}
        if owner is not None:
            self._places[id(owner)] = _OWNER

    def reducer_override(self, thing: Any) -> Any:
        """Unlike `persistent_id`, this is not called for numbers, strings and containers."""
        if thing is _fetch:
            return NotImplemented
        if id(thing) not in self._places and _is_constant(thing):
            self._places[id(thing)] = len(self.shared)
            self.shared.append(thing)
        if id(thing) in self._places:
            return _fetch, (self._places[id(thing)],)
        if type(thing) in (np.ndarray, np.recarray, np.void, np.record):
            return _reduce_array(thing)
        return super().reducer_override(thing)


class _Reader(pickle.Unpickler):
    def __init__(self, data: bytes, owner: object, shared: list[object]) -> None:
        super().__init__(io.BytesIO(data))
        self._things = [*shared, owner]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._things.__getitem__ if found is _fetch else found


def _fetch(place: int) -> object:
    """A name in the pickle, in whose place the reader puts its list of shared things."""
    raise pickle.UnpicklingError("only `Snapshot.restore` can read this")


def _is_constant(thing: object) -> bool:
    if isinstance(thing, FunctionType):
        return thing.__closure__ is None
    return isinstance(thing, type | ModuleType | np.dtype)


def _reduce_array(array: Any) -> Any:
    root = _root(array)
    if not isinstance(root, np.ndarray) or root.dtype.hasobject or not array.size:
        return NotImplemented
    # An array that fills one block of memory does so in some order of its axes.
    axes = np.argsort([-stride for stride in root.strides], kind="stable")
    if not (block := root.transpose(axes)).flags.c_contiguous:
        return NotImplemented
    layout = type(array), array.dtype, array.shape, array.strides, array.flags.writeable
    if array is root:
        return _filled, (_memory(block).tobytes(), *layout)
    return _view, (root, _address(array) - _address(root), *layout)


def _root(array: Any) -> Any:
    """The array whose memory this one uses."""
    root = base = array
    while (base := getattr(base, "base", None)) is not None:
        if isinstance(base, np.ndarray):
            root = base
    return root


def _address(array: Any) -> int:
    return int((array if isinstance(array, np.ndarray) else np.asarray(array)).ctypes.data)


def _memory(array: Any) -> Any:
    return array.ravel("K").view(np.uint8, np.ndarray)


def _filled(data: bytes, *layout: Any) -> Any:
    return _view(np.frombuffer(data, np.uint8).copy(), 0, *layout)


def _view(
    root: Any,
    offset: int,
    kind: Any,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    strides: tuple[int, ...],
    writeable: bool,
) -> Any:
    memory = _memory(_root(root))
    if issubclass(kind, np.void):
        return np.ndarray((1,), dtype, memory, offset)[0]
    view = np.ndarray.__new__(kind, shape, dtype, memory, offset, strides)
    view.flags.writeable = writeable
    return view
