"""A connection to any broker that the user names, through aiomqtt."""

import asyncio
import logging
import math
import socket
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt

from kappagrid.errors import RunError

from .connection import HANDSHAKE, KEEPALIVE, Batch, ConnectOptions, MqttConnection

_REFUSALS = (4, 5, 134, 135)
_quiet = logging.getLogger("kappagrid.mqtt")
_quiet.addHandler(logging.NullHandler())
_quiet.propagate = False


class _Outside:
    idle_turns = 5

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._outbox: deque[tuple[str, bytes, bool]] = deque(maxlen=50_000)
        self._to_send = asyncio.Event()

    @property
    def is_sending(self) -> bool:
        return self._to_send.is_set()

    def send(self, batch: Batch, retain: bool) -> None:
        self._outbox += [(topic, payload, retain) for topic, payload in batch]
        self._to_send.set()

    async def probe(self) -> None:
        """A broker confirms even the end of a subscription that never was, and to any client."""
        await self._client.unsubscribe("kappagrid/probe", timeout=math.inf)

    async def until_broken(self) -> None:
        sender = asyncio.create_task(self._keep_sending())
        try:
            await anext(self._client.messages)  # None is ever queued; this raises at a break.
        finally:
            sender.cancel()

    async def _keep_sending(self) -> None:
        while await self._to_send.wait():
            while self._outbox:
                topic, payload, retain = self._outbox.popleft()
                with suppress(aiomqtt.MqttError):
                    await self._client.publish(topic, payload, retain=retain, timeout=math.inf)
            self._to_send.clear()


def _report_unless_harmless(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt watches a socket one turn late, by when a broken connection may have closed it."""
    late = any(name in context["message"] for name in ("add_writer", "add_reader"))
    if not late and not isinstance(context.get("exception"), aiomqtt.MqttError):
        loop.default_exception_handler(context)


def _client(options: ConnectOptions) -> aiomqtt.Client:
    class NoQueue(asyncio.Queue[aiomqtt.Message]):
        """Has each message handled as it is read. Iterating costs a task for each one."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            options.take(item.topic.value, bytes(item.payload), bool(item.retain))

    broker = options.broker
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=options.identity,
        will=aiomqtt.Will(*options.will, retain=True) if options.will else None,
        timeout=HANDSHAKE,
        keepalive=KEEPALIVE,
        queue_type=NoQueue,
        tls_context=broker.tls_context(),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_quiet,
    )
    client.pending_calls_threshold = 10**6
    return client


@asynccontextmanager
async def connect_outside(options: ConnectOptions) -> AsyncIterator[MqttConnection]:
    asyncio.get_running_loop().set_exception_handler(_report_unless_harmless)
    try:
        async with _client(options) as client:
            if options.subscriptions:
                await client.subscribe([(topic, 0) for topic in options.subscriptions])
            yield _Outside(client)
    except aiomqtt.MqttError as error:
        code = getattr(error, "rc", None)
        if "Connect" in type(error).__name__ and getattr(code, "value", code) in _REFUSALS:
            fix = "set KAPPAGRID_MQTT_USERNAME and KAPPAGRID_MQTT_PASSWORD"
            raise RunError(f"the broker {options.broker} refused the login; {fix}") from None
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise RunError(options.broker.certificate_error(str(error))) from None
        is_break = "iteration" in str(error)
        raise ConnectionError("the connection broke" if is_break else str(error)) from None
