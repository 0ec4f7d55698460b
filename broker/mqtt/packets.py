"""MQTT 3.1.1 packets as bytes, and a connection that carries them."""

import asyncio
import socket
from typing import cast

from .messages import REPORT_BYTES

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBSCRIBE = range(1, 9)
SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(9, 15)
HAS_USER, HAS_PASSWORD, WILL_RETAINED, HAS_WILL, CLEAN = 128, 64, 32, 4, 2
"""The flags of CONNECT."""
_LENGTH_BYTES = 4
_MOST_UNSENT = 16_000_000


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    head, length = [kind << 4 | flags], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes((*head, length)) + body


def field(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def publication(topic: str, payload: bytes, retain: bool = False) -> bytes:
    """At QoS 0."""
    return packet(PUBLISH, field(topic.encode()) + payload, retain)


def matches(wanted: str, topic: str) -> bool:
    """Whether a filter, with its `+` and `#`, covers a topic."""
    if topic.startswith("$") and wanted[:1] in "+#":
        return False
    filters, levels = wanted.split("/"), topic.split("/")
    if filters[-1] == "#":
        del filters[-1], levels[len(filters) :]
    return len(filters) == len(levels) and all(
        one in ("+", other) for one, other in zip(filters, levels, strict=True)
    )


class Fields:
    """Reads a packet's body from the front. Raises ValueError where it ends too early."""

    def __init__(self, body: bytes) -> None:
        self.rest = body

    def take(self, count: int) -> bytes:
        if len(self.rest) < count:
            raise ValueError("the packet is cut short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self, count: int = 2) -> int:
        return int.from_bytes(self.take(count))

    def data(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        return self.data().decode()


class Stream(asyncio.BufferedProtocol):
    """One end of a connection. It cuts what arrives into packets, for `take`."""

    def __init__(self) -> None:
        self._received = memoryview(bytearray(1 << 16))
        self._pending = bytearray()

    def take(self, kind: int, flags: int, body: bytes) -> None:
        """Raises ValueError to have the connection closed."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        """The data is dropped if the peer is far behind, as a frozen one is."""
        transport = self.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < _MOST_UNSENT:
            transport.write(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        # asyncio does this only for sockets that it made. Without it a tick waits 40 ms for an ACK.
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def get_buffer(self, _size: int) -> memoryview:
        return self._received

    def buffer_updated(self, count: int) -> None:
        pending = self._pending
        pending += self._received[:count]
        try:
            while (body := _body_in(pending)) and not self.transport.is_closing():
                first, data = pending[0], bytes(pending[body])
                del pending[: body.stop]
                self.take(first >> 4, first & 15, data)
        except ValueError:
            self.transport.close()


def _body_in(data: bytearray) -> slice | None:
    """Where the first packet's body lies, once all of it is there."""
    length = 0
    for n, byte in enumerate(data[1 : 1 + _LENGTH_BYTES]):
        length |= (byte & 127) << 7 * n
        if length > REPORT_BYTES or (byte > 127 and n == _LENGTH_BYTES - 1):
            raise ValueError("the packet is too large")
        if byte < 128:
            return slice(n + 2, end) if len(data) >= (end := n + 2 + length) else None
    return None
