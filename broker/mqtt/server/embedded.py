"""The broker that a run starts for itself: MQTT 3.1.1 on loopback.

It takes every QoS, and delivers at QoS 0. It has retained messages and last wills, and keeps no
session between connections. What one turn of the loop brings for a client goes out in one write.
"""

import asyncio
import logging

from kappagrid.broker.listening import listen

from .. import packets
from ..packets import Fields, matches, packet, publication
from .access import Logins

_PROTOCOLS = (("MQTT", 4), ("MQIsdp", 3))
_WRONG_PROTOCOL, _NOT_AUTHORISED = 1, 5
_MOST_ROUTES = 100_000
_SECONDS_TO_CONNECT = 10
_log = logging.getLogger("kappagrid.role")


class _Hub:
    def __init__(self, logins: Logins | None) -> None:
        self.logins = logins
        self.clients: dict[object, _Client] = {}
        self.retained: dict[str, bytes] = {}
        self.routes: dict[str, list[_Client]] = {}
        """Each topic's subscribers, until any subscription changes."""
        self._unsent: dict[_Client, list[bytes]] = {}

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self.retained[topic] = payload
        elif retain:
            self.retained.pop(topic, None)
        if (route := self.routes.get(topic)) is None:
            if len(self.routes) > _MOST_ROUTES:
                self.routes.clear()
            route = self.routes[topic] = [c for c in self.clients.values() if c.wants(topic)]
        data = publication(topic, payload)
        for client in route:
            self.send(client, data)

    def send(self, client: "_Client", data: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.setdefault(client, []).append(data)

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for client, pieces in unsent.items():
            client.write(b"".join(pieces))


class _Client(packets.Stream):
    def __init__(self, hub: _Hub) -> None:
        super().__init__()
        self._hub = hub
        self._identity: object = None
        self._user: str | None = None
        self._will: tuple[str, bytes, bool] | None = None
        self._filters: set[str] = set()
        self._wild: list[str] = []
        self._owned: set[str] = set()
        self._unreleased: set[bytes] = set()
        """The numbers of its messages at QoS 2 that it may still send again."""
        self._was_refused = False
        self._silent_seconds, self._most_silence = 0, float(_SECONDS_TO_CONNECT)

    def __str__(self) -> str:
        return f"the {self._user}" if self._user else f"the client {self._identity!r:.40}"

    def wants(self, topic: str) -> bool:
        return topic in self._filters or any(matches(wanted, topic) for wanted in self._wild)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._count_silence()

    def _count_silence(self) -> None:
        """In turns of our own, so that a pause of this process is not blamed on the client."""
        if self._silent_seconds > self._most_silence:
            self.transport.abort()
        self._silent_seconds += 1
        self._timer = asyncio.get_running_loop().call_later(1, self._count_silence)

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
        self.transport.close()

    def take(self, kind: int, flags: int, body: bytes) -> None:
        self._silent_seconds, fields = 0, Fields(body)
        if (kind == packets.CONNECT) != (self._identity is None):
            raise ValueError("a client connects first, and once")
        match kind:
            case packets.PUBLISH:
                self._take_publication(flags >> 1 & 3, bool(flags & 1), fields)
            case packets.CONNECT:
                self._connect(fields)
            case packets.SUBSCRIBE | packets.UNSUBSCRIBE:
                self._subscribe(kind == packets.SUBSCRIBE, fields)
            case packets.PUBREL:
                self._unreleased.discard(number := fields.take(2))
                self._hub.send(self, packet(packets.PUBCOMP, number))
            case packets.PINGREQ:
                self._hub.send(self, packet(packets.PINGRESP))
            case packets.DISCONNECT:
                self._will = None
                self._leave()
            case _:
                raise ValueError("no client sends this")

    def _connect(self, fields: Fields) -> None:
        hub = self._hub
        if (fields.text(), fields.number(1)) not in _PROTOCOLS:
            return self._turn_away(_WRONG_PROTOCOL)
        flags, keepalive, name = fields.number(1), fields.number(), fields.text()
        if flags & packets.HAS_WILL:
            self._will = fields.text(), fields.data(), bool(flags & packets.WILL_RETAINED)
        user = fields.text() if flags & packets.HAS_USER else ""
        password = fields.data() if flags & packets.HAS_PASSWORD else b""
        # A name that is no role's, such as one that was meant for another broker, is a guest's.
        if hub.logins and user in hub.logins.passwords:
            if not hub.logins.admits(user, password):
                return self._turn_away(_NOT_AUTHORISED)
            self._user = user
        self._identity = f"{self._user} {name}" if self._user else name or id(self)
        if earlier := hub.clients.get(self._identity):
            earlier._leave()
        hub.clients[self._identity] = self
        self._most_silence = 1.5 * keepalive or float("inf")
        hub.send(self, packet(packets.CONNACK, bytes(2)))
        return _log.info("%s has joined", self)

    def _turn_away(self, code: int) -> None:
        self.write(packet(packets.CONNACK, bytes((0, code))))
        self.transport.close()

    def _subscribe(self, adding: bool, fields: Fields) -> None:
        hub, number, filters = self._hub, fields.take(2), []
        while fields.rest:
            filters.append(fields.text())
            fields.take(adding)
        self._filters = self._filters.union(filters) if adding else self._filters - {*filters}
        self._wild = [wanted for wanted in self._filters if "+" in wanted or "#" in wanted]
        hub.routes.clear()
        if not adding:
            hub.send(self, packet(packets.UNSUBACK, number))
            return
        hub.send(self, packet(packets.SUBACK, number + bytes(len(filters))))
        wild = [wanted for wanted in filters if wanted in self._wild]
        for topic, payload in hub.retained.items():
            if topic in filters or any(matches(wanted, topic) for wanted in wild):
                hub.send(self, publication(topic, payload, retain=True))

    def _take_publication(self, qos: int, retain: bool, fields: Fields) -> None:
        topic = fields.text()
        number = fields.take(2) if qos else b""
        if number not in self._unreleased:
            self._publish(topic, fields.rest, retain)
        if qos:
            self._hub.send(self, packet(packets.PUBACK if qos == 1 else packets.PUBREC, number))
        if qos > 1:
            self._unreleased.add(number)

    def _publish(self, topic: str, payload: bytes, retain: bool) -> None:
        if topic in self._owned or self._may_publish(topic, payload):
            self._hub.publish(topic, payload, retain)
        elif not self._was_refused:
            self._was_refused = True
            _log.warning("the broker refused a message of %s on %.200r", self, topic)

    def _may_publish(self, topic: str, payload: bytes) -> bool:
        logins = self._hub.logins
        if not topic or {*topic} & {"+", "#", "\0"}:
            return False
        if logins and not self._user:
            return logins.guest_may_send(topic, payload)
        if logins and self._user and not logins.owns(self._user, topic):
            return False
        if len(self._owned) < _MOST_ROUTES:
            self._owned.add(topic)
        return True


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
