"""The plant's and the agents' kernels in one loop, for the `inprocess` coupling."""

from kappagrid.agents.inverter.primary import kernel as agents
from kappagrid.agents.inverter.primary.code_pointers import Compiled
from kappagrid.broker.fastlink.buffers import SampleBuffers
from kappagrid.compiler.jit import kernel
from kappagrid.plant.kernel import converters
from kappagrid.plant.kernel.state import Circuit
from kappagrid.plant.kernel.step_loop import advance


@kernel
def run_coupled(
    circuit: Circuit, compiled: Compiled, buffers: SampleBuffers, answered: int, until: int
) -> int:
    """Bring the plant to step `until`, and answer the samples before it. Returns how many."""
    clock = circuit.clock[0]
    before = -(-until // clock.substeps)
    converters.enter(circuit, buffers)
    agents.enter(compiled, buffers, clock.sample + 1, before, True)
    while True:
        ready = min(clock.sample + 1, before)
        agents.answer(compiled, buffers, answered, ready)
        answered = max(answered, ready)
        if clock.step >= until or clock.attention:
            converters.store(circuit)
            return answered
        advance(circuit, buffers, answered, until)
