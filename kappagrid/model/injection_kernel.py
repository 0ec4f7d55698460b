"""The coupled kernels, with the grid's voltage given anew for each step."""

from kappagrid.agents.inverter.primary.code_pointers import Compiled, get
from kappagrid.agents.inverter.primary.slots import SLOT
from kappagrid.broker.fastlink.buffers import SampleBuffers
from kappagrid.compiler.jit import KernelRecord, Records, kernel
from kappagrid.compiler.vectors import scale
from kappagrid.plant.kernel.elements import bus_vector
from kappagrid.plant.kernel.state import Circuit

from .coupled_kernel import run_coupled

FREE, LIMITING, SATURATED, BLOCKED = range(4)
"""What the inverter did, from the best to the worst."""


class DrivenStep(KernelRecord):
    """Vectors at the end of one step, in a frame that turns with the grid."""

    emf: complex  # given
    v: complex  # of the bus
    i: complex  # from the bus into the inverter


@kernel
def run_driven(
    circuit: Circuit,
    compiled: Compiled,
    buffers: SampleBuffers,
    frame: complex,
    turn: complex,
    steps: Records[DrivenStep],
) -> int:
    """Take `steps` with one grid and one inverter, and return the worst that the inverter did.

    `frame` is exp(jθ) before the first step, and `turn` is how far the grid turns in each.
    """
    clock, source, bridge = circuit.clock[0], circuit.sources[0], circuit.bridges[0]
    place, memory = compiled.places[0], compiled.memory
    answered, worst = -(-clock.step // clock.substeps), FREE
    for n in range(len(steps)):
        step = steps[n]
        size = abs(step.emf)
        source.v_a.target = source.v_b.target = source.v_c.target = size
        source.rotor = frame * scale(1.0 / size, step.emf)
        answered = run_coupled(circuit, compiled, buffers, answered, clock.step + 1)
        if clock.attention:
            return BLOCKED
        frame *= turn
        step.v = bus_vector(circuit.voltages, bridge.node) * frame.conjugate()
        step.i = -bridge.i_g * frame.conjugate()
        if get(place, memory, SLOT.saturated):
            worst = SATURATED
        elif get(place, memory, SLOT.limiting) or bridge.applied != bridge.e:
            worst = max(worst, LIMITING)
    return worst
