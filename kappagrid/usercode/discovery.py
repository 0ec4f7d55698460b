"""Finding the shipped laws, policies and components. Each is a file, and no list names them."""

import importlib
import os
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TypeVar

from kappagrid.errors import InputError

Kind = TypeVar("Kind")


def modules_in(package: str) -> dict[str, str]:
    """The full name of each module, by its file's name with `-` for `_`. None is imported.

    A file whose name begins with `_` is a helper, and is left out.
    """
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return {
        module.name.replace("_", "-"): f"{package}.{module.name}"
        for module in found
        if not module.name.startswith("_")
    }


def classes_in(module: str, base: type[Kind]) -> list[type[Kind]]:
    """The public subclasses of `base` that a module defines, or that a package exports."""
    with blaming(module):
        names = vars(importlib.import_module(module))
    return [
        value
        for name, value in names.items()
        if isinstance(value, type) and base in value.__mro__[1:] and not name.startswith("_")
        if f"{value.__module__}.".startswith(f"{module}.")
    ]


def only_class_in(module: str, base: type[Kind]) -> type[Kind]:
    if len(found := classes_in(module, base)) != 1:
        raise InputError(
            f"{module} must define one {base.__name__}, not {len(found)}; begin the name of a "
            "helper class, or of a helper file, with _"
        )
    return found[0]


def file_of(module: str) -> str:
    """Its path as git knows it. In a clone, Python may have found it through a symbolic link."""
    spec = sys.modules[module].__spec__ if module in sys.modules else find_spec(module)
    return os.path.realpath(spec.origin) if spec and spec.origin else module


def line_in(module: str, error: BaseException) -> str | None:
    """The last line of that module that led to an exception, as FILE:LINE."""
    file, frames = file_of(module), traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if os.path.realpath(frame.filename) == file]
    return f"{file}:{lines[-1]}" if lines else None


@contextmanager
def blaming(module: str) -> Iterator[None]:
    """Turns an exception in that module's code into an `InputError` with the file and the line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        place = line_in(module, error) or file_of(module)
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
