"""Steering an island into step with the grid, and reclosing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from kappagrid.broker.mqtt.messages import Command, Observation, Reading, Switch
from kappagrid.scenarios.schema.base import Duration, Hertz, Name, Rate, Seconds
from kappagrid.scenarios.schema.events import SyncCheck
from kappagrid.scenarios.schema.scenario import Scenario

from .base import Pi, chosen, require_breaker, within
from .interface import Policy

_HEALTHY = 0.8


@dataclass
class Resynchronise(Policy):
    """Moves the island's droop lines until both sides of an open breaker agree.

    The breaker's own synchronism check picks the instant, so a slow link cannot close it out of
    step, or onto a side that has died meanwhile. Afterwards the offsets fade away.
    """

    breaker: Name = "grid"
    """The grid, generator, line or transformer to close."""
    island_side: Literal["to", "from"] = "to"
    """For a line or a transformer: the end that the island is on."""
    after: Seconds = 0.0
    """The time from which to act."""
    ki: Rate = 3.0
    """The gain on the difference in frequency."""
    angle_gain: Rate = 0.9
    """The slip that is asked for, in rad/s for each radian of difference."""
    max_slip: Hertz = 0.2
    """The largest difference in frequency that it asks for to correct the angle."""
    voltage_ki: Rate = 2.0
    """The gain on the difference in voltage."""
    check: SyncCheck = field(
        default_factory=lambda: SyncCheck(voltage=0.02, frequency=0.05, angle=math.radians(3))
    )
    """Default: 0.02 pu, 0.05 Hz and 3°. Its `min_voltage` is 0.8 pu unless you give another."""
    fade: Duration = 0.5
    """The time constant with which the offsets go after closing."""
    inverters: list[Name] | None = None
    """The inverters that it commands. Default: all whose law follows offsets."""

    def start(self, scenario: Scenario) -> None:
        require_breaker(scenario, self.breaker)
        self.names = list(chosen(scenario, self.inverters, "offsets"))
        self.healthy = self.check.min_voltage or _HEALTHY
        self.live_check = self.check.model_copy(update={"min_voltage": self.healthy})
        self.period = scenario.secondary.period
        self.frequency = Pi(0, self.ki, 5, self.period)
        self.voltage = Pi(0, self.voltage_ki, 0.3, self.period)

    def step(self, seen: Observation) -> Iterator[Command | Switch]:
        if seen.plant is None or seen.t < self.after:
            return
        breaker = seen.plant.breakers[self.breaker]
        assert breaker.sides
        grid, island = breaker.sides if self.island_side == "to" else breaker.sides[::-1]
        if breaker.closed:
            if not (self.frequency.integral or self.voltage.integral):
                return
            for loop in (self.frequency, self.voltage):
                loop.integral *= math.exp(-self.period / self.fade) * (abs(loop.integral) > 1e-5)
        elif grid.v > self.healthy and island.f > 0:
            yield from self._steer(grid, island)
        else:
            return
        for name in self.names:
            yield Command(
                inverter=name,
                frequency_offset=self.frequency.integral,
                voltage_offset=self.voltage.integral,
            )

    def _steer(self, grid: Reading, island: Reading) -> Iterator[Switch]:
        behind = math.remainder(grid.angle - island.angle, math.tau)
        slip = within(self.angle_gain * behind / math.tau, self.max_slip)
        self.frequency.step(grid.f + slip - island.f)
        self.voltage.step(grid.v - island.v)
        if abs(behind) < 4 * self.check.angle:
            yield Switch(close=self.breaker, sync_check=self.live_check)
