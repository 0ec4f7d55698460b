"""The plant's loop: take the agents' modulation, solve the nodes, hand out the samples."""

import math

from kappagrid.broker.link.wire import SLOTS, Wire
from kappagrid.jit import Array, inline, kernel, routine
from kappagrid.vectors import norm, scale

from . import demands, dynamics, elements, sources
from .converter import stepping as converter
from .meters import read_meters
from .observing import close_row, open_row, sample_bridge
from .state import DUE, NO_CURRENT, OPENING, Circuit


@inline
def _solve(v: Array, eliminations: Array, pivots: Array) -> None:
    """Turn injected currents into node voltages, in place."""
    for n in range(len(eliminations)):
        step = eliminations[n]
        v[step.target] -= step.factor * v[step.source]
    for n in range(len(pivots)):
        v[n] *= pivots[n]
    for n in range(len(eliminations) - 1, -1, -1):
        step = eliminations[n]
        v[step.source] -= step.factor * v[step.target]
    v[len(pivots)] = 0.0


@inline
def _integrate(circuit: Circuit, trap: float) -> None:
    clock = circuit.clock[0]
    v = circuit.voltages
    branches = circuit.branches
    bridges, spans, bundles = circuit.bridges, circuit.spans, circuit.bundles
    for n in range(len(circuit.sources)):
        sources.turn_source(circuit.sources[n], branches, v, clock, trap)
    for n in range(len(circuit.harmonics)):
        harmonic = circuit.harmonics[n]
        sources.add_harmonic(harmonic, circuit.sources[harmonic.source], branches)
    for n in range(len(circuit.dynamics)):
        dynamics.step_dynamic(circuit.dynamics[n], circuit.memory, branches, v, clock, trap)
    for n in range(len(circuit.demands)):
        demands.predict_demand(circuit.demands[n], branches, v, clock, trap)
    for n in range(len(v)):
        v[n] = 0.0
    for k in range(len(spans)):
        for n in range(spans[k].first, spans[k].stop):
            elements.prepare_branch(branches[n], v, trap)
    for n in range(len(bundles)):
        elements.prepare_bundle(bundles[n], branches, v, trap)
    for n in range(len(circuit.demands)):
        demands.prepare_demand(circuit.demands[n], branches, v)
    for n in range(len(bridges)):
        converter.prepare_bridge(bridges[n], v, clock.step, trap)
    _solve(v, circuit.eliminations, circuit.pivots)
    for k in range(len(spans)):
        for n in range(spans[k].first, spans[k].stop):
            elements.finish_branch(branches[n], v, trap)
    for n in range(len(bundles)):
        elements.finish_bundle(bundles[n], branches, v)
    for n in range(len(bridges)):
        converter.finish_bridge(bridges[n], v, clock, trap, 0.5 * (1.0 + trap) * clock.h)


@inline
def _take_replies(circuit: Circuit, replies: Array, sample: int) -> None:
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        reply = replies[n, sample & (SLOTS - 1)]
        size = norm(reply.modulation)
        # An agent cannot ask for more than the DC link gives, and NaN blocks the bridge.
        limit = 1.0 if size <= bridge.reach**2 else bridge.reach / math.sqrt(size)
        sane = size < 1e30 and sample >= bridge.attended_from
        allowed = bridge.connected and not (bridge.has_dc and bridge.dc.fault)
        bridge.wanted = sane and reply.running != 0 and allowed
        bridge.e = scale(bridge.half_dc * limit, reply.modulation) if sane else 0.0j
        if bridge.wires == 2 and bridge.wanted:
            most = sources.MOST_SLIP * circuit.clock[0].omega_0
            slip = reply.omega - circuit.clock[0].omega_0
            bridge.second.asked = slip if abs(slip) <= most else 0.0
        if bridge.wanted != bridge.running:
            circuit.clock[0].attention = True


@routine
def _at_current_zero(circuit: Circuit) -> bool:
    """Mark the opening poles whose current will pass zero within the next step.

    Opening then, and not a step later, leaves no row with a current that should have ceased.
    """
    found = False
    for n in range(len(circuit.branches)):
        branch = circuit.branches[n]
        if branch.pole == OPENING:
            if _ends(branch.i, branch.last_i):
                branch.pole, found = DUE, True
            branch.last_i = branch.i
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        currents = converter.on_wires(bridge, bridge.i_g, bridge.zero.i_g)
        for p in range(3):
            if bridge.pole[p] == OPENING:
                if _ends(currents[p], bridge.last_i[p]):
                    bridge.pole[p], found = DUE, True
                bridge.last_i[p] = currents[p]
    return found


@inline
def _ends(i: float, last: float) -> bool:
    return abs(i) <= NO_CURRENT or last * i <= 0.0 or (2.0 * i - last) * i <= 0.0


@inline
def _observe(circuit: Circuit, wire: Wire) -> None:
    clock = circuit.clock[0]
    slot = clock.sample & (SLOTS - 1)
    for n in range(0 if clock.substep else len(circuit.bridges)):
        bridge = circuit.bridges[n]
        sample_bridge(bridge, wire.samples[n, slot], clock.step)
        wire.dc_voltages[n, slot] = 2.0 * bridge.half_dc * bridge.reach
    if clock.step >= clock.sampler.due:
        read_meters(circuit)
    if clock.step == clock.row_due:
        open_row(circuit)


@routine
def advance(circuit: Circuit, wire: Wire, answered: int, until: int) -> None:
    """Step towards `until`, as far as the first `answered` samples' replies allow."""
    clock = circuit.clock[0]
    while clock.step < until and clock.sample <= answered and not clock.attention:
        if clock.substep == 0 and clock.step != 0:
            while clock.open_row_step < clock.step:
                close_row(circuit, wire.replies)
            _take_replies(circuit, wire.replies, clock.sample - 1)
            if clock.attention:
                return
        damped = clock.damped_steps > 0
        for _ in range(2 if damped else 1):
            _integrate(circuit, 0.0 if damped else 1.0)
        clock.damped_steps -= damped
        clock.step += 1
        clock.substep += 1
        if clock.substep == clock.substeps:
            clock.sample, clock.substep = clock.sample + 1, 0
        _observe(circuit, wire)
        clock.attention = (clock.opening and _at_current_zero(circuit)) or clock.runaway
        for n in range(len(circuit.cores)):
            clock.attention |= elements.passes_knee(circuit.cores[n], circuit.branches)


@kernel
def observe(circuit: Circuit, wire: Wire, answered: int) -> None:
    """Sample the state as it stands, and complete the rows of the first `answered` samples."""
    clock = circuit.clock[0]
    _observe(circuit, wire)
    while clock.open_row_step < min(answered * clock.substeps, clock.step + 1):
        close_row(circuit, wire.replies)
