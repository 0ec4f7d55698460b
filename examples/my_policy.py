"""An integral frequency controller.

Run it with: kappagrid run restore-island --policy examples/my_policy.py:Integral
"""

from collections.abc import Iterator

from kappagrid import Command, Observation, Policy, Scenario


class Integral(Policy):
    def __init__(self, ki: float = 1.0) -> None:
        self.ki = ki

    def start(self, scenario: Scenario) -> None:
        self.nominal = scenario.system.frequency
        self.period = scenario.secondary.period
        self.offset = 0.0

    def step(self, seen: Observation) -> Iterator[Command]:
        running = [r.f for r in seen.inverters.values() if r.state in ("running", "limiting")]
        if not running:  # Also while nothing has crossed the links yet.
            return
        mean = sum(running) / len(running)
        self.offset += self.ki * self.period * (self.nominal - mean)
        for name in seen.inverters:
            yield Command(inverter=name, frequency_offset=self.offset)
