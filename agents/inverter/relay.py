"""The secondary layer of an agent that speaks no MQTT. The plant's process runs it.

To the dispatcher and to its neighbours it is an agent like any other. Times count the solver's
steps, except in the lines to and from the agent.
"""

from collections import deque
from contextlib import closing

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.fastlink.control import (
    AgentReading,
    Applied,
    LastState,
    Logged,
    Proceed,
    RelayedCommand,
    Taken,
    Welcome,
)
from kappagrid.broker.fastlink.relay_interface import Hooks
from kappagrid.broker.run_config import RunConfig
from kappagrid.scenarios.schema.events import BaseCommand, asked_kappa
from kappagrid.scenarios.schema.scenario import Scenario

from ..hosting.choice import AgentPolicySource
from .group import Group
from .mqtt_agent import Ended, MqttAgent

_SAME_NAMES = ("kappa_v", "kappa_theta", "running", "limiting", "held", "failed", "p_max", "soc")
"""Of a reading's fields and of slots."""


class RelayedGroup(Group):
    """The group of one inverter whose controller runs elsewhere, such as in C.

    The controller here never steps: its memory only mirrors what the real one has reported.
    """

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

    def mirror(self, reading: AgentReading) -> None:
        slots = self.controllers
        slots["averages.mean.current"] = complex(*reading.current)
        slots["averages.mean.power"] = complex(*reading.power)
        slots["averages.mean.voltage"] = reading.voltage
        slots["averages.mean.delta_omega"] = reading.delta_omega
        slots["protection.tripped"] = reading.tripped
        for name in _SAME_NAMES:
            slots[name] = getattr(reading, name)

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


class AgentRelay(MqttAgent):
    group: RelayedGroup

    def __init__(
        self,
        scenario: Scenario,
        config: RunConfig,
        policy: AgentPolicySource | None,
        name: str,
        hooks: Hooks,
    ) -> None:
        super().__init__(RelayedGroup(scenario, name, policy), config)
        self.session.logs_outages = False  # The plant's own session does.
        self._hooks = hooks
        self._period = scenario.steps(scenario.secondary.period)
        self._last_step = self._next_tick = 0
        self._ticks: deque[AgentReading] = deque()
        self._newest: AgentReading | None = None
        self._has_ended = False
        self._failure: str | None = None

    @property
    def connected(self) -> bool:
        return self.session.connected

    async def run(self) -> None:
        with closing(self.group):
            async with self.session:
                try:
                    await self._serve()
                except Ended:
                    pass
                except Exception as error:
                    # Nobody awaits this task, so the plant must be told.
                    self._failure = str(error) or repr(error)
                    self._hooks.fail(self._failure)
                self.session.announce([])
                self._status("failed" if self._failure else "finished")

    async def _serve(self) -> None:
        if not self.welcome:
            self._status("waiting")
        await self._wait_for(lambda: self.connected)
        self._hooks.notify()
        while True:
            await self._wait_for(lambda: self._ticks)
            assert self.welcome
            self.group.mirror(reading := self._ticks.popleft())
            step = reading.step * self.scenario.substeps
            await self._tick(step, self.welcome.realtime)
            if self.welcome.realtime:
                self._send_commands(self.step)
            else:
                self._send_commands(step + self._period)
                self._hooks.send(Proceed(step=reading.step))
                self._hooks.notify()

    def begin(self, welcome: Welcome) -> None:
        self._take_welcome(welcome)
        group, substeps = self.group, self.scenario.substeps
        self.step, self._last_step = welcome.step * substeps, welcome.last_step * substeps
        self._next_tick = -(-self.step // self._period) * self._period
        if self.step:
            group.catch_up(self.step, welcome.kappas)
        group.enter(welcome.run, self.step)
        if welcome.realtime:
            group.on_applied = lambda event: self._hooks.record(Applied(event=event))
        self._send_commands(self.step if welcome.realtime else self._next_tick)
        self._send_logged()
        self._status("running")

    def take(self, line: AgentReading | Taken) -> None:
        step = line.step * self.scenario.substeps
        if isinstance(line, AgentReading):
            self._newest = line
            if step == self._next_tick < self._last_step:
                self._ticks.append(line)
                self._next_tick += self._period
                self.session.notify()
        elif self.group.unconfirmed:
            self.group.confirm(step)
            self._send_logged()
        else:
            self._hooks.fail("it has taken a command that it was not given")

    def holds(self, step: int) -> bool:
        return bool(self.welcome) and self.step <= step

    def keep_up(self, until: int) -> None:
        if self.welcome:
            substeps = self.scenario.substeps
            self._send_commands((until // substeps + 1) * substeps)

    def last_states(self) -> list[LastState]:
        if not self._newest:
            return []
        self.group.mirror(self._newest)
        step = self._newest.step * self.scenario.substeps
        return self.group.last_states(step, self.session.dropped)

    def end(self, failure: str | None) -> None:
        if not self._has_ended:
            self._has_ended, self._failure = True, self._failure or failure
            self.session.notify()

    def _send_commands(self, until: int) -> None:
        """All that are due before `until`. The last sample has no tick, so it is included."""
        if until >= self._last_step:
            until = self._last_step + self.scenario.substeps
        while self.step < until:
            self.step = self.group.prepare(self.step, until)
        while self.group.unsent:
            self._hooks.send(self.group.unsent.popleft())

    def _check_ended(self) -> bool:
        if self._has_ended:
            raise Ended
        return False

    def _send_logged(self) -> None:
        if entries := self.group.take_logged():
            self._hooks.record(Logged(entries=entries))
