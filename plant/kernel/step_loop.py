"""The plant's loop: take the agents' modulation, solve the nodes, hand out the samples."""

from kappagrid.broker.fastlink.buffers import SampleBuffers
from kappagrid.compiler.jit import address, call, call_lanes, inline, kernel, routine

from . import converters, demands, devices, elements, sources
from .converters import STAGE
from .state import DUE, NO_CURRENT, OPENING, Circuit


@inline
def _solve(circuit: Circuit) -> None:
    """Turn the injected currents into node voltages, and leave them at zero."""
    if circuit.code[0].solve:
        call_lanes(circuit.code[0].solve, 0, 1, address(circuit.addresses, 0), 0)
        return
    injected, v = circuit.injected, circuit.voltages
    eliminations, pivots = circuit.eliminations, circuit.pivots
    for n in range(len(eliminations)):
        step = eliminations[n]
        injected[step.target] -= step.factor * injected[step.source]
    for n in range(len(pivots)):
        v[n], injected[n] = pivots[n] * injected[n], 0.0
    for n in range(len(eliminations) - 1, -1, -1):
        step = eliminations[n]
        v[step.source] -= step.factor * v[step.target]
    injected[len(pivots)] = 0.0


@inline
def _integrate(circuit: Circuit, trap: float) -> None:
    clock = circuit.clock[0]
    v, injected = circuit.voltages, circuit.injected
    branches, spans, bundles = circuit.branches, circuit.spans, circuit.bundles
    for n in range(len(circuit.demands)):
        demands.predict_demand(circuit.demands[n], branches, v, clock)
    if len(circuit.devices):
        devices.step(circuit)
    if circuit.code[0].follow_diodes:
        converters.run(circuit, STAGE.modulate, clock.step, 0)
        call(circuit.code[0].follow_diodes, (circuit,))
    converters.run(circuit, STAGE.prepare, clock.step, 0)
    for n in range(len(circuit.sources)):
        sources.turn_source(circuit.sources[n], branches, clock)
    for n in range(len(circuit.harmonics)):
        harmonic = circuit.harmonics[n]
        sources.add_harmonic(harmonic, circuit.sources[harmonic.source], branches)
    for k in range(len(spans)):
        for n in range(spans[k].first, spans[k].stop):
            elements.prepare_branch(branches[n], injected, trap)
    for n in range(len(bundles)):
        elements.prepare_bundle(bundles[n], branches, injected, trap)
    for n in range(len(circuit.demands)):
        demands.prepare_demand(circuit.demands[n], branches, injected, clock.step)
    _solve(circuit)
    converters.run(circuit, STAGE.finish, clock.step, 0)
    for k in range(len(spans)):
        for n in range(spans[k].first, spans[k].stop):
            elements.finish_branch(branches[n], v, trap)
    for n in range(len(bundles)):
        elements.finish_bundle(bundles[n], branches, v)


@routine
def _at_current_zero(circuit: Circuit) -> bool:
    """Mark the opening poles whose current will pass zero within the next step.

    Opening then, and not a step later, leaves no row with a current that should have ceased.
    """
    found = False
    converters.store(circuit)
    for n in range(len(circuit.branches)):
        branch = circuit.branches[n]
        if branch.pole == OPENING:
            if _ends(branch.i, branch.last_i):
                branch.pole, found = DUE, True
            branch.last_i = branch.i
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        currents = elements.on_wires(bridge, bridge.i_g, bridge.zero.i_g)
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
def _observe(circuit: Circuit, buffers: SampleBuffers) -> None:
    clock = circuit.clock[0]
    if clock.substep == 0:
        converters.hand_out_samples(circuit, buffers)
    if clock.step >= clock.sampler.due or clock.step == clock.row_due:
        call(circuit.code[0].read, (circuit,))


@inline
def _close_rows(circuit: Circuit, buffers: SampleBuffers, before: int) -> None:
    if min(circuit.clock[0].open_draft_step, circuit.clock[0].kappa_step) < before:
        call(circuit.code[0].close_rows, (circuit, buffers, before))


@kernel
def take_steps(circuit: Circuit, buffers: SampleBuffers, answered: int, until: int) -> None:
    """Other kernels call it through `advance`."""
    clock = circuit.clock[0]
    while clock.step < until and clock.sample <= answered and not clock.attention:
        if clock.substep == 0 and clock.step != 0:
            _close_rows(circuit, buffers, clock.step)
            if converters.run(circuit, STAGE.take, clock.sample - 1, clock.sample - 1):
                clock.attention = True
                return
        for _ in range(2 if clock.damped_steps else 1):
            _integrate(circuit, clock.trap)
        if clock.damped_steps:
            clock.damped_steps -= 1
            converters.store(circuit)
            converters.enter(circuit, buffers)
        clock.step += 1
        clock.substep += 1
        if clock.substep == clock.substeps:
            clock.sample, clock.substep = clock.sample + 1, 0
        _observe(circuit, buffers)
        clock.attention = (clock.opening and _at_current_zero(circuit)) or clock.alarm
        for n in range(len(circuit.cores)):
            clock.attention |= elements.passes_knee(circuit.cores[n], circuit.branches)


@inline
def advance(circuit: Circuit, buffers: SampleBuffers, answered: int, until: int) -> None:
    """Step towards `until`, as far as the first `answered` samples' replies allow."""
    call(circuit.code[0].advance, (circuit, buffers, answered, until))


@kernel
def observe(circuit: Circuit, buffers: SampleBuffers, answered: int) -> None:
    """Sample the state as it stands, and complete the rows of the first `answered` samples."""
    clock = circuit.clock[0]
    converters.enter(circuit, buffers)
    _observe(circuit, buffers)
    converters.store(circuit)
    _close_rows(circuit, buffers, min(answered * clock.substeps, clock.step + 1))


@kernel
def sample(circuit: Circuit, buffers: SampleBuffers) -> None:
    """Only write the samples, into the present sample's slot."""
    converters.enter(circuit, buffers)
    converters.hand_out_samples(circuit, buffers)
    converters.store(circuit)
