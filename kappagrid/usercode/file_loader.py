"""Loading a user's file, which is named as `FILE.py:NAME`."""

import importlib
import linecache
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from kappagrid.errors import InputError

from .caller import IMPORT_TIMEOUT, Caller
from .modules import Files
from .paths import show_as

_siblings: dict[Path, dict[str, tuple[Path, bytes]]] = {}
"""By folder: the modules that loaded files imported from it, each with its file and its text."""
_searched: set[str] = set()
"""The folders that were added to `sys.path` for those imports."""


@dataclass(frozen=True, eq=False)
class LoadedFile:
    """`FILE.py:NAME` as it was at one time, with the user's modules that it imports."""

    place: str
    name: str
    files: Files

    @classmethod
    def read(cls, file: str, name: str) -> "LoadedFile":
        path = Path(os.path.abspath(file))
        (files := Files()).add_file(path, path.name, path.parent)
        return cls(path.name, name, files)


def load_file(file: str, purpose: str, guard: type[Caller] = Caller) -> ModuleType:
    """Run a Python file as a new module, as it is on the disk now, with its neighbours.

    Python's own cache misses an edit that keeps a file's size and falls in the same second.
    """
    path = Path(file).absolute()
    show_as(path.parent, os.path.dirname(file))
    module = ModuleType(f"kappagrid_{purpose}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _search_first(str(path.parent))
    _forget_stale_modules(path.parent)
    importlib.invalidate_caches()
    linecache.checkcache()
    before, usual = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        with guard(file, IMPORT_TIMEOUT, InputError) as caller:
            caller.call(
                lambda: exec(compile(path.read_bytes(), file, "exec"), vars(module)), "on loading"
            )
    finally:
        sys.dont_write_bytecode = usual
        for name in set(sys.modules) - before:
            source = Path(getattr(sys.modules.get(name), "__file__", None) or os.sep)
            if _belongs(name, source, path.parent):
                _siblings.setdefault(path.parent, {})[name] = source, _text(source)
    return module


def _search_first(folder: str) -> None:
    """After what is installed, and before the folders of files that were loaded earlier."""
    if folder in sys.path and folder not in _searched:
        return
    others = [entry for entry in sys.path if entry in _searched and entry != folder]
    _searched.add(folder)
    sys.path[:] = [*(entry for entry in sys.path if entry not in _searched), folder, *others]


def _forget_stale_modules(folder: Path) -> None:
    """Forget the modules of a folder that was edited, and those whose name this folder also has."""
    for home, modules in list(_siblings.items()):
        if home == folder:
            is_stale = any(_text(source) != text for source, text in modules.values())
        else:
            tops = {folder / name.partition(".")[0] for name in modules}
            is_stale = any(top.with_suffix(".py").exists() or top.is_dir() for top in tops)
        for name, (source, _) in _siblings.pop(home, {}).items() if is_stale else ():
            if getattr(sys.modules.get(name), "__file__", None) == str(source):
                del sys.modules[name]


def _belongs(module: str, source: Path, folder: Path) -> bool:
    top = folder / module.partition(".")[0]
    is_beside = source == top.with_suffix(".py") or source.is_relative_to(top)
    return is_beside and top.name != "kappagrid"


def _text(source: Path) -> bytes:
    with suppress(OSError):
        return source.read_bytes()
    return b""
