"""Running the devices' machine code, and the gauges of what they read."""

import math

from kappagrid.compiler import cycle
from kappagrid.compiler.batches import run_stage
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Floats, address, call, inline, kernel
from kappagrid.compiler.vectors import scale

from . import converters, flows
from .converters import ARRAY
from .state import Circuit, Gauge

STEP, REHEARSE, POINT, REPORT = range(4)
"""The stages. `REHEARSE` is `STEP` for only those devices that drive the circuit."""


@inline
def _run(circuit: Circuit, stage: int) -> None:
    clock, table = circuit.clock[0], address(circuit.addresses, 0)
    if run_stage(circuit.devices, circuit.memory, stage, table, clock.step):
        clock.alarm = not clock.rehearses


@inline
def step(circuit: Circuit) -> None:
    if circuit.code[0].gauge_step:
        call(circuit.code[0].gauge_step, (circuit,))
    _run(circuit, REHEARSE if circuit.clock[0].rehearses else STEP)


@inline
def add_to_point(circuit: Circuit) -> None:
    """After the meters and the flows have taken theirs."""
    clock = circuit.clock[0]
    if circuit.code[0].gauge_point:
        call(circuit.code[0].gauge_point, (circuit,))
    if cycle.is_complete(clock.sampler, clock.step) and not clock.rehearses:
        _run(circuit, POINT)


@inline
def report(circuit: Circuit, row: Floats) -> None:
    circuit.addresses[0, ARRAY.row] = address(row, 0)
    _run(circuit, REPORT)


@inline
def _instant(circuit: Circuit, gauge: Gauge) -> tuple[float, float, float]:
    if gauge.flow >= 0:
        return flows.instant(circuit, gauge.flow)[2]
    v, node = circuit.voltages, 3 * gauge.bus
    neutral = v[circuit.meters[gauge.bus].neutral]
    return v[node] - neutral, v[node + 1] - neutral, v[node + 2] - neutral


@kernel
def gauge_step(circuit: Circuit) -> None:
    for k in range(len(circuit.step_gauges)):
        gauge = circuit.gauges[circuit.step_gauges[k]]
        if 0 <= gauge.flow < len(circuit.bridges):
            converters.store(circuit)
        gauge.at_step[0], gauge.at_step[1], gauge.at_step[2] = _instant(circuit, gauge)


@kernel
def gauge_point(circuit: Circuit) -> None:
    """Each phasor slides on by the difference between a point and that of a cycle ago."""
    clock = circuit.clock[0]
    weight, number = cycle.weight(clock.sampler, clock.step), clock.sampler.count
    angle = math.tau / POINTS * (number % POINTS)
    back = scale(math.sqrt(2.0) / POINTS, complex(math.cos(angle), -math.sin(angle)))
    for n in range(len(circuit.gauges)):
        gauge = circuit.gauges[n]
        values, old = _instant(circuit, gauge), gauge.points[number % POINTS]
        for p in range(3):
            gauge.pending[p] += weight * values[p]
        if cycle.is_complete(clock.sampler, clock.step):
            for p in range(3):
                gauge.phasors[p] += scale(gauge.pending[p] - old[p], back)
                gauge.at_point[p] = old[p] = gauge.pending[p]
                gauge.pending[p] = 0.0
            if gauge.flow >= 0:
                flows.read_mean(circuit, number, gauge.flow)
