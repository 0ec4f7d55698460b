"""What a policy is, and what the shipped ones share."""

import inspect
import typing
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from pydantic import PydanticSchemaGenerationError, TypeAdapter, ValidationError

from kappagrid.broker.mqtt.messages import Command, Observation, Switch, Telemetry
from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario


class Policy:
    """A secondary-control policy: telemetry in, commands out, once a tick.

    The scenario's `secondary.parameters` go to the constructor as keywords, checked against its
    annotations. A policy that depends only on what it is shown gives the same bits everywhere.
    """

    def start(self, scenario: Scenario) -> None:
        """Called once, before the first tick."""

    def step(self, seen: Observation) -> Iterable[Command | Switch] | None:
        """Return or yield this tick's commands."""
        raise NotImplementedError("a policy needs a `step` method")


Kind = TypeVar("Kind")


def build(kind: type[Kind], parameters: dict[str, Any]) -> Kind:
    """Make a policy from a scenario's parameters, with errors that name the key."""
    known = inspect.signature(kind).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())
    try:
        hints = typing.get_type_hints(kind.__init__, include_extras=True)
    except NameError:
        hints = {}
    values, problems = {}, []
    for key, value in parameters.items():
        try:
            if key not in known and not takes_any:
                problems.append(
                    f"secondary.parameters.{key}: unknown key; {suggest(key, list(known))}"
                )
            values[key] = TypeAdapter(hints.get(key, Any)).validate_python(value)
        except PydanticSchemaGenerationError:
            values[key] = value
        except ValidationError as error:
            problems.append(f"secondary.parameters.{key}: {one_line(error)}")
    problems += [
        f"secondary.parameters.{key}: this key is required; add it"
        for key, parameter in known.items()
        if parameter.default is parameter.empty
        and key not in parameters
        and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]
    if problems:
        raise InputError("\n".join(problems))
    return kind(**values)


def chosen(scenario: Scenario, names: Iterable[str] | None, *laws: str) -> dict[str, Inverter]:
    """The named inverters, or else all, that have one of these control laws."""
    able = {unit.name: unit for unit in scenario.inverters if unit.control.type in laws}
    for name in (names := list(able if names is None else names)):
        if name not in able:
            kinds = " or ".join(laws)
            raise InputError(
                f"secondary.parameters: there is no {kinds} inverter '{name}'; "
                f"{suggest(name, list(able))}"
            )
    return {name: able[name] for name in names}


def require_breaker(scenario: Scenario, name: str) -> None:
    names = scenario.two_sided
    if name not in names:
        raise InputError(
            f"secondary.parameters.breaker: there is no grid, line or transformer '{name}'; "
            f"{suggest(name, names)}"
        )


def within(value: float, most: float) -> float:
    return max(-most, min(most, value))


def is_running(report: Telemetry) -> bool:
    return report.state in ("running", "limiting")


class ModeKeeper:
    """Sends mode changes, and sends one again if telemetry has not confirmed it in time."""

    def __init__(self, ramp: float, retry: float) -> None:
        self.ramp, self.retry = ramp, retry
        self._asked: dict[str, tuple[str, float]] = {}

    def keep(self, seen: Observation, wanted: dict[str, str]) -> Iterator[Command]:
        for name, mode in wanted.items():
            reported = seen.inverters[name].mode if name in seen.inverters else None
            asked, since = self._asked.get(name, (reported, -float("inf")))
            if mode != asked or (mode != reported and seen.t - since >= self.ramp + self.retry):
                self._asked[name] = mode, seen.t
                yield Command.model_validate({"inverter": name, "mode": mode, "ramp": self.ramp})
