"""The policies that run beside a learner, and how they give way to it."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import cloudpickle

from kappagrid.agents.hosting import choice
from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.agents.hosting.runner import AgentRunner, Decided, Runner, check_agent_policy
from kappagrid.agents.policies.interface import AgentObservation
from kappagrid.broker.mqtt.messages import Command
from kappagrid.errors import InputError
from kappagrid.model.snapshot import Snapshot
from kappagrid.scenarios.schema.scenario import Scenario

from .actions import Controls

Item = TypeVar("Item")


class CheckedPolicies:
    """The policies that were passed, checked, and the scenario as it is under them."""

    def __init__(
        self, scenario: Scenario, central: PolicySource | None, agents: AgentPolicySource | None
    ) -> None:
        self.scenario = choice.with_policy(scenario, central, agents)
        self.central = _loaded(central, choice.CENTRAL)
        self.agents = _loaded(agents, choice.IN_AGENTS)
        central, agents = self.fresh()
        Runner(self.scenario, central).close()
        check_agent_policy(self.scenario, agents)
        for note in self.scenario._set_aside:
            if not note.startswith(choice.UNSAVED):  # An environment writes no result.
                warnings.warn(note, stacklevel=3)

    def fresh(self) -> tuple[PolicySource | None, AgentPolicySource | None]:
        """Instances are copied, so that no episode starts from the state that another left."""
        return Snapshot((self.central, self.agents)).restore()

    def require_kept(self, changed: Scenario) -> None:
        """What was passed would run in any case, so an episode cannot name another."""
        passed = {"policy": self.central, "agent_policy": self.agents}
        for keyword, old, new in zip(passed, _names(self.scenario), _names(changed), strict=True):
            if passed[keyword] is not None and new != old:
                raise InputError(
                    f"options: they cannot replace what was passed as `{keyword}`; leave that out"
                )


def _names(scenario: Scenario) -> tuple[str | None, str | None]:
    secondary = scenario.secondary
    return secondary.policy, secondary.agents.policy if secondary.agents else None


def _loaded(source: Any, slot: choice.Slot) -> Any:
    """A file is read once. No other process can import it, so pickles must carry its code."""
    if not isinstance(source, str) or not choice.is_code(source):
        return source
    kind = choice.find(source, slot)
    cloudpickle.register_pickle_by_value(sys.modules[kind.__module__])
    return kind


class Precedence:
    """Takes out of one policy's commands whatever the learner commands, and says so."""

    def __init__(self, controls: dict[str, Controls], keyword: str) -> None:
        self.controls, self.keyword = controls, keyword
        self._told: set[str] = set()

    def apply(self, decided: Iterable[Item], sender: str | None = None) -> Iterator[Item | Command]:
        """`sender` is the inverter of a command that names none."""
        for item in decided:
            if (
                not isinstance(item, Command)
                or (name := item.inverter or sender) not in self.controls
            ):
                yield item
                continue
            left, taken = self.controls[name].without_controlled(item)
            if new := [kind for kind in taken if kind not in self._told]:
                self._told.update(new)
                warnings.warn(
                    f"the {self.keyword.replace('_', ' ')} and the learner both command "
                    f"{' and '.join(new)} of '{name}', and only the learner's command is applied; "
                    f"choose other `actions` or `inverters`, or pass {self.keyword}='none'",
                    stacklevel=1,
                )
            if left:
                yield left


class YieldingRunner:
    """An agent's runner whose commands give way to the learner's."""

    def __init__(self, runner: AgentRunner, precedence: Precedence) -> None:
        self.runner, self.precedence = runner, precedence

    def decide(self, seen: AgentObservation) -> Decided:
        decided = self.runner.decide(seen)
        left = self.precedence.apply(decided.commands, self.runner.name)
        return decided._replace(commands=list(left))

    def close(self) -> None:
        self.runner.close()
