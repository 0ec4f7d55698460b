"""The broker that a run starts for itself: MQTT 3.1.1 on loopback.

It takes every QoS, and delivers at QoS 0. It has retained messages and last wills, and keeps no
session between connections. What one turn of the loop brings for a client goes out in one write.
"""

import asyncio
import logging
import socket
from collections import deque
from typing import cast

from ...server_socket import listen
from ..filters import Filters
from . import packets
from .access import Logins
from .packets import Fields, Forbidden, packet, publication

_MOST_ROUTES = 100_000
_SECONDS_TO_CONNECT = 10
_MOST_QUEUED, _CHUNK = 16_000_000, 1 << 16
"""In bytes: the messages that may wait for a client, and those that a reply cannot overtake."""
_log = logging.getLogger("kappagrid.role")


class _Hub:
    def __init__(self, logins: Logins | None) -> None:
        self.logins = logins
        self.clients: dict[object, _Client] = {}
        self.retained: dict[str, bytes] = {}
        self.routes: dict[str, list[_Client]] = {}
        """Each topic's subscribers, until any subscription changes."""
        self._warned: set[str] = set()

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        self.forward(topic, publication(topic, payload))

    def forward(self, topic: str, data: bytes) -> None:
        if (route := self.routes.get(topic)) is None:
            if len(self.routes) > _MOST_ROUTES:
                self.routes.clear()
            route = self.routes[topic] = [c for c in self.clients.values() if topic in c.filters]
        for client in route:
            client.deliver(data)

    def warn(self, client: "_Client", action: str, reason: str) -> None:
        """A run prints each reason once, as a client may try again without end."""
        level = logging.INFO if reason in self._warned else logging.WARNING
        self._warned.add(reason)
        _log.log(level, "the broker %s %s: %s", action, client, reason)


class _Client(asyncio.BufferedProtocol):
    def __init__(self, hub: _Hub) -> None:
        self._hub, self._loop = hub, asyncio.get_running_loop()
        self.filters = Filters()
        self._identity: object = None
        self._user: str | None = None
        self._will: tuple[str, bytes, bool] | None = None
        self._checked: dict[bytes, str] = {}
        """Topics on which it may send anything, by their field. Those need no second look."""
        self._unreleased: set[bytes] = set()
        """The numbers of its messages at QoS 2 that it may still send again."""
        self._was_refused = self._was_behind = self._is_blocked = False
        self._silent_seconds, self._most_silence = 0, float(_SECONDS_TO_CONNECT)
        self._buffer, self._received = memoryview(bytearray(_CHUNK)), bytearray()
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0

    def __str__(self) -> str:
        if self._user:
            return f"the {self._user}"
        is_named = isinstance(self._identity, str)
        return f"the client {self._identity!r:.40}" if is_named else "a client"

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        sock = transport.get_extra_info("socket")
        # asyncio does this only for sockets that it made. Without it a tick waits 40 ms for an ACK.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * _CHUNK)
        self._count_silence()

    def _count_silence(self) -> None:
        """In turns of our own, so that a pause of this process is not blamed on the client."""
        if self._silent_seconds > self._most_silence:
            self._transport.abort()
        self._silent_seconds += 1
        self._timer = self._loop.call_later(1, self._count_silence)

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self._leave()

    def _leave(self) -> None:
        hub = self._hub
        if hub.clients.get(self._identity) is self:
            del hub.clients[self._identity]
            hub.routes.clear()
            _log.info("%s has left", self)
            if self._will:
                self._publish(*self._will)
        self._transport.close()

    def deliver(self, data: bytes) -> None:
        """Queue a message, or drop it if the client is far behind, as a frozen one is."""
        if self._queued_bytes < _MOST_QUEUED:
            if not self._queue:
                self._loop.call_soon(self._write_queue)
            self._queue.append(data)
            self._queued_bytes += len(data)
        elif not self._was_behind:
            self._was_behind = True
            self._hub.warn(self, "drops messages for", "it reads them too slowly")

    def _write_queue(self) -> None:
        while self._queue and not (self._is_blocked or self._transport.is_closing()):
            chunk = bytearray()
            while self._queue and len(chunk) < _CHUNK:
                chunk += self._queue.popleft()
            self._queued_bytes -= len(chunk)
            self._transport.write(chunk)

    def pause_writing(self) -> None:
        self._is_blocked = True

    def resume_writing(self) -> None:
        self._is_blocked = False
        self._write_queue()

    def _reply(self, kind: int, body: bytes = b"") -> None:
        """It goes ahead of the queue, so a client that is behind still has its pings answered."""
        self._transport.write(packet(kind, body))
        if self._transport.get_write_buffer_size() > 4 * _MOST_QUEUED:
            self._transport.abort()

    def get_buffer(self, _size: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, count: int) -> None:
        received, self._silent_seconds = self._received, 0
        received += self._buffer[:count]
        try:
            while received and not self._transport.is_closing():
                if not (body := packets.first_body(received)):
                    return
                data = bytes(received[: body.stop])
                del received[: body.stop]
                if data[0] == packets.PLAIN_PUBLISH and (
                    topic := self._checked.get(packets.first_field(data, body.start))
                ):
                    self._hub.forward(topic, data)
                else:
                    self._take(data[0] >> 4, data[0] & 15, Fields(data[body]))
        except Forbidden as refusal:
            self._hub.warn(self, "closed the connection of", str(refusal))
            if refusal.code:
                self._reply(packets.CONNACK, bytes((0, refusal.code)))
            self._leave()

    def _take(self, kind: int, flags: int, fields: Fields) -> None:
        if (kind == packets.CONNECT) != (self._identity is None):
            raise Forbidden("CONNECT must be the first packet, and come only once")
        if kind != packets.PUBLISH and flags != packets.FLAGS.get(kind):
            raise Forbidden("a packet is of a wrong kind, or has wrong flags")
        match kind:
            case packets.PUBLISH:
                self._take_publication(flags, fields)
            case packets.CONNECT:
                self._connect(packets.read_connect(fields))
            case packets.SUBSCRIBE | packets.UNSUBSCRIBE:
                self._subscribe(kind == packets.SUBSCRIBE, fields)
            case packets.PUBREL:
                self._unreleased.discard(number := fields.packet_id())
                fields.end()
                self._reply(packets.PUBCOMP, number)
            case packets.PINGREQ:
                fields.end()
                self._reply(packets.PINGRESP)
            case packets.DISCONNECT:
                fields.end()
                self._will = None
                self._leave()

    def _connect(self, request: packets.Connect) -> None:
        hub, name = self._hub, request.name
        # A name that is no role's, such as one that was meant for another broker, is a guest's.
        if hub.logins and request.user in hub.logins.passwords:
            if not hub.logins.admits(request.user, request.password):
                raise Forbidden("its password is wrong", packets.NOT_AUTHORISED)
            self._user = request.user
        self._identity = (self._user, name) if self._user else name or id(self)
        if earlier := hub.clients.get(self._identity):
            earlier._leave()
        hub.clients[self._identity] = self
        self._will, self._most_silence = request.will, 1.5 * request.keepalive or float("inf")
        self._reply(packets.CONNACK, bytes(2))
        _log.info("%s has joined", self)

    def _subscribe(self, adding: bool, fields: Fields) -> None:
        hub, number, filters = self._hub, fields.packet_id(), []
        while fields.rest:
            filters.append(fields.filter())
            if adding:
                packets.checked_qos(fields.number(1))
        if not filters:
            raise Forbidden("a SUBSCRIBE or UNSUBSCRIBE has no filter")
        hub.routes.clear()
        if not adding:
            self.filters = Filters(self.filters.all - {*filters})
            self._reply(packets.UNSUBACK, number)
            return
        self.filters, added = Filters(self.filters.all | {*filters}), Filters(filters)
        self._reply(packets.SUBACK, number + bytes(len(filters)))
        for topic, payload in hub.retained.items():
            if topic in added:
                self.deliver(publication(topic, payload, retain=True))

    def _take_publication(self, flags: int, fields: Fields) -> None:
        qos, topic = packets.checked_qos(flags >> 1 & 3), fields.topic()
        if flags & packets.DUPLICATE and not qos:
            raise Forbidden("a message at QoS 0 is marked as a duplicate")
        number = fields.packet_id() if qos else b""
        if number not in self._unreleased:
            self._publish(topic, fields.rest, bool(flags & packets.RETAIN))
        if qos:
            self._reply(packets.PUBACK if qos == 1 else packets.PUBREC, number)
        if qos > 1:
            self._unreleased.add(number)

    def _publish(self, topic: str, payload: bytes, retain: bool) -> None:
        logins = self._hub.logins
        if not logins or logins.may_send(self._user, topic, payload):
            self._hub.publish(topic, payload, retain)
            if (self._user or not logins) and len(self._checked) < _MOST_ROUTES:
                self._checked[packets.field(topic)] = topic
        elif not self._was_refused:
            self._was_refused = True
            _log.warning("the broker refused a message of %s on %.200r", self, topic)


async def serve_broker(port: int, logins: Logins | None = None) -> None:
    """Serve until it is cancelled. Without `logins`, anyone may publish anything."""
    hub = _Hub(logins)
    server = await asyncio.get_running_loop().create_server(
        lambda: _Client(hub), sock=listen("127.0.0.1", port, "the broker"), backlog=1024
    )
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
