"""The copy of kappagrid from which a stack builds its image."""

import re
import shutil
from importlib.metadata import requires, version
from pathlib import Path

from kappagrid.version import VERSION

_PROJECT = """\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "kappagrid"
version = "{version}"
dependencies = {dependencies}
scripts = {{ kappagrid = "kappagrid.cli.main:main" }}

[tool.setuptools]
packages.find.include = ["kappagrid*"]
package-data = {{ "*" = ["*"] }}
"""


def copy_package(image: Path) -> None:
    """This very installation, with its dependencies held at the versions that it has."""
    import kappagrid.agents
    import kappagrid.broker
    import kappagrid.plant
    import kappagrid.scenarios

    target = image / "kappagrid"
    parts = {
        part.__name__.rpartition(".")[2]: part
        for part in (kappagrid.agents, kappagrid.broker, kappagrid.plant, kappagrid.scenarios)
    }
    shutil.copytree(
        kappagrid.__path__[0], target, ignore=shutil.ignore_patterns("__pycache__", *parts)
    )
    for name, part in parts.items():
        shutil.copytree(
            part.__path__[0], target / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    needed = [line for line in requires("kappagrid") or () if "extra ==" not in line]
    names = [re.split(r"[^\w.-]", line)[0] for line in needed]
    pins = [f"{name}=={version(name).partition('+')[0]}\n" for name in dict.fromkeys(names)]
    (image / "constraints.txt").write_text("".join(pins))
    (image / "pyproject.toml").write_text(_PROJECT.format(version=VERSION, dependencies=needed))
