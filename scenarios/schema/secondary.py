"""The secondary layer: its clock and its policies."""

from pydantic import JsonValue

from .agents import Agents
from .base import Duration, Model, derived

DISPATCHER = "dispatcher"
PLANT = "plant"
EXTERNAL = "external"
"""In place of a policy: another program is the dispatcher."""


class Secondary(Model):
    """The tick, the dispatcher's policy and the agents' policy."""

    policy: str | None = None
    """A shipped or installed policy's name, or `external`. Your own file goes in `--policy`."""
    period: Duration = derived()
    """The time between ticks, a whole number of samples. Default: the nearest to 100 ms."""
    parameters: dict[str, JsonValue] = {}
    """The policy's own keys."""
    timeout: Duration = 10.0
    """The wall time that a policy may take over one tick."""
    agents: Agents | None = None
    """A policy inside the agents. `policy` may run above it."""

    def derive(self, default_period: float) -> None:
        self.fill(period=default_period)
        if self.agents:
            self.agents.derive(self.period)

    @property
    def distributed(self) -> Agents | None:
        """The agents' section, if a policy runs in them."""
        return self.agents if self.agents and self.agents.policy else None
