"""Grids and machines: a rotor, its governor, and its windings with their voltage regulator."""

import math

from kappagrid.jit import Floats, Records, inline, routine
from kappagrid.vectors import HALF_ROOT_3, abs2, clamp, phases, ramp_value, scale, small_turn, unit

from .elements import branch_vector, bus_vector
from .state import BranchState, Clock, Excitation, Harmonic, SourceState

SLIP_FILTER = 100.0
"""The corner, in rad/s, of the derivative that gives a machine's slip against its bus."""
MEASURING_FILTER = 50.0
"""The corner, in rad/s, of the regulator's low-pass on voltage and reactive power."""
MOST_SLIP = 0.5
"""A machine trips when its speed is this share away from nominal."""
LIMITER_GAIN = 0.1
"""The error that the regulator integrates for each per unit of reactive power beyond a limit."""


@inline
def _air_gap_power(source: SourceState, branches: Records[BranchState], clock: Clock) -> float:
    if source.regulated:
        flux = source.rotor * source.excitation.subtransient
        torque: float = (flux * branch_vector(branches, source.branch).conjugate()).real
        return 1.5 * torque * (1.0 + source.speed / clock.omega_0) / source.per_unit
    power = 0.0
    for p in range(3):
        power += branches[source.branch + p].emf * branches[source.branch + p].i
    return power


@inline
def _swing(
    source: SourceState,
    branches: Records[BranchState],
    v: Floats,
    clock: Clock,
    reference: float,
    dt: float,
) -> None:
    load_angle = (source.rotor * bus_vector(v, source.node).conjugate()).imag * source.per_unit
    slip = SLIP_FILTER * (load_angle - source.angle_lag)
    source.angle_lag += dt * slip
    braking = _air_gap_power(source, branches, clock)
    asked = min(source.p_set + source.governor_gain * (reference - source.speed), source.p_max)
    # Off its bus a machine has no lower limit, which stands in for the friction that slows it.
    if branches[source.branch].closed:
        braking += source.damper * slip
        asked = max(asked, source.p_min)
    source.speed += dt * source.acceleration * (source.p_mechanical - braking)
    source.p_mechanical += dt * source.governor_rate * (asked - source.p_mechanical)


@inline
def _field_voltage(x: Excitation, v_t: complex, i: complex, step: int, dt: float) -> float:
    """Only the integrator feels the reactive limits, so the field is still forced in a fault."""
    x.v_measured += dt * MEASURING_FILTER * (math.sqrt(abs2(v_t)) - x.v_measured)
    x.q_measured += dt * MEASURING_FILTER * ((v_t * i.conjugate()).imag - x.q_measured)
    error = ramp_value(x.reference, step) - x.v_measured - x.droop * x.q_measured
    asked = x.integral + x.gain * error
    field = clamp(asked, 0.0, x.max_field)
    error = clamp(
        error, LIMITER_GAIN * (x.q_min - x.q_measured), LIMITER_GAIN * (x.q_max - x.q_measured)
    )
    if error * (asked - field) <= 0.0:
        x.integral += dt * x.integral_gain * error
    return field


@routine
def _excite(
    source: SourceState, branches: Records[BranchState], v: Floats, clock: Clock, dt: float
) -> complex:
    """Move the rotor's fluxes on. Returns the voltage that they induce, in the rotor's frame."""
    x, back = source.excitation, source.rotor.conjugate()
    speed = 1.0 + source.speed / clock.omega_0
    i = scale(x.per_ampere, branch_vector(branches, source.branch) * back)
    v_t = scale(speed, x.subtransient)
    if branches[source.branch].closed:
        v_t = scale(source.per_unit, bus_vector(v, source.node) * back)
    field = _field_voltage(x, v_t, i, clock.step, dt)
    i_d, i_q = -i.imag, i.real
    # The field and the d axis's damper share their flux, so each feels the other's current.
    damper = x.transient - x.subtransient.real - x.transient_drop * i_d
    rise = x.transient_rate * (field - x.transient - x.d_drop * i_d - x.damper_share * damper)
    change = complex(
        x.d_rate * damper + x.field_share * rise,
        x.q_rate * (-x.subtransient.imag - x.q_drop * i_q),
    )
    x.transient += dt * rise
    x.subtransient += scale(dt, change)
    # Without the flux's own change, the stator would have a negative resistance for DC.
    induced: complex = scale(speed, x.subtransient) - 1j * change / clock.omega_0
    return induced


@inline
def turn_source(
    source: SourceState, branches: Records[BranchState], v: Floats, clock: Clock, trap: float
) -> None:
    """Move a source's rotor to the end of the step, and set its three voltages there."""
    dt = 0.5 * (1.0 + trap) * clock.h
    after = clock.step + 1
    reference = 0.5 * (
        ramp_value(source.reference, clock.step) + ramp_value(source.reference, after)
    )
    if source.machine:
        _swing(source, branches, v, clock, reference, dt)
        if abs(source.speed) >= MOST_SLIP * clock.omega_0:
            source.speed = math.copysign(MOST_SLIP * clock.omega_0, source.speed)
            clock.runaway = clock.runaway or branches[source.branch].closed
    else:
        source.speed = reference
    induced = _excite(source, branches, v, clock, dt) if source.regulated else 1.0 + 0.0j
    turn = clock.turn if trap else clock.half_turn
    if source.speed != 0.0:
        turn *= small_turn(source.speed * dt)
    source.rotor = unit(source.rotor * turn)
    a, b, c = phases(source.rotor * induced if source.regulated else source.rotor)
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
