"""How a scenario is to be run. None of this changes a lock-step result."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from kappagrid.broker.mqtt.address import Broker
from kappagrid.errors import InputError, suggest

Coupling = Literal["shm", "tcp", "inprocess"]
AgentLoss = Literal["end", "trip"]


@dataclass(frozen=True)
class Options:
    coupling: Coupling = "shm"
    broker: Broker | None = None
    """None starts an embedded one."""
    realtime: bool = False
    until_stopped: bool = False
    processes: int | None = None
    """How many agent processes. None gives each inverter its own."""
    on_agent_loss: AgentLoss = "end"
    most_threads: int | None = None
    """In one process. None allows one for each core."""
    run_name: str | None = None
    timeout: float = 10.0
    dashboard: Callable[[Broker, str], None] | None = None
    """Serves the live page, given the broker and the run's name. It is pickled for its process."""
    wait: float = 60.0

    def __post_init__(self) -> None:
        if self.coupling not in (known := get_args(Coupling)):
            raise InputError(
                f"there is no coupling '{self.coupling}'; {suggest(str(self.coupling), known)}"
            )
        if self.processes is not None and self.processes < 1:
            raise InputError("--processes must be 1 or more")
        if self.until_stopped and not self.realtime:
            raise InputError("--until-stopped needs --realtime")


def check_variables() -> None:
    """Refuse a wrong number of lanes or threads before anything is started or written."""
    if os.environ.get("KAPPAGRID_LANES") or os.environ.get("KAPPAGRID_THREADS"):
        from kappagrid.compiler.tracing.machine_code import lanes_for
        from kappagrid.model.threads import threads_for

        lanes_for(1)
        threads_for(1, None)
