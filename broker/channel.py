"""The communication model: what becomes of each message, in simulated time.

Each direction of each link has a random stream of its own, keyed by the seed and its two ends, and
every message takes the same number of draws. So adding a link, or changing one, leaves all other
draws as they were.
"""

import math
import random
from bisect import bisect_right

from kappagrid.scenarios.schema.scenario import Scenario


class Link:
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
        self._trace_steps = [scenario.steps(t) for t, _ in channel.trace or ()]
        self._random = random.Random(repr((scenario.seed, sender, receiver)))
        self._last_lost: bool | None = None
        self.delay = channel.delay

    def carry(self, sent: int) -> list[int]:
        """The steps at which a message arrives: none if it is lost, two if it is duplicated."""
        channel, draw = self.channel, self._random.random
        loss = draw()
        spread = draw()
        turn = draw()
        reorder = draw()
        duplicate = draw()
        self._last_lost = lost = loss < self._chance_of_loss()
        if lost or (self._cuts and any(cut.covers(self.scenario.time(sent)) for cut in self._cuts)):
            return []
        delay = self.delay + (channel.jitter and channel.jitter * self._deviate(spread, turn))
        if channel.trace:
            delay += channel.trace[max(bisect_right(self._trace_steps, sent) - 1, 0)][1]
        arrival = sent + (self.scenario.steps(delay) if delay > 0 else 0)
        arrival += 2 * self._period * (reorder < channel.reorder)
        return [arrival, arrival + self._period] if duplicate < channel.duplicate else [arrival]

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
