"""The power and the current of every part with a breaker, at an instant and over the last cycle.

Q is the sum over the conductors of each current times its voltage of a quarter of a cycle ago. On a
balanced bus the other two phases give that voltage. Under unbalance it comes from the conductor's
own past, as any sinusoid follows from two of its values.
"""

import math

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Floats, inline, kernel, routine
from kappagrid.compiler.vectors import HALF_ROOT_3, abs2, clamp

from .elements import on_wires
from .state import CHANNELS, FLOW_POINTS, PAST_POINTS, Circuit, Flow, Meter

P, Q, V, SQUARES = range(4)
"""A flow's channels. The last stands three times, for the squares of the phase currents."""
_QUARTER = POINTS // 4
_BULGE = 2 * math.tau / POINTS / math.sin(2 * math.tau / POINTS)
"""Makes up for what a straight line between two points cuts off the ripple."""
_Three = tuple[float, float, float]


@inline
def _quarter_ago(circuit: Circuit) -> int:
    """The number of the point that was taken about a quarter of a cycle ago."""
    clock = circuit.clock[0]
    return math.floor(clock.step / clock.sampler.spacing + 0.5) - _QUARTER


@routine
def tune_lags(circuit: Circuit) -> None:
    """Under unbalance, before any flow is read at this step."""
    clock = circuit.clock[0]
    seconds = (clock.step - _quarter_ago(circuit) * clock.sampler.spacing) * clock.h
    for n in range(len(circuit.meters) - len(circuit.sources)):
        meter = circuit.meters[n]
        omega = math.tau * meter.frequency if meter.frequency else clock.omega_0
        angle = clamp(omega * seconds, 0.25 * math.pi, 0.75 * math.pi)
        meter.of_past = 1.0 / math.sin(angle)
        meter.of_present = -math.cos(angle) * meter.of_past


@inline
def _current(circuit: Circuit, flow: Flow, conductor: int) -> float:
    total = 0.0
    for k in range(flow.terms[conductor], flow.terms[conductor + 1]):
        term = circuit.terms[k]
        multiplier = circuit.demands[term.demand].multiplier if term.demand >= 0 else 1.0
        total += term.weight * multiplier * circuit.branches[term.branch].i
    return total


@inline
def _dot(u: _Three, i: _Three) -> float:
    return u[0] * i[0] + u[1] * i[1] + u[2] * i[2]


@inline
def _three(values: Floats, first: int) -> _Three:
    return values[first], values[first + 1], values[first + 2]


@inline
def _capacitor(circuit: Circuit, n: int) -> _Three:
    bridge = circuit.bridges[n]
    return on_wires(bridge, bridge.v_c, bridge.zero.v_c)


@inline
def instant(circuit: Circuit, n: int) -> tuple[float, float, _Three]:
    """A flow's P, Q and phase currents. An inverter's are at its capacitor."""
    flow = circuit.flows[n]
    meter, i_n = circuit.meters[flow.bus], 0.0
    if n < len(circuit.bridges):
        bridge = circuit.bridges[n]
        v, i = _capacitor(circuit, n), on_wires(bridge, bridge.i_g, bridge.zero.i_g)
        if bridge.wires == 2:
            i = i[0], 0.0, 0.0
    else:
        v, i_n = _three(circuit.voltages, flow.node), _current(circuit, flow, 3)
        i = _current(circuit, flow, 0), _current(circuit, flow, 1), _current(circuit, flow, 2)
    p = _dot(v, i) + circuit.voltages[meter.neutral] * i_n
    if not circuit.clock[0].unbalanced:
        return p, 0.5 / HALF_ROOT_3 * _dot((v[1] - v[2], v[2] - v[0], v[0] - v[1]), i), i
    past = circuit.past[_quarter_ago(circuit) % PAST_POINTS]
    earlier = _dot(_three(past, flow.node), i) + past[meter.neutral] * i_n
    return p, meter.of_past * earlier + meter.of_present * p, i


@routine
def add_to_points(circuit: Circuit, weight: float) -> None:
    """Its ring's slot is cleared when the point before it is complete."""
    number = circuit.clock[0].sampler.count
    past, point = circuit.past[number % PAST_POINTS], circuit.flow_points[number % FLOW_POINTS]
    for n in range(len(circuit.voltages)):
        past[n] += weight * circuit.voltages[n]
    for n in range(len(circuit.bridges)):
        v, bridge = _capacitor(circuit, n), circuit.bridges[n]
        for k in range(3):
            past[circuit.flows[n].node + k] += weight * v[k]
        point[CHANNELS * n + V] += weight * math.sqrt(abs2(bridge.v_c)) * bridge.per_unit
    for n in range(len(circuit.flows)):
        p, q, i = instant(circuit, n)
        point[CHANNELS * n + P] += weight * p
        point[CHANNELS * n + Q] += weight * q
        for k in range(3):
            point[CHANNELS * n + SQUARES + k] += weight * i[k] * i[k]


@routine
def complete_points(circuit: Circuit, number: int) -> None:
    """Put back the share of the ripple that the straight line between two steps has cut off.

    The running sums begin anew in each cycle, so that no rounding builds up in them.
    """
    clock = circuit.clock[0]
    late = clock.step - number * clock.sampler.spacing
    cut_off = 2.0 * late * (1.0 - late) * (clock.omega_0 * clock.h) ** 2
    points, sums, partial = circuit.flow_points, circuit.flow_sums[0], circuit.flow_sums[1]
    new, old = points[number % FLOW_POINTS], points[(number - POINTS) % FLOW_POINTS]
    spare, past = points[(number + 1) % FLOW_POINTS], circuit.past[(number + 1) % PAST_POINTS]
    for k in range(len(new)):
        new[k] += cut_off * (new[k] != 0.0) * (new[k] - sums[k] * (1.0 / POINTS))
        sums[k] += new[k] - old[k]
        partial[k] += new[k]
        spare[k] = 0.0
    for k in range(len(new) if number % POINTS == 0 else 0):
        sums[k], partial[k] = partial[k], 0.0
    for k in range(len(past)):
        past[k] = 0.0


@inline
def newest(circuit: Circuit, number: int, n: int, channel: int) -> float:
    value: float = circuit.flow_points[number % FLOW_POINTS, CHANNELS * n + channel]
    return value


@inline
def _surplus(meter: Meter, omega_0: float) -> float:
    """By how many points the bus's own cycle is longer than the nominal one."""
    if not meter.frequency:
        return 0.0
    return clamp(POINTS * (omega_0 / (math.tau * meter.frequency) - 1.0), -1.0, 1.0)


@inline
def mean(circuit: Circuit, number: int, n: int, channel: int) -> float:
    """Over the cycle that ends with this point. It is the bus's own, so no ripple stays."""
    surplus = _surplus(circuit.meters[circuit.flows[n].bus], circuit.clock[0].omega_0)
    inside = newest(circuit, number - POINTS + 1, n, channel)
    edge = inside + 0.5 * (1.0 + surplus) * (newest(circuit, number - POINTS, n, channel) - inside)
    total: float = circuit.flow_sums[0, CHANNELS * n + channel] + _BULGE * surplus * edge
    return total / (POINTS + _BULGE * surplus)


@inline
def largest_current(circuit: Circuit, number: int, n: int) -> float:
    """RMS, over the cycle that ends with this point."""
    square = 0.0
    for k in range(3):
        square = max(square, mean(circuit, number, n, SQUARES + k))
    return math.sqrt(square)


@inline
def read_mean(circuit: Circuit, number: int, n: int) -> None:
    flow = circuit.flows[n]
    flow.p, flow.q = mean(circuit, number, n, P), mean(circuit, number, n, Q)
    flow.i, flow.v = largest_current(circuit, number, n), mean(circuit, number, n, V)


@kernel
def read_means(circuit: Circuit) -> None:
    """Bring each flow's `p`, `q`, `i` and `v` up to date, for Python to read."""
    for n in range(len(circuit.flows)):
        read_mean(circuit, circuit.clock[0].sampler.count - 1, n)
