"""The packages that a stack's image will have, and those that the user's code imports."""

import ast
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import PackageNotFoundError, packages_distributions, requires
from pathlib import Path, PurePosixPath

from kappagrid.errors import InputError

_REQUIREMENT = re.compile(
    r"([A-Za-z0-9][\w.-]*)\s*(?:\[([\w\s,.-]*)\])?\s*([<>=!~(;].*|@\s*http.*)?"
)
_GUARDS = ("ImportError", "ModuleNotFoundError", "Exception")


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip()).lower()


@dataclass(frozen=True)
class Requirements:
    """What pip installs on top of kappagrid."""

    lines: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "Requirements":
        try:
            data = path.read_bytes()
            # PowerShell's `pip freeze > FILE` writes UTF-16.
            text = data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or "it is not UTF-8 text"
            raise InputError(f"--requirements: cannot read {path}: {reason}") from None
        lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in text.splitlines()]
        for number, line in enumerate(lines, 1):
            if line and (not _REQUIREMENT.fullmatch(line) or line.endswith(("\\", ".whl"))):
                raise InputError(
                    f"{path}:{number}: a stack takes no options, files or folders here; "
                    "write one package a line, such as pandas>=2"
                )
        return cls(tuple(filter(None, lines)))

    @cached_property
    def _packages(self) -> dict[str, bool]:
        """All that the image will have, each with whether it is installed here too."""
        found: dict[str, bool] = {}
        seen, wanted = set(), ["kappagrid", *self.lines]
        while wanted:
            if (line := wanted.pop()) in seen or not (match := _REQUIREMENT.match(line)):
                continue
            seen.add(line)
            name, extras = _plain(match[1]), {*map(_plain, (match[2] or "").split(","))}
            if line in self.lines:
                found.setdefault(name, False)
            with suppress(PackageNotFoundError):
                for need in requires(name) or ():
                    extra = re.search(r"""extra\s*==\s*["'](.+?)["']""", need)
                    wanted += [need] * (not extra or _plain(extra[1]) in extras)
                found[name] = True
        return found

    @cached_property
    def _owners(self) -> Mapping[str, list[str]]:
        return packages_distributions()

    def has_package(self, name: str) -> bool:
        return _plain(name) in self._packages

    def has_module(self, name: str) -> bool:
        """An unknown module passes if a required package is not installed here, and may hold it."""
        if owners := self._owners.get(name):
            return any(map(self.has_package, owners))
        return not all(self._packages.values())

    def package_of(self, module: str) -> str:
        return self._owners.get(module, [module])[0]


def missing_imports(
    files: Mapping[str, bytes], has_module: Callable[[str], bool]
) -> Iterator[tuple[str, int, str]]:
    """The file, line and module of each import that would fail. `files` are one folder's."""
    user_modules = {PurePosixPath(place).parts[0].removesuffix(".py") for place in files}
    for place, data in files.items():
        with suppress(SyntaxError, ValueError):
            for line, name in _needed(ast.parse(data)) if place.endswith(".py") else ():
                known = (
                    name in user_modules or name in sys.stdlib_module_names or name == "kappagrid"
                )
                if not (known or has_module(name)):
                    yield place, line, name


def _needed(node: ast.AST) -> Iterator[tuple[int, str]]:
    """The imports that the code needs, also inside functions. Optional ones are left out."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Import):
        yield from ((node.lineno, alias.name.partition(".")[0]) for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
        yield node.lineno, node.module.partition(".")[0]
    elif isinstance(node, ast.If) and re.search(
        "TYPE_CHECKING|== '__main__'", ast.unparse(node.test)
    ):
        children = list(node.orelse)
    elif isinstance(node, ast.Try) and any(
        not handler.type or any(guard in ast.unparse(handler.type) for guard in _GUARDS)
        for handler in node.handlers
    ):
        children = [*node.orelse, *node.finalbody]
    for child in children:
        yield from _needed(child)
