"""The group of one inverter whose controller runs elsewhere, such as in C. No I/O happens here.

The inbox, the agent policy and the telemetry are those of any group. Its own controller never
steps: that record only mirrors what the real one has reported.
"""

from collections import deque

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.fastlink.control import Reading, RelayedCommand
from kappagrid.scenarios.schema.events import BaseCommand, asked_kappa
from kappagrid.scenarios.schema.scenario import Scenario

from ..hosting.choice import AgentPolicySource
from .group import Group
from .primary.record import BLOCKED, RUNNING


class RemoteGroup(Group):
    def __init__(self, scenario: Scenario, name: str, policy: AgentPolicySource | None) -> None:
        super().__init__(scenario, [name], policy)
        self._states.due = NEVER  # The controller logs its own.
        self.unsent: deque[RelayedCommand] = deque()
        self.unconfirmed: deque[BaseCommand] = deque()

    def catch_up(self, step: int, kappas: list[tuple[float, float]] | None = None) -> None:
        super().catch_up(step, kappas)
        self.unsent += [self._line(command, 0) for _, command in self._missed(step, kappas or [])]

    def _apply(self, n: int, command: BaseCommand, step: int) -> None:
        self.unconfirmed.append(command)
        self.unsent.append(self._line(command, step))

    def confirm(self, step: int) -> None:
        """The controller has applied its oldest command. In real time that may be late."""
        super()._apply(0, self.unconfirmed.popleft(), step)

    def mirror(self, reading: Reading) -> None:
        agent = self.agents[0]
        means = complex(*reading.current), complex(*reading.power)
        self.agents["averages"]["mean"][0] = (*means, reading.voltage, reading.delta_omega)
        agent.kappa_v, agent.kappa_theta = reading.kappa_v, reading.kappa_theta
        agent.phase = RUNNING if reading.running else BLOCKED
        agent.failed, agent.soc = reading.failed, reading.soc
        agent["protection"]["tripped"] = reading.tripped
        self.controllers["limiting"] = float(reading.limiting)
        self.controllers["held"] = float(reading.held)
        self.controllers["p_max"] = reading.p_max

    def _line(self, command: BaseCommand, step: int) -> RelayedCommand:
        kappa_v, kappa_theta = asked_kappa(self.units[0], command)
        return RelayedCommand(
            step=step // self.scenario.substeps,
            kappa_v=kappa_v,
            kappa_theta=kappa_theta,
            **dict(command.setpoint or ()),
            frequency_offset=command.frequency_offset,
            voltage_offset=command.voltage_offset,
            ramp=command.ramp,
        )
