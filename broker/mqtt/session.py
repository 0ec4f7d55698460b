"""An MQTT client that reconnects by itself and never makes its owner wait.

Everything travels at QoS 0. Instead of acknowledgements, a role repeats its last batch of messages
until it has a newer one, and receivers know a repeat by its step. That also carries a run across a
broker's restart, which no QoS level would.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from pydantic import ValidationError

from kappagrid.scenarios.files.explain import one_line
from kappagrid.timeout import LOOK, Patience

from .address import Broker
from .client import Batch, Client, connect
from .filters import Filters
from .messages import Refusal, Status, encode
from .topics import Topics

Handler = Callable[[str, bytes], bool | None]
"""Takes a topic and a payload. Raises ValueError to have the message dropped and counted.

It may return False to say that `until` need not look at its condition yet.
"""

REPEAT_AFTER = 0.5
_PROBE_AFTER, _SILENT_AFTER = 0.5, 1.25
"""Seconds of silence after which the broker is pinged, and after which it counts as away."""
_IDLE_TURNS = 2
"""After so many turns of the loop with no message, none is on its way through this process."""
_log = logging.getLogger("kappagrid.role")


class Session:
    def __init__(
        self, broker: Broker, handlers: dict[str, Handler], will_topic: str | None = None
    ) -> None:
        """`handlers` has an entry for each subscription. Only status and layout are retained."""
        self.broker, self._handlers, self._filters = broker, handlers, Filters(handlers)
        self._will = (will_topic, encode(Status(state="lost"))) if will_topic else None
        self.reachable = False
        """Connected to a broker that answers. One that is frozen keeps its connections."""
        self.logs_outages = True
        self.checks_silence = True
        """If False, a broker that has answered is not pinged while its connection lasts."""
        self.problem = "no answer yet"
        self.dropped = 0
        self.was_retained = False
        """Whether the message that a handler is now called with was a retained one."""
        self._connection: Client | None = None
        self._fatal: BaseException | None = None
        self._silence = Patience()
        self._lost_at: float | None = None
        self._retained: dict[str, bytes] = {}
        self._batch: Batch = []
        self._batch_time = 0.0
        self._traffic = 0
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._tasks = [
            asyncio.create_task(self._stay_connected()),
            asyncio.create_task(self._keep_watch()),
        ]
        return self

    async def __aexit__(self, *_: object) -> None:
        deadline = time.monotonic() + 0.5
        while self.is_sending and time.monotonic() < deadline:
            await asyncio.sleep(0.001)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks, timeout=0.5)

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def is_sending(self) -> bool:
        """Whether messages are waiting for the loop's next turns."""
        return self._connection is not None and self._connection.is_sending

    def publish(self, topic: str, payload: bytes) -> None:
        """Send once, if the broker is there."""
        self._send([(topic, payload)])

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep this as the topic's retained message, also on a broker that has restarted."""
        self._retained[topic] = payload
        if self._connection:
            self._connection.send([(topic, payload)], retain=True)

    def announce(self, batch: Batch) -> None:
        """Send these now, and again and again until the next batch."""
        self._batch, self._batch_time = batch, time.monotonic()
        self._send(batch)

    def _send(self, batch: Batch) -> None:
        if self._connection and self.reachable and batch:
            self._connection.send(batch, retain=False)

    def notify(self) -> None:
        """Have `until` look at its condition again."""
        self._news.set()

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Wait for a condition that messages can change. Returns False when the time is up."""
        patience, loop = Patience(), asyncio.get_running_loop()
        while True:
            self._raise_if_fatal()
            if condition():
                return True
            if (left := timeout - patience.waited()) <= 0:
                return False
            self._news.clear()
            # `_keep_watch` ends the wait after LOOK, so a long one needs no timer.
            alarm = loop.call_later(left, self._news.set) if left < LOOK else None
            await self._news.wait()
            if alarm:
                alarm.cancel()

    async def poll(self) -> None:
        """Give the network its turn between two runs of a kernel, for as long as it has work."""
        idle = 0
        for _ in range(200):
            before = self._traffic
            await asyncio.sleep(0)
            idle = (
                0 if self._traffic != before or (self.reachable and self.is_sending) else idle + 1
            )
            if idle >= _IDLE_TURNS:
                break
        self._raise_if_fatal()

    def _fail(self, error: BaseException) -> None:
        """Keep the first fault for the owner, since later ones may only follow from it."""
        self._fatal = self._fatal or error

    def _raise_if_fatal(self) -> None:
        if self._fatal:
            raise self._fatal

    async def _stay_connected(self) -> None:
        # With one identity, an old connection's will goes out before a new one's status.
        identity, pause = f"kg{secrets.token_hex(10)}", 0.02
        while True:
            try:
                async with connect(
                    self.broker, identity, self._will, list(self._handlers), self._take
                ) as self._connection:
                    pause = 0.02
                    await self._use_until_broken(self._connection)
            except ConnectionError as error:
                self.problem = str(error)
            except Exception as error:
                self._fail(error)
            self._connection = None
            self._miss_broker()
            if self._fatal:
                return
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.25)

    async def _use_until_broken(self, connection: Client) -> None:
        connection.send(list(self._retained.items()), retain=True)
        self._note_broker()
        prober = asyncio.create_task(self._probe(connection))
        try:
            await connection.until_broken()
        finally:
            prober.cancel()

    def _note_broker(self) -> None:
        self._silence.renew()
        if self.connected and not self.reachable:
            self.reachable = True
            self.announce(self._batch)
            self.notify()
            if self.logs_outages and self._lost_at:
                _log.info("the broker is back, after %.1f s", time.time() - self._lost_at)
            elif self.logs_outages:
                _log.info("connected to the broker %s", self.broker)

    def _miss_broker(self) -> None:
        if self.reachable:
            self.reachable, self._lost_at = False, time.time()
            if self.logs_outages:
                _log.info("the broker is out of reach (%s)", self.problem)
        self.notify()

    async def _probe(self, connection: Client) -> None:
        with suppress(Exception):  # A connection that breaks says so in `until_broken`.
            while True:
                await asyncio.sleep(LOOK)
                if self._silence.waited() > _PROBE_AFTER:
                    await connection.probe()
                    self._note_broker()

    async def _keep_watch(self) -> None:
        while True:
            await asyncio.sleep(LOOK)
            self.notify()
            if self.reachable and not self.checks_silence:
                self._silence.renew()
            if self.reachable and self._silence.waited() > _SILENT_AFTER:
                self.problem = "it does not answer"
                self._miss_broker()
            if time.monotonic() - self._batch_time > REPEAT_AFTER and not self.is_sending:
                self.announce(self._batch)

    def _take(self, topic: str, payload: bytes, retained: bool) -> None:
        self._traffic += 1
        self._note_broker()
        if not (wanted := self._filters.covering(topic)):
            return
        self.was_retained = retained
        try:
            if retained and not topic.endswith(("/status", "/layout")):
                raise ValueError("left from an earlier run")
            if self._handlers[wanted](topic, payload) is False:
                return
        except ValueError as error:
            self.dropped += 1
            is_bare = topic.endswith("/command") and not (retained or b'"stamp"' in payload)
            if is_bare and self._will:
                reason = one_line(error) if isinstance(error, ValidationError) else str(error)
                self.publish(Topics.refusal(topic), encode(Refusal(reason=reason[:500])))
        except Exception as error:
            self._fail(error)
        self.notify()
