"""From a path, a bundled name or plain data to a validated scenario."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kappagrid.errors import InputError, suggest

from . import limits
from .files.changes import apply_change, recorded
from .files.document import Document, read_document
from .files.explain import dotted, explain
from .laws import catalogue
from .laws.catalogue import Laws
from .schema.base import Place
from .schema.checks.references import check_references
from .schema.scenario import Scenario

Source = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def bundled() -> dict[str, Path]:
    """The scenarios that ship with kappagrid, by name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("bundled").rglob("*.yaml"))}


def is_paper_experiment(scenario: Scenario) -> bool:
    """Whether it is, or varies, a bundled experiment that keeps the paper's values on purpose."""
    folder = Path(__file__).with_name("bundled").absolute() / "paper"
    return scenario._as_written is not None and scenario._as_written[1] == folder


def load(
    source: Source, changes: Mapping[str, object] | None = None, *, laws: Laws | None = None
) -> Scenario:
    """Read and check a scenario.

    `source` is a path, a bundled name, a mapping with a file's keys, or a `Scenario` to vary.
    `changes` maps keys such as `inverters.inv1.mode` to new values. Defaults that depend on a
    changed key are worked out anew, and results and reports list the changes.
    `laws` maps a `control.type` to a class or to `FILE.py:CLASS`.
    Raises `InputError` with every mistake that it finds.
    """
    if isinstance(source, Scenario) and not changes and not laws:
        return source
    return revised(source, changes or {}, listed=changes or {}, laws=laws)


def revised(
    source: Source,
    changes: Mapping[str, object],
    listed: Mapping[str, object],
    laws: Laws | None = None,
) -> Scenario:
    """As `load`, for changes of kappagrid's own. Only `listed` counts as changed by the user."""
    given = (source._laws if isinstance(source, Scenario) else {}) | catalogue.given_laws(laws)
    document, folder = _open(source)
    if not isinstance(document.data, dict):
        raise InputError(
            f"{document.label}: expected keys such as `duration:`; "
            "`kappagrid new` writes an example"
        )
    touched: dict[Place, str] = {}
    for key, value in changes.items():
        document.data = apply_change(document.data, key, value, touched)
    scenario = _validate(document, folder, touched, given)
    if isinstance(source, Scenario):
        scenario._set_aside, scenario._changes = source._set_aside, source._changes
    scenario._changes = recorded(scenario._changes, listed)
    return scenario


def _open(source: Source) -> tuple[Document, Path]:
    if isinstance(source, Scenario):
        data, folder = source._as_written or (source.data(), Path())
        return Document(source.name, data), folder
    if isinstance(source, Mapping):
        return Document("scenario", copy.deepcopy(dict(source))), Path()
    path = Path(source)
    if not os.path.isfile(path) and str(source) in bundled():
        path = bundled()[str(source)]
    if not os.path.exists(path):
        fix = suggest(path.stem, list(bundled()))
        fix = fix if fix.endswith("?") else "`kappagrid list` shows those"
        raise InputError(f"{source} is neither a file nor a bundled scenario; {fix}")
    document = read_document(path)
    if isinstance(document.data, dict):
        named = document.data.get("name") is not None
        document.data = document.data | ({} if named else {"name": path.stem[:64]})
    return document, path.parent.absolute()


def _validate(
    document: Document, folder: Path, touched: dict[Place, str], laws: dict[str, catalogue.Source]
) -> Scenario:
    # A key with nothing after it, such as a bare `events:`, is as good as left out.
    data = {key: value for key, value in document.data.items() if value is not None}
    data.pop("$schema", None)
    found: list[tuple[Place, str]] = []
    is_format_1 = str(data.get("format", 1)).strip() in ("1", "1.0")
    context = {"folder": folder, "laws": dict(laws), "is_format_1": is_format_1}
    try:
        scenario = Scenario.model_validate(data, context=context)
    except ValidationError as error:
        # A wrong name or time is told once, as it was typed.
        references = dict(check_references(data, Scenario.sections()))
        others = (own for own in explain(error, Scenario, data) if own[0] not in references)
        found = [*dict.fromkeys(others), *references.items()]
    if not found and not document.problems:
        scenario._as_written, scenario._laws = (data, folder), laws
        return scenario
    problems = document.problems + [(document.line(place), place, text) for place, text in found]
    lines = []
    for line, place, text in sorted(problems, key=lambda problem: problem[0])[: limits.PROBLEMS]:
        change = next((key for at, key in touched.items() if place[: len(at)] == at), None)
        where = f"{document.label}:{line}" if line else document.label
        where = f"{document.label}, as changed by {change}" if change else where
        lines.append(f"{where}: {dotted(place, data)}: {text}" if place else f"{where}: {text}")
    if len(problems) > limits.PROBLEMS:
        lines.append(f"and {len(problems) - limits.PROBLEMS} more")
    raise InputError("\n".join(lines))
