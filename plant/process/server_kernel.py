"""The kernel that steps the circuit in turn with agents in other processes."""

from kappagrid.broker.fastlink.buffers import SampleBuffers
from kappagrid.broker.fastlink.endpoint import Endpoint, post, wait_for_peers
from kappagrid.compiler.jit import kernel

from ..kernel import converters
from ..kernel.state import Circuit
from ..kernel.step_loop import advance


@kernel
def serve(circuit: Circuit, buffers: SampleBuffers, endpoint: Endpoint, until: int) -> bool:
    """Step to `until`, unless an agent is slow. Returns whether every sample has its answer."""
    clock, is_answered = circuit.clock[0], False
    converters.enter(circuit, buffers)
    while True:
        written = clock.sample + 1
        post(endpoint, written, False)
        if not wait_for_peers(endpoint, written, written):
            break
        if clock.step >= until:
            is_answered = True
            break
        advance(circuit, buffers, written, until)
        if clock.step >= until or clock.attention:
            post(endpoint, clock.sample + 1, True)
            break
    converters.store(circuit)
    return bool(is_answered)
