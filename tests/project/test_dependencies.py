"""The packages that the source imports, against those that pyproject.toml declares."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from helpers import ROOT


def plain(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_modules():
    for folder in ("agents", "broker", "kappagrid", "plant", "scenarios"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name.partition(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module.partition(".")[0]


def test_every_package_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    of_users = (line for extra in ("plot", "sweep", "gym", "import") for line in extras[extra])
    declared = {*map(plain, project["dependencies"]), *map(plain, of_users)}
    owners = packages_distributions()
    modules = set(imported_modules()) - sys.stdlib_module_names - {"kappagrid"}
    assert [name for name in modules if declared.isdisjoint(map(plain, owners[name]))] == []
