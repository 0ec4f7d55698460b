"""What the shipped policies share."""

from collections.abc import Iterable, Iterator
from typing import Literal

from kappagrid.broker.mqtt.messages import Command, Observation, Telemetry
from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .interface import AgentObservation, Neighbour


def chosen(
    scenario: Scenario, names: Iterable[str] | None, needs: Literal["modes", "offsets"]
) -> dict[str, Inverter]:
    """The named inverters, or else all, whose law has modes, or follows offsets."""
    able = {
        unit.name: unit
        for unit in scenario.inverters
        if (unit.law.has_modes if needs == "modes" else unit.law.follows_offsets)
    }
    for name in (names := list(able if names is None else names)):
        if name not in able:
            whose = "has modes" if needs == "modes" else "follows offsets"
            raise InputError(
                f"secondary.parameters: there is no inverter '{name}' whose law {whose}; "
                f"{suggest(name, list(able))}"
            )
    return {name: able[name] for name in names}


def require_breaker(scenario: Scenario, name: str) -> None:
    names = scenario.two_sided
    if name not in names:
        raise InputError(
            f"secondary.parameters.breaker: there is no grid, generator, line or transformer "
            f"'{name}'; {suggest(name, names)}"
        )


def require_offsets(scenario: Scenario, name: str) -> None:
    if not (law := scenario.inverter(name).law).follows_offsets:
        raise InputError(
            f"'{name}' has a {law.name} controller, which follows no offsets; take it off the graph"
        )


def within(value: float, most: float) -> float:
    return max(-most, min(most, value))


def is_running(report: Telemetry) -> bool:
    return report.state in ("running", "limiting")


def running_neighbours(seen: AgentObservation) -> list[Neighbour]:
    """The neighbours' newest messages, except those that are `Send(running=False)`."""
    return [message for message in seen.neighbours.values() if "running" not in message.values]


class Pi:
    """A PI law by the trapezoidal rule, so that a tick of period T delays both parts by T/2."""

    def __init__(self, kp: float, ki: float, most: float, period: float) -> None:
        self.kp, self.ki, self.most, self.period = kp, ki, most, period
        self.integral = 0.0
        self._error: float | None = None

    def step(self, error: float) -> float:
        before = error if self._error is None else self._error
        self._error = error
        increment = self.ki * self.period * (before + error) / 2
        self.integral = within(self.integral + increment, self.most)
        return within(self.integral + self.kp * error, self.most)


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
