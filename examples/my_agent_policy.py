"""A policy that runs inside each agent.

kappagrid run link-failure --agent-policy examples/my_agent_policy.py:Averaging
"""

from collections.abc import Iterator

from kappagrid import AgentObservation, AgentPolicy, Command, Log, Scenario, Send


class Averaging(AgentPolicy):
    """Integrates the frequency error, and pulls its offset towards those of its neighbours."""

    def __init__(self, k: float = 1.7) -> None:
        self.k = k

    def start(self, scenario: Scenario, name: str) -> None:
        self.nominal, self.period = scenario.system.frequency, scenario.secondary.period
        self.offset = 0.0

    def step(self, seen: AgentObservation) -> Iterator[Command | Send | Log]:
        gap = sum(m.weight * (self.offset - m.values["offset"]) for m in seen.neighbours.values())
        self.offset += self.period / self.k * (self.nominal - seen.own.f - gap)
        yield Command(frequency_offset=self.offset)
        yield Send(offset=self.offset)
        yield Log(gap=gap)
