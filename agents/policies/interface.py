"""What a policy is: the two base classes, what an agent's policy sees, and what a policy gives."""

import json
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, Self

from kappagrid.broker.mqtt.messages import Command, Observation, Switch, Telemetry
from kappagrid.scenarios.schema.scenario import Scenario

_MOST_SENT_BYTES = 16_384
_MOST_SAVED_BYTES = 100_000


class Send:
    """An agent's message to all that hear it: `Send(offset=0.1)`.

    A value is a number, a text, or a list or mapping of such. An array arrives as a list.
    """

    __slots__ = ("values",)

    def __init__(self, /, **values: Any) -> None:
        self.values = {name: _sendable(name, value) for name, value in values.items()}

    def __repr__(self) -> str:
        return f"Send(**{self.values})"


class Log:
    """Numbers to keep among the run's signals: `Log(gap=0.1)`. Each holds until the next."""

    __slots__ = ("values",)

    def __init__(self, /, **values: float) -> None:
        self.values = {name: _loggable(name, value) for name, value in values.items()}

    def __repr__(self) -> str:
        return f"Log(**{self.values})"


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError
    return value.tolist()


def _sendable(name: str, value: Any) -> Any:
    """The value as it would come out of MQTT, so that every coupling delivers the same."""
    if type(value) is float and math.isfinite(value):
        return value
    try:
        text = json.dumps(value, allow_nan=False, default=_from_numpy, ensure_ascii=False)
        size = len(text.encode())
    except (TypeError, ValueError):
        raise ValueError(
            f"Send({name}=...) needs finite numbers, texts, or lists of them, not {value!r:.60}"
        ) from None
    if size > _MOST_SENT_BYTES:
        raise ValueError(f"Send({name}=...) has {size} bytes; keep it to {_MOST_SENT_BYTES}")
    return json.loads(text)


def _loggable(name: str, value: Any) -> float:
    if not name.isidentifier():
        raise ValueError(f"Log cannot name a signal '{name}'; use letters, digits and _")
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"Log({name}=...) needs one finite real number, not {value!r:.60}")
    return float(value)


class Neighbour(NamedTuple):
    """The newest message that has arrived from one neighbour."""

    values: dict[str, Any]
    sent: float
    """When it was sent, in seconds."""
    weight: float
    """The weight of the graph's edge."""


class AgentObservation(NamedTuple):
    """What an agent's policy knows at a tick."""

    t: float
    """The simulated time, in seconds."""
    step: int
    """The number of the solver's step."""
    own: Telemetry
    """The telemetry of the agent's own inverter, with no delay."""
    neighbours: dict[str, Neighbour]
    """The newest message of each neighbour, with `values`, `sent` and `weight`. A neighbour is
    missing if nothing has arrived from it, or if it has been forgotten."""


def as_json(value: Any) -> str | None:
    """A policy's argument as a scenario could hold it, or None if it could not."""
    try:
        text = json.dumps(value, allow_nan=False, default=_from_numpy)
    except (TypeError, ValueError):
        return None
    return text if len(text) <= _MOST_SAVED_BYTES else None


class _KeepsArguments:
    """Keeps the constructor's arguments, so that a result can save those of an instance."""

    def __new__(cls, /, *args: Any, **kwargs: Any) -> Self:
        policy = super().__new__(cls)
        kept = [as_json(value) for value in args], {k: as_json(v) for k, v in kwargs.items()}
        object.__setattr__(policy, "_constructed_with", kept)
        return policy


class Policy(_KeepsArguments):
    """A central secondary-control policy: telemetry in, commands out, once a tick.

    The scenario's `secondary.parameters` go to the constructor as keywords, checked against its
    annotations. A policy that depends only on what it is shown gives the same bits everywhere.
    """

    def start(self, scenario: Scenario) -> None:
        """Called once, before the first tick."""

    def step(self, seen: Observation) -> Iterable[Command | Switch | Log] | None:
        """Return or yield this tick's commands."""
        raise NotImplementedError("a policy needs a `step` method")


class AgentPolicy(_KeepsArguments):
    """A distributed policy. Each agent on the graph runs an instance of its own.

    The scenario's `secondary.agents.parameters` go to the constructor, as for a `Policy`.
    """

    def start(self, scenario: Scenario, name: str) -> None:
        """Called once, before the first tick, with the name of the agent's inverter."""

    def step(self, seen: AgentObservation) -> Iterable[Command | Send | Log] | None:
        """Return or yield a command to its own inverter, a message, and numbers to log."""
        raise NotImplementedError("a policy needs a `step` method")
