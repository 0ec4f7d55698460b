"""What an agent decides at each sample: ramps, protection, blocking and restart.

The arithmetic of a sample is in `sampling.py`, and runs between two passes over the agents. While
all of them run, with no ramp and no protection, both passes are left out. A step here is a sample.
"""

import math

from kappagrid import jit
from kappagrid.broker.fastlink.buffers import CEASED, FAILED, NEVER, SLOTS, Sample, SampleBuffers
from kappagrid.jit import (
    Complexes,
    Floats,
    Records,
    address,
    inline,
    kernel,
    routine,
)
from kappagrid.vectors import Ramp, abs2, clamp, ramp_value, scale

from . import averages, protection
from .compiled import (
    DC_VOLTAGES,
    REPLIES,
    RETUNE,
    SAMPLES,
    STEP,
    STEP_RUNNING,
    Compiled,
    call,
    get,
    get_vector,
    put,
    put_vector,
    run,
)
from .record import BLOCKED, RUNNING, Agent
from .slots import SLOT

LIVE_VOLTAGE, DEAD_VOLTAGE = 0.5, 0.05
SYNCHRONISING_TIME = 0.1
LOADING_TIME = 0.1
TRACKING_FILTER = 60.0
REFINEMENTS = 4
MOST_TRACKED = 0.13
"""A blocked agent takes a slip beyond this share of the frequency for a jump in phase."""


@inline
def _kappa(u: Ramp, step: int, target: float, support: float, log_vsi: float) -> float:
    """κ ramps linearly up to its support value, and geometrically from there to `vsi`."""
    if step >= u.end:
        return target
    position = ramp_value(u, step)
    return support * (position if position <= 1.0 else math.exp((position - 1.0) * log_vsi))


@routine
def _follow_ramps(agent: Agent, memory: Floats, step: int) -> None:
    """Write the ramps' present values into the slots. The caller must then retune the law."""
    agent.kappa_v = _kappa(agent.u_v, step, agent.target_kappa_v, agent.support_v, agent.log_vsi)
    agent.kappa_theta = _kappa(
        agent.u_theta, step, agent.target_kappa_theta, agent.support_theta, agent.log_vsi
    )
    place, loading = agent.place, ramp_value(agent.loading, step)
    current = complex(ramp_value(agent.set_id, step), ramp_value(agent.set_iq, step))
    power = complex(ramp_value(agent.set_p, step), ramp_value(agent.set_q, step))
    put_vector(place, memory, SLOT.current, scale(loading, current))
    put_vector(place, memory, SLOT.power, scale(loading, power))
    put(place, memory, SLOT.v_reference, agent.v0 * ramp_value(agent.energising, step))
    put(place, memory, SLOT.kappa_v, agent.kappa_v)
    put(place, memory, SLOT.kappa_theta, agent.kappa_theta)
    put(place, memory, SLOT.omega_offset, agent.omega_offset)
    put(place, memory, SLOT.voltage_offset, agent.voltage_offset)
    put(place, memory, SLOT.steady_limit, agent.steady_limit)


@inline
def _hand_over(agent: Agent, memory: Floats, sample: Sample, v_dc: float) -> None:
    """For the functions that work on one controller. `step` reads the buffers itself."""
    place = agent.place
    put_vector(place, memory, SLOT.sampled_i_l, sample.i_l)
    put_vector(place, memory, SLOT.sampled_v_c, sample.v_c)
    put_vector(place, memory, SLOT.sampled_i_g, sample.i_g)
    put(place, memory, SLOT.p_max, sample.p_max)
    put(place, memory, SLOT.p_min, sample.p_min)
    put(place, memory, SLOT.v_dc, v_dc)
    agent.soc = sample.soc


@inline
def _take_inputs(agent: Agent, memory: Floats, sample: Sample, v_dc: float, step: int) -> None:
    _hand_over(agent, memory, sample, v_dc)
    _follow_ramps(agent, memory, step)
    call(agent.place.retune, agent.place, memory)


@inline
def _rise(agent: Agent, ramp: Ramp, step: int, steps: int) -> None:
    ramp.slope, ramp.end = 1.0 / steps, step + steps
    agent.moving_until = max(agent.moving_until, ramp.end)


@routine
def _stand_by(agent: Agent, memory: Floats, sample: Sample, v_dc: float, step: int) -> None:
    """With the bridge blocked, track the capacitor's voltage, and restart when it has settled."""
    v, relay, place = math.sqrt(abs2(sample.v_c)), agent.protection, agent.place
    live = sample.connected and v > LIVE_VOLTAGE * agent.v0
    delta_omega = get(place, memory, SLOT.delta_omega)
    if v > DEAD_VOLTAGE * agent.v0:
        direction = scale(1.0 / v, sample.v_c)
        ahead = (direction * get_vector(place, memory, SLOT.frame).conjugate()).imag
        most = MOST_TRACKED * agent.omega_0 * agent.h
        delta_omega += TRACKING_FILTER * clamp(ahead, -most, most)
        put_vector(place, memory, SLOT.frame, direction)
    put(place, memory, SLOT.delta_omega, delta_omega if live else agent.last_delta_omega)
    put(place, memory, SLOT.v_filtered, v)
    put(place, memory, SLOT.dc_curtailed, 0.0)
    put(place, memory, SLOT.dc_integral, 0.0)
    dead = sample.connected and v < DEAD_VOLTAGE * agent.v0
    agent.live_time = agent.live_time + agent.h if live else 0.0
    agent.dead_time = agent.dead_time + agent.h if dead else 0.0
    black = (
        agent.dead_time > 0.0
        and (agent.forms_grid or (agent.kappa_v > 0.0 and agent.kappa_theta > 0.0))
        and (step == 0 or agent.dead_time > SYNCHRONISING_TIME)
    )
    if agent.failed or relay.tripped:
        return
    if black:
        put(place, memory, SLOT.delta_omega, 0.0)
        _rise(agent, agent.energising, step, agent.black_start_steps)
    elif agent.live_time < SYNCHRONISING_TIME or relay.ceased:
        return
    loading_steps = agent.black_start_steps if black else int(LOADING_TIME / agent.h)
    _rise(agent, agent.loading, step, loading_steps)
    _take_inputs(agent, memory, sample, v_dc, step)
    agent.bridge_voltage, agent.live_time, agent.dead_time = sample.v_c, 0.0, 0.0
    _start(agent, memory, sample, agent.turn)


@routine
def _start(agent: Agent, memory: Floats, sample: Sample, turn: complex) -> None:
    place, v = agent.place, math.sqrt(abs2(sample.v_c))
    if v > DEAD_VOLTAGE * agent.v0:
        put_vector(place, memory, SLOT.frame, scale(1.0 / v, sample.v_c) * turn)
    back = get_vector(place, memory, SLOT.frame).conjugate()
    put_vector(place, memory, SLOT.v_star, agent.bridge_voltage * back)
    put(place, memory, SLOT.v_filtered, v)
    put(place, memory, SLOT.saturated, 0.0)
    put(place, memory, SLOT.limiting, 0.0)
    put(place, memory, SLOT.running, 1.0)
    agent.phase = RUNNING
    call(place.measure, place, memory)
    put(place, memory, SLOT.dc_power, get(place, memory, SLOT.bridge_power))
    call(place.reset, place, memory)
    for _ in range(REFINEMENTS):
        call(place.refine, place, memory)


@routine
def _block(agent: Agent, memory: Floats) -> None:
    if agent.phase == RUNNING:
        averages.update_mean(agent.averages)
        agent.phase, agent.last_delta_omega = BLOCKED, agent.averages.mean.delta_omega
        put(agent.place, memory, SLOT.running, 0.0)


@inline
def _are_connected(compiled: Compiled, buffers: SampleBuffers, step: int) -> bool:
    samples, slot, count = buffers.samples, step & (SLOTS - 1), 0
    for n in range(compiled.loop[0].watched):
        count += samples[compiled.ports[n], slot].connected != 0
    return bool(count == compiled.loop[0].watched)


@inline
def _before(compiled: Compiled, buffers: SampleBuffers, step: int) -> None:
    memory, slot, moves, is_busy = compiled.memory, step & (SLOTS - 1), False, False
    compiled.loop[0].step = STEP_RUNNING
    for n in range(len(compiled.agents)):
        agent = compiled.agents[n]
        sample, relay = buffers.samples[agent.port, slot], agent.protection
        if step <= agent.moving_until:
            _follow_ramps(agent, memory, step)
            moves = True
        # A black start passes through every undervoltage, so protection waits for its end.
        if relay.enabled and sample.connected and step >= agent.energising.end:
            if agent.phase != BLOCKED or agent.dead_time == 0.0 or relay.ceased or relay.tripped:
                delta_omega = get(agent.place, memory, SLOT.delta_omega)
                protection.watch(relay, sample.v_c, delta_omega, agent.v0, agent.omega_0)
            if relay.tripped or relay.ceased:
                _block(agent, memory)
        if agent.phase != RUNNING or not sample.connected:
            _block(agent, memory)
            _stand_by(agent, memory, sample, buffers.dc_voltages[agent.port, slot], step)
            is_busy, compiled.loop[0].step = True, STEP
        is_busy |= relay.enabled
    if moves:
        run(compiled, RETUNE, step)
    if moves or is_busy:
        compiled.loop[0].busy_until = step + SLOTS


@inline
def _halt(agent: Agent) -> int:
    """Why it is blocked, as its reply says that."""
    if agent.failed:
        return FAILED
    if agent.protection.tripped:
        return int(FAILED - agent.protection.tripped)
    return CEASED if agent.protection.ceased else 0


@inline
def _after(compiled: Compiled, buffers: SampleBuffers, step: int) -> None:
    """The lanes have written the frame, the modulation and a running agent's frequency."""
    memory, loop = compiled.memory, compiled.loop[0]
    loop.due = NEVER
    for n in range(len(compiled.agents)):
        agent, place = compiled.agents[n], compiled.agents[n].place
        if get(place, memory, SLOT.failed):
            agent.failed, loop.busy_until = True, step + SLOTS
            _block(agent, memory)
        running = agent.phase == RUNNING
        reported = get(place, memory, SLOT.delta_omega) if running else agent.last_delta_omega
        if step >= agent.averages.sampler.due:
            v_c, i_g = get_vector(place, memory, SLOT.v_c), get_vector(place, memory, SLOT.i_g)
            averages.take(agent.averages, step, v_c, i_g, reported)
        loop.due = min(loop.due, agent.averages.sampler.due)
        reply = buffers.replies[agent.port, step & (SLOTS - 1)]
        reply.omega, reply.running = agent.omega_0 + reported, 1 if running else _halt(agent)
        reply.kappa_v, reply.kappa_theta = agent.kappa_v, agent.kappa_theta


@inline
def _update_records(compiled: Compiled, buffers: SampleBuffers, slot: int) -> None:
    """Bring up to date what only Python reads."""
    for n in range(len(compiled.agents)):
        agent = compiled.agents[n]
        v_dc = buffers.dc_voltages[agent.port, slot]
        _hand_over(agent, compiled.memory, buffers.samples[agent.port, slot], v_dc)
        averages.update_mean(agent.averages)


@kernel
def answer_samples(compiled: Compiled, buffers: SampleBuffers, first: int, until: int) -> None:
    """Other kernels call it through `answer`."""
    loop = compiled.loop[0]
    for step in range(first, until):
        is_busy = step < loop.busy_until or not _are_connected(compiled, buffers, step)
        if is_busy:
            _before(compiled, buffers, step)
        if run(compiled, loop.step, step) or is_busy or step >= loop.due:
            _after(compiled, buffers, step)
        if step == loop.last:
            _update_records(compiled, buffers, step & (SLOTS - 1))


@inline
def enter(
    compiled: Compiled, buffers: SampleBuffers, first: int, until: int, is_coupled: bool
) -> None:
    """Before the samples up to `until` are answered. Python may have changed anything.

    `first` is the first that shows those changes. While one kernel runs the plant too, no breaker
    is told to open, and only a DC link can disconnect an inverter.
    """
    loop = compiled.loop[0]
    loop.busy_until, loop.last = first + SLOTS, until - 1
    loop.watched = loop.with_dc if is_coupled else len(compiled.ports)
    for slot in range(SLOTS):
        table = compiled.addresses[slot]
        table[SAMPLES], table[REPLIES] = (
            address(buffers.samples, slot),
            address(buffers.replies, slot),
        )
        table[DC_VOLTAGES] = address(buffers.dc_voltages, slot)


@inline
def answer(compiled: Compiled, buffers: SampleBuffers, first: int, until: int) -> None:
    """Have every agent answer the samples from `first` up to, but not including, `until`."""
    jit.call(compiled.loop[0].answer, (compiled, buffers, first, until))


@kernel
def take_over(compiled: Compiled, buffers: SampleBuffers, turns: Complexes, step: int) -> None:
    agents, memory = compiled.agents, compiled.memory
    for n in range(len(agents)):
        agent, place = agents[n], agents[n].place
        sample = buffers.samples[agent.port, step % SLOTS]
        _take_inputs(agent, memory, sample, buffers.dc_voltages[agent.port, step % SLOTS], step)
        put(place, memory, SLOT.running, 0.0)
        if agent.phase == RUNNING:
            _start(agent, memory, sample, turns[n])
        call(place.measure, place, memory)
        v_c, i_g = get_vector(place, memory, SLOT.v_c), get_vector(place, memory, SLOT.i_g)
        averages.begin(agent.averages, step, v_c, i_g, get(place, memory, SLOT.delta_omega))


@kernel
def suppose_steady(compiled: Compiled, samples: Records[Sample], step: int) -> None:
    """Give each law its inputs as if it measured its sample for ever, in a frame along v_c.

    A law with closed forms then has its steady residual in the slot `v_star`.
    """
    agents, memory = compiled.agents, compiled.memory
    for n in range(len(agents)):
        agent, place, sample = agents[n], agents[n].place, samples[n]
        _take_inputs(agent, memory, sample, get(place, memory, SLOT.v_dc), step)
        put(place, memory, SLOT.v_filtered, abs(sample.v_c))
        put_vector(place, memory, SLOT.frame, scale(1.0 / abs(sample.v_c), sample.v_c))
        put(place, memory, SLOT.saturated, 0.0)
        call(place.measure, place, memory)
        call(place.residual, place, memory)
