"""Where the time of an `inprocess` run goes."""

import time
from collections.abc import Callable

import kappagrid
from kappagrid.agents.inverter.kernel import answer
from kappagrid.jit import kernel
from kappagrid.runtime.coupled import run_coupled
from kappagrid.runtime.inprocess import Simulation

from . import circuits

PARTS = ("Controllers", "Plant, meters and rows", "Python: ticks and files", "All")


def _least(function: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def nanoseconds(inverters: int) -> list[float]:
    """For each inverter and step, in the order of PARTS. The plant and Python are differences."""
    scenario = kappagrid.load(circuits.one_bus(inverters, 30 / inverters))
    steps = scenario.steps(scenario.duration)
    simulation = Simulation(scenario)
    plant, agents, wire = simulation.plant, simulation.group.agents, simulation.wire
    whole = min(
        kappagrid.run(scenario, coupling="inprocess").summary["speed"]["stepping_seconds"]
        for _ in range(5)
    )
    kernels = _least(
        lambda: run_coupled(plant.circuit, agents, wire, plant.step, plant.step + steps)
    )
    # On a frozen sample the controllers would run into their limits, so those are moved away.
    agents["current_limit"] = agents["steady_limit"] = 1e100
    alone = kernel(answer.py_func)  # type: ignore[attr-defined]
    controllers = _least(lambda: alone(agents, wire, 1, steps + 1))
    return [
        1e9 * seconds / steps / inverters
        for seconds in (controllers, kernels - controllers, whole - kernels, whole)
    ]
