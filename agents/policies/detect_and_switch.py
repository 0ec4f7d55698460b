"""The conventional baseline: detect islanding centrally, then switch controllers."""

from collections.abc import Iterator
from dataclasses import dataclass

from kappagrid.broker.mqtt.messages import Command, Observation
from kappagrid.scenarios.schema.base import Duration, Name, Seconds
from kappagrid.scenarios.schema.scenario import Scenario

from .base import ModeKeeper, chosen, require_breaker
from .interface import Policy


@dataclass
class DetectAndSwitch(Policy):
    """Switches `gfl` units to `gfm` once it learns that the breaker is open, and back after."""

    breaker: Name = "grid"
    """The breaker whose opening means islanding."""
    detection_time: Seconds = 0.0
    """How long the detector takes to be sure, on top of the links' delays."""
    ramp: Seconds = 0.0
    """The time over which a mode changes."""
    retry: Duration = 0.5
    """How long to wait for telemetry to confirm a mode before sending it again."""
    inverters: list[Name] | None = None
    """The inverters that it switches to `gfm`, and later to `gfl`. Default: all that start in
    `gfl`."""

    def start(self, scenario: Scenario) -> None:
        require_breaker(scenario, self.breaker)
        units = chosen(scenario, self.inverters, "modes")
        self.names = [
            name for name, unit in units.items() if self.inverters or unit.first_mode() == "gfl"
        ]
        self.keeper = ModeKeeper(self.ramp, self.retry)
        self._opened: float | None = None
        self._switched = False

    def step(self, seen: Observation) -> Iterator[Command]:
        if seen.plant is None:
            return
        if seen.plant.breakers[self.breaker].closed:
            self._opened = None
        elif self._opened is None:
            self._opened = seen.t
        islanded = self._opened is not None and seen.t - self._opened >= self.detection_time - 1e-9
        self._switched |= islanded
        if self._switched:
            yield from self.keeper.keep(
                seen, dict.fromkeys(self.names, "gfm" if islanded else "gfl")
            )
