"""Finding the user's own modules that some code needs, and importing them on another host."""

import ast
import hashlib
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path, PurePosixPath

from kappagrid.errors import InputError

from .paths import COPIES, show_as

_IMPORTING = threading.Lock()
"""A process has one `sys.modules`, so its threads take turns with cases that change it."""


@dataclass
class Files:
    """Copies of the user's files. Each has a place, which is its path from an import root."""

    content: dict[str, bytes] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    """Where each was read."""
    importable: set[str] = field(default_factory=set)
    """The top-level modules and packages among them."""

    def digest(self) -> str:
        each = [(place, hashlib.sha256(data).digest()) for place, data in self.content.items()]
        return hashlib.sha256(repr(sorted(each)).encode()).hexdigest()

    def add_file(self, path: Path, place: str, beside: Path) -> None:
        """Add a file with all that it imports. Its imports are first looked for in `beside`."""
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if place in self.content:
            if data != self.content[place]:
                raise InputError(
                    f"{self.origins[place]} and {path} have the same name, "
                    "and one case needs both; rename one"
                )
            return
        self.content[place], self.origins[place] = data, str(path)
        if path.suffix != ".py":
            return
        try:
            nodes = list(ast.walk(ast.parse(data)))
        except (SyntaxError, ValueError):
            return  # Importing it tells the user where the mistake is.
        folder = PurePosixPath(place).parent
        for name in _imports(nodes, folder.parts, path.parent):
            self.add_module(name, beside)
        for name in _data_files(nodes, path.parent):
            self.add_file(path.parent / name, str(folder / name), beside)

    def add_module(self, name: str, beside: Path | None = None) -> None:
        """Add a module and the packages above it, unless it is installed or does not exist."""
        parts = name.split(".")
        if not (root := _root(parts[0], beside)):
            return
        for n in range(1, len(parts) + 1):
            stem = "/".join(parts[:n])
            if parts[n - 1] == "*":
                for path in root.glob(f"{stem}.py"):
                    self.add_file(path, path.relative_to(root).as_posix(), root)
            for place in (f"{stem}/__init__.py", f"{stem}.py"):
                if os.path.isfile(root / place):
                    self.importable.add(parts[0])
                    self.add_file(root / place, place, root)
                    break

    def add_imported(self, name: str) -> None:
        """Add a module that this process may have imported, by whatever means."""
        file = getattr(sys.modules.get(name), "__file__", None)
        if not file or not _is_users(name, Path(file)):
            self.add_module(name)
            return
        path, parts = Path(file).absolute(), tuple(name.split("."))
        stem = path.parent if path.name == "__init__.py" else path.with_suffix("")
        if stem.parts[-len(parts) :] == parts:
            self.add_module(name, stem.parents[len(parts) - 1])
        elif path.suffix == ".py":
            self.importable.add(parts[0])
            self.add_file(path, "/".join(parts) + ".py", path.parent)

    @contextmanager
    def installed(self) -> Iterator[dict[str, str]]:
        """Make these very modules importable, afresh. Gives the path of each place.

        The original files are used if they are here and unchanged, so that they find the files
        beside them. Afterwards the process has the modules that it had before.
        """
        with ExitStack() as stack:
            paths = self.origins
            if not all(map(self._is_at_hand, self.content)):
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix=COPIES))
                paths = {place: str(Path(scratch, place)) for place in self.content}
                for place, path in paths.items():
                    Path(path).parent.mkdir(parents=True, exist_ok=True)
                    Path(path).write_bytes(self.content[place])
            roots = {
                place.split("/")[0].removesuffix(".py"): str(Path(path).parents[place.count("/")])
                for place, path in paths.items()
                if place.endswith(".py")
            }
            for root in roots.values() if paths is self.origins else ():
                show_as(root, "")
            if self.importable:
                stack.enter_context(_importing({name: roots[name] for name in self.importable}))
            added = set(roots.values()) - set(sys.path)
            try:
                yield paths
            finally:
                for root in added:  # Loading FILE.py puts its folder on the path.
                    with suppress(ValueError):
                        sys.path.remove(root)

    def _is_at_hand(self, place: str) -> bool:
        path = Path(self.origins[place])
        with suppress(OSError):
            named = path.as_posix().endswith(f"/{place}")
            return named and path.read_bytes() == self.content[place]
        return False


@dataclass
class _Finder:
    roots: dict[str, str]

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self.roots[name]]) if name in self.roots else None


@contextmanager
def _importing(roots: dict[str, str]) -> Iterator[None]:
    def take_out() -> dict[str, object]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in roots]
        return {name: sys.modules.pop(name) for name in names}

    with _IMPORTING:
        before = take_out()
        sys.meta_path.insert(0, finder := _Finder(roots))
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            take_out()
            sys.modules.update(before)  # type: ignore[arg-type]


def _imports(nodes: list[ast.AST], package: tuple[str, ...], folder: Path) -> Iterator[str]:
    """All that may be a module's name, also inside functions."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            start = [*above, *filter(None, [node.module])]
            yield from (".".join([*start, alias.name]) for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("import_module", "__import__")
        ):
            name = getattr(node.args[0], "value", None) if node.args else None
            if isinstance(name, str) and not name.startswith("."):
                yield name
            else:  # The name is computed, so it may be any module here.
                found = [*folder.glob("*.py"), *folder.glob("*/*.py")]
                stems = (path.relative_to(folder).with_suffix("").parts for path in found)
                yield from (".".join([*package, *stem]) for stem in stems)


def _data_files(nodes: list[ast.AST], folder: Path) -> Iterator[str]:
    """The files beside a module that its strings name, if the module uses `__file__`."""
    if any(isinstance(node, ast.Name) and node.id == "__file__" for node in nodes):
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(name := node.value, str):
                inside = not os.path.isabs(name) and ".." not in name
                if inside and os.path.isfile(folder / name):
                    yield Path(name).as_posix()


@cache
def _libraries() -> list[Path]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders = [*standard, *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]


def _is_users(name: str, path: Path) -> bool:
    top = name.partition(".")[0]
    if top in ("kappagrid", "__main__") or top in sys.stdlib_module_names:
        return False
    if {"site-packages", "dist-packages"} & {*path.parts}:  # Also those on PYTHONPATH.
        return False
    return not any(map(path.resolve().is_relative_to, _libraries()))


def _root(name: str, beside: Path | None) -> Path | None:
    """The folder from which a top-level module of the user's own is imported."""
    if not name.isidentifier():
        return None
    places: list[Path] = []
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            places = [Path(at) for at in spec.submodule_search_locations or [spec.origin or ""]]
    if not all(_is_users(name, place) for place in places or [Path()]):
        return None
    roots = [*filter(None, [beside]), *(place.absolute().parent for place in places)]
    for root in roots:
        if os.path.isfile(root / f"{name}.py"):
            return root
        if any((root / name).rglob("*.py")):
            compiled = any((root / name).rglob(f"*{EXTENSION_SUFFIXES[-1]}"))
            return None if compiled else root
    return None
