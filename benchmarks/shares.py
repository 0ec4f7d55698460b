"""Where the time of an `inprocess` run goes, and how far that is from the processor's limit."""

import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

import kappagrid
from kappagrid.agents.inverter.compiled import STEP_RUNNING
from kappagrid.agents.inverter.sampling import code_of
from kappagrid.batches import run_stage
from kappagrid.jit import Array, call_lanes
from kappagrid.plant.kernel.converters import STAGE
from kappagrid.runtime import inprocess
from kappagrid.runtime.coupled import run_coupled
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.tracing.code import Function
from kappagrid.tracing.machine_code import address, aligned, lanes_for
from kappagrid.tracing.schedule import Detour, schedule

PARTS = ("Control law", "Converter", "Network, meters and rows", "Python and files", "All")
_ROUNDS, _INVERTER_STEPS = 30, 50_000
_CHAINS, _OPERATIONS = 12, 400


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


@numba.njit
def _repeat(batches: Array, memory: Array, stages: Array, table: int, times: int) -> None:
    for _ in range(times):
        for stage in stages:
            run_stage(batches, memory, stage, table, 1)


def _nanoseconds_of(batches: Array, memory: Array, stages: list[int], addresses: Array) -> float:
    """For one inverter, in short bursts from the same state, on inputs that do not change."""
    inverters, state, found = batches["count"].sum(), memory.copy(), []
    times = min(_INVERTER_STEPS // inverters, 200)
    for _ in range(_ROUNDS):
        memory[:] = state
        seconds = []
        for count in (0, times):
            watch = Stopwatch(_repeat)
            watch(batches, memory, np.array(stages), addresses.ctypes.data, count)
            seconds.append(watch.seconds)
        found.append(seconds)
    empty, full = np.min(found, axis=0)
    return float(1e9 * (full - empty) / times / inverters)


def lanes_nanoseconds(scenario: Scenario) -> tuple[float, float]:
    """Of one inverter's law and of its converter, in a step."""
    simulation = inprocess.Simulation(scenario)
    circuit, laws = simulation.plant.circuit, simulation.group.controllers.compiled
    run_coupled(circuit, laws, simulation.wire, 0, 10)
    stages = [STAGE.take, STAGE.prepare, STAGE.finish, STAGE.sample]
    return (
        _nanoseconds_of(laws.batches, laws.memory, [STEP_RUNNING], laws.addresses),
        _nanoseconds_of(circuit.converters, circuit.lanes, stages, circuit.addresses),
    )


def nanoseconds(scenario: Scenario) -> list[float]:
    """For each inverter and step, in the order of PARTS. The network's share is a difference."""
    whole, kernels = min(_whole_and_kernels(scenario) for _ in range(5))
    each = 1e9 / scenario.steps(scenario.duration) / len(scenario.inverters)
    law, converter = lanes_nanoseconds(scenario)
    return [
        law,
        converter,
        each * kernels - law - converter,
        each * (whole - kernels),
        each * whole,
    ]


@numba.njit
def _call_often(function: int, memory: int, lanes: int, times: int) -> None:
    for _ in range(times):
        call_lanes(function, memory, lanes, 0, 0.0)


def peak_operations() -> float:
    """In a nanosecond, on all lanes: products and sums that neither wait nor touch memory."""
    nodes: list[Any] = [("slot", slot) for slot in range(_CHAINS + 2)]
    for n in range(_OPERATIONS):
        earlier = len(nodes) - _CHAINS if n >= _CHAINS else n
        nodes.append(("add" if n % 2 else "mul", earlier, _CHAINS + n % 2))
    writes = tuple((slot, len(nodes) - 1 - slot) for slot in range(_CHAINS))
    lanes, times = lanes_for(100), 10_000
    function = address(Function(tuple(enumerate(nodes)), writes), lanes, _CHAINS + 2)
    memory, watches = aligned(np.zeros(lanes * (_CHAINS + 2))), []
    for _ in range(_ROUNDS):
        watches.append(watch := Stopwatch(_call_often))
        watch(function, memory.ctypes.data, lanes, times)
    return lanes * _OPERATIONS * times / min(watch.seconds for watch in watches) / 1e9


def law_operations(scenario: Scenario) -> int:
    """Those of the first inverter's sample while no limit acts."""
    steps = schedule(code_of(scenario.inverters[0]).functions["step"])
    return sum(not isinstance(step, Detour) for step in steps)
