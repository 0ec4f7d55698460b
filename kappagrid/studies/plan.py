"""What a sweep is to run: its axes, and the cases that they span."""

import hashlib
import itertools
import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic import JsonValue, ValidationError

from kappagrid.agents.hosting.choice import EXTERNAL, PolicySource, label, with_policy
from kappagrid.agents.hosting.runner import Runner
from kappagrid.errors import InputError
from kappagrid.scenarios.files.changes import parse_values
from kappagrid.scenarios.files.document import read_document
from kappagrid.scenarios.files.explain import dotted, explain
from kappagrid.scenarios.loading import bundled, load
from kappagrid.scenarios.schema.base import Model, Name
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

MOST_CASES = 100_000
Axis = Sequence[object] | Mapping[str, Mapping[str, object]]
"""The values of the key that the axis is named after, or labels that each stand for changes."""


class Study(Model):
    """A sweep as a file."""

    format: int = 1
    name: Name
    description: str = ""
    scenario: str
    vary: dict[str, str | list[JsonValue] | dict[str, dict[str, JsonValue]]] = {}
    seeds: list[int] | None = None

    def axes(self) -> dict[str, Axis]:
        return {
            key: parse_values(key, axis) if isinstance(axis, str) else axis
            for key, axis in self.vary.items()
        }


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.yaml"))}


def find_study(source: str) -> Study | None:
    """The study that a name or a path stands for; None where it may be a scenario's."""
    path = Path(source) if Path(source).is_file() else bundled_studies().get(source)
    if path is None:
        return None
    document = read_document(path)
    if not isinstance(data := document.data, dict) or "scenario" not in data:
        return None
    try:
        study = Study.model_validate({"name": path.stem} | data)
    except ValidationError as error:
        problems = (
            f"{path}:{document.line(at)}: {dotted(at)}: {text}"
            for at, text in explain(error, Study)
        )
        raise InputError("\n".join(problems)) from None
    beside = path.parent / study.scenario
    return (
        study.model_copy(update={"scenario": str(beside)})
        if beside.is_file() or study.scenario not in bundled()
        else study
    )


@dataclass(frozen=True)
class Case:
    """All that a worker on another host needs."""

    labels: dict[str, object]
    scenario: str
    """As JSON."""
    policy: bytes
    """Pickled: a name, a class, an instance, or a file's (name, source, class name)."""

    @property
    def key(self) -> str:
        return hashlib.sha256(
            f"{VERSION}{self.labels}{self.scenario}".encode() + self.policy
        ).hexdigest()[:16]


def _portable(policy: PolicySource | None) -> bytes:
    if isinstance(policy, str) and ":" in policy:
        file, _, name = policy.rpartition(":")
        return pickle.dumps((Path(file).name, Path(file).read_bytes(), name))
    return bytes(cloudpickle.dumps(policy))


def cases(
    base: Scenario,
    vary: Mapping[str, Axis],
    seeds: Sequence[int] | None,
    policies: Sequence[PolicySource] | None,
) -> list[Case]:
    """Every combination, each checked now, so that no typing mistake waits for its turn."""
    axes: dict[str, list[tuple[object, Mapping[str, object]]]] = {
        name: list(axis.items())
        if isinstance(axis, Mapping)
        else [(_plain(value), {name: value}) for value in axis]
        for name, axis in ({**vary} | ({"seed": seeds} if seeds else {})).items()
    }
    count = math.prod(map(len, axes.values())) * len(policies or [None])
    if not 0 < count <= MOST_CASES:
        raise InputError(f"the sweep has {count} cases; it needs from 1 to {MOST_CASES}")
    found = []
    tried: Sequence[PolicySource | None] = policies or [None]
    for policy in tried:
        under, checked = with_policy(base, policy), set()
        for combination in itertools.product(*axes.values()):
            scenario = load(
                under, {key: value for _, changes in combination for key, value in changes.items()}
            )
            if scenario.secondary.policy == EXTERNAL:
                raise InputError(
                    "a sweep runs each case in one process, so it cannot use an external policy"
                )
            if repr(scenario.secondary) not in checked:
                checked.add(repr(scenario.secondary))
                Runner(scenario, policy).close()
            labels = {name: text for name, (text, _) in zip(axes, combination, strict=True)}
            found.append(
                Case(
                    labels | ({"policy": label(policy)} if policy else {}),
                    scenario.model_dump_json(exclude_none=True),
                    _portable(policy),
                )
            )
    return found


def _plain(value: Any) -> object:
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, str | int | float) else str(value)
