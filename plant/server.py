"""The plant as a process: it steps the circuit for the agents, and keeps the secondary clock."""

import asyncio
import json
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kappagrid.broker.link.board import board_path
from kappagrid.broker.link.control import Logged, Obeyed, Welcome
from kappagrid.broker.link.exchange import End, greet, hear, post
from kappagrid.broker.link.relaying import RelayMaker
from kappagrid.broker.link.wire import NEVER, SLOTS, Start, Wire
from kappagrid.broker.meeting import Meeting
from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.mailbox import Mailbox
from kappagrid.broker.mqtt.messages import Status, decode, encode
from kappagrid.broker.mqtt.session import Handler, Session
from kappagrid.errors import RunError
from kappagrid.jit import kernel
from kappagrid.scenarios.schema.events import PlantEvent
from kappagrid.scenarios.schema.secondary import PLANT

from .kernel.state import Circuit
from .kernel.stepping import advance, observe
from .orders import Orders
from .pacing import CHUNK, Pacer, Stride
from .plant import Plant
from .recording import Recorder, flush
from .seats import Seats
from .telemetry import Reporter, layout

_DISPATCHER_GRACE = 3.0


@kernel
def serve(circuit: Circuit, wire: Wire, end: End, until: int) -> bool:
    """Step to `until`, unless an agent is slow. Returns whether every sample has its answer."""
    clock = circuit.clock[0]
    while True:
        written = clock.sample + 1
        post(end, written, False)
        if not hear(end, written, written):
            return False
        if clock.step >= until:
            return True
        advance(circuit, wire, written, until)
        if clock.step >= until or clock.attention:
            post(end, clock.sample + 1, True)
            return False


@dataclass(frozen=True)
class Service:
    """How the plant serves its run."""

    shm_folder: Path
    realtime: bool = False
    until_stopped: bool = False
    trip_lost_agents: bool = False


class Server:
    def __init__(
        self,
        plant: Plant,
        starts: list[Start],
        recorder: Recorder,
        meeting: Meeting,
        service: Service,
        make_relay: RelayMaker,
    ) -> None:
        self._make_relay = make_relay
        self.plant, self.starts, self.recorder = plant, starts, recorder
        self.meeting, self.service, self.topics = meeting, service, meeting.topics
        self.scenario = plant.scenario
        self.last_step = (
            NEVER // 8
            if service.until_stopped
            else self.scenario.sampled_step(self.scenario.duration)
        )
        self.period = self.scenario.steps(self.scenario.secondary.period)
        self.reporter = Reporter(plant, meeting.run)
        self.orders = Orders(plant)
        self.mailbox: Mailbox[PlantEvent] = Mailbox(meeting.run, [PLANT])
        self.dispatcher = Status(state="lost")
        self.stop_reason: str | None = None
        self.outcome: dict[str, Any] = {}
        self._last_logged = -1

    def stop(self, reason: str) -> None:
        self.stop_reason = reason

    async def run(self, listener: socket.socket) -> None:
        """Serve the whole run. `outcome` says afterwards what there is to say, even on failure."""
        topics = self.topics
        handlers: dict[str, Handler] = {
            topics.plant_command: self._take_command,
            topics.plant_tick: self._take_log if self.service.realtime else self.mailbox.take_word,
            topics.dispatcher_status: self._take_status,
        }
        path = board_path(self.service.shm_folder, self.meeting.run)
        self.seats = Seats(
            self.scenario,
            self.meeting,
            listener,
            path,
            self._record_line,
            self._make_relay,
        )
        self.session = Session(self.meeting.broker, handlers, topics.plant_status)
        self.seats.on_change = self.session.notify
        failure: str | None = "the plant failed"
        try:
            async with self.session:
                try:
                    await self._gather()
                    await self._step_to_the_end()
                    failure = None
                except RunError as error:
                    failure = str(error)
                    raise
                finally:
                    await self._part(failure)
        finally:
            self.seats.close()

    def _status(self, state: Any, detail: str = "") -> tuple[str, bytes]:
        status = Status(
            state=state,
            run=self.meeting.run,
            scenario=self.seats.fingerprint,
            realtime=self.service.realtime,
            detail=detail,
        )
        self.session.retain(self.topics.plant_status, payload := encode(status))
        return self.topics.plant_status, payload

    async def _gather(self) -> None:
        """Wait for the broker, every agent and the dispatcher, in whatever order they come."""
        self.plant.begin(self.seats.board.wire)
        self.session.retain(self.topics.plant_layout, json.dumps(layout(self.scenario)).encode())
        self.session.announce([self._status("waiting")])

        def missing(dispatcher_too: bool) -> list[str]:
            self._look_around()
            if not self.session.connected:
                return [f"the broker {self.meeting.broker} ({self.session.problem})"]
            roles = [f"the agent of {name}" for name in self.seats.absent()[:10]]
            if not all(relay.connected for relay in self.seats.relays()):
                roles.append(f"a relay's connection to the broker {self.meeting.broker}")
            if dispatcher_too and self.dispatcher.state != "running":
                roles.append("the dispatcher")
            return roles

        if not await self.session.until(
            lambda: not missing(not self.service.realtime), self.meeting.wait
        ):
            who = ", ".join(missing(not self.service.realtime))
            raise RunError(
                f"after {self.meeting.wait:g} s the plant still misses {who}; "
                "start it, or raise --wait"
            )
        await self.session.until(lambda: not missing(True), _DISPATCHER_GRACE)
        if absent := self.seats.absent():
            raise RunError(f"the agent of {absent[0]} ended before the run began")
        self._status("running")
        self._welcome()

    def _welcome(self) -> None:
        plant, step, replies = self.plant, self.plant.sample, self.seats.board.wire.replies
        welcomes = {}
        for seat in self.seats.newcomers():
            last = replies[seat.ports, (step - 1) % SLOTS]
            starts = [Start() if step else self.starts[port] for port in seat.ports]
            welcomes[seat] = Welcome(
                run=self.meeting.run,
                step=step,
                last_step=self.last_step // self.scenario.substeps,
                realtime=self.service.realtime,
                board=str(self.seats.path),
                starts=starts if seat.protocol > 1 else [Start(*s[:5]) for s in starts],
                kappas=last[["kappa_v", "kappa_theta"]].tolist() if step else [],
            )
            plant.circuit.bridges["attended_from"][seat.ports] = step
            plant.happenings += [
                {"at": self.scenario.time(plant.step), "rejoined": name}
                for name in seat.names
                if step
            ]
        self.seats.join(welcomes)
        greet(self.seats.end, step + 1, 0)

    def _look_around(self) -> bool:
        """Deal with whatever has ended. Returns whether an inverter has just lost its agent."""
        if self.stop_reason and not (self.service.until_stopped and self.plant.step):
            raise RunError(self.stop_reason)
        if self.dispatcher.state == "failed":
            raise RunError(self.dispatcher.detail)
        lost = self.seats.take_lost()
        t = self.scenario.time(self.plant.step)
        for seat in lost:
            if not self.service.trip_lost_agents:
                raise RunError(f"{seat} {seat.lost}, at t = {t:g} s")
            self.plant.circuit.bridges["attended_from"][seat.ports] = NEVER
            self.plant.happenings += [
                {"at": t, "lost": name, "because": f"it {seat.lost}"} for name in seat.names
            ]
        return bool(lost)

    async def _step_to_the_end(self) -> None:
        pacer, began = Pacer(), time.perf_counter()
        self.outcome["first_step_at"] = time.time()
        try:
            await self._step(pacer)
            await self._complete_last_row()
        finally:
            self.outcome["stepping_seconds"] = time.perf_counter() - began
            if self.service.realtime:
                self.outcome["realtime"] = pacer.summary

    async def _step(self, pacer: Pacer) -> None:
        plant, seats, realtime = self.plant, self.seats, self.service.realtime
        stride, next_tick = Stride(self.scenario.steps(CHUNK)), 0
        while plant.step < self.last_step:
            self._look_around()
            if self.stop_reason:
                self.last_step = plant.step
                return
            if plant.step == next_tick:
                await self._tick()
                next_tick += self.period
            elif (
                seats.newcomers() and plant.step >= next_tick - self.period + self.scenario.substeps
            ):
                self._welcome()

            start, began = plant.step, time.perf_counter()
            reach = SLOTS * self.scenario.substeps if seats.newcomers() else stride.steps
            until = plant.prepare(min(next_tick, self.last_step, start + reach))
            for relay in seats.relays() if realtime else ():
                relay.keep_up(until)
            serve(plant.circuit, seats.board.wire, seats.end, until)
            if realtime:
                await asyncio.sleep(pacer.pause(self.scenario.time(plant.step)))
            else:
                stride.adapt(plant.step - start, time.perf_counter() - began)

            if start == 0 and plant.step and not self.service.trip_lost_agents:
                seats.unlink()  # Every agent has mapped the board, and no other will need to.
            flush(plant, self.recorder)
            if plant.step < next_tick or realtime:
                await self.session.breathe()

    async def _complete_last_row(self) -> None:
        plant, wire = self.plant, self.seats.board.wire
        while not serve(plant.circuit, wire, self.seats.end, plant.step):
            await self.session.breathe()
            self._look_around()
        observe(plant.circuit, wire, plant.sample + 1)
        flush(plant, self.recorder)

    async def _tick(self) -> None:
        def report() -> None:
            telemetry = self.reporter.report(
                self.seats.absent(or_waiting=True), self.session.dropped
            )
            self.session.announce([(self.topics.plant_telemetry, encode(telemetry))])

        def complete() -> bool:
            if self._look_around():
                report()
            # A relay runs on this thread, so the kernel must not start to wait for its agent.
            return self.mailbox.complete() and not any(
                relay.holds(self.plant.step) for relay in self.seats.relays()
            )

        self.mailbox.expect(self.plant.step)
        report()
        if self.service.realtime:
            return
        secondary = self.scenario.secondary
        patience = self.meeting.timeout + 1 + secondary.timeout * self._policies_in_turn()
        first_of_external = self.plant.step == 0 and secondary.policy == "external"
        if not await self.session.until(complete, patience + self.meeting.wait * first_of_external):
            t = self.scenario.time(self.plant.step)
            raise RunError(f"{self._who_is_silent()} for {patience:g} s, at t = {t:g} s")
        if self.mailbox.word:
            self._record_tick(self.mailbox.word)
        for _, event, stamp in self.mailbox.commands():
            self.orders.receive(event, stamp)

    def _policies_in_turn(self) -> int:
        """How many policies may each take their time at one tick, one after the other."""
        graph = self.scenario.graph
        in_one_process = (sum(name in graph for name in seat.names) for seat in self.seats.seats)
        return bool(self.scenario.secondary.central) + (
            max(in_one_process, default=0) if graph else 0
        )

    def _record_tick(self, word: messages.Tick) -> None:
        self.recorder.messages(word.log)
        t = self.scenario.time(word.step)
        self.recorder.logged([(t, *entry) for entry in word.logged.items()])

    def _record_line(self, line: Obeyed | Logged) -> None:
        if isinstance(line, Obeyed):
            self.recorder.obeyed(line.event)
        else:
            self.recorder.logged(line.entries)

    def _who_is_silent(self) -> str:
        if not self.session.connected:
            return f"the broker {self.meeting.broker} has been out of reach"
        return self.dispatcher.detail or "the dispatcher has been silent"

    async def _part(self, failure: str | None) -> None:
        self.session.announce([])
        self._status("failed" if failure else "finished", failure or "")
        self.seats.say_goodbye(failure)
        deadline = time.monotonic() + (0.3 if failure else 2.0)
        while not self.seats.all_left() and time.monotonic() < deadline:
            await asyncio.sleep(0.002)
        await self.seats.end_relays(failure)
        self.outcome["inverters"] = [last.model_dump() for last in self.seats.last_words]
        self.outcome["dropped"] = {
            "plant": self.session.dropped,
            "dispatcher": self.dispatcher.dropped,
        }

    def _take_status(self, _topic: str, payload: bytes) -> None:
        if (status := decode(Status, payload)).run == self.meeting.run:
            self.dispatcher = status

    def _take_log(self, _topic: str, payload: bytes) -> None:
        word = decode(messages.Tick, payload)
        self.mailbox.check(word.run)
        if word.step > self._last_logged:
            self._last_logged = word.step
            self._record_tick(word)

    def _take_command(self, _topic: str, payload: bytes) -> None:
        event, stamp = messages.decode_plant_command(payload)
        self.orders.check(event)
        if stamp:
            self.mailbox.check(stamp.run)
        if self.service.realtime:
            self.orders.receive(event, stamp, self.recorder.obeyed)
        elif stamp:
            self.mailbox.take_command(PLANT, event, stamp)
        else:
            raise ValueError("only a real-time run obeys other clients")
