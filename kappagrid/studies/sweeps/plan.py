"""What a sweep is to run: its axes, and the cases that they span."""

import copy
import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kappagrid.agents.hosting.choice import (
    CENTRAL,
    IN_AGENTS,
    NONE,
    find,
    label,
    with_policy,
)
from kappagrid.agents.hosting.parameters import arguments_of
from kappagrid.agents.hosting.runner import Runner, check_agent_policy
from kappagrid.errors import InputError
from kappagrid.results.folder import user_laws
from kappagrid.scenarios.advice.general import advice
from kappagrid.scenarios.advice.tables import table_notes
from kappagrid.scenarios.files.changes import parse_values
from kappagrid.scenarios.laws.advice import unused_law
from kappagrid.scenarios.laws.catalogue import given_laws
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL
from kappagrid.version import VERSION

from .code import Code, pack
from .metrics import COLUMNS, FOLDER, Figure, MetricSource, describe, find_metric
from .saved_signals import unknown_patterns
from .table import Layout

MOST_CASES = 100_000
POLICY, AGENT_POLICY, METRIC, LAW = "the policy", "the agent policy", "the metric ", "the law "
"""The roles of the pieces of a case's code. A metric's and a law's end in its name."""
Axis = Iterable[object] | Mapping[str, Mapping[str, object]]
"""The values of the key that the axis is named after, or labels that each stand for changes."""
_Points = list[tuple[object, Mapping[str, object]]]


@dataclass(frozen=True)
class Case:
    """All that a worker on another host needs."""

    labels: dict[str, object]
    scenario: str
    """As JSON."""
    code: Code
    keep: tuple[str, ...]
    traces: str = ""
    """Tells apart what users' laws computed, wherever they took their numbers from."""

    @property
    def key(self) -> str:
        whole = f"{VERSION}{self.labels}{self.scenario}{self.code.digest}{self.keep}"
        return hashlib.sha256((whole + self.traces).encode()).hexdigest()[:16]


@dataclass
class Plan:
    cases: list[Case] = field(default_factory=list)
    user_figures: dict[str, Figure] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    """Each once, in order."""

    @property
    def layout(self) -> Layout:
        first = self.cases[0]
        axes = {
            name: list(dict.fromkeys(case.labels[name] for case in self.cases))
            for name in first.labels
        }
        return Layout(axes, self.user_figures, bool(first.keep))

    def file_digests(self) -> dict[str, str]:
        """Of each of the user's files that a case needs, by its path from an import root."""
        contents = {
            place: data for case in self.cases for place, data in case.code.files.content.items()
        }
        return {place: hashlib.sha256(data).hexdigest()[:16] for place, data in contents.items()}


def plan(
    base: Scenario,
    vary: Mapping[str, Axis],
    seeds: Iterable[int] | None,
    policies: Sequence[Any],
    agent_policies: Sequence[Any],
    metrics: Mapping[str, MetricSource],
    keep: Sequence[str],
) -> Plan:
    """Every combination, each checked now, so that no typing mistake waits for its turn."""
    axes = _axes(vary, seeds)
    renamed = {name: f"{name} (axis)" for name in axes if name in (*COLUMNS, FOLDER)}
    central, distributed = _labelled("policy", policies), _labelled("agent_policy", agent_policies)
    count = math.prod(map(len, axes.values())) * len(central) * len(distributed)
    if not 0 < count <= MOST_CASES:
        raise InputError(f"the sweep has {count} cases; it needs from 1 to {MOST_CASES}")
    _check_names(
        [*(renamed.get(name, name) for name in axes), *central[0][0], *distributed[0][0], *metrics]
    )
    _check_policy_keys(axes, bool(central[0][0]), bool(distributed[0][0]))
    found = Plan(notes=dict.fromkeys(_overlaps(axes)))
    for name, column in renamed.items():
        found.notes[f"the table has a '{name}' of its own, so that axis is '{column}'"] = None
    unknown = dict.fromkeys(keep, "")
    used: set[str] = set()
    for (one, policy), (other, agent_policy) in itertools.product(central, distributed):
        chosen = {POLICY: policy, AGENT_POLICY: agent_policy}
        sources = {role: source for role, source in chosen.items() if source is not None}
        sources |= {METRIC + name: source for name, source in metrics.items()}
        code = pack(sources, _find)
        with code.opened(sources) as opened:
            for name in metrics:
                found.user_figures[name] = describe(name, find_metric(opened[METRIC + name]))
            variations = list(_variations(base, axes, opened.get(POLICY), opened.get(AGENT_POLICY)))
        by_names: dict[tuple[tuple[str, object], ...], Code] = {(): code}
        for labels, scenario in variations:
            # An installed policy that only the scenario names can be edited too.
            named = tuple(item for item in _named_in(scenario) if item[0] not in sources)
            laws = _given_laws(scenario)
            if (needed := (*named, *laws.items())) not in by_names:
                by_names[needed] = pack(sources | dict(needed), _find)
            text = scenario.model_dump_json(exclude_none=True)
            traces = scenario.fingerprint() if user_laws(scenario) else ""
            labels = {renamed.get(name, name): text for name, text in labels.items()}
            case = Case(labels | one | other, text, by_names[needed], tuple(keep), traces)
            found.cases.append(case)
            found.notes |= dict.fromkeys((*advice(scenario), *table_notes(scenario)))
            used |= {role.removeprefix(LAW) for role in laws}
        unknown = unknown_patterns(unknown, (scenario for _, scenario in variations))
    if unknown:
        raise InputError("\n".join(unknown.values()))
    for name in used:
        found.notes.pop(unused_law(name), None)
    return found


def _given_laws(scenario: Scenario) -> dict[str, object]:
    """By their roles, the laws that a case uses and that a worker would not find by name."""
    for unit in scenario.inverters:
        unit.law.require_code()
    used = {unit.control.type for unit in scenario.inverters}
    return {LAW + name: law.argument for name, law in scenario._laws.items() if name in used}


def _find(role: str, source: str) -> object:
    if role.startswith(LAW):
        return given_laws({role.removeprefix(LAW): source})
    if role.startswith(METRIC):
        return find_metric(source)
    if source in (NONE, EXTERNAL):
        return None
    return find(source, IN_AGENTS if role == AGENT_POLICY else CENTRAL)


def _named_in(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if central := scenario.secondary.policy:
        yield POLICY, central
    if (agents := scenario.secondary.distributed) and agents.policy:
        yield AGENT_POLICY, agents.policy


def _variations(
    base: Scenario, axes: dict[str, _Points], policy: Any, agent_policy: Any
) -> Iterator[tuple[dict[str, object], Scenario]]:
    under, started = with_policy(base, policy, agent_policy), set()
    for combination in itertools.product(*axes.values()):
        scenario = load(
            under, {key: value for _, changes in combination for key, value in changes.items()}
        )
        if dict(_named_in(scenario)) != dict(_named_in(under)):  # An axis replaced a section.
            scenario = with_policy(scenario, policy, agent_policy)
        if scenario.secondary.policy == EXTERNAL:
            raise InputError(
                "a sweep runs each case in one process, so it cannot use an external policy"
            )
        if repr(scenario.secondary) not in started:
            started.add(repr(scenario.secondary))
            # Starting changes an instance, which would then count as edited.
            Runner(scenario, copy.deepcopy(policy)).close()
            check_agent_policy(scenario, agent_policy)
        yield {name: text for name, (text, _) in zip(axes, combination, strict=True)}, scenario


def _axes(vary: Mapping[str, Axis], seeds: Iterable[int] | None) -> dict[str, _Points]:
    if seeds is not None and not isinstance(seeds, Iterable):
        raise InputError(f"seeds: give the seeds themselves, as in range({seeds})")
    axes = {name: _points(name, axis) for name, axis in vary.items()}
    if listed := list(() if seeds is None else seeds):
        if any("seed" in changes for points in axes.values() for _, changes in points):
            raise InputError("an axis sets `seed`, and so do the seeds; leave out one of them")
        axes["seed"] = _points("seed", listed)
    return axes


def _points(name: str, axis: Axis) -> _Points:
    if isinstance(axis, Mapping):
        if not all(isinstance(changes, Mapping) for changes in axis.values()):
            raise InputError(f"{name}: each label stands for changes, as in {{KEY: VALUE}}")
        return list(axis.items())
    if not isinstance(axis, Iterable):
        raise InputError(f"{name}: an axis is a list of values, as in [{axis!r:.40}]")
    listed = parse_values(name, axis) if isinstance(axis, str) else axis
    values = (value.item() if isinstance(value, np.generic) else value for value in listed)
    return [
        (value if isinstance(value, str | int | float) else str(value), {name: value})
        for value in values
    ]


def _labelled(column: str, sources: Sequence[Any]) -> list[tuple[dict[str, object], Any]]:
    """Policies with one name, such as two instances of a class, are told apart."""
    if all(source is None for source in sources):
        return [({}, None)]
    names = ["the scenario's" if source is None else label(source) for source in sources]
    texts = []
    for name, source in zip(names, sources, strict=True):
        alike = [_settings(s) for n, s in zip(names, sources, strict=True) if n == name]
        differences = [
            f"{key}={value}"
            for key, value in _settings(source).items()
            if any(other.get(key) != value for other in alike)
        ]
        texts.append(f"{name}({', '.join(differences)})" if differences else name)
    return [
        (
            {column: f"{text} #{texts[: n + 1].count(text)}" if texts.count(text) > 1 else text},
            source,
        )
        for n, (text, source) in enumerate(zip(texts, sources, strict=True))
    ]


def _settings(source: object) -> dict[str, object]:
    return {} if source is None or isinstance(source, str | type) else arguments_of(source).saved


def _check_names(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1 or name in (*COLUMNS, FOLDER):
            raise InputError(f"the table would have two columns '{name}'; rename one")


def _keys(points: _Points) -> set[str]:
    return {key for _, changes in points for key in changes}


def _spelt_out(changes: Mapping[str, object], above: str = "") -> Iterator[str]:
    for key, value in changes.items():
        yield f"{above}{key}"
        if isinstance(value, Mapping):
            yield from _spelt_out(value, f"{above}{key}.")


def _check_policy_keys(axes: dict[str, _Points], central: bool, distributed: bool) -> None:
    passed = {"secondary.policy": central, "secondary.agents.policy": distributed}
    for name, points in axes.items():
        for key in {key for _, changes in points for key in _spelt_out(changes)}:
            if passed.get(key):
                raise InputError(
                    f"the axis '{name}' sets {key}, but the policy that is passed to the sweep "
                    "takes its place; leave out one of them"
                )


def _overlaps(axes: dict[str, _Points]) -> Iterator[str]:
    for (first, earlier), (second, later) in itertools.combinations(axes.items(), 2):
        for key, other in itertools.product(sorted(_keys(earlier)), sorted(_keys(later))):
            if f"{key}.".startswith(f"{other}."):
                yield f"the axes '{first}' and '{second}' both set {key}, and the later one wins"
