"""A digest of a class, an instance or a function that is the same in every Python session.

A pickle will not do for one that a script or a notebook defines: it holds a random id for each
class, the name of the cell, and line numbers.
"""

import dis
import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_NOT_BEHAVIOUR = {
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}


def fingerprint(thing: object) -> tuple[str, set[str]]:
    """The digest, and the names of the modules that the thing refers to or imports."""
    modules: set[str] = set()
    return _digest(thing, modules).hex(), modules


def _digest(thing: object, modules: set[str]) -> bytes:
    _Describer(stream := io.BytesIO(), modules).dump(thing)
    return hashlib.sha256(stream.getvalue()).digest()


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Visits all that cloudpickle would send. What it writes is hashed, and never loaded."""

    def __init__(self, stream: io.BytesIO, modules: set[str]) -> None:
        super().__init__(stream)
        self.modules = modules

    def persistent_id(self, thing: object) -> bytes | None:
        """Equal strings need not be one object, and a set's order differs between sessions."""
        if type(thing) is str:
            return b"text " + thing.encode(errors="surrogatepass")
        if isinstance(thing, set | frozenset):
            return b"set " + b"".join(sorted(_digest(item, self.modules) for item in thing))
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return object, (), thing.__name__
        if isinstance(thing, CodeType):
            return object, (), self._code(thing)
        reduced = super().reducer_override(thing)
        if not isinstance(thing, type | FunctionType):
            # A cached function is pickled by its name, and a compiled one with a random id.
            wraps = type(thing).__module__.startswith(("functools", "numba"))
            if wraps and hasattr(thing, "__wrapped__"):
                self.modules.add(thing.__module__)
                return object, (), [thing.__wrapped__, getattr(thing, "targetoptions", None)]
            return reduced
        if reduced is NotImplemented or thing.__module__ == "builtins":
            self.modules.add(thing.__module__)
            return reduced
        state = self._class(thing) if isinstance(thing, type) else self._function(thing)
        return object, (), state

    def _class(self, kind: type) -> list[object]:
        members = sorted(item for item in vars(kind).items() if item[0] not in _NOT_BEHAVIOUR)
        return [kind.__name__, type(kind), kind.__bases__, members]

    def _function(self, function: FunctionType) -> list[object]:
        used = {
            step.argval: function.__globals__[step.argval]
            for step in _instructions(function.__code__)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
        }
        enclosed = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                enclosed.append(cell.cell_contents)
        declared = function.__defaults__, function.__kwdefaults__, function.__annotations__
        return [function.__code__, used, enclosed, *declared, vars(function)]

    def _code(self, code: CodeType) -> list[object]:
        imported = ""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                self.modules.add(imported := step.argval)
            elif step.opname == "IMPORT_FROM":
                self.modules.add(f"{imported}.{step.argval}")
        arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
        names = code.co_names, code.co_varnames, code.co_freevars
        return [
            code.co_code,
            code.co_exceptiontable,
            *code.co_consts,
            *arguments,
            *map(list, names),
        ]


def home_digest(thing: object) -> str:
    """A hash of the file that defines an importable thing, so that an upgrade counts as an edit."""
    name = getattr(thing, "__module__", None) or ""
    with suppress(KeyError, AttributeError, OSError, TypeError):
        if name != "__main__":
            return hashlib.sha256(Path(sys.modules[name].__file__ or "").read_bytes()).hexdigest()
    return ""
