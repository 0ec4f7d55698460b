"""Which policies run: finding one by its name or file, and putting it into a scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.loader import revised, written
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL
from kappagrid.usercode.caller import IMPORT_TIMEOUT
from kappagrid.usercode.file_loader import load_file

from ..policies import SHIPPED, SHIPPED_AGENT_POLICIES
from ..policies.interface import AgentPolicy, Policy
from .parameters import arguments_of, takes
from .worker import Worker

NONE = "none"
UNSAVED = "the result cannot save"
"""How the note on an instance's unsaved arguments begins."""
PolicySource = str | type[Policy] | Policy
AgentPolicySource = str | type[AgentPolicy] | AgentPolicy
SHIPPED_NAMES: dict[type, str] = {
    kind: name for shipped in (SHIPPED, SHIPPED_AGENT_POLICIES) for name, kind in shipped.items()
}


@dataclass(frozen=True, eq=False)
class Slot:
    """One of the two places where a policy can run."""

    noun: str
    where: str
    section: str
    flag: str
    base: type
    shipped: Mapping[str, type]
    entry_points: str


CENTRAL = Slot(
    "policy", "the dispatcher", "secondary", "--policy", Policy, SHIPPED, "kappagrid.policies"
)
IN_AGENTS = Slot(
    "agent policy",
    "the agents",
    "secondary.agents",
    "--agent-policy",
    AgentPolicy,
    SHIPPED_AGENT_POLICIES,
    "kappagrid.agent_policies",
)


def label(source: PolicySource | AgentPolicySource) -> str:
    """How a policy is named in a saved scenario. One with a colon is code, which must be passed."""
    if isinstance(source, str):
        file, colon, name = source.rpartition(":")
        return f"{Path(file).name}:{name}" if colon else source
    kind = source if isinstance(source, type) else type(source)
    return SHIPPED_NAMES.get(kind, f"python:{kind.__name__}")


def is_code(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def find(source: PolicySource | AgentPolicySource, slot: Slot = CENTRAL) -> Any:
    """The class or the instance that a source stands for."""
    other = IN_AGENTS if slot is CENTRAL else CENTRAL
    found: Any = source
    if isinstance(source, str):
        shipped = slot.shipped.get(source) or other.shipped.get(source)
        found = shipped or (_from_file(source) if is_code(source) else _installed(source, slot))
    kind = found if isinstance(found, type) else type(found)
    if issubclass(kind, other.base) and not issubclass(kind, slot.base):
        keyword = other.flag.removeprefix("--").replace("-", "_")
        key = "" if is_code(label(source)) else f"{other.section}.policy, "
        raise InputError(
            f"{label(source)} runs in {other.where}, not in {slot.where}; "
            f"give it as {key}{other.flag} or `{keyword}=`"
        )
    if not hasattr(kind, "step"):
        raise InputError(f"{source!r:.60} is no {slot.noun}; give a class with a `step` method")
    return found


def _installed(name: str, slot: Slot) -> Any:
    installed = entry_points(group=slot.entry_points)
    if name not in installed.names:
        special = [EXTERNAL] if slot is CENTRAL else []
        raise InputError(
            f"there is no {slot.noun} '{name}'; "
            f"{suggest(name, [*slot.shipped, *special, *installed.names])}"
        )
    with Worker(f"the {slot.noun} '{name}'", IMPORT_TIMEOUT, InputError) as worker:
        return worker.call(installed[name].load, "on loading")


def _from_file(source: str) -> Any:
    file, _, name = source.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        raise InputError(f"'{source}' does not name a Python file and a class; write FILE.py:CLASS")
    module = load_file(file, "policy", Worker)
    policies = [
        key
        for key, value in vars(module).items()
        if isinstance(value, type) and hasattr(value, "step") and not _is_ours(value)
    ]
    if name not in policies:
        raise InputError(
            f"{file} has no class '{name}' with a `step` method; {suggest(name, policies)}"
        )
    return getattr(module, name)


def _is_ours(kind: type) -> bool:
    """Whether a class came with `from kappagrid import *`, and is no policy that can run."""
    return kind.__module__.startswith("kappagrid.") and kind not in SHIPPED_NAMES


def with_policy(
    scenario: Scenario,
    policy: PolicySource | None,
    agent_policy: AgentPolicySource | None = None,
) -> Scenario:
    """The scenario as it is under other policies.

    A new policy keeps the parameters that it takes. Those that only the old one takes are left
    out with a note, and those that neither takes stay, to be refused. An instance brings its own.
    """
    if agent_policy is not None:
        if agents := scenario.secondary.agents:
            change = _Change(IN_AGENTS, agents.policy, agent_policy)
            scenario = change.applied(scenario, agents.parameters, agents.overrides)
        else:
            scenario = _Change(IN_AGENTS, None, agent_policy).applied(scenario, {}, {})
    if policy is not None:
        change = _Change(CENTRAL, written(scenario, "secondary.policy"), policy)
        scenario = change.applied(scenario, written(scenario, "secondary.parameters") or {}, {})
    return scenario


class _Change:
    """One slot's change from the policy that the scenario names to another."""

    def __init__(
        self, slot: Slot, old: str | None, source: PolicySource | AgentPolicySource
    ) -> None:
        self.slot, self.old, self.source = slot, old, source
        self.name = None if source == NONE else label(source)
        self.is_instance = not isinstance(source, str | type)
        self._left_out: list[str] = []

    def applied(
        self, scenario: Scenario, parameters: dict[str, Any], overrides: dict[str, dict[str, Any]]
    ) -> Scenario:
        section, notes = self.slot.section, []
        if self.name == written(scenario, f"{section}.policy") and not self.is_instance:
            return scenario
        changes: dict[str, Any] = {f"{section}.policy": self.name}
        kept = self._kept(parameters, f"{section}.parameters")
        if self.is_instance:
            arguments = arguments_of(self.source)
            kept = arguments.saved | kept
            if arguments.unsaved:
                notes.append(
                    f"{UNSAVED} {', '.join(arguments.unsaved)} of {self.name}; "
                    "to replay it, pass the same instance again"
                )
        changes[f"{section}.parameters"] = kept
        kept_overrides = {
            name: rest
            for name, values in overrides.items()
            if (rest := self._kept(values, f"{section}.overrides.{name}"))
        }
        if kept_overrides != overrides:
            changes[f"{section}.overrides"] = kept_overrides
        if self._left_out and self.name:
            notes.append(
                f"{self.name} runs in place of {self.old}, and without {', '.join(self._left_out)}"
            )
        changed = revised(scenario, changes, listed={f"{section}.policy": self.name})
        changed._set_aside = tuple(dict.fromkeys((*changed._set_aside, *notes)))
        return changed

    def _kept(self, parameters: dict[str, Any], place: str) -> dict[str, Any]:
        if self.name and self.old in (None, self.name):
            return parameters
        new = None if self.is_instance or not parameters else self._taker(self.source)
        old = self._taker(self.old) if self.old and not is_code(self.old) and parameters else None
        kept = {
            key: value
            for key, value in parameters.items()
            if (new and new(key)) or (self.name and old and not old(key))
        }
        self._left_out += [f"{place}.{key}" for key in parameters if key not in kept]
        return kept

    def _taker(self, source: PolicySource | AgentPolicySource) -> Callable[[str], bool] | None:
        """Says whether the policy takes a key. None where that cannot be known."""
        if source in (NONE, EXTERNAL):
            return None
        try:
            kind = find(source, self.slot)
        except InputError:
            if source is self.source:
                raise
            return None
        return partial(takes, kind)
