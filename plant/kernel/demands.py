"""Branches whose current is multiplied during a run, with no new factorisation."""

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Floats, Records, inline
from kappagrid.compiler.vectors import phases, ramp_value, scale, space_vector

from .elements import across, draw
from .state import BranchState, Clock, DemandState

_WINDOW = POINTS // 2
_Three = tuple[float, float, float]


@inline
def _voltages(demand: DemandState, branches: Records[BranchState], v: Floats) -> _Three:
    first = demand.branch
    if demand.count == 1:
        return across(branches[first], v), 0.0, 0.0
    return (
        across(branches[first], v),
        across(branches[first + 1], v),
        across(branches[first + 2], v),
    )


@inline
def _present_level(demand: DemandState, branches: Records[BranchState], u: _Three) -> complex:
    """What the nominal branches draw, and their voltage squared, as real and imaginary part."""
    branch = branches[demand.branch]
    power, square = u[0] * branch.i, u[0] * u[0] * branch.closed
    for p in range(1, 1 if demand.count == 1 else 3):
        branch = branches[demand.branch + p]
        power += u[p] * branch.i
        square += u[p] * u[p] * branch.closed
    square *= demand.per_square
    return complex(power * demand.per_watt if demand.per_watt > 0.0 else square, square)


@inline
def add_to_point(
    demand: DemandState, branches: Records[BranchState], v: Floats, weight: float
) -> None:
    demand.pending += scale(
        weight, _present_level(demand, branches, _voltages(demand, branches, v))
    )


@inline
def complete_point(demand: DemandState, number: int) -> None:
    demand.points[number % _WINDOW], demand.pending = demand.pending, 0.0j
    total = 0.0j
    for k in range(_WINDOW):
        total += demand.points[k]
    demand.mean = scale(1.0 / _WINDOW, total)


@inline
def predict_demand(
    demand: DemandState, branches: Records[BranchState], v: Floats, clock: Clock
) -> None:
    """The matrix holds `weight` times the nominal load, which is at least the multiplier.

    The excess is given back from the voltage that a steady rotation predicts. What remains is
    passive, so it cannot upset the solver, and it is zero for a balanced voltage at ω0.
    """
    first, turn, u = demand.branch, clock.span_turn, _voltages(demand, branches, v)
    if demand.most_factor != 1.0:
        demand.present = _present_level(demand, branches, u)
    if demand.count == 1:
        alone = _predict_alone(demand, u[0], turn, clock.omega_0 * clock.span)
        demand.predicted[0] = branches[first].g * alone
        return
    common = (u[0] + u[1] + u[2]) / 3.0
    ahead = phases(space_vector(u[0], u[1], u[2]) * turn)
    for p in range(3):
        demand.predicted[p] = branches[first + p].g * (ahead[p] + common)


@inline
def _predict_alone(demand: DemandState, u: float, turn: complex, angle: float) -> float:
    """One voltage has no vector, so a second-order generalised integrator gives its quadrature."""
    wave = demand.wave + angle * (u - demand.wave.real)
    demand.wave = wave * turn
    return float(u * turn.real - wave.imag * turn.imag)


@inline
def prepare_demand(
    demand: DemandState, branches: Records[BranchState], injected: Floats, step: int
) -> None:
    demand.multiplier = multiplier = demand.factor * ramp_value(demand.profile, step + 1)
    for p in range(demand.count):
        branch = branches[demand.branch + p]
        correction = (multiplier - branch.weight) * demand.predicted[p]
        draw(branch, (multiplier - 1.0) * branch.history + correction, injected)
