"""The group of one inverter whose controller runs elsewhere, such as in C. No I/O happens here.

The inbox, the agent policy and the telemetry are those of any group. Its own controller never
steps: that record only mirrors what the real one has reported.
"""

from collections import deque

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.fastlink.control import Reading, RelayedOrder
from kappagrid.scenarios.schema.events import Order
from kappagrid.scenarios.schema.scenario import Scenario

from ..hosting.choice import AgentPolicySource
from .group import Group
from .record import BLOCKED, RUNNING


class RemoteGroup(Group):
    def __init__(self, scenario: Scenario, name: str, policy: AgentPolicySource | None) -> None:
        super().__init__(scenario, [name], policy)
        self._states.due = NEVER  # The controller logs its own.
        self.unsent: deque[RelayedOrder] = deque()
        self.unconfirmed: deque[Order] = deque()

    def catch_up(self, step: int, kappas: list[tuple[float, float]] | None = None) -> None:
        super().catch_up(step, kappas)
        self.unsent += [self._line(order, 0) for _, order in self._missed(step, kappas or [])]

    def _obey(self, n: int, order: Order, step: int) -> None:
        self.unconfirmed.append(order)
        self.unsent.append(self._line(order, step))

    def confirm(self, step: int) -> None:
        """The controller has obeyed its oldest order. In real time that may be later than asked."""
        super()._obey(0, self.unconfirmed.popleft(), step)

    def mirror(self, reading: Reading) -> None:
        agent = self.agents[0]
        means = complex(*reading.current), complex(*reading.power)
        self.agents["averages"]["mean"][0] = (*means, reading.voltage, reading.delta_omega)
        agent.kappa_v, agent.kappa_theta = reading.kappa_v, reading.kappa_theta
        agent.phase = RUNNING if reading.running else BLOCKED
        agent.failed, agent.soc = reading.failed, reading.soc
        agent["protection"]["tripped"] = reading.tripped
        self.controllers["limiting"] = float(reading.limiting)
        self.controllers["p_max"] = reading.p_max

    def _line(self, order: Order, step: int) -> RelayedOrder:
        kappa_v, kappa_theta = self.units[0].kappa(order.mode) if order.mode else (None, None)
        return RelayedOrder(
            step=step // self.scenario.substeps,
            kappa_v=kappa_v if order.kappa_v is None else order.kappa_v,
            kappa_theta=kappa_theta if order.kappa_theta is None else order.kappa_theta,
            **dict(order.setpoint or ()),
            frequency_offset=order.frequency_offset,
            voltage_offset=order.voltage_offset,
            ramp=order.ramp,
        )
