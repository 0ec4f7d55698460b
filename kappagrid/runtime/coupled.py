"""The plant's and the agents' kernels in one loop, for the `inprocess` coupling."""

from kappagrid.agents.inverter import kernel as agents
from kappagrid.agents.inverter.compiled import Compiled
from kappagrid.broker.link.wire import Wire
from kappagrid.jit import kernel
from kappagrid.plant.kernel import converters
from kappagrid.plant.kernel.state import Circuit
from kappagrid.plant.kernel.stepping import advance


@kernel
def run_coupled(circuit: Circuit, compiled: Compiled, wire: Wire, answered: int, until: int) -> int:
    """Bring the plant to step `until`, and answer the samples before it. Returns how many."""
    clock = circuit.clock[0]
    before = -(-until // clock.substeps)
    converters.enter(circuit, wire)
    agents.enter(compiled, wire, clock.sample + 1, before, True)
    while True:
        ready = min(clock.sample + 1, before)
        agents.answer(compiled, wire, answered, ready)
        answered = max(answered, ready)
        if clock.step >= until or clock.attention:
            converters.store(circuit)
            return answered
        advance(circuit, wire, answered, until)
