"""Distributed averaging PI control, after Simpson-Porco et al., IEEE Trans. Ind. Electron. 2015.

k·Ω_i' = -(ω_i - ω0) - Σ a_ij·(Ω_i - Ω_j)
k_v·e_i' = -β·(v_i - 1) - b·Σ a_ij·(Q_i/S_i - Q_j/S_j)
"""

from collections.abc import Iterator
from dataclasses import dataclass

from kappagrid.broker.mqtt.messages import Command
from kappagrid.scenarios.schema.base import Duration, Gain
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET
from kappagrid.scenarios.schema.scenario import Scenario

from .base import is_running, require_offsets, running_neighbours, within
from .interface import AgentObservation, AgentPolicy, Send

_MEMORY = 10_000


@dataclass
class Dapi(AgentPolicy):
    """Each agent restores the frequency, and averages its offset with those of its neighbours.

    It sends `offset` in Hz, and `q` in per unit of its rating.
    """

    k: Duration = 1.7
    """The time constant of the frequency loop."""
    k_v: Duration | None = None
    """The time constant of the voltage loop. Left out, the voltage loop is off."""
    beta: Gain = 1.0
    """The weight of voltage regulation."""
    b: Gain = 0.1
    """The weight of reactive sharing, in per unit of voltage."""
    delay_own: bool = False
    """Compare a neighbour's value with the agent's own value of the same age, and not with its
    present one."""

    def start(self, scenario: Scenario, name: str) -> None:
        require_offsets(scenario, name)
        self.nominal, self.period = scenario.system.frequency, scenario.secondary.period
        self.rating = scenario.inverter(name).rating
        self._sent: dict[float, tuple[float, float]] = {}
        """With `delay_own`: its own messages, by their time."""

    def step(self, seen: AgentObservation) -> Iterator[Command | Send]:
        report = seen.own
        if not is_running(report):
            yield Send(running=False)
            return
        offset, q = report.frequency_offset, report.q / self.rating
        frequency_error, voltage_error = self.nominal - report.f, self.beta * (1 - report.v)
        for message in running_neighbours(seen):
            own_offset, own_q = self._sent.get(message.sent, (offset, q))
            frequency_error -= message.weight * (own_offset - message.values["offset"])
            voltage_error -= message.weight * self.b * (own_q - message.values["q"])
        offset = within(offset + self.period / self.k * frequency_error, MAX_FREQUENCY_OFFSET)
        voltage = None
        if self.k_v:
            voltage = report.voltage_offset + self.period / self.k_v * voltage_error
            voltage = within(voltage, MAX_VOLTAGE_OFFSET)
        if self.delay_own:
            self._sent[seen.t] = offset, q
            if len(self._sent) > _MEMORY:
                del self._sent[next(iter(self._sent))]
        yield Command(frequency_offset=offset, voltage_offset=voltage)
        yield Send(offset=offset, q=q)
