"""Inverter agents as a process: the fast link to the plant, and MQTT to the secondary layer."""

import asyncio
import logging
import secrets
import socket
from pathlib import Path
from typing import Literal

from kappagrid.broker.fastlink import control
from kappagrid.broker.fastlink.buffers import SLOTS, SampleBuffers, local_buffers
from kappagrid.broker.fastlink.control import (
    Applied,
    Connection,
    Goodbye,
    HeartbeatThread,
    Hello,
    Line,
    Logged,
    Welcome,
)
from kappagrid.broker.fastlink.endpoint import (
    Endpoint,
    handshake,
    make_endpoint,
    post,
    wait_for_peers,
)
from kappagrid.broker.fastlink.shared_memory import SharedMemory
from kappagrid.broker.run_config import RunConfig
from kappagrid.broker.stop_request import Stopped, StopRequest
from kappagrid.compiler.jit import kernel
from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.timeout import Patience
from kappagrid.version import VERSION

from ..hosting.choice import AgentPolicySource
from .group import Group
from .mqtt_agent import Ended, MqttAgent
from .primary.code_pointers import Compiled
from .primary.kernel import answer, enter

_REALTIME_RUN = 0.01
"""In real time, the simulated seconds after which the kernel returns to look for commands."""
_LONGEST_RUN = 2500
_BROKER_GRACE = 2.0
_LOGGED_PER_LINE = 10_000
_log = logging.getLogger("kappagrid.role")


@kernel
def follow(
    compiled: Compiled, buffers: SampleBuffers, endpoint: Endpoint, answered: int, until: int
) -> int:
    """Answer the plant's samples before `until`, unless it is slow. Returns how many are done."""
    plant = endpoint.peers[0]
    enter(compiled, buffers, answered, until, False)
    while answered < until:
        if plant.received <= answered and not wait_for_peers(
            endpoint, answered + 1, answered + SLOTS
        ):
            break
        ready = min(plant.received, until)
        answer(compiled, buffers, answered, ready)
        answered = ready
        if answered == plant.received:
            post(endpoint, answered, False)
    return answered


class AgentProcess(MqttAgent):
    def __init__(
        self,
        scenario: Scenario,
        names: list[str],
        config: RunConfig,
        plant: tuple[str, int],
        coupling: Literal["shm", "tcp"],
        policy: AgentPolicySource | None = None,
    ) -> None:
        super().__init__(Group(scenario, names, policy), config)
        self.plant, self.coupling = plant, coupling
        self._goodbye: Goodbye | None = None
        self._greeted = False
        self.stop_request = StopRequest()

    def progress(self) -> str | None:
        if self._goodbye or not self.group.run:
            return None
        first, *others = self.group.telemetry(self.step)
        running = sum(report.state in ("running", "limiting") for report in (first, *others))
        state = f"{running} of {1 + len(others)} running" if others else first.state
        return f"at t = {first.t:.6g} s, {state}"

    async def run(self) -> None:
        async with self.session:
            self._status("waiting")
            await self.session.until(lambda: self.session.connected, _BROKER_GRACE)
            frames = await self._connect()
            watchdog = asyncio.create_task(self._watch())
            self._heartbeat_thread = HeartbeatThread(lambda: [self.control])
            error: Exception | None = RunError("the agent failed")
            try:
                await self._serve(frames)
            except Ended:
                error = self._plants_failure()
            except RunError as raised:
                error = raised
            finally:
                watchdog.cancel()
                self._heartbeat_thread.close()
                self._leave(error)
                if frames:
                    frames.close()
        if error:
            raise error

    def _plants_failure(self) -> Exception | None:
        """An agent that was stopped together with the plant has not failed."""
        goodbye = self._goodbye
        if not goodbye or not goodbye.failure or self.stop_request.signal:
            return None
        return (InputError if goodbye.refused else RunError)(goodbye.failure)

    def _leave(self, error: Exception | None) -> None:
        last = self.group.last_states(self.step, self.session.dropped) if self.step else []
        self._send_logged()
        stopped = isinstance(error, Stopped)
        failure = str(error) if error and not stopped else None
        self.control.send(Goodbye(failure=failure, stopped=stopped, inverters=last))
        self.control.close()
        self.session.announce([])
        self._status("failed" if failure else "finished")

    def _send_logged(self) -> None:
        entries = self.group.take_logged()
        for n in range(0, len(entries), _LOGGED_PER_LINE):
            self.control.send(Logged(entries=entries[n : n + _LOGGED_PER_LINE]))

    async def _dial(self, hello: Hello) -> Connection:
        patience = Patience()
        while True:
            attempt = asyncio.create_task(
                asyncio.to_thread(socket.create_connection, self.plant, 2.0)
            )
            while not (await asyncio.wait([attempt], timeout=0.1))[0]:
                patience.waited()
            try:
                sock = attempt.result()
                break
            except OSError as error:
                self.stop_request.check("the agent")
                if patience.waited() > self.config.wait:
                    where = f"{self.plant[0]}:{self.plant[1]}"
                    raise RunError(
                        f"after {self.config.wait:g} s the plant at {where} is still missing "
                        f"({error}); start it, or raise --wait"
                    ) from None
                await asyncio.sleep(0.1)
        connection = Connection(sock, self._take_line)
        connection.trusted = True
        connection.send(hello)
        return connection

    async def _connect(self) -> socket.socket | None:
        """Open the control connection. Returns the socket for frames, over `tcp`."""
        hello = Hello(
            protocol=control.PROTOCOL,
            version=VERSION,
            token=self.config.token,
            scenario=self.scenario.fingerprint(),
            inverters=self.group.names,
            coupling=self.coupling,
            ticket=secrets.token_hex(8),
        )
        frames = None
        if self.coupling == "tcp":
            self.control = await self._dial(hello.model_copy(update={"frames": True}))
            await self.session.until(lambda: self._greeted or self._goodbye, self.config.wait)
            if self._goodbye or not self._greeted:
                self._goodbye = self._goodbye or Goodbye(failure="the plant does not answer")
                return None
            frames = self.control.release()
        self.control = await self._dial(hello)
        return frames

    async def _watch(self) -> None:
        while self.control.beat(self.config.timeout if self.welcome else self.config.wait):
            await asyncio.sleep(control.HEARTBEAT)
        self._goodbye = Goodbye(failure=f"the plant has been silent for {self.config.timeout:g} s")

    def _check_ended(self) -> bool:
        if self._goodbye:
            raise Ended
        self.stop_request.check("the agent")
        return False

    def _attach(
        self, welcome: Welcome, frames: socket.socket | None
    ) -> tuple[SampleBuffers, Endpoint]:
        ports = self.group.agents["port"].tolist()
        inverters = len(self.scenario.inverters)
        self._shared_memory = (
            None if frames else SharedMemory(Path(welcome.board), inverters, create=False)
        )
        buffers = self._shared_memory.buffers if self._shared_memory else local_buffers(inverters)
        endpoint = make_endpoint(buffers, [ports], at_plant=False)
        peer = endpoint.peers[0]
        peer.received = peer.posted = welcome.step
        if frames:
            peer.socket = frames.fileno()
        elif self._shared_memory:
            peer.our_counter = self._shared_memory.agent_counter(ports)
            peer.its_counter = self._shared_memory.plant_counter
        return buffers, endpoint

    async def _serve(self, frames: socket.socket | None) -> None:
        await self._wait_for(lambda: self.welcome)
        welcome, group = self.welcome, self.group
        assert welcome
        buffers, endpoint = self._attach(welcome, frames)
        substeps = self.scenario.substeps
        self.step, last_step = welcome.step * substeps, welcome.last_step * substeps
        while not handshake(endpoint, 0, welcome.step + 1):
            await self._rest(endpoint)
        if self.step:
            group.catch_up(self.step, welcome.kappas)
        group.begin(welcome.run, welcome.starts, buffers, self.step)
        self._status("running")
        _log.info("joined the run at t = %g s", self.scenario.time(self.step))
        if welcome.realtime:
            group.on_applied = lambda event: self.control.send(Applied(event=event))
        period = self.scenario.steps(self.scenario.secondary.period)
        stride = _LONGEST_RUN * 2 * substeps
        if welcome.realtime:
            stride = self.scenario.sampled_step(_REALTIME_RUN)
        next_tick = -(-self.step // period) * period
        while self.step <= last_step:
            if self.step == next_tick:
                if self.step < last_step:
                    await self._tick(self.step, welcome.realtime)
                next_tick += period
            until = group.prepare(
                self.step, min(next_tick, self.step + stride, last_step + substeps)
            )
            with self._heartbeat_thread:
                answered = follow(
                    group.controllers.compiled,
                    buffers,
                    endpoint,
                    self.step // substeps,
                    until // substeps,
                )
            self.step = answered * substeps
            if self.step < next_tick or welcome.realtime:
                await self._rest(endpoint)
        await self._wait_for(lambda: False)

    async def _rest(self, endpoint: Endpoint) -> None:
        await self.session.poll()
        self._check_ended()
        if endpoint.peers["fault"][0]:
            await self.session.until(self._check_ended, 1.0)
            raise RunError("the fast link to the plant broke")

    def _take_line(self, _connection: Connection, line: Line | None) -> None:
        self._greeted = True
        if isinstance(line, Welcome):
            self._take_welcome(line)
        elif isinstance(line, Goodbye):
            self._goodbye = line
        elif line is None:
            self._goodbye = self._goodbye or Goodbye(failure="the plant ended and gave no reason")
        self.session.notify()
