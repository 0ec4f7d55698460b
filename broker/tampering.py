"""Changing named values in the messages of one link."""

import random
from collections import deque
from collections.abc import Mapping

from kappagrid.scenarios.schema.links import Channel, Tamper
from kappagrid.scenarios.schema.scenario import Scenario


class _Rule:
    """One entry of `tamper`, with what it remembers of the link's earlier messages."""

    def __init__(self, settings: Tamper, seed: str) -> None:
        self.settings = settings
        self._random = random.Random(seed)
        self._frozen: float | None = None
        self._history: deque[tuple[float, float]] = deque()

    def change(self, t: float, value: float) -> float | None:
        """The value that arrives in place of this one, or None outside the rule's span."""
        rule, elapsed = self.settings, self.settings.elapsed(t)
        if elapsed is None or self._frozen is None:
            self._frozen = value
        if rule.replay:
            value = self._replayed(t, value, rule.replay)
        if elapsed is None:
            return None
        value = self._frozen if rule.freeze else value
        value = value * (1.0 if rule.gain is None else rule.gain)
        value += (rule.bias or 0.0) + (rule.ramp or 0.0) * elapsed
        if rule.noise:
            value += self._random.gauss(0.0, rule.noise)
        return round(value / rule.resolution) * rule.resolution if rule.resolution else value

    def _replayed(self, t: float, value: float, age: float) -> float:
        """The newest value of at least that age, or else the first."""
        history = self._history
        history.append((t, value))
        while len(history) > 1 and history[1][0] <= t - age + 1e-9:
            history.popleft()
        return history[0][1]


class Tampering:
    """Each rule's noise has a stream of its own, so that it moves no other draw of the link."""

    def __init__(self, scenario: Scenario, sender: str, receiver: str, channel: Channel) -> None:
        self._rules = [
            _Rule(settings, repr((scenario.seed, sender, receiver, "tamper", n)))
            for n, settings in enumerate(channel.tamper)
        ]

    def changes(self, t: float, values: Mapping[str, object]) -> dict[str, float]:
        """The new numbers for a message that is sent at `t`. Show it every message, in order."""
        changed: dict[str, float] = {}
        for rule in self._rules:
            name = rule.settings.value
            value = changed.get(name, values.get(name))
            if isinstance(value, int | float) and (new := rule.change(t, float(value))) is not None:
                changed[name] = new
        return changed
