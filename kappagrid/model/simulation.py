"""The plant, its agents and the dispatcher in one process, with the same kernels and links."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kappagrid.agents.dispatcher.core import Dispatcher
from kappagrid.agents.hosting.choice import NONE, AgentPolicySource
from kappagrid.agents.inverter.group import Group
from kappagrid.broker.fastlink.buffers import local_buffers
from kappagrid.broker.fastlink.control import LoggedValue
from kappagrid.broker.mqtt.messages import Command, Observation, Switch
from kappagrid.compiler.jit.marks import Checkpoint, as_bytes, changing
from kappagrid.plant.commands import PlantCommands
from kappagrid.plant.kernel.step_loop import observe
from kappagrid.plant.plant import Plant
from kappagrid.plant.recorder import Recorder, flush
from kappagrid.plant.telemetry import Reporter
from kappagrid.scenarios.schema.scenario import Scenario

from .coupled_kernel import run_coupled
from .startup import started_plant
from .steady.start import all_blocked
from .threads import Trials, sharing, threads_for

_RUN = "inprocess"
_WORK_PER_CALL = 5_000_000
"""Element-steps in one call of the kernel: about 0.2 s, so that Ctrl-C acts soon."""


class Discard:
    """A recorder that keeps nothing, for callers that read the state directly."""

    def rows(self, rows: Any) -> None: ...
    def messages(self, lines: str) -> None: ...
    def logged(self, entries: list[LoggedValue]) -> None: ...
    def applied(self, event: dict[str, Any]) -> None: ...
    def scores(self, figures: Callable[[], dict[str, Any]]) -> None: ...


class Simulation:
    """Call `observe` and `advance` in turn, once for each tick, until it is `finished`."""

    def __init__(
        self,
        scenario: Scenario,
        agent_policy: AgentPolicySource | None = None,
        settle: bool = True,
        ended: Plant | None = None,
    ) -> None:
        """Without `settle`, a distorted plant starts from its phasors.

        With `ended`, that plant is taken as it stands, with blocked agents that run no policy.
        """
        self.scenario = scenario
        self.recorder: Recorder = Discard()
        self.plant, self.steady = (
            (ended, all_blocked(ended)) if ended else started_plant(scenario, None, settle)
        )
        names = [unit.name for unit in scenario.inverters]
        self.group = Group(scenario, names, NONE if ended else agent_policy)
        self.buffers = local_buffers(len(scenario.inverters))
        self.plant.begin(self.buffers)
        self.group.begin(_RUN, self.steady.starts, self.buffers, self.plant.step)
        self.dispatcher = Dispatcher(scenario, _RUN)
        self.plant_commands = PlantCommands(self.plant)
        self.reporter = Reporter(self.plant, _RUN)
        self.last_step = scenario.sampled_step(scenario.duration)
        self.log_commands = False
        self._is_stopping = False
        self._answered = 0
        """How many samples the agents have answered."""
        self._trials: Trials | None = None
        circuit = self.plant.circuit
        self._stride = max(
            2, _WORK_PER_CALL // (len(circuit.bridges) + len(circuit.branches) // 6 + 1)
        )

    @property
    def finished(self) -> bool:
        return self.plant.step >= self.last_step

    def checkpoint(self) -> Checkpoint:
        """Of all that a step changes while the meters take no points and no row is recorded."""
        circuit = self.plant.circuit
        whole = (circuit.clock, *self.group.controllers.compiled, *self.buffers)
        return Checkpoint([*changing(circuit), *map(as_bytes, whole)])

    def stop(self) -> None:
        """Have `advance` finish the run after its next kernel call. Safe in a signal handler."""
        self._is_stopping = True

    def observe(self) -> Observation:
        """Run the agents' policies, and return what the dispatcher knows."""
        step, group = self.plant.step, self.group
        reports = group.telemetry(step)
        peer_messages = group.decide(step, reports)
        for name, values in peer_messages.items():
            group.receive_peer_message(name, step, values)
        return self.dispatcher.observe(reports, self.reporter.report(), peer_messages)

    @contextmanager
    def on_threads(self, most: int | None) -> Iterator[None]:
        """While this lasts, a large microgrid uses several cores."""
        converters, controllers = self.plant.assembly.converters, self.group.controllers.compiled
        batches = [*zip(converters.batches, converters.buses, strict=True)]
        batches += [(batch, np.arange(batch["count"])) for batch in controllers.batches]
        inverters = len(self.scenario.inverters)
        try:
            with sharing(batches, threads_for(inverters, most), inverters) as self._trials:
                yield
        finally:
            self._trials = None

    def close(self) -> None:
        """End the thread on which a user's agent policy runs."""
        self.group.close()

    def advance(self, commands: Iterable[Command | Switch]) -> None:
        plant, group, step = self.plant, self.group, self.plant.step
        group.look_at_limits(step)
        out = self.dispatcher.send(step, commands)
        self.recorder.messages(out.log)
        for name, command, stamp in out.commands:
            group.receive(name, command, stamp, step)
        for event, stamp in out.events:
            self.plant_commands.receive(
                event, stamp, self.recorder.applied if self.log_commands else None
            )
        tick = min(step + self.dispatcher.period, self.last_step)
        while step < tick:
            until = min(tick, step + self._stride)
            if self._trials:
                until = min(until, step + self._trials.steps_left)
            if (unanswered := self._answered * self.scenario.substeps) < tick:
                until = group.prepare(unanswered, until)
            until, began = plant.prepare(until), time.perf_counter()
            self._answered = run_coupled(
                plant.circuit, group.controllers.compiled, self.buffers, self._answered, until
            )
            if self._trials:
                self._trials.took(plant.step - step, time.perf_counter() - began)
            self._flush()
            step = plant.step
            if self._is_stopping:
                self.last_step = step + -step % self.scenario.substeps
                tick = min(tick, self.last_step)
        if self.finished:
            self._answer_last_sample()

    def _answer_last_sample(self) -> None:
        plant, step = self.plant, self.plant.step
        self.group.prepare(step, step)
        plant.clock.attention = True
        run_coupled(
            plant.circuit, self.group.controllers.compiled, self.buffers, plant.sample, step + 1
        )
        observe(plant.circuit, self.buffers, plant.sample + 1)
        self._flush()

    def _flush(self) -> None:
        self.recorder.logged(self.group.take_logged())
        flush(self.plant, self.recorder)
