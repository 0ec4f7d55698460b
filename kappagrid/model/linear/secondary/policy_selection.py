"""Taking as much of the secondary layer into the analysis as is smooth, and saying what is not."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from kappagrid.agents.hosting.choice import SHIPPED_NAMES

from ..operating_point import Started
from .equilibrium import Microgrid
from .loop import Loop
from .probes import AGENTS, CENTRAL, AgentProbe, CentralProbe, Probe, ProbeBench
from .refusal import NotIncluded, PolicyFailed, Unsettled


@dataclass
class Included:
    loop: Loop | None = None
    left_out: list[str] = field(default_factory=list)
    """A clause for each policy that is not in the loop, with the reason."""
    unsettled: bool = False
    """Whether a policy was left out because the loop has no equilibrium."""
    failed: bool = False
    """Whether a policy raised an error."""


@contextmanager
def include(
    microgrid: Microgrid, started: Started, at: float, patience: float = math.inf
) -> Iterator[Included]:
    """The loop can be asked for more poles until the context ends."""
    scenario, found = microgrid.scenario, Included()
    secondary, agents = scenario.secondary, scenario.secondary.distributed
    titles = {CENTRAL: f"the policy {secondary.policy}"} if secondary.policy else {}
    titles |= {AGENTS: f"the agent policy {agents.policy}"} if agents and scenario.graph else {}

    def leave_out(layers: list[str], reason: object) -> None:
        found.left_out += [f"{titles.pop(layer)} is not included: {reason}" for layer in layers]

    def attempt(clock: float) -> Loop:
        microgrid.go_back()
        bench.values, bench.sent = {}, {}
        t = max(clock, agents.start if agents and AGENTS in titles else 0)
        tick = math.ceil(t / secondary.period) + bool(at)
        probes: list[Probe] = []
        if CENTRAL in titles:
            probes.append(CentralProbe(bench, started.central, tick))
        if AGENTS in titles:
            probes += [
                AgentProbe(bench, policy, tick, name) for name, policy in started.agents.items()
            ]
        return Loop(microgrid, bench, probes, at)

    def now_or_later() -> Loop:
        """A policy may wait for a time of its own before it acts."""
        try:
            return attempt(at)
        except NotIncluded as refusal:
            if not refusal.layer or at >= scenario.duration:
                raise
            try:
                loop = attempt(scenario.duration)
            except NotIncluded:
                raise refusal from None
        loop.notes.append("The policy changes with time, and is taken as it is at the run's end.")
        return loop

    if CENTRAL in titles and started.central is None:
        leave_out([CENTRAL], "its code is not here; pass it as --policy FILE.py:CLASS")
    if AGENTS in titles and not started.agents:
        leave_out([AGENTS], "its code is not here; pass it as --agent-policy FILE.py:CLASS")
    bench = ProbeBench(scenario, patience)
    objects = (started.central, *started.agents.values())
    bench.worker.trusted = all(
        policy is None or type(policy) in SHIPPED_NAMES for policy in objects
    )
    with closing(bench.worker):
        while titles and not found.loop:
            try:
                found.loop = now_or_later()
            except NotIncluded as refusal:
                found.unsettled |= isinstance(refusal, Unsettled)
                found.failed |= isinstance(refusal, PolicyFailed)
                leave_out([refusal.layer] if refusal.layer else list(titles), refusal)
        yield found
