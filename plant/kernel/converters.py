"""How the plant's kernels run the converters' machine code, which `converter/stages.py` describes.

While a kernel runs, the converters' states are in their lanes. `Circuit.bridges` has them again
after `store`. Every kernel that Python calls begins with `enter`, and ends with `store`.
"""

from collections import namedtuple
from typing import Any

from kappagrid.broker.fastlink.buffers import SLOTS, UNLIMITED, SampleBuffers
from kappagrid.compiler.batches import run_stage
from kappagrid.compiler.jit import address, call, inline, routine

from .state import Circuit


def _numbered(names: str) -> Any:
    return namedtuple("Numbers", names)(*range(len(names.split())))


STAGE = _numbered("load store take modulate prepare finish sample forget_peak")
ARRAY = _numbered(
    "bridges clock shared_bridges voltages injected eliminations pivots samples replies "
    "dc_voltages branches meters flows gauges sources demands row"
)
"""The columns of `Circuit.addresses`. Only devices use those from `branches` on, in slot 0."""


@inline
def run(circuit: Circuit, stage: int, now: int, sample: int) -> bool:
    """`sample` chooses the slot of the sample buffers."""
    table = address(circuit.addresses, (sample & (SLOTS - 1)) * len(ARRAY))
    return run_stage(circuit.converters, circuit.lanes, stage, table, now)


@routine
def enter(circuit: Circuit, buffers: SampleBuffers) -> None:
    for slot in range(SLOTS):
        table = circuit.addresses[slot]
        table[ARRAY.bridges] = table[ARRAY.shared_bridges] = address(circuit.bridges, 0)
        table[ARRAY.clock] = address(circuit.clock, 0)
        table[ARRAY.voltages] = address(circuit.voltages, 0)
        table[ARRAY.injected] = address(circuit.injected, 0)
        table[ARRAY.eliminations] = address(circuit.eliminations, 0)
        table[ARRAY.pivots] = address(circuit.pivots, 0)
        table[ARRAY.samples] = address(buffers.samples, slot)
        table[ARRAY.replies] = address(buffers.replies, slot)
        table[ARRAY.dc_voltages] = address(buffers.dc_voltages, slot)
    clock, table = circuit.clock[0], circuit.addresses[0]
    table[ARRAY.branches] = address(circuit.branches, 0)
    table[ARRAY.meters], table[ARRAY.flows] = address(circuit.meters, 0), address(circuit.flows, 0)
    table[ARRAY.gauges] = address(circuit.gauges, 0)
    table[ARRAY.sources] = address(circuit.sources, 0)
    table[ARRAY.demands] = address(circuit.demands, 0)
    clock.trap, clock.whole_samples = 0.0 if clock.damped_steps else 1.0, SLOTS
    clock.span = 0.5 * (1.0 + clock.trap) * clock.h
    clock.span_turn = clock.turn if clock.trap else clock.half_turn
    run(circuit, STAGE.load, 0, 0)


@inline
def store(circuit: Circuit) -> None:
    run(circuit, STAGE.store, 0, 0)


@routine
def _complete_samples(circuit: Circuit, buffers: SampleBuffers, slot: int) -> None:
    for n in range(len(circuit.bridges)):
        bridge, sample = circuit.bridges[n], buffers.samples[n, slot]
        if not bridge.has_dc:
            sample.p_max, sample.p_min, sample.connected = UNLIMITED, -UNLIMITED, bridge.connected
            buffers.dc_voltages[n, slot] = 2.0 * bridge.half_dc * bridge.reach


@inline
def hand_out_samples(circuit: Circuit, buffers: SampleBuffers) -> None:
    clock = circuit.clock[0]
    run(circuit, STAGE.sample, clock.step, clock.sample)
    if clock.whole_samples:
        clock.whole_samples -= 1
        _complete_samples(circuit, buffers, clock.sample & (SLOTS - 1))
    if circuit.code[0].add_errors:
        call(circuit.code[0].add_errors, (circuit, buffers))
