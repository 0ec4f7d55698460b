"""The three voltages of a grid or a generator, which turn with its rotor."""

from kappagrid.compiler.jit import Records, inline
from kappagrid.compiler.vectors import HALF_ROOT_3, phases, ramp_value, small_turn, unit

from .state import BranchState, Clock, Harmonic, SourceState


@inline
def turn_source(source: SourceState, branches: Records[BranchState], clock: Clock) -> None:
    """Move a source's rotor to the end of the step, and set its three voltages there."""
    after, turn = clock.step + 1, clock.span_turn
    if not source.machine:
        reference = source.reference
        source.speed = 0.5 * (ramp_value(reference, clock.step) + ramp_value(reference, after))
    if source.speed != 0.0:
        turn *= small_turn(source.speed * clock.span)
    source.rotor = unit(source.rotor * turn)
    a, b, c = phases(source.rotor * source.induced if source.regulated else source.rotor)
    branches[source.branch].emf = ramp_value(source.v_a, after) * a
    branches[source.branch + 1].emf = ramp_value(source.v_b, after) * b
    branches[source.branch + 2].emf = ramp_value(source.v_c, after) * c


@inline
def add_harmonic(harmonic: Harmonic, source: SourceState, branches: Records[BranchState]) -> None:
    """Each phase's own angle times the order, so the 5th turns backwards and the 3rd is common."""
    fundamental = source.rotor
    for p in range(3):
        wave, square, order = 1.0 + 0.0j, fundamental, harmonic.order
        while order:
            if order & 1:
                wave *= square
            square *= square
            order >>= 1
        branches[source.branch + p].emf += harmonic.amplitude * wave.real
        fundamental *= complex(-0.5, -HALF_ROOT_3)
