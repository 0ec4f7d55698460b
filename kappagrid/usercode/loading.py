"""Loading a user's file, which is named as `FILE.py:NAME`."""

import importlib
import linecache
import os
import sys
from pathlib import Path
from types import ModuleType

from kappagrid.errors import InputError

from .calling import IMPORT_TIMEOUT, Caller

_siblings: dict[Path, set[str]] = {}
"""For each file that was loaded: the modules that it imported from its own folder."""


def load_file(file: str, purpose: str) -> ModuleType:
    """Run a Python file as a new module, as it is on the disk now, with its neighbours.

    Python's own cache misses an edit that keeps a file's size and falls in the same second.
    """
    path = Path(file).absolute()
    module = ModuleType(f"kappagrid_{purpose}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    for name in _siblings.pop(path, ()):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    linecache.checkcache()
    before, usual = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        with Caller(file, IMPORT_TIMEOUT, InputError) as caller:
            caller.call(
                lambda: exec(compile(path.read_bytes(), file, "exec"), vars(module)), "on loading"
            )
    finally:
        sys.dont_write_bytecode = usual
        _siblings[path] = {name for name in set(sys.modules) - before if _is_beside(name, path)}
    return module


def _is_beside(module: str, path: Path) -> bool:
    top = path.with_name(module.partition(".")[0])
    file = Path(getattr(sys.modules.get(module), "__file__", None) or os.sep)
    return top.name != "kappagrid" and (file == top.with_suffix(".py") or file.is_relative_to(top))
