"""The communication links: what each does to the messages that cross it."""

import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from .base import (
    ANY_CASE,
    BitRate,
    Count,
    Duration,
    Factor,
    Fraction,
    Gain,
    Model,
    Name,
    Number,
    Place,
    Seconds,
    between,
)
from .profile import Trace

TELEMETRY_VALUES = (
    "id",
    "iq",
    "p",
    "q",
    "v",
    "f",
    "kappa_v",
    "kappa_theta",
    "frequency_offset",
    "voltage_offset",
    "available",
    "soc",
)
"""The measured and commanded numbers in an inverter's telemetry."""
_MARGIN = 1e-9


class Span(Model):
    """A span of time, which may repeat."""

    at: Seconds
    duration: Duration | None = None
    """Left out, it lasts to the end."""
    every: Duration | None = None
    """The time from one start to the next. Left out, it happens once."""

    def elapsed(self, t: float) -> float | None:
        """How long the span has lasted at `t`, or None outside it."""
        if (since := t - self.at + _MARGIN) < 0:
            return None
        since = since % self.every if self.every else since
        return max(since - _MARGIN, 0.0) if since < (self.duration or math.inf) else None

    def covers(self, t: float) -> bool:
        return self.elapsed(t) is not None

    def occurrences(self, end: float) -> Iterator[tuple[float, float]]:
        """Each start and stop up to the time `end`."""
        n = 0
        while (start := self.at + n * (self.every or 0)) < end and (self.every or not n):
            yield start, min(start + (self.duration or end), end)
            n += 1

    @model_validator(mode="after")
    def _ends_before_it_repeats(self) -> Self:
        if self.every and (self.duration or self.every) >= self.every:
            raise ValueError("with `every`, give a `duration` that is shorter than it")
        return self


class Outage(Span):
    """A time during which all messages that are sent are lost."""


class Partition(Outage):
    """A time during which `members` can reach each other, but nobody else."""

    members: list[Name] = Field(min_length=1)
    """Inverters, `plant` or `dispatcher`."""


class Tamper(Span):
    """Changes one value of the messages that are sent in a span. The keys act in this order."""

    at: Seconds = 0.0
    value: str
    """A name in `Send`, a number in telemetry or in a command, or the plant's `BUS.f`."""
    freeze: bool = False
    """Repeat the last value from before the span."""
    replay: Duration | None = None
    """Give the value that was sent this long ago."""
    gain: Number | None = None
    """Multiply the value by this."""
    bias: Number | None = None
    """Add this, in the value's own unit."""
    ramp: Number | None = None
    """Add this for each second since the span began."""
    noise: Gain | None = None
    """Add Gaussian noise with this standard deviation."""
    resolution: Factor | None = None
    """Round to a multiple of this."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        sizes = (self.replay, self.gain, self.bias, self.ramp, self.noise, self.resolution)
        if not self.freeze and all(size is None for size in sizes):
            raise ValueError("say how: add bias, gain, ramp, noise, resolution, freeze or replay")
        if self.freeze and self.replay:
            raise ValueError("give freeze or replay, not both")
        return self


class Channel(Model):
    """What a link does to each message, one way."""

    delay: Seconds = 0.0
    """The one-way delay of a message."""
    jitter: Seconds = 0.0
    """The spread of the delay; `distribution` says how. A delay is never negative."""
    distribution: Annotated[Literal["uniform", "normal", "exponential"], ANY_CASE] = "uniform"
    """`jitter` is the half-width, the standard deviation, or the mean that is added."""
    trace: Trace | None = None
    """Delay over time, added to `delay`: a table or pairs. Each value holds until the next."""
    loss: Fraction = 0.0
    """The share of messages that are lost in the long run."""
    burst: Annotated[Number, between(1, 1e9)] | None = None
    """The mean number of messages lost in a row. Left out, losses are independent."""
    reorder: Fraction = 0.0
    """The share of messages that are held back by two more periods, and so are overtaken."""
    duplicate: Fraction = 0.0
    """The share of messages that arrive again, one period later."""
    outages: list[Outage] = []
    bandwidth: BitRate | None = None
    """Messages are sent one after another at this rate, and then take `delay`. Default:
    unlimited."""
    message_size: Count | None = None
    """In bytes. Default: 128 for telemetry, 32 for a command or a neighbour, 8 for a heartbeat."""
    queue: Count | None = None
    """How many messages the link holds, with the one being sent. More are lost. Default:
    unlimited."""
    tamper: list[Tamper] = []


class LinkOverride(Channel):
    """Other values for some links. Keys that are left out keep the common value."""

    sender: Name | None = Field(default=None, alias="from")
    """The sender: an inverter, `plant` or `dispatcher`. Left out, any sender matches."""
    receiver: Name | None = Field(default=None, alias="to")
    """The receiver, named in the same way. Left out, any receiver matches."""

    @model_serializer(mode="wrap")
    def _only_what_was_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """A key that was given as null switches the common value off, so it is always kept."""
        given = {*self.model_fields_set, "from", "to"}
        kept = {key: value for key, value in dump(self).items() if key in given}
        off = [key for key in Channel.model_fields if key in given and getattr(self, key) is None]
        return kept | dict.fromkeys(off)

    def matches(self, sender: str, receiver: str) -> bool:
        return self.sender in (None, sender) and self.receiver in (None, receiver)


class Communication(Channel):
    """The values for every link, and the exceptions."""

    links: list[LinkOverride] = []
    """Where several match, the later one's keys win."""
    partitions: list[Partition] = []

    def channel(self, sender: str, receiver: str) -> Channel:
        values = {key: getattr(self, key) for key in Channel.model_fields}
        for link in self.links:
            if link.matches(sender, receiver):
                values |= {key: getattr(link, key) for key in link.model_fields_set & set(values)}
        return Channel.model_construct(**values)

    def rules(self) -> list[tuple[Place, Channel]]:
        """The common values and each exception, with its place in the scenario."""
        exceptions = [(("communication", "links", n), link) for n, link in enumerate(self.links)]
        return [(("communication",), self), *exceptions]

    def origin(self, key: str, sender: str, receiver: str) -> Place:
        """The place of the rule that gives one link its value for a key."""
        for n, link in reversed(list(enumerate(self.links))):
            if key in link.model_fields_set and link.matches(sender, receiver):
                return "communication", "links", n
        return ("communication",)

    def check_bursts(self, links: Iterable[tuple[str, str]]) -> Iterator[tuple[Place, str]]:
        """Rules that are each sound may still meet on a link and ask the impossible."""
        if all(rule.burst is None for _, rule in self.rules()):
            return
        found: dict[Place, str] = {}
        for sender, receiver in links:
            channel = self.channel(sender, receiver)
            if channel.burst and channel.loss > (most := channel.burst / (channel.burst + 1)):
                text = (
                    f"from {sender} to {receiver}, bursts of {channel.burst:g} cannot lose "
                    f"{channel.loss:g} of the messages; raise `burst`, or keep `loss` to {most:.3g}"
                )
                for key in ("burst", "loss"):
                    found.setdefault((*self.origin(key, sender, receiver), key), text)
        yield from found.items()
