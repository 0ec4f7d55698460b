"""The dispatcher as a process: it gathers each tick over MQTT, and answers it."""

import logging
from collections import Counter
from typing import Any

from pydantic import ValidationError

from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.client import Batch
from kappagrid.broker.mqtt.messages import (
    AgentReport,
    Command,
    Decision,
    InverterCommand,
    Observation,
    PlantTelemetry,
    Status,
    Switch,
    Telemetry,
    Tick,
    decode,
    encode,
)
from kappagrid.broker.mqtt.session import Handler, Session
from kappagrid.broker.run_config import RunConfig
from kappagrid.broker.stop_request import Stopped, StopRequest
from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL, PLANT
from kappagrid.timeout import Patience

from ..hosting.runner import Runner
from .core import Dispatcher, Outgoing
from .operator_commands import OperatorCommands

_TICKS_KEPT = 4
_log = logging.getLogger("kappagrid.role")


class _Ended(Exception):
    """The plant has finished."""


class _Disconnected(RunError):
    """The plant or the broker is missing. A run that goes on elsewhere is not ended by that."""


def _plain(report: Telemetry) -> Telemetry:
    """What neighbours tell each other is not for the central policy to see."""
    return Telemetry(**vars(report)) if isinstance(report, AgentReport) else report


class DispatcherProcess:
    def __init__(
        self, scenario: Scenario, runner: Runner, config: RunConfig, realtime: bool = False
    ) -> None:
        """Without `realtime`, the plant's status says whether the run is in real time."""
        self.scenario = scenario
        self.runner = runner
        self.config = config
        self.topics = config.topics
        self.fingerprint = scenario.fingerprint()
        self.core = Dispatcher(scenario, config.run)
        self.operator = OperatorCommands(self.core, self._refuse)
        has_policy = runner.policy is not None or scenario.secondary.policy or scenario.graph
        self._is_read = bool(has_policy or self.core.is_tampered_with())
        self.names = [unit.name for unit in scenario.inverters]
        self._senders = {self.topics.telemetry(name): name for name in self.names}
        self.plant_status = Status(state="waiting", realtime=realtime)
        self.done = -1
        self._plant: PlantTelemetry | None = None
        self._inverters: dict[int, dict[str, Telemetry]] = {}
        self._decision: Decision | str | None = None
        self._has_contact, self._silence = False, Patience()
        self._absent: list[str] = []
        self._other_scenario = False
        self._said: tuple[object, ...] = ()
        self.stop_request = StopRequest()

    def progress(self) -> str | None:
        if self.done < 0 or self.plant_status.state != "running":
            return None
        present = len(self.names) - len(self._absent)
        t = self.scenario.time(self.done)
        return f"at t = {t:.6g} s, with {present} of {len(self.names)} inverters"

    async def run(self) -> None:
        topics = self.topics
        handlers: dict[str, Handler] = {
            topics.every("telemetry"): self._take_inverter,
            topics.plant_telemetry: self._take_plant,
            topics.plant_status: self._take_status,
            topics.dispatcher_command: self._take_command,
            topics.decision: self._take_decision,
        }
        async with Session(self.config.broker, handlers, topics.dispatcher_status) as self.session:
            try:
                while True:
                    await self._tick()
            except _Ended:
                self._status("finished")
            except (Stopped, _Disconnected) as error:
                self._status("lost", str(error))
                raise
            except (RunError, InputError) as error:
                self._status("failed", str(error))
                raise
            finally:
                self.session.announce([])

    def _status(self, state: messages.RoleState, detail: str = "") -> None:
        if (said := (state, detail, self.core.run, self.session.dropped)) != self._said:
            self._said = said
            status = Status(
                state=state, run=self.core.run, detail=detail, dropped=self.session.dropped
            )
            self.session.retain(self.topics.dispatcher_status, encode(status))

    def _check_roles(self) -> bool:
        if self._other_scenario:
            raise InputError(
                "the dispatcher has another scenario than the plant; "
                "give both the same file and --set"
            )
        state = self.plant_status.state
        if state == "finished" or (state == "failed" and self.stop_request.signal):
            raise _Ended
        if state == "failed":
            raise RunError(f"the plant failed: {self.plant_status.detail}")
        self.stop_request.check("the dispatcher")
        if self.plant_status.realtime and not self.session.reachable:
            self._silence.renew()  # The run goes on, however long the broker is away.
        patience = 2 * self.config.timeout if self._has_contact else self.config.wait
        if self._silence.waited() > patience:
            who = (
                "the plant"
                if self.session.reachable
                else f"the broker {self.config.broker} ({self.session.problem})"
            )
            raise _Disconnected(f"after {patience:g} s the dispatcher is still waiting for {who}")
        return False

    def _note_plant(self) -> None:
        self._has_contact = True
        self._silence.renew()

    def _missing(self) -> list[str]:
        assert self._plant
        received = self._inverters.get(self._plant.step, {})
        if len(received) == len(self.names):
            return []
        return [
            name for name in self.names if name not in received and name not in self._plant.absent
        ]

    async def _gather(self) -> PlantTelemetry:
        """Wait for the next tick's telemetry: for all of it, or in real time for half a period."""
        session = self.session
        while not await session.until(
            lambda: self._check_roles() or (self._plant and self._plant.step > self.done), 0.5
        ):
            self._status("running")
        realtime = self.plant_status.realtime
        patience = self.scenario.secondary.period / 2 if realtime else 0.75
        while (
            not await session.until(lambda: self._check_roles() or not self._missing(), patience)
            and not realtime
        ):
            self._status(
                "running", f"the agent of {', '.join(self._missing()[:3])} has sent no telemetry"
            )
        self._status("running")
        assert self._plant
        return self._plant

    async def _tick(self) -> None:
        plant = await self._gather()
        received = self._inverters.get(plant.step, {})
        peer_messages = self._peer_messages(received)
        out = self.core.send(plant.step, await self._decide(plant, received, peer_messages))
        self.session.announce(self._batch(plant, out, list(peer_messages)))
        self._log_changes(plant)
        self.done = plant.step
        self._inverters = {
            at: received for at, received in self._inverters.items() if at > self.done
        }
        self._note_plant()

    async def _decide(
        self,
        plant: PlantTelemetry,
        received: dict[str, Telemetry],
        peer_messages: dict[str, dict[str, Any]],
    ) -> list[Command | Switch]:
        if not (self._is_read or self.plant_status.realtime or plant.absent):
            self.core.pass_over(plant.step)
            return []
        reports = (_plain(received[name]) for name in self.names if name in received)
        seen = self.core.observe(reports, plant, peer_messages)
        external = self.scenario.secondary.policy == EXTERNAL
        decided: list[Command | Switch] = []
        if not self.operator.pauses_policy:
            decided = await self._ask_outside(seen) if external else self.runner.decide(seen)
        return self.operator.add_to(seen, decided)

    def _log_changes(self, plant: PlantTelemetry) -> None:
        if self.done < 0:
            _log.info("joined the run at t = %g s", plant.t)
        if plant.absent != self._absent:
            self._absent = plant.absent
            who = ", ".join(plant.absent) or "none"
            _log.info("inverters without an agent from t = %g s: %s", plant.t, who)

    def _peer_messages(self, received: dict[str, Telemetry]) -> dict[str, dict[str, Any]]:
        """This tick's messages between neighbours, by sender."""
        outputs = {
            name: report.policy
            for name in self.scenario.graph
            if isinstance(report := received.get(name), AgentReport)
        }
        if idle := [name for name, output in outputs.items() if output is None]:
            raise RunError(
                f"the agent of {idle[0]} runs no agent policy, so its neighbours cannot hear it; "
                "start it with the plant's --agent-policy, or take it off the graph"
            )
        return {name: out.sent for name, out in outputs.items() if out and out.sent is not None}

    async def _ask_outside(self, seen: Observation) -> list[Command | Switch]:
        self._decision = None
        self.session.announce([(self.topics.observation, encode(seen))])
        realtime, secondary = self.plant_status.realtime, self.scenario.secondary
        patience = self.config.wait if self.done < 0 else secondary.timeout
        if realtime:
            patience = secondary.period

        def answered() -> bool:
            decision = self._decision
            return (
                self._check_roles()
                or isinstance(decision, str)
                or bool(decision and decision.step == seen.step)
            )

        if not await self.session.until(answered, patience) and not realtime:
            raise RunError(
                f"no program answered on {self.topics.decision} within {patience:g} s, at t = "
                f"{seen.t:g} s"
            )
        if isinstance(decision := self._decision, str) and not realtime:
            raise RunError(
                f"the external policy's decision at t = {seen.t:g} s is wrong: {decision}"
            )
        return (
            decision.commands
            if isinstance(decision, Decision) and decision.step == seen.step
            else []
        )

    def _batch(self, plant: PlantTelemetry, out: Outgoing, speakers: list[str]) -> Batch:
        topics, run = self.topics, self.core.run
        batch = [
            (
                topics.command(name),
                InverterCommand.model_validate({**command.content(), "stamp": stamp})
                .model_dump_json(exclude_none=True)
                .encode(),
            )
            for name, command, stamp in out.commands
        ]
        batch += [
            (topics.plant_command, messages.encode_plant_command(*entry)) for entry in out.events
        ]
        counts = Counter(name for name, _, _ in out.commands)
        step, logged, cut = plant.step, self.runner.logged, sorted(self.operator.cut)
        to_agents = Tick(
            run=run, step=step, commands=counts, absent=plant.absent, speakers=speakers, cut=cut
        )
        to_plant = Tick(
            run=run,
            step=step,
            commands={PLANT: len(out.events)},
            log=out.log,
            logged=logged,
            cut=cut,
            reclosing=self.operator.reclosing,
            by_hand=self.operator.take_applied(),
        )
        return [
            *batch,
            (topics.agents_tick, encode(to_agents)),
            (topics.plant_tick, encode(to_plant)),
        ]

    def _check_run(self, run: str) -> None:
        if run != self.core.run:
            raise ValueError("it belongs to another run")

    def _take_status(self, _topic: str, payload: bytes) -> None:
        status = decode(Status, payload)
        live = not self.session.was_retained
        if status.state in ("waiting", "running") and self.done < 0 and not self.config.run:
            self.core.run = status.run
        if status.run == self.core.run and (
            live or status.state in ("waiting", "running") or self.done >= 0
        ):
            self.plant_status = status
            if live:
                self._note_plant()
            self._other_scenario = live and status.scenario != self.fingerprint
            if status.scenario == self.fingerprint:
                self._status("running")

    def _take_plant(self, _topic: str, payload: bytes) -> bool:
        report = decode(PlantTelemetry, payload)
        self._check_run(report.run)
        self._note_plant()
        self._other_scenario = self.plant_status.scenario not in ("", self.fingerprint)
        if self._plant is None or report.step >= self._plant.step:
            self._plant = report
        return self.plant_status.realtime or self._may_be_complete()

    def _take_inverter(self, topic: str, payload: bytes) -> bool:
        name = self._senders.get(topic)
        report = decode(AgentReport if name in self.scenario.graph else Telemetry, payload)
        self._check_run(report.run)
        # The broker's ACL vouches for the topic, so the name inside must be the topic's.
        if report.name != name:
            raise ValueError("it is not this inverter's")
        if report.step > self.done:
            self._inverters.setdefault(report.step, {})[report.name] = report
        if len(self._inverters) > _TICKS_KEPT:
            del self._inverters[max(self._inverters)]
        return self._may_be_complete()

    def _may_be_complete(self) -> bool:
        """Whether there is as much telemetry as a tick needs. Until then `_gather` sleeps on."""
        if not (plant := self._plant):
            return False
        return len(self._inverters.get(plant.step, ())) + len(plant.absent) >= len(self.names)

    def _take_decision(self, _topic: str, payload: bytes) -> None:
        try:
            decision = decode(Decision, payload)
        except ValidationError as error:
            if self.core.run.encode() in payload:
                self._decision = one_line(error)
            raise
        self._check_run(decision.run)
        if decision.step > self.done:
            self._decision = decision

    def _take_command(self, _topic: str, payload: bytes) -> None:
        command = messages.decode_dispatcher_command(payload)
        if not self.plant_status.realtime:
            raise ValueError("only a real-time run takes commands from other clients")
        self.operator.take(command)

    def _refuse(self, reason: str) -> None:
        topic = self.topics.refusal(self.topics.dispatcher_command)
        self.session.publish(topic, encode(messages.Refusal(reason=reason)))
