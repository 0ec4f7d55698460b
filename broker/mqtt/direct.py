"""A connection to a run's own embedded broker, at a fraction of a general client's cost.

It needs no TLS and no QoS, and sends a whole batch at once, in one write.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from . import packets
from .connection import HANDSHAKE, Batch, ConnectOptions, MqttConnection
from .packets import field, packet, publication


class _Direct(packets.Stream):
    idle_turns = 2

    def __init__(self, options: ConnectOptions) -> None:
        super().__init__()
        self._take = options.take
        self._answered, self._broken = asyncio.Event(), asyncio.Event()

    @property
    def is_sending(self) -> bool:
        return self.transport.get_write_buffer_size() > 0

    def send(self, batch: Batch, retain: bool) -> None:
        self.write(b"".join([publication(topic, payload, retain) for topic, payload in batch]))

    def take(self, kind: int, flags: int, body: bytes) -> None:
        if kind == packets.PUBLISH:
            end = 2 + (body[0] << 8 | body[1])
            self._take(body[2:end].decode(), body[end:], bool(flags & 1))
        elif kind == packets.PINGRESP:
            self._answered.set()

    def connection_lost(self, error: Exception | None) -> None:
        self._broken.set()
        self._answered.set()

    async def probe(self) -> None:
        self._answered.clear()
        self.write(packet(packets.PINGREQ))
        await self._answered.wait()
        if self._broken.is_set():
            raise ConnectionError("the connection broke")

    async def until_broken(self) -> None:
        await self._broken.wait()
        raise ConnectionError("the connection broke")


def _opening_packets(options: ConnectOptions) -> bytes:
    """With no keep-alive, since a connection on loopback never breaks unnoticed."""
    flags, fields = packets.CLEAN, [options.identity.encode()]
    if options.will:
        flags |= packets.HAS_WILL | packets.WILL_RETAINED
        fields += [options.will[0].encode(), options.will[1]]
    if options.broker.username and options.broker.password:
        flags |= packets.HAS_USER | packets.HAS_PASSWORD
        fields += [options.broker.username.encode(), options.broker.password.encode()]
    head = field(b"MQTT") + bytes((4, flags, 0, 0))
    wanted = b"".join(field(topic.encode()) + b"\0" for topic in options.subscriptions)
    subscription = packet(packets.SUBSCRIBE, b"\0\1" + wanted, 2) if wanted else b""
    return packet(packets.CONNECT, head + b"".join(map(field, fields))) + subscription


@asynccontextmanager
async def connect_directly(options: ConnectOptions) -> AsyncIterator[MqttConnection]:
    connection, broker = _Direct(options), options.broker
    try:
        async with asyncio.timeout(HANDSHAKE):
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: connection, broker.host, broker.port)
    except OSError as error:
        raise ConnectionError(error.strerror or "it does not answer") from None
    try:
        connection.write(_opening_packets(options))
        await connection.probe()
        yield connection
    finally:
        connection.write(packet(packets.DISCONNECT))
        connection.transport.close()
