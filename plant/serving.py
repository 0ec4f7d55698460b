"""The kernel that steps the circuit in turn with agents in other processes."""

from kappagrid.broker.link.exchange import End, hear, post
from kappagrid.broker.link.wire import Wire
from kappagrid.jit import kernel

from .kernel import converters
from .kernel.state import Circuit
from .kernel.stepping import advance


@kernel
def serve(circuit: Circuit, wire: Wire, end: End, until: int) -> bool:
    """Step to `until`, unless an agent is slow. Returns whether every sample has its answer."""
    clock, is_answered = circuit.clock[0], False
    converters.enter(circuit, wire)
    while True:
        written = clock.sample + 1
        post(end, written, False)
        if not hear(end, written, written):
            break
        if clock.step >= until:
            is_answered = True
            break
        advance(circuit, wire, written, until)
        if clock.step >= until or clock.attention:
            post(end, clock.sample + 1, True)
            break
    converters.store(circuit)
    return bool(is_answered)
