"""Each link as the one constant delay that gives its messages the same mean age."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.broker.channel import ChannelModel
from kappagrid.scenarios.schema.links import Channel, Communication
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import DISPATCHER

from .refusal import Unsettled

_MESSAGES = 6000
"""How many are sent to measure a link whose delay is random. The first third fills its queue."""
_VARYING = {
    "jitter": "jitter",
    "trace": "a trace",
    "loss": "loss",
    "reorder": "reordering",
    "bandwidth": "a queue",
}


class Delay(NamedTuple):
    samples: float
    """Until a command acts."""
    ticks: float
    """Until a policy sees a message."""


def loop_delay(scenario: Scenario, link_delay: float, central: bool) -> float:
    """The delay around the whole loop, from the one-way delay. The manual has both formulas."""
    period = scenario.secondary.period
    waited = math.ceil(link_delay / period - 1e-9) * period
    if central:
        return waited + link_delay + (period + 1 / scenario.system.frequency) / 2
    return max(waited, period) - period / 2


class Links:
    """The links as they are at the time `at`, or with another `communication.delay`.

    A trace counts with its mean over the run, or under `slowest` with its longest delay.
    """

    def __init__(
        self, scenario: Scenario, at: float, delay: float | None = None, slowest: bool = False
    ) -> None:
        self.scenario, self.at, self.slowest = scenario, at, slowest
        self._common = scenario.communication
        if delay is not None:
            self._common = self._common.model_copy(update={"delay": delay})
        self._known: dict[str, Delay | None] = {}
        self._averaged: set[str] = set()
        self._left_out: set[str] = set()

    def delay(self, sender: str, receiver: str) -> Delay | None:
        """None for a link that is dead for good."""
        channel = self._common.channel(sender, receiver)
        cuts = [*channel.outages]
        cuts += [
            p for p in self._common.partitions if (sender in p.members) != (receiver in p.members)
        ]
        if any(cut.duration is None and cut.covers(self.at) for cut in cuts):
            return None
        self._averaged |= {text for key, text in _VARYING.items() if getattr(channel, key)}
        self._left_out |= {"outages"} if cuts else set()
        self._left_out |= {"tampering"} if channel.tamper else set()
        kind = {sender: "command", receiver: "telemetry"}.get(DISPATCHER, "peer")
        plain = channel.model_copy(
            update={"outages": [], "tamper": [], "trace": None}
            | {"delay": channel.delay + self._of_trace(channel)}
        )
        if (key := f"{kind} {plain!r}") not in self._known:
            self._known[key] = self._measure(plain, sender, receiver, kind)
        delay = self._known[key]
        if delay and kind == "command":
            oldest = self.scenario.inverter(receiver).commands.max_age or math.inf
            return None if delay.samples * self.scenario.sample_period > oldest + 1e-9 else delay
        return delay

    def notes(self) -> list[str]:
        """What was averaged or left out in the links that `delay` was called for."""
        notes = []
        if self._averaged:
            notes.append(
                f"A link with {' or '.join(sorted(self._averaged))} is taken as the constant "
                "delay that gives the same mean age."
            )
        if self._left_out:
            notes.append(f"The loop leaves out {' and '.join(sorted(self._left_out))}.")
        return notes

    def _of_trace(self, channel: Channel) -> float:
        if not channel.trace:
            return 0.0
        times, delays = np.array(channel.trace).T
        end = self.scenario.duration
        spans = np.diff(np.clip(np.r_[0, times[1:], end], 0, end))
        return float(delays[spans > 0].max() if self.slowest else spans @ delays / end)

    def _measure(self, channel: Channel, sender: str, receiver: str, kind: str) -> Delay | None:
        scenario, period = self.scenario, self.scenario.secondary.period
        alone = Communication.model_construct(**dict(channel))
        link = ChannelModel(scenario.model_copy(update={"communication": alone}), sender, receiver)
        if not channel.queue and 8 * link.size(kind) > (channel.bandwidth or math.inf) * period:
            raise Unsettled(
                f"the link from {sender} to {receiver} gets more than its bandwidth, "
                "so its delay grows without end"
            )
        varies = any(getattr(channel, key) for key in _VARYING)
        tick = scenario.steps(period)
        sent = tick * np.arange(_MESSAGES if varies else 1)
        arrivals = [min(link.carry(step, kind), default=math.inf) for step in sent.tolist()]
        # What counts is when a message, or any newer one, has arrived.
        waits = (np.minimum.accumulate(arrivals[::-1])[::-1] - sent)[len(sent) // 3 :]
        if not len(waits := waits[np.isfinite(waits)]):
            return None
        ticks = np.maximum(np.ceil(waits / tick), kind == "peer")
        return Delay(float(np.ceil(waits / scenario.substeps).mean()), float(ticks.mean()))
