"""What the roles of one run must agree on to find each other."""

from dataclasses import dataclass, field

from .mqtt.address import Broker
from .mqtt.topics import Topics


@dataclass(frozen=True)
class RunConfig:
    broker: Broker
    run_name: str
    """RUN in the topics."""
    run: str = ""
    """The run's random identity. Where it is empty the plant draws one, and the others learn it."""
    token: str = field(default="", repr=False)
    wait: float = 60.0
    """How long a role waits for the others to start, in seconds of wall time."""
    timeout: float = 10.0
    """How long a role that has started may then be silent."""

    @property
    def topics(self) -> Topics:
        return Topics(self.run_name)
