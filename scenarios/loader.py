"""From a path, a bundled name or plain data to a validated scenario."""

import copy
import os
import re
import warnings
from collections.abc import ItemsView, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kappagrid.errors import InputError, suggest

from . import limits, upgrade
from .files.changes import apply_change, recorded
from .files.document import Document, read_document
from .files.explain import dotted, explain, written_at
from .laws import catalogue
from .laws.catalogue import Laws
from .schema.base import Place, Problems
from .schema.checks.references import check_references
from .schema.microgrid import NEWEST_FORMAT
from .schema.scenario import Origin, Scenario
from .schema.secondary import Secondary
from .tables.store import TableStore

Source = Scenario | str | os.PathLike[str] | Mapping[str, Any]
_OF_A_POLICY = re.compile(r"secondary\.(policy|parameters|agents)\b")
"""The keys on which no default outside `secondary` depends."""


def bundled() -> dict[str, Path]:
    """The scenarios that ship with kappagrid, by name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("bundled").rglob("*.yaml"))}


def is_paper_experiment(scenario: Scenario) -> bool:
    """Whether it is, or varies, a bundled experiment that keeps the paper's values on purpose."""
    folder = Path(__file__).with_name("bundled").absolute() / "paper"
    return scenario._origin is not None and scenario._origin.tables.folder == folder


def load(
    source: Source, changes: Mapping[str, object] | None = None, *, laws: Laws | None = None
) -> Scenario:
    """Read and check a scenario.

    `source` is a path, a bundled name, a mapping with a file's keys, or a `Scenario` to vary.
    `changes` maps keys such as `inverters.inv1.mode` to new values. Defaults that depend on a
    changed key are worked out anew, and results and reports list the changes.
    `laws` maps a `control.type` to a class or to `FILE.py:CLASS`.
    A `Scenario` keeps its tables and laws as they were loaded, whatever happens to their files.
    Raises `InputError` with every mistake that it finds.
    """
    if isinstance(source, Scenario) and source.was_given("format") and not changes and not laws:
        return source
    return revised(source, changes or {}, listed=changes or {}, laws=laws)


def revised(
    source: Source,
    changes: Mapping[str, object],
    listed: Mapping[str, object],
    laws: Laws | None = None,
) -> Scenario:
    """As `load`, for changes of kappagrid's own. Only `listed` counts as changed by the user."""
    document, tables = _open(source)
    if not isinstance(document.data, dict):
        raise InputError(
            f"{document.label}: expected keys such as `duration:`; "
            "`kappagrid new` writes an example"
        )
    touched: dict[Place, str] = {}
    for key, value in changes.items():
        data = upgrade.before_change(document.data, key)
        document.data = apply_change(data, key, _copied(value), touched)
    scenario = None
    if isinstance(source, Scenario) and not laws and all(map(_OF_A_POLICY.match, changes)):
        scenario = _under_other_policies(source, Origin(document.data, tables))
    if scenario is None:
        given = _laws_of(source) | catalogue.given_laws(laws)
        scenario = _validate(document, tables, touched, given)
    if document.data.get("format") is None:
        warnings.warn(f"{document.label}: {upgrade.NO_FORMAT}", stacklevel=3)
    if isinstance(source, Scenario):
        scenario._set_aside, scenario._changes = source._set_aside, source._changes
    scenario._changes = recorded(scenario._changes, listed)
    return scenario


def _under_other_policies(source: Scenario, origin: Origin) -> Scenario | None:
    """None where it needs a whole validation, which also words each mistake."""
    if source._origin is None:
        return None
    try:
        section = upgrade.upgraded(origin.data).get("secondary", {})
        scenario = source._under(Secondary.model_validate(section))
    except (ValidationError, Problems):
        return None
    scenario._origin = origin
    return scenario


def _laws_of(source: Source) -> dict[str, catalogue.Source]:
    if not isinstance(source, Scenario):
        return {}
    if source._origin:
        return source._laws
    laws = (unit.law for unit in source.inverters)
    return {law.name: law.source for law in laws if not law.source.is_shipped}


def written(scenario: Scenario, key: str) -> Any:
    """What was written for a key such as `secondary.policy`, or None."""
    return written_at(_origin(scenario).data, tuple(key.split(".")))


def _origin(scenario: Scenario) -> Origin:
    """One that was made without `load` has only its values."""
    if scenario._origin:
        return scenario._origin
    unstated = {} if scenario.was_given("format") else {"format": None}
    return Origin(scenario.data() | unstated, TableStore())


def _copied(value: Any) -> Any:
    """A value that the caller can no longer change or use up."""
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | Iterator | ItemsView):
        return list(map(_copied, value))
    return copy.deepcopy(value)


def _open(source: Source) -> tuple[Document, TableStore]:
    if isinstance(source, Scenario):
        data, tables = _origin(source)
        return Document(source.name, data), tables.copy()
    if isinstance(source, Mapping):
        return Document("scenario", _copied(dict(source))), TableStore()
    path = Path(source)
    if not os.path.isfile(path) and str(source) in bundled():
        path = bundled()[str(source)]
    if not os.path.exists(path):
        fix = suggest(path.stem, list(bundled()))
        fix = fix if fix.endswith("?") else "`kappagrid list` shows those"
        raise InputError(f"{source} is neither a file nor a bundled scenario; {fix}")
    is_stored = upgrade.is_in_a_result(path)
    document = read_document(path, None if is_stored else limits.FILE_BYTES)
    if isinstance(data := document.data, dict):
        if data.get("name") is None:
            data["name"] = path.stem[:64]
        if is_stored and data.get("format") is None:
            data["format"] = upgrade.FORMAT_OF_A_RESULT
    return document, TableStore(path.parent.absolute())


def _validate(
    document: Document,
    tables: TableStore,
    touched: dict[Place, str],
    laws: dict[str, catalogue.Source],
) -> Scenario:
    # A key with nothing after it, such as a bare `events:`, is as good as left out.
    data = {key: value for key, value in document.data.items() if value is not None}
    data.pop("$schema", None)
    data.setdefault("format", NEWEST_FORMAT)
    origin, found = Origin(data, tables), list[tuple[Place, str]]()
    context = {
        "tables": tables,
        "laws": dict(laws),
        "is_lenient": partial(upgrade.is_lenient, data),
    }
    try:
        scenario = Scenario.model_validate(data := upgrade.upgraded(data), context=context)
    except ValidationError as error:
        # A wrong name or time is told once, as it was typed.
        references = dict(check_references(data, Scenario.sections()))
        others = (each for each in explain(error, Scenario, data) if each[0] not in references)
        found = [*dict.fromkeys(others), *references.items()]
    except Problems as error:
        found = error.found
    if not found and not document.problems:
        scenario._origin, scenario._laws = origin, laws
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
