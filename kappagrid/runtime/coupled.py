"""The plant's and the agents' kernels in one loop, for the `inprocess` coupling."""

from kappagrid.agents.inverter.compiled import Compiled
from kappagrid.agents.inverter.kernel import answer
from kappagrid.broker.link.wire import Wire
from kappagrid.jit import kernel
from kappagrid.plant.kernel.state import Circuit
from kappagrid.plant.kernel.stepping import advance


@kernel
def run_coupled(circuit: Circuit, compiled: Compiled, wire: Wire, answered: int, until: int) -> int:
    """Bring the plant to step `until`, and answer the samples before it. Returns how many."""
    clock = circuit.clock[0]
    before = -(-until // clock.substeps)
    while True:
        ready = min(clock.sample + 1, before)
        answer(compiled, wire, answered, ready)
        answered = max(answered, ready)
        if clock.step >= until or clock.attention:
            return answered
        advance(circuit, wire, answered, until)
