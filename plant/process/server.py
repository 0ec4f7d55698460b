"""The plant as a process: it steps the circuit for the agents, and keeps the secondary clock."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from kappagrid.broker.fastlink.buffers import NEVER, SLOTS, Start
from kappagrid.broker.fastlink.control import Applied, Logged, Welcome
from kappagrid.broker.fastlink.endpoint import handshake
from kappagrid.broker.fastlink.location import memory_path
from kappagrid.broker.fastlink.relay_interface import RelayMaker
from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.display import Flows, layout_of
from kappagrid.broker.mqtt.mailbox import Mailbox
from kappagrid.broker.mqtt.messages import Status, decode, encode
from kappagrid.broker.mqtt.session import Handler, Session
from kappagrid.broker.run_config import RunConfig
from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.schema.events import PlantEvent
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL, PLANT

from ..commands import PlantCommands
from ..kernel.step_loop import observe
from ..pacer import CHUNK, Pacer, Stride
from ..plant import Plant
from ..recorder import Recorder, flush
from ..scoring import causes
from ..scoring.keeper import ScoreKeeper
from ..telemetry import Reporter
from .connections import AgentConnections
from .outages import OutageLog
from .server_kernel import serve

Made = TypeVar("Made")
_DISPATCHER_GRACE, _FLOWS_EVERY = 3.0, 0.5
_log = logging.getLogger("kappagrid.role")


@dataclass(frozen=True)
class Service:
    """How the plant serves its run."""

    shm_folder: Path
    realtime: bool = False
    until_stopped: bool = False
    trip_lost_agents: bool = False


class Server:
    """Use it in this order: `opened`, and inside that `while_waiting` and `run`."""

    def __init__(
        self, scenario: Scenario, config: RunConfig, service: Service, make_relay: RelayMaker
    ) -> None:
        self._make_relay = make_relay
        self.config, self.service, self.topics = config, service, config.topics
        self.scenario = scenario
        self.last_step = (
            NEVER // 8
            if service.until_stopped
            else self.scenario.sampled_step(self.scenario.duration)
        )
        self.period = self.scenario.steps(self.scenario.secondary.period)
        self.mailbox: Mailbox[PlantEvent] = Mailbox(config.run, [PLANT])
        self.dispatcher = Status(state="lost")
        self.stop_reason: str | None = None
        self.outcome: dict[str, Any] = {}
        self._last_logged, self._flows_due = -1, 0.0
        self._is_prepared = False
        self._began: float | None = None

    def stop(self, reason: str) -> None:
        self.stop_reason = reason

    def progress(self) -> str:
        if self._began is None:
            return "waiting for the other roles" if self._is_prepared else "preparing the circuit"
        t, end = self.scenario.time(self.plant.step), self.scenario.duration
        share = "" if self.service.until_stopped else f" of {end:g} s"
        return f"at t = {t:.6g} s{share}, {t / (time.perf_counter() - self._began):.3g} × real time"

    @asynccontextmanager
    async def opened(self, listener: socket.socket) -> AsyncIterator[None]:
        """Admit agents and stay on the broker. Afterwards `outcome` has the run's report."""
        topics = self.topics
        handlers: dict[str, Handler] = {
            topics.plant_command: self._take_command,
            topics.plant_tick: self._take_log if self.service.realtime else self.mailbox.take_tick,
            topics.dispatcher_status: self._take_status,
        }
        path = memory_path(self.service.shm_folder, self.config.run)
        self.agents = AgentConnections(
            self.scenario,
            self.config,
            listener,
            path,
            self._record_line,
            self._make_relay,
        )
        self.session = Session(self.config.broker, handlers, topics.plant_status)
        self.agents.on_change = self.session.notify
        self.session.retain(self.topics.plant_layout, encode(layout_of(self.scenario)))
        self.session.announce([self._status("waiting")])
        failure: str | None = "the plant failed"
        try:
            async with self.session:
                try:
                    yield
                    failure = None
                except (RunError, InputError) as error:
                    failure = str(error)
                    raise
                finally:
                    await self._shut_down(failure)
        finally:
            self.agents.close()

    async def while_waiting(self, work: Callable[[], Made]) -> Made:
        """Do slow work, such as compiling, while the other roles keep hearing from the plant."""
        future: Future[Made] = Future()

        def do() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=do, daemon=True).start()
        while not await self.session.until(future.done, 0.01):
            if self.stop_reason:
                raise RunError(self.stop_reason)
        return future.result()

    async def run(
        self, plant: Plant, starts: list[Start], recorder: Recorder, outages: OutageLog
    ) -> None:
        self.plant, self.starts, self.recorder = plant, starts, recorder
        plant.begin(self.agents.memory.buffers)
        self.scores, self.reporter = ScoreKeeper(plant), Reporter(plant, self.config.run)
        self.plant_commands = PlantCommands(plant)
        self.outages, self._is_prepared = outages, True
        await self._gather()
        await self._step_to_the_end()

    def _status(self, state: messages.RoleState, detail: str = "") -> tuple[str, bytes]:
        status = Status(
            state=state,
            run=self.config.run,
            scenario=self.agents.fingerprint,
            realtime=self.service.realtime,
            detail=detail,
        )
        self.session.retain(self.topics.plant_status, payload := encode(status))
        return self.topics.plant_status, payload

    async def _gather(self) -> None:
        """Wait for the broker, every agent and the dispatcher, in whatever order they come."""

        def missing(dispatcher_too: bool) -> list[str]:
            self._check_roles()
            if not self.session.connected:
                return [f"the broker {self.config.broker} ({self.session.problem})"]
            roles = [f"the agent of {name}" for name in self.agents.absent()[:10]]
            if not all(relay.connected for relay in self.agents.relays()):
                roles.append(f"a relay's connection to the broker {self.config.broker}")
            if dispatcher_too and self.dispatcher.state != "running":
                roles.append("the dispatcher")
            return roles

        if not await self.session.until(
            lambda: not missing(not self.service.realtime), self.config.wait
        ):
            who = ", ".join(missing(not self.service.realtime))
            raise RunError(
                f"after {self.config.wait:g} s the plant is still waiting for {who}; "
                "start it, or raise --wait"
            )
        await self.session.until(lambda: not missing(True), _DISPATCHER_GRACE)
        if absent := self.agents.absent():
            raise RunError(f"the agent of {absent[0]} ended before the run began")
        self._status("running")
        self.session.logs_outages = False  # From here on, `OutageLog` logs them.
        _log.info("the run begins%s", ", in real time" * self.service.realtime)
        self._welcome()

    def _welcome(self) -> None:
        plant, step, replies = self.plant, self.plant.sample, self.agents.memory.buffers.replies
        welcomes = {}
        for agent in self.agents.newcomers():
            last = replies[agent.ports, (step - 1) % SLOTS]
            starts = [Start() if step else self.starts[port] for port in agent.ports]
            welcomes[agent] = Welcome(
                run=self.config.run,
                step=step,
                last_step=self.last_step // self.scenario.substeps,
                realtime=self.service.realtime,
                board=str(self.agents.path),
                starts=starts,
                kappas=last[["kappa_v", "kappa_theta"]].tolist() if step else [],
            )
            plant.circuit.bridges["attended_from"][agent.ports] = step
            plant.event_log += [
                {"at": self.scenario.time(plant.step), "rejoined": name}
                for name in agent.names
                if step
            ]
            for name in agent.names:
                self.outages.end("agent", plant.step, name)
                if agent.program:
                    self.outcome.setdefault("agent_programs", {})[name] = agent.program
        self.agents.join(welcomes)
        handshake(self.agents.endpoint, step + 1, 0)

    def _check_roles(self) -> bool:
        """Deal with whatever has ended. Returns whether an inverter has just lost its agent."""
        if self.stop_reason and not (self.service.realtime and self.plant.step):
            raise RunError(self.stop_reason)
        if self.dispatcher.state == "failed":
            raise RunError(self.dispatcher.detail)
        if self._began is not None:
            session = self.session
            is_there = session.reachable if self.service.realtime else session.connected
            self.outages.note_broker(self.plant.step, is_there)
        lost = self.agents.take_lost()
        t = self.scenario.time(self.plant.step)
        for agent in lost:
            if not self.service.trip_lost_agents:
                when = "" if "at t = " in str(agent.lost) else f", at t = {t:g} s"
                raise RunError(f"{agent} {agent.lost}{when}")
            self.plant.circuit.bridges["attended_from"][agent.ports] = NEVER
            self.plant.event_log += [
                {"at": t, "lost": name, "because": f"it {agent.lost}"} for name in agent.names
            ]
            for name in agent.names:
                self.outages.begin("agent", self.plant.step, name)
        return bool(lost)

    async def _step_to_the_end(self) -> None:
        pacer = Pacer()
        self._began = began = time.perf_counter()
        self.outcome["first_step_at"] = time.time()
        try:
            await self._step(pacer)
            await self._complete_last_row()
        finally:
            self.outcome["stepping_seconds"] = time.perf_counter() - began
            if self.service.realtime:
                self.outcome["realtime"] = pacer.summary
                self.outages.close(self.plant.step)

    async def _step(self, pacer: Pacer) -> None:
        plant, agents, realtime = self.plant, self.agents, self.service.realtime
        stride, next_tick = Stride(self.scenario.steps(CHUNK)), 0
        while plant.step < self.last_step:
            self._check_roles()
            if self.stop_reason:
                self.last_step = plant.step + -plant.step % self.scenario.substeps
                if plant.step == self.last_step:
                    return
            if plant.step == next_tick:
                await self._tick()
                next_tick += self.period
            elif (
                agents.newcomers()
                and plant.step >= next_tick - self.period + self.scenario.substeps
            ):
                self._welcome()

            start, began = plant.step, time.perf_counter()
            reach = SLOTS * self.scenario.substeps if agents.newcomers() else stride.steps
            until = plant.prepare(min(next_tick, self.last_step, start + reach))
            for relay in agents.relays() if realtime else ():
                relay.keep_up(until)
            with agents.heartbeat_thread:
                serve(plant.circuit, agents.memory.buffers, agents.endpoint, until)
            if realtime:
                self.outages.look(plant.step, agents.awaited)
                await asyncio.sleep(pacer.pause(self.scenario.time(plant.step)))
            else:
                stride.adapt(plant.step - start, time.perf_counter() - began)

            if start == 0 and plant.step and not self.service.trip_lost_agents:
                agents.unlink()  # Every agent has mapped the file, and no other will need to.
            flush(plant, self.recorder)
            if plant.step < next_tick or realtime:
                await self.session.poll()

    async def _complete_last_row(self) -> None:
        plant, buffers = self.plant, self.agents.memory.buffers
        while not serve(plant.circuit, buffers, self.agents.endpoint, plant.step):
            await self.session.poll()
            self._check_roles()
        observe(plant.circuit, buffers, plant.sample + 1)
        flush(plant, self.recorder)

    async def _tick(self) -> None:
        def report() -> None:
            telemetry = self.reporter.report(
                self.agents.absent(or_waiting=True), self.session.dropped
            )
            self.session.announce([(self.topics.plant_telemetry, encode(telemetry))])
            self._publish_flows(telemetry)

        def complete() -> bool:
            if self._check_roles():
                report()
            # A relay runs on this thread, so the kernel must not start to wait for its agent.
            return self.mailbox.complete() and not any(
                relay.holds(self.plant.step) for relay in self.agents.relays()
            )

        self.mailbox.expect(self.plant.step)
        report()
        if self.service.realtime:
            return
        secondary = self.scenario.secondary
        patience = self.config.timeout + 1 + secondary.timeout * self._policies_in_turn()
        first_of_external = self.plant.step == 0 and secondary.policy == EXTERNAL
        if not await self.session.until(complete, patience + self.config.wait * first_of_external):
            t = self.scenario.time(self.plant.step)
            raise RunError(f"{self._who_is_silent()} for {patience:g} s, at t = {t:g} s")
        if self.mailbox.tick:
            self._record_tick(self.mailbox.tick)
        for _, event, stamp in self.mailbox.commands():
            self.plant_commands.receive(event, stamp)

    def _publish_flows(self, telemetry: messages.PlantTelemetry) -> None:
        if time.monotonic() < self._flows_due:
            return
        self._flows_due, parts = time.monotonic() + _FLOWS_EVERY, self.scenario.components
        names = (part.name for part in parts[len(self.scenario.sources) :])
        powers = {name: telemetry.breakers[name].p or 0.0 for name in names}
        flows = Flows(run=self.config.run, step=self.plant.step, p=powers)
        self.session.publish(self.topics.plant_flows, encode(flows))

    def _policies_in_turn(self) -> int:
        """How many policies may each take their time at one tick, one after the other."""
        graph = self.scenario.graph
        in_one_process = (
            sum(name in graph for name in agent.names) for agent in self.agents.admitted
        )
        return bool(self.scenario.secondary.policy) + (
            max(in_one_process, default=0) if graph else 0
        )

    def _record_tick(self, tick: messages.Tick) -> None:
        self.recorder.messages(tick.log)
        t = self.scenario.time(tick.step)
        self.recorder.logged([(t, *entry) for entry in tick.logged.items()])

    def _record_line(self, line: Applied | Logged) -> None:
        if isinstance(line, Applied):
            if cause := line.event.get("by_hand") and causes.of_dispatch(line.event):
                self.scores.add(cause)
            self.recorder.applied(line.event)
        else:
            self.recorder.logged(line.entries)

    def _record_by_hand(self, command: dict[str, Any]) -> None:
        self.recorder.applied(
            command | {"at": self.scenario.time(self.plant.step), "by_hand": True}
        )

    def _who_is_silent(self) -> str:
        if not self.session.reachable:
            return f"the broker {self.config.broker} has been out of reach"
        return self.dispatcher.detail or "the dispatcher has been silent"

    async def _shut_down(self, failure: str | None) -> None:
        self.session.announce([])
        self._status("failed" if failure else "finished", failure or "")
        self.agents.say_goodbye(failure)
        deadline = time.monotonic() + (0.3 if failure else 2.0)
        while not self.agents.all_left() and time.monotonic() < deadline:
            await asyncio.sleep(0.002)
        await self.agents.end_relays(failure)
        self.outcome["dropped"] = {
            "plant": self.session.dropped,
            "dispatcher": self.dispatcher.dropped,
        }

    def _take_status(self, _topic: str, payload: bytes) -> None:
        status = decode(Status, payload)
        if status.run == self.config.run:
            if status.state == "running" != self.dispatcher.state and self._began is None:
                _log.info("the dispatcher has joined")
            self.dispatcher = status
        if status.state == "lost" and self.service.realtime and self._began is not None:
            self.outages.miss_dispatcher(self.plant.step)

    def _take_log(self, _topic: str, payload: bytes) -> None:
        tick = decode(messages.Tick, payload)
        self.mailbox.check(tick.run)
        if tick.step > self._last_logged and self._is_prepared:
            self._last_logged = tick.step
            self.outages.note_answer(tick.step, self.plant.step)
            self._record_tick(tick)
            for command in tick.by_hand:
                self._record_by_hand({"dispatcher": command})
                if cause := causes.of_dispatcher_command(command):
                    self.scores.add(cause)

    def _take_command(self, _topic: str, payload: bytes) -> None:
        event, stamp = messages.decode_plant_command(payload)
        if not self._is_prepared:
            raise ValueError("the run has not begun")
        self.plant_commands.check(event)
        if stamp:
            self.mailbox.check(stamp.run)
        if self.service.realtime:
            self.plant_commands.receive(event, stamp, self.recorder.applied)
            if not stamp:
                self._record_by_hand(event.model_dump(mode="json", exclude_none=True))
        elif stamp:
            self.mailbox.take_command(PLANT, event, stamp)
        else:
            raise ValueError("only a real-time run takes commands from other clients")
