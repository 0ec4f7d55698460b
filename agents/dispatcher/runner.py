"""Finding a policy, starting it, and asking it for each tick's commands."""

import importlib.util
import inspect
import sys
import typing
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from kappagrid.broker.mqtt.messages import Command, Observation, Switch
from kappagrid.errors import InputError, RunError, suggest
from kappagrid.scenarios.loading import load
from kappagrid.scenarios.schema.scenario import Scenario

from ..policies import SHIPPED
from ..policies.base import Policy, build
from .worker import Worker

EXTERNAL, NONE = "external", "none"
ENTRY_POINTS = "kappagrid.policies"
PolicySource = str | type[Policy] | Policy
_IMPORT_TIMEOUT = 60.0


def label(source: PolicySource) -> str:
    """How a policy is named in a saved scenario. One with a colon is code, which must be passed."""
    if isinstance(source, str):
        file, colon, name = source.rpartition(":")
        return f"{Path(file).name}:{name}" if colon else source
    kind = source if isinstance(source, type) else type(source)
    return next(
        (name for name, known in SHIPPED.items() if known is source), f"python:{kind.__name__}"
    )


def find(source: PolicySource) -> type[Policy] | Policy:
    if not isinstance(source, str):
        return source
    if source in SHIPPED:
        return SHIPPED[source]
    if ":" in source or source.endswith(".py"):
        return _from_file(source)
    installed = entry_points(group=ENTRY_POINTS)
    if source not in installed.names:
        raise InputError(
            f"there is no policy '{source}'; "
            f"{suggest(source, [*SHIPPED, EXTERNAL, *installed.names])}"
        )
    with Worker(f"the policy '{source}'", _IMPORT_TIMEOUT, InputError) as worker:
        return typing.cast(type[Policy], worker.call(installed[source].load, "on loading"))


def _from_file(source: str) -> type[Policy]:
    file, _, name = source.rpartition(":")
    spec = importlib.util.spec_from_file_location(f"kappagrid_policy_{Path(file).stem}", file)
    if not spec or not spec.loader or not Path(file).is_file():
        raise InputError(f"'{source}' does not name a Python file and a class; write FILE.py:CLASS")
    module = importlib.util.module_from_spec(spec)
    loader = spec.loader
    sys.modules[spec.name] = module
    if (folder := str(Path(file).parent.absolute())) not in sys.path:
        sys.path.append(folder)
    with Worker(file, _IMPORT_TIMEOUT, InputError) as worker:
        worker.call(lambda: loader.exec_module(module), "on loading")
    policies = [
        key
        for key, value in vars(module).items()
        if isinstance(value, type) and value is not Policy and hasattr(value, "step")
    ]
    if name not in policies:
        raise InputError(
            f"{file} has no class '{name}' with a `step` method; {suggest(name, policies)}"
        )
    return typing.cast(type[Policy], getattr(module, name))


def _accepted(source: PolicySource, parameters: dict[str, Any]) -> dict[str, Any]:
    """Those of another policy's parameters that this one takes too."""
    kind = None if source == EXTERNAL else find(source)
    known = inspect.signature(kind).parameters if isinstance(kind, type) else {}
    return {key: value for key, value in parameters.items() if key in known}


def with_policy(scenario: Scenario, policy: PolicySource | None) -> Scenario:
    """The scenario as it is under another policy, which keeps the parameters that it takes."""
    named, parameters = scenario.secondary.policy, scenario.secondary.parameters
    if policy is None or label(policy) == named:
        return scenario
    if policy == NONE:
        return load(scenario, {"secondary.policy": None, "secondary.parameters": {}})
    return load(
        scenario,
        {
            "secondary.policy": label(policy),
            "secondary.parameters": _accepted(policy, parameters) if named else parameters,
        },
    )


class Runner:
    """The scenario's policy, started and ready for its ticks."""

    def __init__(self, scenario: Scenario, source: PolicySource | None = None) -> None:
        named = scenario.secondary.policy
        source = None if source == NONE else source
        if source is None and named and (":" in named or named.endswith(".py")):
            raise InputError(
                f"secondary.policy: a scenario never runs code; pass it as --policy {named}"
            )
        self._policy: Policy | None = None
        self._worker = Worker(f"the policy {named}", scenario.secondary.timeout, InputError)
        if (source := source or named) is None or source == EXTERNAL:
            return
        found = find(source)
        self._worker.trusted = found in SHIPPED.values()

        def begin() -> Policy:
            policy = (
                build(found, scenario.secondary.parameters) if isinstance(found, type) else found
            )
            getattr(policy, "start", lambda _: None)(scenario)
            return policy

        try:
            self._policy = self._worker.call(begin, "on starting")
        except BaseException:
            self.close()
            raise
        self._worker.failure = RunError

    def decide(self, seen: Observation) -> list[Command | Switch]:
        if (policy := self._policy) is None:
            return []
        return self._worker.call(lambda: _commands(policy.step(seen)), f"at t = {seen.t:g} s")

    def close(self) -> None:
        self._worker.close()


def _commands(returned: Any) -> list[Command | Switch]:
    commands = []
    items = [returned] if isinstance(returned, Command | Switch) else returned or ()
    for n, item in enumerate(items):
        if not isinstance(item, Command | Switch) or n > 1_000_000:
            raise TypeError(f"`step` must give a few Command or Switch objects, not {item!r:.60}")
        commands.append(item)
    return commands
