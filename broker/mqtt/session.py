"""An MQTT client that reconnects by itself and never makes its owner wait.

Everything travels at QoS 0. Instead of acknowledgements, a role repeats its last batch of messages
until it has a newer one, and receivers know a repeat by its step. That also carries a run across a
broker's restart, which no QoS level would.
"""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import aiomqtt

from kappagrid.errors import RunError

from .address import Broker
from .messages import Status, encode

Handler = Callable[[str, bytes], None]
"""Takes a topic and a payload. Raises ValueError to have the message dropped and counted."""
Batch = list[tuple[str, bytes]]

REPEAT_AFTER = 0.5
_REFUSALS = (4, 5, 134, 135)
_quiet = logging.getLogger("kappagrid.mqtt")
_quiet.addHandler(logging.NullHandler())
_quiet.propagate = False


def _report_unless_harmless(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt watches a socket one turn late, by when a broken connection may have closed it."""
    late = any(name in context["message"] for name in ("add_writer", "add_reader"))
    if not late and not isinstance(context.get("exception"), aiomqtt.MqttError):
        loop.default_exception_handler(context)


def _matches(wanted: str, topic: str) -> bool:
    levels = wanted.split("/"), topic.split("/")
    return len(levels[0]) == len(levels[1]) and all(
        a in ("+", b) for a, b in zip(*levels, strict=True)
    )


class Session:
    def __init__(
        self, broker: Broker, handlers: dict[str, Handler], will_topic: str | None = None
    ) -> None:
        """`handlers` has an entry for each subscription. Only status and layout are retained."""
        self.broker, self._handlers, self._will_topic = broker, handlers, will_topic
        self.connected = False
        self.problem = "no answer yet"
        self.dropped = 0
        self.was_retained = False
        """Of the message that a handler is being called with."""
        self._fatal: BaseException | None = None
        self._outbox: deque[tuple[str, bytes, bool]] = deque(maxlen=50_000)
        self._retained: dict[str, bytes] = {}
        self._batch: Batch = []
        self._batch_time = 0.0
        self._traffic = 0
        self._sending = False
        self._to_send, self._news = asyncio.Event(), asyncio.Event()

    async def __aenter__(self) -> Self:
        asyncio.get_running_loop().set_exception_handler(_report_unless_harmless)
        self._tasks = [
            asyncio.create_task(self._stay_connected()),
            asyncio.create_task(self._repeat()),
        ]
        return self

    async def __aexit__(self, *_: object) -> None:
        deadline = time.monotonic() + 0.5
        while self.connected and (self._outbox or self._sending) and time.monotonic() < deadline:
            await asyncio.sleep(0.001)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks, timeout=0.5)

    def publish(self, topic: str, payload: bytes) -> None:
        """Send once, if there is a connection."""
        if self.connected:
            self._outbox.append((topic, payload, False))
            self._to_send.set()

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep this as the topic's retained message, also on a broker that has restarted."""
        self._retained[topic] = payload
        if self.connected:
            self._outbox.append((topic, payload, True))
            self._to_send.set()

    def announce(self, batch: Batch) -> None:
        """Send these now, and again and again until the next batch."""
        self._batch, self._batch_time = batch, time.monotonic()
        for topic, payload in batch:
            self.publish(topic, payload)

    def notify(self) -> None:
        """Have `until` look at its condition again."""
        self._news.set()

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Wait for a condition that messages can change. Returns False when the time is up."""
        deadline = time.monotonic() + timeout
        loop = asyncio.get_running_loop()
        while True:
            self._raise_if_fatal()
            if condition():
                return True
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._news.clear()
            alarm = loop.call_later(min(left, 0.25), self._news.set)
            await self._news.wait()
            alarm.cancel()

    async def breathe(self) -> None:
        """Give the network its turn between two runs of a kernel, for as long as it has work."""
        idle = 0
        for _ in range(200):
            before = self._traffic
            await asyncio.sleep(0)
            idle = idle + 1 if self._traffic == before else 0
            if idle == 5:
                break
        self._raise_if_fatal()

    def _fail(self, error: BaseException) -> None:
        """Keep the first fault for the owner, since later ones may only follow from it."""
        self._fatal = self._fatal or error

    def _raise_if_fatal(self) -> None:
        if self._fatal:
            raise self._fatal

    def _client(self) -> aiomqtt.Client:
        broker, take = self.broker, self._take

        class NoQueue(asyncio.Queue[aiomqtt.Message]):
            """Has each message handled as it is read. Iterating costs a task for each one."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                take(item.topic.value, bytes(item.payload), bool(item.retain))

        will = self._will_topic and aiomqtt.Will(
            self._will_topic, encode(Status(state="lost")), retain=True
        )
        client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=f"kg{secrets.token_hex(10)}",
            will=will or None,
            timeout=5,
            keepalive=30,
            queue_type=NoQueue,
            tls_context=broker.tls_context(),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )
        client.pending_calls_threshold = 10**6
        return client

    async def _stay_connected(self) -> None:
        pause = 0.02
        while True:
            try:
                async with self._client() as client:
                    if self._handlers:
                        await client.subscribe([(topic, 0) for topic in self._handlers])
                    pause = 0.02
                    await self._converse(client)
            except aiomqtt.MqttError as error:
                self.problem = str(error)
                code = getattr(error, "rc", None)
                if "Connect" in type(error).__name__ and getattr(code, "value", code) in _REFUSALS:
                    fix = "set KAPPAGRID_MQTT_USERNAME and KAPPAGRID_MQTT_PASSWORD"
                    self._fail(RunError(f"the broker {self.broker} refused the login; {fix}"))
                elif "CERTIFICATE_VERIFY_FAILED" in self.problem:
                    fix = "name its authority's file in KAPPAGRID_MQTT_CA"
                    self._fail(RunError(f"the certificate of {self.broker} is not trusted; {fix}"))
            except Exception as error:
                self._fail(error)
            self.connected = self._sending = False
            self.notify()
            if self._fatal:
                return
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.25)

    async def _converse(self, client: aiomqtt.Client) -> None:
        self.connected = True
        self._outbox.clear()
        for topic, payload in self._retained.items():
            self.retain(topic, payload)
        self.announce(self._batch)
        self.notify()
        sender = asyncio.create_task(self._send(client))
        try:
            await anext(client.messages)  # None is ever queued; this raises when the link breaks.
        finally:
            sender.cancel()

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            await self._to_send.wait()
            self._to_send.clear()
            self._sending = True
            while self._outbox:
                topic, payload, retain = self._outbox.popleft()
                self._traffic += 1
                with suppress(aiomqtt.MqttError):
                    await client.publish(topic, payload, retain=retain, timeout=math.inf)
            self._sending = False

    async def _repeat(self) -> None:
        while True:
            await asyncio.sleep(REPEAT_AFTER / 2)
            if time.monotonic() - self._batch_time > REPEAT_AFTER and not self._outbox:
                self.announce(self._batch)

    def _take(self, topic: str, payload: bytes, retained: bool) -> None:
        self._traffic += 1
        leaf = topic.rpartition("/")[2]
        handler = self._handlers.get(topic) or next(
            (
                h
                for wanted, h in self._handlers.items()
                if "+" in wanted and _matches(wanted, topic)
            ),
            None,
        )
        if handler is None:
            return
        self.was_retained = retained
        try:
            if retained and leaf not in ("status", "layout"):
                raise ValueError("left from an earlier run")
            handler(topic, payload)
        except ValueError:
            self.dropped += 1
        except Exception as error:
            self._fail(error)
        self.notify()
