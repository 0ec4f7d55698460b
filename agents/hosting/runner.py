"""Starting a policy, and asking it at each tick what it decides."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from kappagrid.broker.mqtt.messages import Command, Observation, Switch
from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.laws.bound_law import BUILT_IN_SIGNALS
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL

from ..policies.interface import AgentObservation, AgentPolicy, Log, Policy, Send
from .choice import (
    CENTRAL,
    IN_AGENTS,
    NONE,
    AgentPolicySource,
    PolicySource,
    Slot,
    find,
    is_code,
)
from .parameters import arguments_of, build, checked
from .worker import Worker

CENTRAL_PART = "policy"
"""A central policy's logged signals are named as if they were this part's."""
_MOST_ITEMS = 1_000_000


def _chosen(slot: Slot, named: str | None, source: Any) -> Any:
    """The class or instance that was passed, or else the one that the scenario names."""
    if source is None and named and is_code(named):
        raise InputError(
            f"{slot.section}.policy: a scenario never runs code; pass it as {slot.flag} {named}"
        )
    return find(str(named) if source is None else source, slot)


def _made(found: Any, layers: dict[str, dict[str, Any]]) -> Any:
    """The policy object. `layers` has its parameters by their place; later ones win."""
    if isinstance(found, type):
        values: dict[str, Any] = {}
        for place, parameters in layers.items():
            values |= checked(found, parameters, place)
        return build(found, values, next(iter(layers)))
    instance_arguments = arguments_of(found).saved
    for place, parameters in layers.items():
        for key, value in parameters.items():
            if key not in instance_arguments or instance_arguments[key] != value:
                checked(type(found), {key: value}, place)
                raise InputError(
                    f"{place}.{key} cannot change a policy that is already made; "
                    f"pass the class {type(found).__name__} in place of an instance"
                )
    return found


def offset_limits(scenario: Scenario) -> dict[str, float]:
    """How far each offset can go. A shipped central policy may have nearer limits of its own."""
    limits = {"frequency_offset": MAX_FREQUENCY_OFFSET, "voltage_offset": MAX_VOLTAGE_OFFSET}
    if kind := CENTRAL.shipped.get(scenario.secondary.policy or ""):
        given = {
            k: v
            for k, v in scenario.secondary.parameters.items()
            if k.removeprefix("max_") in limits
        }
        arguments = checked(kind, given, "secondary.parameters")
        for key, most in limits.items():
            limits[key] = arguments.get(f"max_{key}", getattr(kind, f"max_{key}", most))
    return limits


def items_of(returned: Any, kinds: tuple[type, ...]) -> Iterator[Any]:
    """What a `step` gave, one by one. Anything of another kind is an error."""
    single = isinstance(returned, Command | Switch | Send | Log) or not isinstance(
        returned or (), Iterable
    )
    for n, item in enumerate([returned] if single else returned or ()):
        if not isinstance(item, kinds) or n > _MOST_ITEMS:
            *others, last = (kind.__name__ for kind in kinds)
            _refuse(
                returned,
                TypeError(
                    f"`step` must give a few {', '.join(others)} or {last} objects, "
                    f"not {item!r:.60}"
                ),
            )
        yield item


def _refuse(returned: Any, error: Exception) -> None:
    """Raise inside the user's generator, if it is one, so that the error names its line."""
    if throw := getattr(returned, "throw", None):
        throw(error)
    raise error


def _signals(part: str, log: Log, returned: Any, taken: Collection[str]) -> dict[str, float]:
    for name in log.values:
        if name in taken:
            text = f"Log({name}=...) would hide the signal {part}.{name}; choose another name"
            _refuse(returned, ValueError(text))
    return {f"{part}.{name}": value for name, value in log.values.items()}


def _started(worker: Worker, begin: Callable[[], Any], when: str) -> Any:
    worker.failure = InputError
    try:
        policy = worker.call(begin, when)
    except BaseException:
        worker.close()
        raise
    worker.failure = RunError
    return policy


class Runner:
    """The central policy, started and ready for its ticks."""

    def __init__(self, scenario: Scenario, source: PolicySource | None = None) -> None:
        secondary = scenario.secondary
        self.policy: Policy | None = None
        self.logged: dict[str, float] = {}
        """The signals that the last tick logged."""
        self._worker = Worker(f"the policy {secondary.policy}", secondary.timeout, InputError)
        is_taken = any(
            part.name == CENTRAL_PART
            for parts in (scenario.buses, scenario.inverters, scenario.components)
            for part in parts
        )
        self._taken = BUILT_IN_SIGNALS if is_taken else ()
        source = None if source == NONE else source
        if (secondary.policy if source is None else source) in (None, EXTERNAL):
            return
        found = _chosen(CENTRAL, secondary.policy, source)
        self._worker.trusted = found in CENTRAL.shipped.values()

        def begin() -> Any:
            policy = _made(found, {"secondary.parameters": secondary.parameters})
            getattr(policy, "start", lambda _: None)(scenario)
            return policy

        self.policy = _started(self._worker, begin, "on starting")

    def decide(self, seen: Observation) -> list[Command | Switch]:
        if self.policy is None:
            return []
        return self._worker.call(lambda: self._step(seen), f"at t = {seen.t:g} s")

    def _step(self, seen: Observation) -> list[Command | Switch]:
        assert self.policy is not None
        commands, self.logged = [], {}
        for item in items_of(returned := self.policy.step(seen), (Command, Switch, Log)):
            if isinstance(item, Log):
                self.logged |= _signals(CENTRAL_PART, item, returned, self._taken)
            else:
                commands.append(item)
        return commands

    def close(self) -> None:
        self._worker.close()


class Decided(NamedTuple):
    """What an agent's policy gave at one tick."""

    commands: list[Command]
    sent: dict[str, Any] | None
    """The values of all its `Send`s as one message, or None if it sent nothing."""
    logged: dict[str, float]
    """By the signal's full name."""


class AgentRunner:
    """One agent's instance of the agents' policy, started and ready for its ticks."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        source: AgentPolicySource | None = None,
        worker: Worker | None = None,
    ) -> None:
        """Agents of one process share a `worker`, and so a thread."""
        secondary, agents = scenario.secondary, scenario.secondary.distributed
        assert agents
        self.scenario, self.name = scenario, name
        states = scenario.inverter(name).law.signals if scenario.records_states(name) else {}
        self._taken = BUILT_IN_SIGNALS.union(*states.values())
        self.worker = worker or Worker(
            f"the agent policy {agents.policy}", secondary.timeout, InputError
        )
        found = _chosen(IN_AGENTS, agents.policy, source)
        self.worker.trusted = found in IN_AGENTS.shipped.values()
        layers = {
            "secondary.agents.parameters": agents.parameters,
            f"secondary.agents.overrides.{name}": agents.overrides.get(name, {}),
        }

        def begin() -> Any:
            policy = _made(found, layers)
            policy = copy.deepcopy(policy) if policy is found else policy
            getattr(policy, "start", lambda *_: None)(scenario, name)
            return policy

        self.policy: AgentPolicy = _started(self.worker, begin, f"on starting in {name}")

    def decide(self, seen: AgentObservation) -> Decided:
        return self.worker.call(lambda: self._step(seen), f"in {self.name} at t = {seen.t:g} s")

    def _step(self, seen: AgentObservation) -> Decided:
        commands = []
        logged: dict[str, float] = {}
        sent: dict[str, Any] | None = None
        for item in items_of(returned := self.policy.step(seen), (Command, Send, Log)):
            if isinstance(item, Send):
                sent = (sent or {}) | item.values
            elif isinstance(item, Log):
                logged |= _signals(self.name, item, returned, self._taken)
            elif reason := self._refusal(item):
                _refuse(returned, ValueError(reason))
            else:
                commands.append(item)
        return Decided(commands, sent, logged)

    def _refusal(self, command: Command) -> str | None:
        if command.inverter not in (None, self.name):
            return f"an agent commands only its own inverter, not '{command.inverter}'; use Send"
        return self.scenario.refuse_command(self.name, command)

    def close(self) -> None:
        self.worker.close()


def start_agents(
    scenario: Scenario, names: list[str], source: AgentPolicySource | None
) -> dict[str, AgentRunner]:
    """A runner for each of these inverters that is on the graph."""
    runners: dict[str, AgentRunner] = {}
    if (agents := scenario.secondary.distributed) and source != NONE:
        found, worker = _chosen(IN_AGENTS, agents.policy, source), None
        for name in filter(scenario.graph.__contains__, names):
            runners[name] = AgentRunner(scenario, name, found, worker)
            worker = runners[name].worker
    return runners


def check_agent_policy(scenario: Scenario, source: AgentPolicySource | None) -> None:
    """Start every agent's policy once, so that a mistake shows before the run."""
    for runner in start_agents(scenario, list(scenario.graph), source).values():
        runner.close()
