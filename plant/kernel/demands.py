"""Loads that follow a profile, or hold their power or their current."""

import math

from kappagrid.cycle import POINTS
from kappagrid.jit import Floats, Records, inline
from kappagrid.vectors import phases, ramp_value, scale, space_vector

from .elements import across, draw
from .state import BranchState, Clock, DemandState

LOWEST_LEVEL = 0.7**2
"""Below 0.7 pu a load that holds its power or current becomes a constant impedance."""
RESTART_LEVEL = 0.72**2
"""A load that has been below 0.7 pu starts anew from its nominal impedance at this voltage."""
_LEAST_STARVED = 0.02
"""In response times. A shorter dip, as at a switching, has not moved the load's level."""
_DEAD_LEVEL = 0.3**2
_RESTARTING = 1.0
"""Times ω0: how fast a load that draws current returns to its nominal impedance."""
_WINDOW = POINTS // 2


@inline
def _present_level(demand: DemandState, branches: Records[BranchState], v: Floats) -> complex:
    """What the nominal branches draw, and their voltage squared, as real and imaginary part."""
    power = square = 0.0
    for p in range(demand.count):
        branch = branches[demand.branch + p]
        u = across(branch, v)
        power += u * branch.i
        square += u * u * branch.closed
    square *= demand.per_square
    return complex(power * demand.per_watt if demand.per_watt > 0.0 else square, square)


@inline
def add_to_point(
    demand: DemandState, branches: Records[BranchState], v: Floats, weight: float
) -> None:
    demand.pending += scale(weight, _present_level(demand, branches, v))


@inline
def complete_point(demand: DemandState, number: int) -> None:
    demand.points[number % _WINDOW], demand.pending = demand.pending, 0.0j
    total = 0.0j
    for k in range(_WINDOW):
        total += demand.points[k]
    demand.mean, demand.resting = scale(1.0 / _WINDOW, total), max(demand.resting - 1, 0)


@inline
def _adapt(
    demand: DemandState, branches: Records[BranchState], v: Floats, clock: Clock, share: float
) -> None:
    """Let the level follow what the nominal branches draw.

    Under unbalance that ripples up to twice its mean, so the mean over half a cycle is taken.
    """
    present = _present_level(demand, branches, v)
    measured = demand.mean if clock.distorted or demand.count == 1 else present
    rate = share * demand.rate
    was_dead = demand.last_square < _DEAD_LEVEL and present.imag > RESTART_LEVEL
    demand.last_square = present.imag
    square = max(measured.imag, 0.5 * present.imag)
    if square > RESTART_LEVEL:
        if demand.starved > _LEAST_STARVED:
            demand.level, demand.resting = 1.0 if was_dead else demand.level, _WINDOW + 1
        demand.starved = 0.0
    if not (demand.count == 3 or branches[demand.branch].closed):
        demand.level, demand.starved = 1.0, 1.0
        return
    if demand.resting:
        # Cutting a current that flows within one step would raise a spike on the line's inductance.
        demand.level += _RESTARTING * share * clock.omega_0 * clock.h * (1.0 - demand.level)
        return
    if square < LOWEST_LEVEL:
        demand.starved += rate
    demand.level += rate * (measured.real - demand.level)


@inline
def predict_demand(
    demand: DemandState, branches: Records[BranchState], v: Floats, clock: Clock, trap: float
) -> None:
    """Make a load vary with no new factorisation.

    The matrix holds `weight` times the nominal load, which is at least the multiplier. The excess
    is given back from the voltage that a steady rotation predicts. What remains is passive, so it
    cannot upset the solver, and it is zero for a balanced voltage at ω0.
    """
    first, turn = demand.branch, clock.turn if trap else clock.half_turn
    multiplier, share = ramp_value(demand.profile, clock.step + 1), 0.5 * (1.0 + trap)
    if demand.exponent < 2:
        _adapt(demand, branches, v, clock, share)
        level = max(demand.level, LOWEST_LEVEL)
        multiplier /= math.sqrt(level) if demand.exponent else level
    demand.multiplier = multiplier
    if demand.count == 1:
        branch = branches[first]
        alone = _predict_alone(demand, across(branch, v), turn, share * clock.omega_0 * clock.h)
        demand.correction[0] = (multiplier - branch.weight) * branch.g * alone
        return
    u = across(branches[first], v), across(branches[first + 1], v), across(branches[first + 2], v)
    common = (u[0] + u[1] + u[2]) / 3.0
    ahead = phases(space_vector(u[0], u[1], u[2]) * turn)
    for p in range(3):
        branch = branches[first + p]
        demand.correction[p] = (multiplier - branch.weight) * branch.g * (ahead[p] + common)


@inline
def _predict_alone(demand: DemandState, u: float, turn: complex, angle: float) -> float:
    """One voltage has no vector, so a second-order generalised integrator gives its quadrature."""
    wave = demand.wave + angle * (u - demand.wave.real)
    demand.wave = wave * turn
    return float(u * turn.real - wave.imag * turn.imag)


@inline
def prepare_demand(demand: DemandState, branches: Records[BranchState], injected: Floats) -> None:
    for p in range(demand.count):
        branch = branches[demand.branch + p]
        draw(branch, (demand.multiplier - 1.0) * branch.history + demand.correction[p], injected)
