"""Distributed averaging in which an agent speaks only when its offset has moved.

    k·Ω_i' = -(ω_i - ω0) - Σ a_ij·(Ω̂_i - Ω̂_j)

Ω̂ is the value that was last sent. The sum uses it for the agent's own value too, so that over an
undirected graph the sums cancel, and the frequency comes back exactly whatever the threshold.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from kappagrid.broker.mqtt.messages import Command
from kappagrid.scenarios.schema.base import NOT_NEGATIVE, Duration, SignedHertz
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET
from kappagrid.scenarios.schema.scenario import Scenario

from .base import is_running, require_offsets, running_neighbours, within
from .interface import AgentObservation, AgentPolicy, Log, Send


@dataclass
class EventTriggered(AgentPolicy):
    """Restores the frequency as `dapi` does, but sends only when its offset has moved.

    It sends `offset` in Hz, and logs `drift`, the offset's change since its last message.
    """

    k: Duration = 1.7
    """The time constant of the frequency loop."""
    threshold: Annotated[SignedHertz, NOT_NEGATIVE] = 0.005
    """The drift at which it sends."""
    max_silence: Duration | None = None
    """It also sends after this long, which repairs a loss. Default: half of `forget_after`."""

    def start(self, scenario: Scenario, name: str) -> None:
        require_offsets(scenario, name)
        self.nominal, self.period = scenario.system.frequency, scenario.secondary.period
        agents = scenario.secondary.distributed
        assert agents
        self._silence = self.max_silence or (agents.forget_after or math.inf) / 2
        self._told: float | None = None
        """The last offset that it sent; None at first, and once it has said that it is off."""
        self._told_at = -math.inf

    def step(self, seen: AgentObservation) -> Iterator[Command | Send | Log]:
        report, is_overdue = seen.own, seen.t - self._told_at >= self._silence - 1e-9
        if not is_running(report):
            if self._told is not None or is_overdue:
                self._told, self._told_at = None, seen.t
                yield Send(running=False)
            return
        told = report.frequency_offset if self._told is None else self._told
        gap = sum(m.weight * (told - m.values["offset"]) for m in running_neighbours(seen))
        offset = report.frequency_offset + self.period / self.k * (self.nominal - report.f - gap)
        offset = within(offset, MAX_FREQUENCY_OFFSET)
        yield Command(frequency_offset=offset)
        yield Log(drift=offset - told)
        if self._told is None or is_overdue or abs(offset - told) > self.threshold:
            self._told, self._told_at = offset, seen.t
            yield Send(offset=offset)
