"""What the plant and a relay need of each other.

A relay speaks MQTT for an agent that cannot. It runs in the plant's process, but it is the agents'
code, and the plant imports none of that.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .control import AgentReading, Applied, LastState, Line, Logged, Taken, Welcome


class Hooks(NamedTuple):
    send: Callable[[Line], None]
    """To the agent."""
    record: Callable[[Applied | Logged], None]
    notify: Callable[[], None]
    """Has the plant look again at what it waits for."""
    fail: Callable[[str], None]
    """Has the plant drop the agent, for this reason."""


class Relay(Protocol):
    """Speaks MQTT for one agent. `step` and `until` count the solver's steps."""

    @property
    def connected(self) -> bool:
        """Whether it is connected to the broker."""

    async def run(self) -> None:
        """Serve the agent until `end` is called."""

    def begin(self, welcome: Welcome) -> None:
        """Called just before the agent gets this `Welcome`."""

    def take(self, line: AgentReading | Taken) -> None: ...

    def holds(self, step: int) -> bool:
        """In lock step: whether the agent still waits for the commands of the tick at `step`."""

    def keep_up(self, until: int) -> None:
        """In real time: the plant is about to step this far."""

    def last_states(self) -> list[LastState]: ...

    def end(self, failure: str | None) -> None: ...


RelayMaker = Callable[[str, Hooks], Relay]
"""Takes the inverter's name."""
