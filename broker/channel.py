"""The communication model: what becomes of each message, in simulated time.

Each direction of each link has a random stream of its own, keyed by the seed and its two ends, and
every message takes the same number of draws. So adding a link, or changing one, leaves all other
draws as they were.
"""

import math
import random
from bisect import bisect_right
from collections import deque

from kappagrid.scenarios.schema.scenario import Scenario

from .tampering import Tampering

SIZES = {"telemetry": 128, "command": 32, "peer": 32, "heartbeat": 8}
"""The bytes in a message of each kind, where the scenario gives no `message_size`."""


class ChannelModel:
    def __init__(self, scenario: Scenario, sender: str, receiver: str) -> None:
        self.scenario, self.sender, self.receiver = scenario, sender, receiver
        self.channel = channel = scenario.communication.channel(sender, receiver)
        self._cuts = [
            *channel.outages,
            *(
                p
                for p in scenario.communication.partitions
                if (sender in p.members) != (receiver in p.members)
            ),
        ]
        self._period = scenario.steps(scenario.secondary.period)
        self._random = random.Random(repr((scenario.seed, sender, receiver)))
        self._last_lost: bool | None = None
        self.delay = channel.delay
        self.is_cut = False
        """Whether another client has cut the link, in a real-time run."""
        self.tampering = Tampering(scenario, sender, receiver, channel) if channel.tamper else None
        self._departures: deque[float] = deque()
        """When each message in the queue will have left the sender."""
        chances = channel.loss, channel.burst, channel.jitter, channel.reorder, channel.duplicate
        self._only_delays = not any((*chances, channel.bandwidth, channel.trace, self._cuts))

    @property
    def has_memory(self) -> bool:
        """Whether a message's fate depends on those before, so they must come in time order."""
        return bool(self.channel.bandwidth or self.tampering)

    def size(self, kind: str) -> int:
        return self.channel.message_size or SIZES[kind]

    def carry(self, sent: int, kind: str = "telemetry") -> list[int]:
        """The steps at which a message arrives: none if it is lost, two if it is duplicated."""
        if self._only_delays:
            steps = self.scenario.steps(self.delay) if self.delay > 0 else 0
            return [] if self.is_cut else [sent + steps]
        channel, draw = self.channel, self._random.random
        loss = draw()
        spread = draw()
        turn = draw()
        reorder = draw()
        duplicate = draw()
        self._last_lost = lost = loss < self._chance_of_loss()
        if self.is_cut or (
            self._cuts and any(cut.covers(self.scenario.time(sent)) for cut in self._cuts)
        ):
            return []
        # A message that is lost on the way has still taken its turn in the queue.
        waited = self._enqueue(sent, kind, channel.bandwidth) if channel.bandwidth else 0.0
        if lost or waited is None:
            return []
        delay = self.delay + (channel.jitter and channel.jitter * self._deviate(spread, turn))
        if channel.trace:
            row = bisect_right(channel.trace.times.data, sent, key=self.scenario.steps)
            delay += channel.trace[max(row - 1, 0)][1]
        delay = max(delay, 0.0) + waited
        arrival = sent + (self.scenario.steps(delay) if delay else 0)
        arrival += 2 * self._period * (reorder < channel.reorder)
        return [arrival, arrival + self._period] if duplicate < channel.duplicate else [arrival]

    def _enqueue(self, sent: int, kind: str, bandwidth: float) -> float | None:
        """The time until the message's last bit has left, or None if the queue is full."""
        now, departures = self.scenario.time(sent), self._departures
        while departures and departures[0] <= now + 1e-9:
            departures.popleft()
        if len(departures) >= (self.channel.queue or math.inf):
            return None
        departures.append((departures[-1] if departures else now) + 8 * self.size(kind) / bandwidth)
        return departures[-1] - now

    def _chance_of_loss(self) -> float:
        """With bursts, Gilbert's two-state chain, whose long-run loss is the one asked for."""
        loss, burst = self.channel.loss, self.channel.burst
        if burst is None or self._last_lost is None:
            return loss
        return 1 - 1 / burst if self._last_lost else loss / (1 - loss) / burst

    def _deviate(self, u: float, turn: float) -> float:
        if self.channel.distribution == "uniform":
            return 2 * u - 1
        if self.channel.distribution == "exponential":
            return -math.log1p(-u)
        return math.sqrt(-2 * math.log1p(-u)) * math.cos(math.tau * turn)
