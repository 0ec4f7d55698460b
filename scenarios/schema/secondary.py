"""The secondary layer: its policy, its clock and its communication links."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    JsonValue,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from .base import ANY_CASE, Duration, Fraction, Model, Name, Number, Seconds, between, derived
from .profile import Trace

DISPATCHER = "dispatcher"
PLANT = "plant"


class Secondary(Model):
    """The dispatcher's clock and policy."""

    policy: str | None = None
    """A shipped or installed policy's name, or `external`. Your own file goes in `--policy`."""
    period: Duration = derived()
    """The time between ticks, a whole number of samples. Default: the nearest to 100 ms."""
    parameters: dict[str, JsonValue] = {}
    """The policy's own keys."""
    timeout: Duration = 10.0
    """The wall time that a policy may take over one tick."""


class Outage(Model):
    """A span in which messages that are sent are lost."""

    at: Seconds
    duration: Duration | None = None
    """Left out, it lasts to the end."""

    def covers(self, t: float) -> bool:
        margin = 1e-9
        return self.at - margin <= t and (
            self.duration is None or t < self.at + self.duration - margin
        )


class Partition(Outage):
    """A span in which `members` reach each other and nobody else."""

    members: list[Name] = Field(min_length=1)
    """Inverters, `plant` or `dispatcher`."""


class Channel(Model):
    """What a link does to each message, one way."""

    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    """The spread of the delay; `distribution` says how. A delay is never negative."""
    distribution: Annotated[Literal["uniform", "normal", "exponential"], ANY_CASE] = "uniform"
    """`jitter` is the half-width, the standard deviation, or the mean that is added."""
    trace: Trace | None = None
    """Delay over time, added to `delay`: a CSV file or pairs. Each value holds until the next."""
    loss: Fraction = 0.0
    """The share of messages that are lost in the long run."""
    burst: Annotated[Number, between(1, 1e9)] | None = None
    """The mean number of messages lost in a row. Left out, losses are independent."""
    reorder: Fraction = 0.0
    """The share of messages that are held back by two more periods, and so are overtaken."""
    duplicate: Fraction = 0.0
    """The share of messages that arrive again, one period later."""
    outages: list[Outage] = []

    def check_burst(self) -> None:
        if self.burst is not None and self.loss > self.burst / (self.burst + 1):
            raise ValueError(f"bursts of {self.burst:g} cannot lose that much; raise `burst`")


class Link(Channel):
    """Other values for some links. Keys that are left out keep the common value."""

    sender: Name | None = Field(default=None, alias="from")
    """An inverter, `plant` or `dispatcher`. Left out: anyone."""
    receiver: Name | None = Field(default=None, alias="to")
    """Likewise."""

    @model_serializer(mode="wrap")
    def _only_what_was_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        given = {*self.model_fields_set, "from", "to"}
        return {key: value for key, value in dump(self).items() if key in given}


class Communication(Channel):
    """The values for every link, and the exceptions."""

    links: list[Link] = []
    """Where several match, the later one's keys win."""
    partitions: list[Partition] = []

    def channel(self, sender: str, receiver: str) -> Channel:
        values = {key: getattr(self, key) for key in Channel.model_fields}
        for link in self.links:
            if link.sender in (None, sender) and link.receiver in (None, receiver):
                values |= {key: getattr(link, key) for key in link.model_fields_set & set(values)}
        return Channel.model_construct(**values)

    @model_validator(mode="after")
    def _bursts_can_reach_the_loss(self) -> Self:
        self.check_burst()
        for link in self.links:
            self.channel(link.sender or "", link.receiver or "").check_burst()
        return self
