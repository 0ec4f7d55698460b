"""The plant's side of the fast link: which agent process serves which inverters."""

import asyncio
import hmac
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kappagrid.broker.link import control, exchange
from kappagrid.broker.link.board import Board
from kappagrid.broker.link.control import (
    Connection,
    Goodbye,
    Hello,
    Line,
    Logged,
    Obeyed,
    Pulse,
    Reading,
    Taken,
    Welcome,
)
from kappagrid.broker.link.relaying import Hooks, Relay, RelayMaker
from kappagrid.broker.meeting import Meeting
from kappagrid.broker.mqtt.messages import Telemetry
from kappagrid.errors import InputError, RunError, first_few, suggest
from kappagrid.scenarios.schema.first_release import first_fingerprint
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

_MOST_STRANGERS = 512
_FAULTS = {exchange.CLOSED: "closed its link", exchange.GARBLED: "sent a malformed frame"}
_log = logging.getLogger("kappagrid.role")


@dataclass(eq=False)
class Seat:
    names: list[str]
    ports: list[int]
    control: Connection
    frames: socket.socket | None
    protocol: int
    program: str
    relay: Relay | None = None
    joined: bool = False
    lost: str | None = None
    left: bool = False

    def __str__(self) -> str:
        return f"the agent of {first_few(self.names)}"


def _parting(goodbye: Goodbye | None) -> str:
    if goodbye and goodbye.stopped:
        return "was stopped"
    return f"failed: {goodbye.failure}" if goodbye and goodbye.failure else "has ended"


class Seats:
    def __init__(
        self,
        scenario: Scenario,
        meeting: Meeting,
        listener: socket.socket,
        path: Path,
        on_record: Callable[[Obeyed | Logged], None],
        make_relay: RelayMaker,
    ) -> None:
        self.meeting = meeting
        self.path = path
        self._listener = listener
        self._on_record, self._make_relay = on_record, make_relay
        self._relay_tasks: set[asyncio.Task[None]] = set()
        self.scenario, self.fingerprint = scenario, scenario.fingerprint()
        self.port_of = {unit.name: n for n, unit in enumerate(scenario.inverters)}
        self.board = Board(path, len(self.port_of), create=True)
        self.end = exchange.make_end(self.board.wire, [], at_plant=True)
        self.seats: list[Seat] = []
        self.last_words: list[Telemetry] = []
        self.on_change: Callable[[], None] = lambda: None
        self._at_end: list[Seat] = []
        self._strangers: list[Connection] = []
        self._frame_sockets: dict[str, socket.socket] = {}
        listener.setblocking(False)
        asyncio.get_running_loop().add_reader(listener, self._accept)
        self._watchdog = asyncio.create_task(self._watch())
        self.pulse = Pulse(lambda: [seat.control for seat in self.seats])

    def absent(self, or_waiting: bool = False) -> list[str]:
        """Inverters with no agent, or with `or_waiting`, with none that has joined."""
        served = {
            name for seat in self.seats if seat.joined or not or_waiting for name in seat.names
        }
        return [name for name in self.port_of if name not in served]

    def unheard(self) -> list[str]:
        """The inverters of the first agent whose answer the plant is waiting for."""
        for seat, peer in zip(self._at_end, self.end.peers, strict=True):
            if peer.heard < peer.posted and (
                seat.frames or self.board.seat_count(seat.ports) < peer.posted
            ):
                return seat.names
        return []

    def newcomers(self) -> list[Seat]:
        return [seat for seat in self.seats if not seat.joined and not seat.lost]

    def relays(self) -> list[Relay]:
        return [seat.relay for seat in self.seats if seat.relay]

    def join(self, welcomes: dict[Seat, Welcome]) -> None:
        for seat, welcome in welcomes.items():
            seat.joined = True
            self.board.reset_seat(seat.ports, welcome.step)
            if seat.relay:
                seat.relay.begin(welcome)
            seat.control.send(welcome)
        self._rebuild()

    def take_lost(self) -> list[Seat]:
        """Remove and return the seats whose agent has died, frozen or misbehaved."""
        if self.end.peers["fault"].any():
            for seat, fault in zip(self._at_end, self.end.peers["fault"], strict=True):
                seat.lost = seat.lost or _FAULTS.get(fault)
        lost = [seat for seat in self.seats if seat.lost]
        for seat in lost:
            _log.info("%s %s", seat, seat.lost)
            self.seats.remove(seat)
            self._dismiss(seat, Goodbye(failure=f"the plant dropped {seat}, which {seat.lost}"))
        if lost:
            self._rebuild()
        return [seat for seat in lost if seat.joined]

    def say_goodbye(self, failure: str | None) -> None:
        for seat in self.seats:
            seat.control.send(Goodbye(failure=failure))

    def all_left(self) -> bool:
        return all(seat.left or seat.lost for seat in self.seats)

    async def end_relays(self, failure: str | None) -> None:
        """Give each the time to publish its last status."""
        for relay in self.relays():
            relay.end(failure)
        if self._relay_tasks:
            await asyncio.wait(self._relay_tasks, timeout=1.0)

    def close(self) -> None:
        self._watchdog.cancel()
        self.pulse.close()
        asyncio.get_running_loop().remove_reader(self._listener)
        for seat in self.seats:
            self._dismiss(seat, None)
        unused = [stranger.release() for stranger in self._strangers]
        for sock in (self._listener, *unused, *self._frame_sockets.values()):
            sock.close()
        self.unlink()

    def unlink(self) -> None:
        """Remove the shared file's name. Those who have it mapped keep it."""
        try:
            self.path.unlink(missing_ok=True)
        except PermissionError:
            return  # Windows keeps the name while the file is mapped.

    def _dismiss(self, seat: Seat, goodbye: Goodbye | None) -> None:
        if goodbye:
            seat.control.send(goodbye)
        if seat.relay:
            seat.relay.end(seat.lost)
        seat.control.close()
        if seat.frames:
            seat.frames.close()

    def _rebuild(self) -> None:
        old = self.end
        before = {seat: n for n, seat in enumerate(self._at_end)}
        self._at_end = [seat for seat in self.seats if seat.joined]
        self.end = new = exchange.make_end(
            self.board.wire, [seat.ports for seat in self._at_end], at_plant=True
        )
        for seat, peer in zip(self._at_end, new.peers, strict=True):
            peer.socket = seat.frames.fileno() if seat.frames else exchange.NO_SOCKET
            peer.protocol = seat.protocol
            peer.own_counter = self.board.plant_counter
            peer.its_counter = self.board.seat_counter(seat.ports)
            if seat in before:
                was = old.peers[before[seat]]
                peer.posted, peer.heard, peer.received = was.posted, was.heard, was.received
                words = -(-was.received // 8)
                new.frames[peer.buffer :][:words] = old.frames[was.buffer :][:words]

    def _accept(self) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        self._strangers.append(Connection(sock, self._take))
        if len(self._strangers) > _MOST_STRANGERS:
            self._strangers.pop(0).close()

    async def _watch(self) -> None:
        timeout = self.meeting.timeout
        while True:
            await asyncio.sleep(control.HEARTBEAT)
            for seat in self.seats:
                if not seat.control.beat(timeout) and not seat.lost:
                    seat.lost = f"has been silent for {timeout:g} s"
                    self.on_change()

    def _take(self, connection: Connection, line: Line | None) -> None:
        if connection in self._strangers:
            self._strangers.remove(connection)
            if isinstance(line, Hello):
                self._admit(connection, line)
            else:
                connection.close()
        elif isinstance(line, Obeyed | Logged):
            self._on_record(line)
        elif isinstance(line, Reading | Taken):
            for seat in self.seats:
                if seat.control is connection and seat.relay:
                    seat.relay.take(line)
        elif line is None or isinstance(line, Goodbye):
            for seat in (seat for seat in self.seats if seat.control is connection):
                seat.left = True
                seat.lost = seat.lost or _parting(line)
                if line:
                    self.last_words = [old for old in self.last_words if old.name not in seat.names]
                    self.last_words += seat.relay.last_words() if seat.relay else line.inverters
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
            seat = Seat(hello.inverters, ports, connection, frames, hello.protocol, program)
            try:
                seat.relay = self._start_relay(seat) if hello.relay else None
            except (InputError, RunError) as error:
                self._refuse(connection, hello, str(error))
                self._dismiss(seat, None)
            else:
                self.seats.append(seat)
                _log.info("%s has joined over %s", seat, hello.coupling)

    def _refuse(self, connection: Connection, hello: Hello, reason: str) -> None:
        who = ", ".join(hello.inverters[:3])[:200]
        failure = f"the plant refused the agent of {who}: {reason}"
        _log.info("%s", " ".join(failure.split()))
        connection.send(Goodbye(failure=failure, refused=True))
        connection.close()

    def _start_relay(self, seat: Seat) -> Relay:
        def fail(reason: str) -> None:
            seat.lost = seat.lost or f"failed: {reason}"
            self.on_change()

        hooks = Hooks(seat.control.send, self._on_record, lambda: self.on_change(), fail)
        relay = self._make_relay(seat.names[0], hooks)
        self._relay_tasks.add(task := asyncio.create_task(relay.run()))
        task.add_done_callback(self._relay_tasks.discard)
        return relay

    @cached_property
    def _first_fingerprint(self) -> str:
        return first_fingerprint(self.scenario)

    def _refusal(self, hello: Hello) -> str | None:
        if not hmac.compare_digest(hello.token.encode(), self.meeting.token.encode()):
            return "its token is wrong; give both the same KAPPAGRID_TOKEN"
        admitted = (control.FIRST_RELEASE, (1, VERSION), (control.PROTOCOL, VERSION))
        if (hello.protocol, hello.version) not in admitted:
            return (
                f"it is version {hello.version[:20]} with protocol {hello.protocol}, "
                f"and the plant is {VERSION} with protocol {control.PROTOCOL}; "
                "install the same release on both"
            ) + (", and write the agent anew with `kappagrid codegen`" if hello.relay else "")
        if hello.relay and (hello.protocol < 2 or len(hello.inverters) != 1):
            return "an agent that asks for the relay needs protocol 2, and has one inverter"
        if hello.relay and hello.scenario != self.fingerprint:
            return (
                "it was written for another scenario; run `kappagrid codegen` with the plant's "
                "file, --set, --law, --policy and --agent-policy, and build it again"
            )
        if hello.scenario != self.fingerprint and not (
            hello.protocol == 1 and hello.scenario == self._first_fingerprint
        ):
            return "it has another scenario; give both the same file and the same --set" + (
                ", and the same code for --law" if self.scenario._laws else ""
            )
        if hello.scenario != self.fingerprint and any(
            unit.clock_error for unit in self.scenario.inverters if unit.name in hello.inverters
        ):
            return "its release has no clock_error; upgrade it, or remove that key"
        if hello.scenario != self.fingerprint and any(
            not unit.law.source.is_shipped or unit.control.parameters.get("limiter") != "circular"
            for unit in self.scenario.inverters
            if unit.name in hello.inverters
        ):
            return "its release has neither laws of your own nor a choice of limiter; upgrade it"
        if not hello.inverters or len(set(hello.inverters)) < len(hello.inverters):
            return "name each of its inverters once"
        taken = {name for seat in self.seats if not seat.lost for name in seat.names}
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
