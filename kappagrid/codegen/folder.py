"""The folder that `kappagrid codegen` writes."""

import shlex
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from kappagrid.errors import InputError
from kappagrid.results.folder import writing
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

from .law import LawWriter
from .names import check_states
from .settings import agent_settings, controller_settings

_PROGRAM = "agent"
_WRITTEN_BY = "Written by kappagrid"


def sources(scenario: Scenario, unit: Inverter, arguments: Sequence[str]) -> dict[str, str]:
    """Each file's name and text. `arguments` name the scenario on a command line."""
    check_states(unit)
    origin = f"{_WRITTEN_BY} {VERSION} for '{unit.name}' of the scenario '{scenario.name}'."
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
    with writing(folder, InputError):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give --out a new or empty folder")
        present = sorted(path.name for path in folder.iterdir()) if folder.exists() else []
        is_ours = _holds_code(folder)
        if is_ours and not overwrite:
            raise InputError(
                f"{folder} already holds generated code; choose another folder, or pass "
                "--overwrite to replace that code and any edits to it"
            )
        if not is_ours and (taken := [name for name in present if name in (*texts, _PROGRAM)]):
            raise InputError(
                f"{folder} has a {taken[0]} that codegen did not write; "
                "give --out a new or empty folder"
            )
        if present and not overwrite:
            raise InputError(
                f"{folder} holds other files, such as {present[0]}; give --out a new or empty "
                "folder, or pass --overwrite to write beside them"
            )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _PROGRAM).unlink(missing_ok=True)  # It was built from the earlier code.
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")


def _holds_code(folder: Path) -> bool:
    mark = folder / "law.h"
    return mark.is_file() and _WRITTEN_BY.encode() in mark.read_bytes()
