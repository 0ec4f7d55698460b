"""The folder that `kappagrid codegen` writes."""

import shlex
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from kappagrid.errors import InputError
from kappagrid.results.ownership import OwnFolder
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

from . import supervision
from .law import LawWriter
from .names import check_states
from .settings import agent_settings, controller_settings

_PROGRAM = "agent"


def sources(scenario: Scenario, unit: Inverter, arguments: Sequence[str]) -> dict[str, str]:
    """Each file's name and text. `arguments` name the scenario on a command line."""
    check_states(unit)
    origin = f"Written by kappagrid {VERSION} for '{unit.name}' of the scenario '{scenario.name}'."
    law, data = LawWriter(unit, origin), files(__package__)
    readme = Template((data / "README.template").read_text(encoding="utf-8")).substitute(
        inverter=unit.name,
        law=unit.law.name,
        origin=origin,
        commands="\n".join(_commands(scenario, unit, arguments)),
    )
    return {
        "law.h": law.header(),
        "law.c": law.source(),
        "supervision.h": supervision.header(),
        "supervision.c": supervision.source(),
        "settings.h": controller_settings(scenario, unit, origin),
        "agent_settings.h": agent_settings(scenario, unit, origin),
        "README.md": readme,
        **{file.name: file.read_text(encoding="utf-8") for file in (data / "c").iterdir()},
    }


def _commands(scenario: Scenario, unit: Inverter, arguments: Sequence[str]) -> list[str]:
    common = shlex.join(arguments)
    others = [other.name for other in scenario.inverters if other is not unit]
    others = ["--", *others] if any(name.startswith("-") for name in others) else others
    return [
        "kappagrid broker &",
        f"kappagrid dispatcher {common} &",
        *([f"kappagrid agent {common} {shlex.join(others)} &"] if others else []),
        f"kappagrid plant {common}",
    ]


def write(folder: Path, texts: dict[str, str], overwrite: bool) -> None:
    """A folder that is not empty needs `overwrite`. Files that codegen did not write are kept."""
    with OwnFolder(folder, "codegen") as target:
        if not target.was_written:
            target.check([*texts, _PROGRAM])
        elif not overwrite:
            raise InputError(
                f"{folder} already holds generated code; choose another folder, or pass --overwrite"
            )
        if (present := target.names()) and not overwrite:
            raise InputError(
                f"{folder} holds other files, such as {present[0]}; give --out a new or empty "
                "folder, or pass --overwrite to write beside them"
            )
        with target.replacing() as drafts:
            for name, text in texts.items():
                (drafts / name).write_text(text, encoding="utf-8", newline="\n")
        (folder / _PROGRAM).unlink(missing_ok=True)  # It was built from the earlier code.
