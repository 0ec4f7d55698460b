"""Phasors, frequencies, flows and energies, from 16 points in each cycle."""

import math

from kappagrid.compiler import cycle
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Floats, inline
from kappagrid.compiler.vectors import abs2, scale, space_vector

from . import demands, devices, energy, flows
from .elements import bus_vector
from .state import MEDIAN_POINTS, Circuit, Meter

DEAD = 0.05
"""Below this voltage, in per unit, a bus has no frequency, and reads 0 Hz."""
_HALF = POINTS // 2


@inline
def _median_with(meter: Meter, estimate: float) -> float:
    """Replace the oldest estimate, and keep the sorted copy sorted."""
    old, in_order = meter.estimates[meter.oldest], meter.in_order
    meter.estimates[meter.oldest] = estimate
    meter.oldest = meter.oldest + 1 if meter.oldest + 1 < MEDIAN_POINTS else 0
    at, high = 0, MEDIAN_POINTS - 1
    while at < high:
        middle = (at + high) // 2
        at, high = (middle + 1, high) if in_order[middle] < old else (at, middle)
    while at > 0 and in_order[at - 1] > estimate:
        in_order[at] = in_order[at - 1]
        at -= 1
    while at < MEDIAN_POINTS - 1 and in_order[at + 1] < estimate:
        in_order[at] = in_order[at + 1]
        at += 1
    in_order[at] = estimate
    return float(in_order[MEDIAN_POINTS // 2])


@inline
def _complete_point(meter: Meter, number: int, nominal: float) -> None:
    """A one-cycle Fourier phasor, and the frequency from its turn over the last half cycle.

    A jump in phase or amplitude spoils that turn for a cycle and a half. The median passes over
    those estimates, and follows a ramp exactly.
    """
    meter.samples[number % POINTS], meter.pending = meter.pending, 0.0j
    meter.commons[number % POINTS], meter.pending_common = meter.pending_common, 0.0
    total = 0.0j
    for k in range(POINTS):
        total += meter.samples[k]
    meter.phasor = scale(meter.per_unit / POINTS, total)
    before = meter.phasors[number % _HALF]
    meter.phasors[number % _HALF] = meter.phasor
    meter.turning = meter.frequency = 0.0
    if min(abs2(before), abs2(meter.phasor)) > DEAD**2:
        turn = meter.phasor * before.conjugate()
        meter.turning = nominal * (1.0 + math.atan2(turn.imag, turn.real) / math.pi)
        meter.frequency = _median_with(meter, meter.turning)


@inline
def magnitude(meter: Meter, v: Floats, bus: int) -> float:
    """In per unit. With fewer than three phases there is no vector, so the phasors give it."""
    if not meter.gain:
        return float(math.sqrt(abs2(bus_vector(v, 3 * bus))) * meter.per_unit)
    total = 0.0
    for k in range(_HALF):
        total += math.sqrt(abs2(meter.phasors[k]))
    return total / _HALF


@inline
def _add_to_points(circuit: Circuit, weight: float) -> None:
    clock, meters = circuit.clock[0], circuit.meters
    v, branches = circuit.voltages, circuit.branches
    angle = math.tau * (clock.step / (POINTS * clock.sampler.spacing) % 1.0)
    back = scale(weight, complex(math.cos(angle), -math.sin(angle)))
    buses = len(meters) - len(circuit.sources)
    for n in range(buses):
        meter = meters[n]
        if meter.gain:
            meter.pending += scale(v[meter.plus] - v[meter.minus], meter.gain) * back
            continue
        meter.pending += bus_vector(v, 3 * n) * back
        common = (v[3 * n] + v[3 * n + 1] + v[3 * n + 2]) / 3.0 - v[meter.neutral]
        meter.pending_common += weight * common
    for n in range(len(circuit.sources)):
        first = circuit.sources[n].branch
        emf = space_vector(branches[first].emf, branches[first + 1].emf, branches[first + 2].emf)
        meters[buses + n].pending += emf * back
    flows.add_to_points(circuit, weight)
    for n in range(len(circuit.demands)):
        demands.add_to_point(circuit.demands[n], branches, v, weight)


@inline
def read_meters(circuit: Circuit) -> None:
    clock = circuit.clock[0]
    sampler = clock.sampler
    while clock.step >= sampler.due:
        _add_to_points(circuit, cycle.weight(sampler, clock.step))
        if cycle.is_complete(sampler, clock.step):
            for n in range(len(circuit.meters)):
                _complete_point(circuit.meters[n], sampler.count, clock.omega_0 / math.tau)
            flows.complete_points(circuit, sampler.count)
            for n in range(len(circuit.bridges)):
                power = flows.newest(circuit, sampler.count, n, flows.P)
                energy.complete_point(circuit.bridges[n].energy, power, clock)
            for n in range(len(circuit.sources)):
                power = flows.newest(circuit, sampler.count, len(circuit.bridges) + n, flows.P)
                energy.complete_point(circuit.sources[n].energy, power, clock)
            for n in range(len(circuit.demands)):
                demands.complete_point(circuit.demands[n], sampler.count)
        devices.add_to_point(circuit)
        cycle.move_on(sampler, clock.step)
