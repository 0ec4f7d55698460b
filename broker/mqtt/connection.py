"""One connection to a broker, as a session uses it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .address import Broker

KEEPALIVE, HANDSHAKE = 30, 5
"""In seconds."""
Batch = list[tuple[str, bytes]]


class ConnectOptions(NamedTuple):
    """All that a session brings to each of its connections."""

    broker: Broker
    identity: str
    will: tuple[str, bytes] | None
    """The topic and payload of the last will, which the broker retains."""
    subscriptions: list[str]
    take: Callable[[str, bytes, bool], None]
    """Gets each message's topic and payload, and whether it was retained."""


class MqttConnection(Protocol):
    """Opening it and `until_broken` raise ConnectionError, or RunError if a retry cannot help."""

    idle_turns: int
    """After so many turns of the loop with no message, none is on its way through this process."""

    @property
    def is_sending(self) -> bool: ...

    def send(self, batch: Batch, retain: bool) -> None:
        """At QoS 0, without waiting."""

    async def probe(self) -> None:
        """Returns when the broker has answered."""

    async def until_broken(self) -> None: ...
