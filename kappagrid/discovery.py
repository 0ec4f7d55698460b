"""Finding the shipped laws, policies and components. Each is a file, and no list names them."""

import importlib
import pkgutil
from typing import TypeVar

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
    return [
        value
        for name, value in vars(importlib.import_module(module)).items()
        if isinstance(value, type) and base in value.__mro__[1:] and not name.startswith("_")
        if f"{value.__module__}.".startswith(f"{module}.")
    ]


def only_class_in(module: str, base: type[Kind]) -> type[Kind]:
    if len(found := classes_in(module, base)) != 1:
        raise ImportError(
            f"{module} must define one {base.__name__}, not {len(found)}; begin the name of a "
            "helper class, or of a helper file, with _"
        )
    return found[0]
