"""Companion models: each element as a conductance beside a current that holds its past.

`trap` is 1 for a trapezoidal step of h, and 0 for a backward-Euler step of h/2. Both have the same
conductances, so they share one factorisation.
"""

from kappagrid.jit import Array, Record, inline
from kappagrid.vectors import (
    HALF_ROOT_3,
    clamp,
    norm,
    phases,
    ramp_value,
    scale,
    small_turn,
    space_vector,
    unit,
)

LOWEST_LEVEL = 0.7**2
"""Below 0.7 pu a constant-power load becomes a constant impedance."""
SLIP_FILTER = 100.0
"""The corner, in rad/s, of the derivative that gives a machine's slip against its bus."""


@inline
def bus_vector(v: Array, node: int) -> complex:
    return space_vector(v[node], v[node + 1], v[node + 2])


@inline
def across(branch: Record, v: Array) -> float:
    u: float = branch.k_a * v[branch.a] + branch.k_b * v[branch.b] + branch.k_c * v[branch.c]
    return u


@inline
def draw(branch: Record, current: float, injected: Array) -> None:
    injected[branch.a] -= branch.k_a * current
    injected[branch.b] -= branch.k_b * current
    if branch.k_c != 0.0:
        injected[branch.c] -= branch.k_c * current


@inline
def prepare_branch(branch: Record, injected: Array, trap: float) -> None:
    past = branch.z_l * branch.i - branch.v_c + trap * (branch.v_l - branch.z_c * branch.i)
    branch.history = branch.g * (branch.emf + past)
    draw(branch, branch.history, injected)


@inline
def finish_branch(branch: Record, v: Array, trap: float) -> None:
    i = branch.g * across(branch, v) + branch.history
    branch.v_l = branch.z_l * (i - branch.i) - trap * branch.v_l
    branch.v_c += branch.z_c * (i + trap * branch.i)
    branch.i = i


@inline
def _through_line(bridge: Record, u: complex) -> complex:
    return complex(
        bridge.g_aa * u.real + bridge.g_ab * u.imag, bridge.g_ab * u.real + bridge.g_bb * u.imag
    )


@inline
def prepare_bridge(bridge: Record, injected: Array, trap: float) -> None:
    """Fold bridge, filter and line into a Norton source, so that they add no node.

    The bridge voltage is held, so it is the same at both ends of the step.
    """
    e, i_l, v_c, i_g = bridge.e, bridge.i_l, bridge.v_c, bridge.i_g
    if bridge.running:
        v_filter = e - scale(bridge.r_filter, i_l) - v_c
        history = scale(bridge.g_filter, e + scale(bridge.z_filter, i_l) + scale(trap, v_filter))
    else:
        history = scale(bridge.decay, i_l)
    v_thevenin = scale(bridge.z_thevenin, history + scale(bridge.y_c, v_c) + scale(trap, i_l - i_g))
    drive = v_thevenin + scale(bridge.z_line, i_g) + scale(trap, bridge.v_line)
    bridge.history, bridge.v_thevenin, bridge.drive = history, v_thevenin, drive
    a, b, c = phases(_through_line(bridge, drive))
    injected[bridge.node] += a
    injected[bridge.node + 1] += b
    injected[bridge.node + 2] += c


@inline
def finish_bridge(bridge: Record, v: Array, trap: float, dt: float) -> None:
    i_g = _through_line(bridge, bridge.drive - bus_vector(v, bridge.node))
    v_c = bridge.v_thevenin - scale(bridge.z_thevenin, i_g)
    i_l = bridge.history - scale(bridge.g_filter, v_c)
    if bridge.has_dc and bridge.capacity > 0.0 and bridge.running:
        power = 0.75 * (bridge.e * (i_l + bridge.i_l).conjugate()).real
        bridge.soc -= power * dt / bridge.capacity
    bridge.v_line = scale(bridge.z_line, i_g - bridge.i_g) - scale(trap, bridge.v_line)
    bridge.i_l, bridge.v_c, bridge.i_g = i_l, v_c, i_g
    bridge.peak_squared = max(bridge.peak_squared, norm(i_l))


@inline
def source_power(source: Record, branches: Array) -> float:
    """The electrical power behind the source's impedance."""
    power = 0.0
    for p in range(3):
        power += branches[source.branch + p].emf * branches[source.branch + p].i
    return power


@inline
def _swing(source: Record, branches: Array, v: Array, reference: float, dt: float) -> None:
    load_angle = (source.rotor * bus_vector(v, source.node).conjugate()).imag * source.per_unit
    slip = SLIP_FILTER * (load_angle - source.angle_lag)
    source.angle_lag += dt * slip
    braking = source_power(source, branches)
    if branches[source.branch].closed:
        braking += source.damper * slip
    asked = source.p_set + source.governor_gain * (reference - source.speed)
    source.speed += dt * source.acceleration * (source.p_mechanical - braking)
    source.p_mechanical += dt * source.governor_rate * (asked - source.p_mechanical)


@inline
def turn_source(source: Record, branches: Array, v: Array, clock: Record, trap: float) -> None:
    """Move a source's rotor to the end of the step, and set its three voltages there."""
    dt = 0.5 * (1.0 + trap) * clock.h
    after = clock.step + 1
    reference = 0.5 * (
        ramp_value(source.reference, clock.step) + ramp_value(source.reference, after)
    )
    if source.machine:
        _swing(source, branches, v, reference, dt)
        source.speed = clamp(source.speed, -0.5 * clock.omega_0, 0.5 * clock.omega_0)
    else:
        source.speed = reference
    turn = (clock.turn if trap else clock.half_turn) * small_turn(source.speed * dt)
    source.rotor = unit(source.rotor * turn)
    a, b, c = phases(source.rotor)
    branches[source.branch].emf = ramp_value(source.v_a, after) * a
    branches[source.branch + 1].emf = ramp_value(source.v_b, after) * b
    branches[source.branch + 2].emf = ramp_value(source.v_c, after) * c


@inline
def add_harmonic(harmonic: Record, source: Record, branches: Array) -> None:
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


@inline
def predict_demand(demand: Record, branches: Array, v: Array, clock: Record, trap: float) -> None:
    """Make a load vary with no new factorisation.

    The matrix holds `weight` times the nominal load, which is at least the multiplier. The excess
    is given back from the voltage that a steady rotation predicts. What remains is passive, so it
    cannot upset the solver, and it is zero for a balanced voltage at ω0.
    """
    first = demand.branch
    u = across(branches[first], v), across(branches[first + 1], v), across(branches[first + 2], v)
    multiplier = ramp_value(demand.profile, clock.step + 1)
    if demand.constant_power:
        level = norm(bus_vector(v, demand.node)) * demand.per_unit**2
        if demand.per_watt > 0.0:
            power = (
                u[0] * branches[first].i
                + u[1] * branches[first + 1].i
                + u[2] * branches[first + 2].i
            )
            level = power * demand.per_watt
        demand.level += 0.5 * (1.0 + trap) * demand.rate * (level - demand.level)
        multiplier /= max(demand.level, LOWEST_LEVEL)
    demand.multiplier = multiplier
    common = (u[0] + u[1] + u[2]) / 3.0
    ahead = phases(space_vector(u[0], u[1], u[2]) * (clock.turn if trap else clock.half_turn))
    for p in range(3):
        branch = branches[first + p]
        demand.correction[p] = (multiplier - branch.weight) * branch.g * (ahead[p] + common)


@inline
def prepare_demand(demand: Record, branches: Array, injected: Array) -> None:
    for p in range(3):
        branch = branches[demand.branch + p]
        draw(branch, (demand.multiplier - 1.0) * branch.history + demand.correction[p], injected)
