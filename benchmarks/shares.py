"""Where the time of an `inprocess` run goes."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any
from unittest.mock import patch

import kappagrid
from kappagrid.agents.inverter.kernel import BLOCKED, answer
from kappagrid.broker.link.wire import SLOTS
from kappagrid.jit import kernel
from kappagrid.runtime import inprocess
from kappagrid.runtime.coupled import run_coupled
from kappagrid.scenarios.schema.scenario import Scenario

from . import circuits

PARTS = ("Controllers", "Plant, meters and rows", "Python: ticks and files", "All")


class Stopwatch:
    """Stands in for a function, and adds up the time spent in it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.seconds = 0.0

    def __call__(self, *arguments: Any) -> Any:
        began = time.perf_counter()
        returned = self._function(*arguments)
        self.seconds += time.perf_counter() - began
        return returned


def _whole_and_kernels(scenario: Scenario) -> tuple[float, float]:
    with patch.object(inprocess, "run_coupled", kernels := Stopwatch(run_coupled)):
        result = kappagrid.run(scenario, coupling="inprocess")
    return result.summary["speed"]["stepping_seconds"], kernels.seconds


@cache
def _answer_alone() -> Callable[..., Any]:
    return kernel(answer.py_func)  # type: ignore[attr-defined]


def controller_seconds(scenario: Scenario) -> float:
    """For the whole duration, on two samples that do not change."""
    simulation = inprocess.Simulation(scenario)
    agents, compiled = simulation.group.agents, simulation.group.controllers.compiled
    run_coupled(simulation.plant.circuit, compiled, simulation.wire, 0, SLOTS)
    _answer_alone()(compiled, simulation.wire, 1, 1)
    controllers = Stopwatch(_answer_alone())
    controllers(compiled, simulation.wire, 1, scenario.steps(scenario.duration) + 1)
    if (agents["phase"] == BLOCKED).any():
        raise SystemExit("a controller was blocked, and so was not timed")
    return controllers.seconds


def nanoseconds(inverters: int) -> list[float]:
    """For each inverter and step, in the order of PARTS. The plant's share is a difference."""
    scenario = kappagrid.load(circuits.one_bus(inverters, 30 / inverters))
    rounds = [(_whole_and_kernels(scenario), controller_seconds(scenario)) for _ in range(9)]
    whole, kernels = min(run for run, _ in rounds)
    controllers = min(alone for _, alone in rounds)
    return [
        1e9 * seconds / scenario.steps(scenario.duration) / inverters
        for seconds in (controllers, kernels - controllers, whole - kernels, whole)
    ]
