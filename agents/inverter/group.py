"""The agents of one process, between runs of their kernel. No I/O happens here.

Times here count the solver's steps, and always fall on a sample.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from kappagrid.broker.fastlink.buffers import ELEMENTS, SampleBuffers, Start
from kappagrid.broker.fastlink.control import LastState, LoggedValue
from kappagrid.broker.mqtt.messages import Stamp, Telemetry
from kappagrid.scenarios.schema.events import BaseCommand, Dispatch
from kappagrid.scenarios.schema.inverters.inverter import Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

from ..hosting.choice import AgentPolicySource
from ..hosting.runner import start_agents
from ..policies.interface import AgentObservation
from .deliveries import Deliveries
from .dispatches import Dispatches
from .primary import ramps, state
from .saturation import Saturation
from .state_log import StateLog

_REPORTED = {
    "v0": "agent.v0",
    "tripped": "protection.tripped",
    "voltage": "averages.mean.voltage",
    "delta_omega": "averages.mean.delta_omega",
}
"""The slots of those fields of `_Reported` that have another name there."""


class _Reported(NamedTuple):
    """The slots that an agent's telemetry is made from, beside two vectors."""

    v0: float
    voltage: float
    delta_omega: float
    kappa_v: float
    kappa_theta: float
    running: float
    limiting: float
    failed: float
    tripped: float
    omega_offset: float
    voltage_offset: float
    p_max: float
    soc: float

    def cause(self) -> str | None:
        return "law" if self.failed else ELEMENTS[int(self.tripped) - 1] if self.tripped else None

    def state(self) -> Literal["running", "limiting", "blocked", "tripped"]:
        if self.failed or self.tripped:
            return "tripped"
        return "blocked" if not self.running else "limiting" if self.limiting else "running"


class Group:
    def __init__(
        self, scenario: Scenario, names: list[str], policy: AgentPolicySource | None = None
    ) -> None:
        self.scenario, self.names = scenario, names
        self.units = [scenario.inverter(name) for name in names]
        self.index = {name: n for n, name in enumerate(names)}
        self.controllers = state.build_controllers(scenario, self.units)
        self.agents = self.controllers.agents
        self._states = StateLog(scenario, names, self.controllers)
        self._saturation = Saturation(scenario, self.units)
        self._dispatches = [Dispatches(unit, scenario.rated_current(unit)) for unit in self.units]
        self.run = ""
        self.on_applied: Callable[[dict[str, Any]], None] | None = None
        self.runners = start_agents(scenario, names, policy)
        self.deliveries = Deliveries(scenario, self.units, self.runners, 0)
        agents = scenario.secondary.distributed
        self._policy_start = scenario.steps(agents.start) if agents else 0
        self._logged: list[LoggedValue] = []
        self._held = self.controllers.indices("held", "running")
        slots = (_REPORTED.get(field, field) for field in _Reported._fields)
        self._reported = self.controllers.indices(
            "averages.mean.current", "averages.mean.power", *slots
        )

    def begin(self, run: str, starts: list[Start], buffers: SampleBuffers, step: int) -> None:
        state.begin(self.controllers, starts, buffers, step // self.scenario.substeps)
        self.enter(run, step)

    def enter(self, run: str, step: int) -> None:
        """Begin to take commands and to log."""
        self.run = run
        self.deliveries = Deliveries(self.scenario, self.units, self.runners, step)
        t = self.scenario.time(step)
        offsets = (self.controllers[key].tolist() for key in ("omega_offset", "voltage_offset"))
        for name, omega, voltage in zip(self.names, *offsets, strict=True):
            self._log_offsets(name, t, omega / math.tau, voltage)

    def close(self) -> None:
        for runner in self.runners.values():
            runner.close()

    def take_logged(self) -> list[LoggedValue]:
        """The offsets' changes and the policies' logs since the last call."""
        logged, self._logged = self._logged, []
        return logged

    def _log_offsets(
        self, name: str, t: float, frequency: float | None, voltage: float | None
    ) -> None:
        if frequency is not None:
            self._logged.append((t, f"{name}.frequency_offset", frequency))
        if voltage is not None:
            self._logged.append((t, f"{name}.voltage_offset", voltage))

    def catch_up(self, step: int, kappas: list[tuple[float, float]] | None = None) -> None:
        """Take on the scenario's commands up to `step` at once, and then these κ values."""
        for n, command in self._missed(step, kappas or []):
            state.apply_command(self.controllers, n, self.units[n], command, 0)
        self.controllers.act(ramps.finish_ramps)

    def _missed(
        self, step: int, kappas: list[tuple[float, float]]
    ) -> list[tuple[int, BaseCommand]]:
        past = [
            e
            for e in self.scenario.events
            if isinstance(e, Dispatch) and self.scenario.steps(e.at) <= step
        ]
        commands: list[tuple[str, BaseCommand]] = [
            (e.dispatch, e) for e in sorted(past, key=lambda e: e.at)
        ]
        for unit, (kappa_v, kappa_theta) in zip(self.units, kappas, strict=False):
            if unit.law.has_modes:
                commands.append((unit.name, BaseCommand(kappa_v=kappa_v, kappa_theta=kappa_theta)))
        return [(self.index[name], command) for name, command in commands if name in self.index]

    def receive(self, name: str, command: BaseCommand, stamp: Stamp | None, step: int) -> None:
        self.deliveries.add_command(self.index[name], command, stamp, step)

    def prepare(self, step: int, until: int) -> int:
        """Apply all that is due before sample `step`. Returns how far the kernel may then run."""
        for n, command in self.deliveries.commands(step):
            self._apply(n, command, step)
        if step >= self._states.due:
            self._logged += self._states.take(step)
        return min(until, self._states.due, self.deliveries.next_step())

    def _apply(self, n: int, command: BaseCommand, step: int) -> None:
        state.apply_command(
            self.controllers, n, self.units[n], command, step // self.scenario.substeps
        )
        t = self.scenario.time(step)
        self._log_offsets(self.names[n], t, command.frequency_offset, command.voltage_offset)
        self._saturation.take_command(n, command, t)
        if command.setpoint:
            self._dispatches[n].take(command.setpoint, t)
        if self.on_applied:
            self.on_applied({"at": t, "dispatch": self.names[n], **command.content()})

    def telemetry(self, step: int, dropped: int = 0) -> list[Telemetry]:
        t, omega_0, reports = self.scenario.time(step), self.scenario.omega_0, []
        for n, slots in enumerate(self.controllers.compiled.memory[self._reported].tolist()):
            unit, (i_d, i_q, p, q), now = self.units[n], slots[:4], _Reported._make(slots[4:])
            reports.append(
                Telemetry(
                    run=self.run,
                    name=unit.name,
                    step=step,
                    t=t,
                    id=i_d,
                    iq=i_q,
                    p=p / unit.copies,
                    q=q / unit.copies,
                    v=now.voltage / now.v0,
                    f=(omega_0 + now.delta_omega) / math.tau,
                    kappa_v=now.kappa_v,
                    kappa_theta=now.kappa_theta,
                    mode=unit.mode_at(now.kappa_v, now.kappa_theta),
                    state=now.state(),
                    tripped_by=now.cause(),
                    frequency_offset=now.omega_offset / math.tau,
                    voltage_offset=now.voltage_offset,
                    available=now.p_max if unit.pv or unit.battery else None,
                    soc=now.soc if unit.battery else None,
                    command_age=self.deliveries.receivers[n].command_age,
                    discarded=self.deliveries.receivers[n].discarded,
                    dropped=dropped,
                )
            )
        return reports

    def look_at_limits(self, step: int) -> None:
        """At each tick, and at the end."""
        is_held = self.controllers.compiled.memory[self._held].prod(axis=1) != 0
        self._saturation.take_limiters(is_held, self.scenario.time(step))

    def last_states(self, step: int, dropped: int = 0) -> list[LastState]:
        """The telemetry at the end, with what the verdict needs beside it."""
        self.look_at_limits(step)
        keys, frozen, states = Setpoint.model_fields, self.controllers.copy(), []
        frozen.act(ramps.freeze_ramps, step // self.scenario.substeps)
        setpoints = [frozen[f"ramps.{key}.target"].tolist() for key in keys]
        for n, report in enumerate(self.telemetry(step, dropped)):
            errors = {"frequency_offset": report.f - self.scenario.system.frequency}
            ran_away = self._saturation.ran_away(n, errors | {"voltage_offset": report.v - 1})
            more = {
                "setpoint": {key: values[n] for key, values in zip(keys, setpoints, strict=True)},
                "setpoint_steps": [*self._dispatches[n].steps],
                "saturated": [*self._saturation.spells(n, report.t, ran_away)],
            }
            states.append(LastState(**vars(report), **more, ran_away=ran_away))
        return states

    def decide(self, step: int, reports: list[Telemetry]) -> dict[str, dict[str, Any]]:
        """Run each agent's policy for one tick. Returns the messages to neighbours, by sender."""
        peer_messages = {}
        for name, runner in self.runners.items() if step >= self._policy_start else ():
            report = reports[n := self.index[name]]
            seen = AgentObservation(report.t, step, report, self.deliveries.neighbours(n, step))
            commands, sent, logged = runner.decide(seen)
            for command in commands:
                self._apply(n, command, step)
            self._logged += [(report.t, *entry) for entry in logged.items()]
            if sent is not None:
                peer_messages[name] = sent
        return peer_messages

    def receive_peer_message(self, sender: str, sent: int, values: dict[str, Any]) -> None:
        """Take a neighbour's message. Call it only after `decide` of the tick that sent it."""
        self.deliveries.add_message(sender, sent, values)
