"""Closing a breaker on request: the island is first steered into step with the other side."""

import math
from collections.abc import Iterator
from typing import Literal

from kappagrid.broker.mqtt.messages import Command, Observation, PlantTelemetry, Switch
from kappagrid.errors import first_few
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET, SyncCheck
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.topology import islands

from ..policies.base import within
from ..policies.resynchronise import Resynchronise

_IN_STEP = SyncCheck(voltage=0.01, frequency=0.03, angle=math.radians(0.5))
_PATIENCE = 60.0
_MOST_FREQUENCY, _MOST_VOLTAGE = 0.03, 0.25
"""In per unit. Offsets beyond these mean that something else holds the island."""
_FADED = 1e-4
_SILENT_SECONDS, _SILENT_TICKS = 1.0, 2.5
Offsets = dict[str, tuple[float, float]]
"""For each inverter: its frequency offset and its voltage offset."""


class Reclosing:
    """The offsets that steer are added to those that the inverters had, and then fade away."""

    def __init__(self, scenario: Scenario, breaker: str, earlier: Offsets) -> None:
        self.scenario, self.breaker = scenario, breaker
        self.doing: str | None = "waiting for the plant's telemetry"
        """None once the breaker has closed, or the attempt has ended."""
        self.failure: str | None = None
        self.before: Offsets = {}
        self.is_cancelled = False
        self._earlier = earlier
        self._policy: Resynchronise | None = None
        self._asked_at: float | None = None
        self._heard = -1
        self._share = 1.0

    def step(self, seen: Observation) -> Iterator[Command | Switch]:
        self._asked_at = asked_at = seen.t if self._asked_at is None else self._asked_at
        plant = seen.plant
        is_new = plant is not None and plant.t >= asked_at and plant.step > self._heard
        if plant and is_new and plant.breakers[self.breaker].closed:
            self.doing = None
        elif self.is_cancelled or self._has_failed(seen, seen.t - asked_at):
            self.doing = None
            yield Switch(open=self.breaker)  # This also ends the breaker's own wait.
        elif plant and is_new:
            if self._heard < 0:
                self._choose_side(seen, plant)
            self._heard = plant.step
            if self._policy:
                yield from (c for c in self._policy.step(seen) if isinstance(c, Switch))
                yield from self._commands()
            else:
                yield Switch(close=self.breaker, sync_check=SyncCheck())

    def fade(self, at_once: bool) -> list[Command]:
        """One tick of the way back to the offsets of before. It is empty at the end."""
        if not (self._policy and self._share):
            return []
        self._share *= math.exp(-self.scenario.secondary.period / self._policy.fade)
        if at_once or self._share < _FADED:
            self._share = 0.0
        return self._commands()

    def _has_failed(self, seen: Observation, waited: float) -> bool:
        policy = self._policy
        if waited > _PATIENCE:
            reasons = f"its sides were not in step after {_PATIENCE:g} s", self._silence(seen)
            self.failure = "; ".join(filter(None, reasons))
        elif policy and (
            abs(policy.frequency.integral) > _MOST_FREQUENCY * self.scenario.system.frequency
            or abs(policy.voltage.integral) > _MOST_VOLTAGE
        ):
            fix = self._silence(seen) or "put an inverter in gfm"
            self.failure = f"the island does not follow the offsets; {fix}"
        return self.failure is not None

    def _silence(self, seen: Observation) -> str | None:
        """The steering crosses the modelled links, so one that is out may be the cause."""
        since = seen.t - max(_SILENT_SECONDS, _SILENT_TICKS * self.scenario.secondary.period)
        newest = {f"'{name}'": seen.inverters.get(name) for name in self.before}
        silent = [
            name
            for name, heard in ({"the plant": seen.plant} | newest).items()
            if heard is None or heard.t < since
        ]
        if not silent:
            return None
        return f"nothing recent has come from {first_few(silent)}, so check the links"

    def _choose_side(self, seen: Observation, plant: PlantTelemetry) -> None:
        scenario = self.scenario
        closed = {name: breaker.closed for name, breaker in plant.breakers.items()}
        island = islands(scenario, closed)
        held = {island[grid.bus] for grid in scenario.grids if closed[grid.name]}
        # An agent policy would overwrite the offsets at every tick.
        held |= {island[scenario.inverter(name).bus] for name in scenario.graph}
        part = next(
            p for p in (*scenario.sources, *scenario.series_elements) if p.name == self.breaker
        )
        ends = [island[bus] for bus in reversed(part.buses)]
        sides: tuple[Literal["to", "from"], ...] = ("to", "from")
        is_live = all(reading.f for reading in plant.breakers[self.breaker].sides or ())
        self.doing = "waiting at its synchronism check, as no inverter is free to steer"
        for side, end in zip(sides, ends, strict=False):
            names = [
                unit.name
                for unit in scenario.inverters
                if island[unit.bus] == end and unit.law.follows_offsets
                if closed[unit.name] and unit.name in seen.inverters
            ]
            if names and is_live and end not in held and ends.count(end) == 1:
                self._begin(side, names, seen)
                return

    def _begin(self, side: Literal["to", "from"], names: list[str], seen: Observation) -> None:
        self._policy = Resynchronise(self.breaker, side, check=_IN_STEP, inverters=names)
        self._policy.start(self.scenario)
        for name in names:
            now = seen.inverters[name].frequency_offset, seen.inverters[name].voltage_offset
            self.before[name] = self._earlier.get(name, now)
        self.doing = "steering the island into step"

    def _commands(self) -> list[Command]:
        assert self._policy
        frequency, voltage = self._policy.frequency.integral, self._policy.voltage.integral
        return [
            Command(
                inverter=name,
                frequency_offset=within(f + self._share * frequency, MAX_FREQUENCY_OFFSET),
                voltage_offset=within(v + self._share * voltage, MAX_VOLTAGE_OFFSET),
            )
            for name, (f, v) in self.before.items()
        ]
