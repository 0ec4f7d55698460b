"""One connection to a broker, through aiomqtt and the paho client under it.

aiomqtt connects, subscribes, keeps the connection alive and closes it. Messages go straight to and
from paho: aiomqtt spends several turns of the loop on each, which would double the cost of a tick.
"""

import asyncio
import math
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as Paho
from paho.mqtt.client import MQTTMessage

from kappagrid.errors import RunError

from .address import Broker

Batch = list[tuple[str, bytes]]
Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic and payload, and whether it was retained."""

_KEEPALIVE, _HANDSHAKE = 30, 5
"""In seconds."""
_MOST_UNSENT, _MOST_IN_A_TURN = 50_000, 200
"""In messages."""
_LOGIN_REFUSALS = (4, 5, 134, 135)
_CORK = getattr(socket, "TCP_CORK", None)


class Client:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client, self._paho = client, client._client
        self._unsent = 0
        # With no callback for a waiting packet, paho writes it at once.
        self._paho.on_socket_register_write = self._paho.on_publish = None

    @property
    def is_sending(self) -> bool:
        return self._paho.want_write()

    def send(self, batch: Batch, retain: bool) -> None:
        """At QoS 0, without waiting. The batch is dropped if the broker is far behind."""
        paho = self._paho
        self._unsent = self._unsent + len(batch) if paho.want_write() else 0
        if self._unsent > _MOST_UNSENT:
            return
        if len(batch) > 1:
            self._hold_back(True)
        for topic, payload in batch:
            paho.publish(topic, payload, retain=retain)
        if len(batch) > 1:
            self._hold_back(False)
        if paho.want_write() and (sock := paho.socket()):
            asyncio.get_running_loop().add_writer(sock.fileno(), paho.loop_write)

    def _hold_back(self, is_held: bool) -> None:
        """On Linux a batch leaves as one segment, so that the broker wakes only once."""
        if _CORK and isinstance(sock := self._paho.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, _CORK, is_held)

    async def probe(self) -> None:
        """A broker confirms even the end of a subscription that never was, and to any client."""
        await self._client.unsubscribe("kappagrid/probe", timeout=math.inf)

    async def until_broken(self) -> None:
        await anext(self._client.messages)  # None is ever queued; this raises at a break.


def _receive_directly(paho: Paho, receive: Receiver) -> None:
    """paho reads one packet for each turn of the loop. Have it read all that has come instead."""
    read_packet, has_received = paho.loop_read, False

    def take(_client: Paho, _data: object, message: MQTTMessage) -> None:
        nonlocal has_received
        has_received = True
        receive(message.topic, bytes(message.payload), message.retain)

    def read_all() -> None:
        nonlocal has_received
        for _ in range(_MOST_IN_A_TURN):
            has_received = False
            read_packet()
            if not has_received:
                return

    paho.disable_logger()
    paho.on_message, paho.loop_read = take, read_all  # type: ignore[assignment, method-assign]


def _report_unless_harmless(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt watches a socket one turn late, by when a broken connection may have closed it."""
    late = any(name in context["message"] for name in ("add_writer", "add_reader"))
    if not late and not isinstance(context.get("exception"), aiomqtt.MqttError):
        loop.default_exception_handler(context)


@asynccontextmanager
async def connect(
    broker: Broker,
    identity: str,
    will: tuple[str, bytes] | None,
    subscriptions: list[str],
    receive: Receiver,
) -> AsyncIterator[Client]:
    """Raises ConnectionError, or RunError if a retry cannot help. The broker retains the will."""
    asyncio.get_running_loop().set_exception_handler(_report_unless_harmless)
    library = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=identity,
        will=aiomqtt.Will(*will, retain=True) if will else None,
        timeout=_HANDSHAKE,
        # A connection on loopback never breaks unnoticed.
        keepalive=0 if broker.is_embedded else _KEEPALIVE,
        tls_context=broker.tls_context(),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    _receive_directly(library._client, receive)
    try:
        async with library:
            if subscriptions:
                await library.subscribe([(topic, 0) for topic in subscriptions])
            yield Client(library)
    except aiomqtt.MqttError as error:
        code = getattr(error, "rc", None)
        if "Connect" in type(error).__name__ and getattr(code, "value", code) in _LOGIN_REFUSALS:
            fix = "set KAPPAGRID_MQTT_USERNAME and KAPPAGRID_MQTT_PASSWORD"
            raise RunError(f"the broker {broker} refused the login; {fix}") from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise RunError(broker.certificate_error(str(error))) from None
        is_break = "iteration" in str(error)
        raise ConnectionError("the connection broke" if is_break else str(error)) from None
