"""The control connection between the plant and an agent process: a JSON object on each line.

It admits the agent, hands over its part of the steady start, and tells each side within a bounded
time that the other has died or frozen. Both couplings use it.
"""

import asyncio
import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, TypeAdapter

from ..mqtt.messages import Report, Step, Telemetry, encode
from .buffers import Start

PROTOCOL = 2
HEARTBEAT = 0.25
_LINE_BYTES = 8_000_000
_UNTRUSTED_BYTES = 1_000_000
LoggedValue = tuple[float, str, float]
"""The time from which a signal has a value, its name, and that value."""


class Hello(Report):
    """An agent's first line. Over `tcp` it first opens a second connection, with `frames` set."""

    kind: Literal["hello"] = "hello"
    protocol: int
    version: str = ""
    token: str = ""
    scenario: str = ""
    inverters: list[str] = []
    coupling: Literal["shm", "tcp"] = "shm"
    ticket: str = ""
    """The same on both of an agent's connections."""
    frames: bool = False
    relay: bool = False
    """It speaks no MQTT, and asks the plant to do that for its one inverter."""
    program: Annotated[str, Field(max_length=80)] = ""
    """What it is, if it is not kappagrid's own Python. The result records this."""


class Welcome(Report):
    kind: Literal["welcome"] = "welcome"
    run: str
    step: Step
    last_step: Step
    """Both count the controllers' samples."""
    realtime: bool
    board: str
    """The path of the shared memory's file."""
    starts: list[Annotated[Start, PlainSerializer(Start.without_defaults)]]
    kappas: list[tuple[float, float]] = []
    """For an agent that rejoins: where its predecessor was."""


class Beat(Report):
    kind: Literal["beat"] = "beat"


class Applied(Report):
    """In real time: a command as a `dispatch` event, for the replay."""

    kind: Literal["obeyed"] = "obeyed"
    event: dict[str, Any]


class Logged(Report, allow_inf_nan=True, ser_json_inf_nan="constants"):
    """From an agent: new values of its offsets, its law's states, and what its policy logs."""

    kind: Literal["logged"] = "logged"
    entries: list[LoggedValue]


class AgentReading(Report):
    """From a relayed agent, before the sample of each tick: what its telemetry is made from."""

    kind: Literal["reading"] = "reading"
    step: Step
    """Here and in the three lines below, it counts the controllers' samples."""
    current: tuple[float, float]
    power: tuple[float, float]
    voltage: float
    delta_omega: float
    """These four are means over the last cycle."""
    kappa_v: float
    kappa_theta: float
    running: bool
    limiting: bool
    held: bool = False
    """Whether the current limit cuts its set-point."""
    failed: bool
    tripped: Annotated[int, Field(ge=0, le=8)]
    p_max: float
    soc: float


class RelayedCommand(Report):
    """To a relayed agent: a command to apply before the sample `step`. None changes nothing."""

    kind: Literal["order"] = "order"
    step: Step
    kappa_v: float | None = None
    kappa_theta: float | None = None
    id: float | None = None
    iq: float | None = None
    p: float | None = None
    q: float | None = None
    frequency_offset: float | None = None
    voltage_offset: float | None = None
    ramp: float = 0.0


class Taken(Report):
    """From a relayed agent: it has applied its oldest command, before this sample."""

    kind: Literal["taken"] = "taken"
    step: Step


class Proceed(Report):
    """To a relayed agent in lock step: it has all commands from this tick up to the next."""

    kind: Literal["proceed"] = "proceed"
    step: Step


class Held(Report):
    """A time for which a limit held back something that an inverter was told."""

    subject: str
    """`set-point`, an offset's key, or a key of `commands`."""
    what: str
    seconds: float
    until: float | None = None
    """None if it lasted to the end."""


class LastState(Telemetry):
    """An inverter at the end of the run."""

    setpoint: dict[Literal["id", "iq", "p", "q"], float] = {}
    setpoint_steps: list[tuple[float, bool]] = []
    """The times of the last few, and whether each went back on the one before it."""
    saturated: list[Held] = []
    ran_away: list[Literal["frequency_offset", "voltage_offset"]] = []
    """The offsets that grew ever faster, and drove their signal away from nominal."""


class Goodbye(Report):
    """From the plant, the end of the run or a refusal; from an agent, its last state."""

    kind: Literal["goodbye"] = "goodbye"
    failure: str | None = None
    refused: bool = False
    stopped: bool = False
    """The agent has not failed: it was told to stop."""
    inverters: list[LastState] = []


Line = (
    Hello
    | Welcome
    | Beat
    | Applied
    | Logged
    | AgentReading
    | RelayedCommand
    | Taken
    | Proceed
    | Goodbye
)
_LINE: TypeAdapter[Line] = TypeAdapter(Annotated[Line, Field(discriminator="kind")])


def parse_line(data: bytes) -> Line:
    return _LINE.validate_json(data)


class Connection:
    def __init__(
        self, sock: socket.socket, on_line: Callable[["Connection", Line | None], None]
    ) -> None:
        """`on_line` gets each line, and at last None."""
        sock.setblocking(False)
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self._on_line = sock, on_line
        self.open = True
        self.trusted = False
        self.silent_beats = 0
        self._received, self._unsent = b"", b""
        self._is_blocked = False
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(sock, self._read)

    def send(self, line: Line) -> None:
        if self.open:
            self._unsent += encode(line) + b"\n"
            self._write()

    def beat(self, timeout: float) -> bool:
        """Send a heartbeat. Returns whether the other side has been heard within the timeout.

        Silence is counted in our own beats, so a pause of this process is not blamed on the other.
        """
        self.send(Beat())
        self.silent_beats += 1
        return self.silent_beats * HEARTBEAT <= timeout

    def release(self) -> socket.socket:
        """Stop reading lines, and give up the socket."""
        if self.open:
            self.open = False
            self._loop.remove_reader(self.socket)
            self._loop.remove_writer(self.socket)
        return self.socket

    def close(self) -> None:
        self.release().close()

    def beat_from_thread(self) -> None:
        """Send a heartbeat from another thread. The loop's thread must be inside a kernel."""
        if self.open:
            self._unsent += encode(Beat()) + b"\n"
            self._push()

    def _push(self) -> None:
        try:
            self._unsent = self._unsent[self.socket.send(self._unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent = b""

    def _write(self) -> None:
        self._push()
        if self._unsent:
            self._loop.add_writer(self.socket, self._write)
        elif self._is_blocked:
            self._loop.remove_writer(self.socket)
        self._is_blocked = bool(self._unsent)

    def _read(self) -> None:
        try:
            data = self.socket.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        *lines, self._received = (self._received + data).split(b"\n")
        self.silent_beats = 0
        try:
            if len(self._received) > (_LINE_BYTES if self.trusted else _UNTRUSTED_BYTES):
                raise ValueError("the line is too long")
            parsed = [parse_line(line) for line in lines]
        except ValueError:
            parsed, data = [], b""
        for line in parsed:
            if self.open:
                self._on_line(self, line)
        if not data and self.open:
            self.close()
            self._on_line(self, None)


class HeartbeatThread:
    """Sends the heartbeats inside its `with` block, while a kernel has the loop's thread.

    How long a kernel runs depends on its slowest peer. At all other times the loop must beat by
    itself, so that a process that hangs is still found out.
    """

    def __init__(self, connections: Callable[[], Iterable[Connection]]) -> None:
        self._connections = connections
        self._turn, self._ended = threading.Lock(), threading.Event()
        self._turn.acquire()
        threading.Thread(target=self._beat, daemon=True).start()

    def __enter__(self) -> None:
        self._turn.release()

    def __exit__(self, *_: object) -> None:
        self._turn.acquire()

    def close(self) -> None:
        self._ended.set()

    def _beat(self) -> None:
        while not self._ended.wait(HEARTBEAT):
            if self._turn.acquire(blocking=False):
                try:
                    for connection in self._connections():
                        connection.beat_from_thread()
                finally:
                    self._turn.release()
