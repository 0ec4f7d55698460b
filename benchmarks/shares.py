"""Where the time of an `inprocess` run goes, and how far that is from the processor's limit."""

import shutil
import signal
import subprocess
import tempfile
import threading
import time
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

import kappagrid
from kappagrid.agents.inverter.primary.sampling import code_of
from kappagrid.jit import address_of, call_lanes
from kappagrid.runtime import kernels
from kappagrid.runtime.simulation import Simulation
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.tracing.code import Function
from kappagrid.tracing.machine_code import address, aligned, lanes_for
from kappagrid.tracing.schedule import Detour, schedule

PARTS = ("Control law", "Converter", "Network, meters and rows", "Python and files", "All")
_LAW, _CONVERTER, _NETWORK, _PYTHON = range(4)
NO_PERF = (
    None if shutil.which("perf") else "Where the time goes is left out; it needs Linux's perf."
)
_ROUNDS, _CHAINS, _OPERATIONS = 30, 12, 400
_ATTACHING = 0.5


@contextmanager
def _sampled(places: list[tuple[int, str]]) -> Iterator[None]:
    """Fills `places` with the address and the library at which each sample finds this thread."""
    with tempfile.TemporaryDirectory() as folder:
        data, thread = Path(folder, "samples"), str(threading.get_native_id())
        with subprocess.Popen(
            ["perf", "record", "-q", "-F", "2000", "-o", data, "-t", thread]
        ) as perf:
            time.sleep(_ATTACHING)
            try:
                yield
            finally:
                perf.send_signal(signal.SIGINT)
        script = subprocess.check_output(["perf", "script", "-i", data, "-F", "ip,dso"], text=True)
    places += [(int(line.split()[0], 16), line.split()[-1]) for line in script.splitlines()]


def _entries(simulation: Simulation) -> dict[int, int]:
    """Where each piece of machine code begins, and the part that it belongs to."""
    circuit, laws = simulation.plant.circuit, simulation.group.controllers.compiled
    return (
        dict.fromkeys(map(address_of, kernels.OF_THE_PLANT), _NETWORK)
        | dict.fromkeys(circuit.code["solve"].tolist(), _NETWORK)
        | dict.fromkeys(circuit.converters["functions"].ravel().tolist(), _CONVERTER)
        | dict.fromkeys(map(address_of, kernels.OF_THE_AGENTS), _LAW)
        | dict.fromkeys(laws.batches["functions"].ravel().tolist(), _LAW)
    )


def nanoseconds(scenario: Scenario) -> list[float]:
    """The time for one inverter and one step, in the order of PARTS.

    A sampled run gives the shares, and the best of three plain runs gives the whole.
    """
    places, entries, on_threads = list[tuple[int, str]](), dict[int, int](), Simulation.on_threads

    @contextmanager
    def while_stepping(simulation: Simulation, most: int | None) -> Iterator[None]:
        entries.update(_entries(simulation))
        with on_threads(simulation, most), _sampled(places):
            yield

    run = partial(kappagrid.run, scenario, coupling="inprocess")
    seconds = min(run().summary["speed"]["stepping_seconds"] for _ in range(3))
    with patch.object(Simulation, "on_threads", while_stepping):
        run()
    starts, samples = sorted(entries), np.zeros(4)
    for at, library in places:
        if "/perf-" in library or "anon" in library:
            samples[entries[starts[np.searchsorted(starts, at, "right") - 1]]] += 1
        else:
            samples[_NETWORK if "libm." in library else _PYTHON] += 1
    whole = 1e9 * seconds / scenario.steps(scenario.duration) / len(scenario.inverters)
    return [*(whole * samples / samples.sum()).tolist(), whole]


@numba.njit
def _call_often(function: int, memory: int, lanes: int, times: int) -> None:
    for _ in range(times):
        call_lanes(function, memory, lanes, 0, 0.0)


def peak_operations() -> float:
    """The most products and sums that one core does in a nanosecond, counting all lanes."""
    nodes: list[Any] = [("slot", slot) for slot in range(_CHAINS + 2)]
    for n in range(_OPERATIONS):
        earlier = len(nodes) - _CHAINS if n >= _CHAINS else n
        nodes.append(("add" if n % 2 else "mul", earlier, _CHAINS + n % 2))
    writes = tuple((slot, len(nodes) - 1 - slot) for slot in range(_CHAINS))
    lanes, times = lanes_for(100), 10_000
    function = address(Function(tuple(enumerate(nodes)), writes), lanes, _CHAINS + 2)
    memory = aligned(np.zeros(lanes * (_CHAINS + 2)))
    burst = partial(_call_often, function, memory.ctypes.data, lanes, times)
    return lanes * _OPERATIONS * times / min(timeit.repeat(burst, number=1, repeat=_ROUNDS)) / 1e9


def law_operations(scenario: Scenario) -> int:
    """The number of operations in the first inverter's sample while no limit acts."""
    steps = schedule(code_of(scenario.inverters[0]).functions["step"])
    return sum(not isinstance(step, Detour) for step in steps)
