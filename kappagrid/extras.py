"""Packages that only some features need."""

import importlib
from typing import Any

from .errors import RunError


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RunError(
            f"this needs {module.partition('.')[0]}; "
            f"in kappagrid's folder, run: pip install '.[{extra}]'"
        ) from None
