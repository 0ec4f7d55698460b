"""The plant's side of the fast link: which agent process serves which inverters."""

import asyncio
import hmac
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from kappagrid.broker.fastlink import control
from kappagrid.broker.fastlink.control import (
    AgentReading,
    Applied,
    Connection,
    Goodbye,
    HeartbeatThread,
    Hello,
    LastState,
    Line,
    Logged,
    Taken,
    Welcome,
)
from kappagrid.broker.fastlink.endpoint import CLOSED, GARBLED, NO_SOCKET, make_endpoint
from kappagrid.broker.fastlink.relay_interface import Hooks, Relay, RelayMaker
from kappagrid.broker.fastlink.shared_memory import SharedMemory
from kappagrid.broker.run_config import RunConfig
from kappagrid.errors import InputError, RunError, first_few, suggest
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

_MOST_UNIDENTIFIED = 512
_FAULTS = {CLOSED: "closed its link", GARBLED: "sent a malformed frame"}
_log = logging.getLogger("kappagrid.role")


@dataclass(eq=False)
class AgentConnection:
    names: list[str]
    ports: list[int]
    control: Connection
    frames: socket.socket | None
    program: str
    relay: Relay | None = None
    joined: bool = False
    lost: str | None = None
    left: bool = False

    def __str__(self) -> str:
        return f"the agent of {first_few(self.names)}"


def _reason_for_leaving(goodbye: Goodbye | None) -> str:
    if goodbye and goodbye.stopped:
        return "was stopped"
    return f"failed: {goodbye.failure}" if goodbye and goodbye.failure else "has ended"


class AgentConnections:
    def __init__(
        self,
        scenario: Scenario,
        config: RunConfig,
        listener: socket.socket,
        path: Path,
        on_record: Callable[[Applied | Logged], None],
        make_relay: RelayMaker,
    ) -> None:
        self.config = config
        self.path = path
        self._listener = listener
        self._on_record, self._make_relay = on_record, make_relay
        self._relay_tasks: set[asyncio.Task[None]] = set()
        self.scenario, self.fingerprint = scenario, scenario.fingerprint()
        self.port_of = {unit.name: n for n, unit in enumerate(scenario.inverters)}
        self.memory = SharedMemory(path, len(self.port_of), create=True)
        self.endpoint = make_endpoint(self.memory.buffers, [], at_plant=True)
        self._faults = self.endpoint.peers["fault"]
        self.admitted: list[AgentConnection] = []
        self.last_states: list[LastState] = []
        self.on_change: Callable[[], None] = lambda: None
        self._joined: list[AgentConnection] = []
        self._unidentified: list[Connection] = []
        self._frame_sockets: dict[str, socket.socket] = {}
        listener.setblocking(False)
        asyncio.get_running_loop().add_reader(listener, self._accept)
        self._watchdog = asyncio.create_task(self._watch())
        self.heartbeat_thread = HeartbeatThread(lambda: [agent.control for agent in self.admitted])

    def absent(self, or_waiting: bool = False) -> list[str]:
        """Inverters with no agent, or with `or_waiting`, with none that has joined."""
        served = {
            name
            for agent in self.admitted
            if agent.joined or not or_waiting
            for name in agent.names
        }
        return [name for name in self.port_of if name not in served]

    def awaited(self) -> list[str]:
        """The inverters of the first agent whose answer the plant is waiting for."""
        for agent, peer in zip(self._joined, self.endpoint.peers, strict=True):
            if peer.received < peer.posted and (
                agent.frames or self.memory.agent_count(agent.ports) < peer.posted
            ):
                return agent.names
        return []

    def newcomers(self) -> list[AgentConnection]:
        return [agent for agent in self.admitted if not agent.joined and not agent.lost]

    def relays(self) -> list[Relay]:
        return [agent.relay for agent in self.admitted if agent.relay]

    def join(self, welcomes: dict[AgentConnection, Welcome]) -> None:
        for agent, welcome in welcomes.items():
            agent.joined = True
            self.memory.reset_agent(agent.ports, welcome.step)
            if agent.relay:
                agent.relay.begin(welcome)
            agent.control.send(welcome)
        self._rebuild()

    def take_lost(self) -> list[AgentConnection]:
        """Remove and return the agents that have died, frozen or misbehaved."""
        if any(faults := self._faults.tolist()):
            for agent, fault in zip(self._joined, faults, strict=True):
                agent.lost = agent.lost or _FAULTS.get(fault)
        lost = [agent for agent in self.admitted if agent.lost]
        for agent in lost:
            _log.info("%s %s", agent, agent.lost)
            self.admitted.remove(agent)
            self._dismiss(agent, Goodbye(failure=f"the plant dropped {agent}, which {agent.lost}"))
        if lost:
            self._rebuild()
        return [agent for agent in lost if agent.joined]

    def say_goodbye(self, failure: str | None) -> None:
        for agent in self.admitted:
            agent.control.send(Goodbye(failure=failure))

    def all_left(self) -> bool:
        return all(agent.left or agent.lost for agent in self.admitted)

    async def end_relays(self, failure: str | None) -> None:
        """Give each the time to publish its last status."""
        for relay in self.relays():
            relay.end(failure)
        if self._relay_tasks:
            await asyncio.wait(self._relay_tasks, timeout=1.0)

    def close(self) -> None:
        self._watchdog.cancel()
        self.heartbeat_thread.close()
        asyncio.get_running_loop().remove_reader(self._listener)
        for agent in self.admitted:
            self._dismiss(agent, None)
        unused = [connection.release() for connection in self._unidentified]
        for sock in (self._listener, *unused, *self._frame_sockets.values()):
            sock.close()
        self.unlink()

    def unlink(self) -> None:
        """Remove the shared file's name. Those who have it mapped keep it."""
        try:
            self.path.unlink(missing_ok=True)
        except PermissionError:
            return  # Windows keeps the name while the file is mapped.

    def _dismiss(self, agent: AgentConnection, goodbye: Goodbye | None) -> None:
        if goodbye:
            agent.control.send(goodbye)
        if agent.relay:
            agent.relay.end(agent.lost)
        agent.control.close()
        if agent.frames:
            agent.frames.close()

    def _rebuild(self) -> None:
        old = self.endpoint
        before = {agent: n for n, agent in enumerate(self._joined)}
        self._joined = [agent for agent in self.admitted if agent.joined]
        self.endpoint = new = make_endpoint(
            self.memory.buffers, [agent.ports for agent in self._joined], at_plant=True
        )
        self._faults = new.peers["fault"]
        for agent, peer in zip(self._joined, new.peers, strict=True):
            peer.socket = agent.frames.fileno() if agent.frames else NO_SOCKET
            peer.our_counter = self.memory.plant_counter
            peer.its_counter = self.memory.agent_counter(agent.ports)
            if agent in before:
                was = old.peers[before[agent]]
                peer.posted, peer.received, peer.bytes_in = was.posted, was.received, was.bytes_in
                words = -(-was.bytes_in // 8)
                new.frames[peer.buffer :][:words] = old.frames[was.buffer :][:words]

    def _accept(self) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        self._unidentified.append(Connection(sock, self._take))
        if len(self._unidentified) > _MOST_UNIDENTIFIED:
            self._unidentified.pop(0).close()

    async def _watch(self) -> None:
        timeout = self.config.timeout
        while True:
            await asyncio.sleep(control.HEARTBEAT)
            for agent in self.admitted:
                if not agent.control.beat(timeout) and not agent.lost:
                    agent.lost = f"has been silent for {timeout:g} s"
                    self.on_change()

    def _take(self, connection: Connection, line: Line | None) -> None:
        if connection in self._unidentified:
            self._unidentified.remove(connection)
            if isinstance(line, Hello):
                self._admit(connection, line)
            else:
                connection.close()
        elif isinstance(line, Applied | Logged):
            self._on_record(line)
        elif isinstance(line, AgentReading | Taken):
            for agent in self.admitted:
                if agent.control is connection and agent.relay:
                    agent.relay.take(line)
        elif line is None or isinstance(line, Goodbye):
            for agent in (agent for agent in self.admitted if agent.control is connection):
                agent.left = True
                agent.lost = agent.lost or _reason_for_leaving(line)
                if line:
                    self.last_states = [
                        old for old in self.last_states if old.name not in agent.names
                    ]
                    self.last_states += agent.relay.last_states() if agent.relay else line.inverters
        else:
            return
        self.on_change()

    def _admit(self, connection: Connection, hello: Hello) -> None:
        if reason := self._refusal(hello):
            self._refuse(connection, hello, reason)
        elif hello.frames:
            connection.send(control.Beat())
            self._frame_sockets[hello.ticket] = connection.release()
        else:
            connection.trusted = True
            ports = [self.port_of[name] for name in hello.inverters]
            frames = self._frame_sockets.pop(hello.ticket, None)
            program = hello.program or ("unknown" if hello.relay else "")
            agent = AgentConnection(hello.inverters, ports, connection, frames, program)
            try:
                agent.relay = self._start_relay(agent) if hello.relay else None
            except (InputError, RunError) as error:
                self._refuse(connection, hello, str(error))
                self._dismiss(agent, None)
            else:
                self.admitted.append(agent)
                _log.info("%s has joined over %s", agent, hello.coupling)

    def _refuse(self, connection: Connection, hello: Hello, reason: str) -> None:
        who = ", ".join(hello.inverters[:3])[:200]
        failure = f"the plant refused the agent of {who}: {reason}"
        _log.info("%s", " ".join(failure.split()))
        connection.send(Goodbye(failure=failure, refused=True))
        connection.close()

    def _start_relay(self, agent: AgentConnection) -> Relay:
        def fail(reason: str) -> None:
            agent.lost = agent.lost or f"failed: {reason}"
            self.on_change()

        hooks = Hooks(agent.control.send, self._on_record, lambda: self.on_change(), fail)
        relay = self._make_relay(agent.names[0], hooks)
        self._relay_tasks.add(task := asyncio.create_task(relay.run()))
        task.add_done_callback(self._relay_tasks.discard)
        return relay

    def _refusal(self, hello: Hello) -> str | None:
        if not hmac.compare_digest(hello.token.encode(), self.config.token.encode()):
            return "its token is wrong; give both the same KAPPAGRID_TOKEN"
        if (hello.protocol, hello.version) != (control.PROTOCOL, VERSION):
            return (
                f"it is version {hello.version[:20]} with protocol {hello.protocol}, "
                f"and the plant is {VERSION} with protocol {control.PROTOCOL}; "
                "install the same release on both"
            ) + (", and write the agent anew with `kappagrid codegen`" if hello.relay else "")
        if hello.relay and len(hello.inverters) != 1:
            return "an agent that asks for the relay must have exactly one inverter"
        if hello.relay and hello.scenario != self.fingerprint:
            return (
                "it was written for another scenario; run `kappagrid codegen` with the plant's "
                "file, --set, --law, --policy and --agent-policy, and build it again"
            )
        if hello.scenario != self.fingerprint:
            return "it has another scenario; give both the same file and the same --set" + (
                ", and the same code for --law" if self.scenario._laws else ""
            )
        if not hello.inverters or len(set(hello.inverters)) < len(hello.inverters):
            return "name each of its inverters once"
        taken = {name for agent in self.admitted if not agent.lost for name in agent.names}
        for name in hello.inverters:
            if name not in self.port_of:
                return (
                    f"there is no inverter '{name[:64]}'; {suggest(name[:64], list(self.port_of))}"
                )
            if name in taken:
                return f"the name '{name}' is already taken by another agent"
        if hello.coupling == "tcp" and not hello.frames and hello.ticket not in self._frame_sockets:
            return "it has not opened its connection for frames"
        return None
