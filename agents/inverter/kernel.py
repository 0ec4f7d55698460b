"""What an agent decides at each sample: ramps, protection, blocking and restart.

The arithmetic of a sample is in `sampling.py`, and runs between two passes over the agents. A step
here is a sample.
"""

import math

import numpy as np

from kappagrid.broker.link.wire import SLOTS, Wire
from kappagrid.jit import Array, Record, inline, kernel, record, routine
from kappagrid.vectors import RAMP, clamp, norm, ramp_value, scale

from . import averages, protection
from .compiled import PLACE, Compiled, call, get, get_vector, put, put_vector, step_batch
from .slots import SLOT

BLOCKED, RUNNING = range(2)

AGENT = record(
    place=PLACE,
    port=np.uint32,  # its place on the wire
    phase=int,  # BLOCKED or RUNNING
    moving_until=int,  # the last step at which a ramp moves
    failed=bool,  # its law has given a number that is not finite, so it stays blocked
    forms_grid=bool,
    turn=complex,  # where the law's frame lies against the capacitor voltage at a start
    h=float,
    v0=float,
    omega_0=float,
    clock_error=float,  # `omega_0` and Δω are as its own clock measures them
    rated_current=float,
    current_limit=float,
    steady_limit=float,
    kappa_v=float,
    kappa_theta=float,
    omega_offset=float,
    voltage_offset=float,
    last_delta_omega=float,  # the mean before the bridge was blocked
    soc=float,
    support_v=float,
    support_theta=float,
    log_vsi=float,
    target_kappa_v=float,
    target_kappa_theta=float,
    u_v=RAMP,
    u_theta=RAMP,
    set_id=RAMP,
    set_iq=RAMP,
    set_p=RAMP,
    set_q=RAMP,
    loading=RAMP,  # rises from 0 to 1 after a restart
    energising=RAMP,  # and in a black start
    black_start_steps=int,
    bridge_voltage=complex,  # with which to start
    live_time=float,
    dead_time=float,
    protection=protection.STATE,
    averages=averages.STATE,
)

LIVE_VOLTAGE, DEAD_VOLTAGE = 0.5, 0.05
SYNCHRONISING_TIME = 0.1
LOADING_TIME = 0.1
TRACKING_FILTER = 60.0
REFINEMENTS = 4
MOST_TRACKED = 0.13
"""A blocked agent takes a slip beyond this share of the frequency for a jump in phase."""


@inline
def _kappa(u: Record, step: int, target: float, support: float, log_vsi: float) -> float:
    """κ ramps linearly up to its support value, and geometrically from there to `vsi`."""
    if step >= u.end:
        return target
    position = ramp_value(u, step)
    return support * (position if position <= 1.0 else math.exp((position - 1.0) * log_vsi))


@routine
def _follow_ramps(agent: Record, memory: Array, step: int) -> None:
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
    call(place.retune, place, memory)


@inline
def _hand_over(agent: Record, memory: Array, sample: Record, v_dc: float) -> None:
    place = agent.place
    put_vector(place, memory, SLOT.sampled_i_l, sample.i_l)
    put_vector(place, memory, SLOT.sampled_v_c, sample.v_c)
    put_vector(place, memory, SLOT.sampled_i_g, sample.i_g)
    put(place, memory, SLOT.p_max, sample.p_max)
    put(place, memory, SLOT.p_min, sample.p_min)
    put(place, memory, SLOT.v_dc, v_dc)
    agent.soc = sample.soc


@inline
def _rise(agent: Record, ramp: Record, step: int, steps: int) -> None:
    ramp.slope, ramp.end = 1.0 / steps, step + steps
    agent.moving_until = max(agent.moving_until, ramp.end)


@routine
def _stand_by(agent: Record, memory: Array, sample: Record, step: int) -> None:
    """With the bridge blocked, track the capacitor's voltage, and restart when it has settled."""
    v, relay, place = math.sqrt(norm(sample.v_c)), agent.protection, agent.place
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
    _follow_ramps(agent, memory, step)
    agent.bridge_voltage, agent.live_time, agent.dead_time = sample.v_c, 0.0, 0.0
    _start(agent, memory, sample, agent.turn)


@routine
def _start(agent: Record, memory: Array, sample: Record, turn: complex) -> None:
    place, v = agent.place, math.sqrt(norm(sample.v_c))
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


@inline
def _block(agent: Record, memory: Array) -> None:
    if agent.phase == RUNNING:
        agent.phase, agent.last_delta_omega = BLOCKED, agent.averages.mean.delta_omega
        put(agent.place, memory, SLOT.running, 0.0)


@inline
def _before(agent: Record, memory: Array, sample: Record, reply: Record, step: int) -> None:
    if step <= agent.moving_until:
        _follow_ramps(agent, memory, step)
    relay = agent.protection
    # A black start passes through every undervoltage, so protection waits for its end.
    if relay.enabled and sample.connected and step >= agent.energising.end:
        if agent.phase != BLOCKED or agent.dead_time == 0.0 or relay.ceased or relay.tripped:
            protection.watch(agent, sample.v_c, get(agent.place, memory, SLOT.delta_omega))
        if relay.tripped or relay.ceased:
            _block(agent, memory)
    if agent.phase != RUNNING or not sample.connected:
        _block(agent, memory)
        _stand_by(agent, memory, sample, step)
    reply.frame = get_vector(agent.place, memory, SLOT.frame)


@inline
def _after(agent: Record, memory: Array, reply: Record, step: int) -> None:
    place = agent.place
    if get(place, memory, SLOT.failed):
        agent.failed = True
        _block(agent, memory)
    running = agent.phase == RUNNING
    reported = get(place, memory, SLOT.delta_omega) if running else agent.last_delta_omega
    if step >= agent.averages.sampler.due:
        v_c, i_g = get_vector(place, memory, SLOT.v_c), get_vector(place, memory, SLOT.i_g)
        averages.take(agent.averages, step, v_c, i_g, reported)
    reply.modulation = get_vector(place, memory, SLOT.modulation)
    reply.omega, reply.running = agent.omega_0 + reported, running
    reply.kappa_v, reply.kappa_theta = agent.kappa_v, agent.kappa_theta


@routine
def answer(compiled: Compiled, wire: Wire, first: int, until: int) -> None:
    """Have every agent answer the samples from `first` up to, but not including, `until`."""
    agents, batches, memory = compiled
    for step in range(first, until):
        slot = step & (SLOTS - 1)
        for n in range(len(agents)):
            port = agents[n].port
            _hand_over(agents[n], memory, wire.samples[port, slot], wire.dc_voltages[port, slot])
            _before(agents[n], memory, wire.samples[port, slot], wire.replies[port, slot], step)
        for n in range(len(batches)):
            step_batch(batches[n], memory)
        for n in range(len(agents)):
            _after(agents[n], memory, wire.replies[agents[n].port, slot], step)


@kernel
def take_over(compiled: Compiled, wire: Wire, turns: Array, step: int) -> None:
    agents, _, memory = compiled
    for n in range(len(agents)):
        agent, place = agents[n], agents[n].place
        sample = wire.samples[agent.port, step % SLOTS]
        _hand_over(agent, memory, sample, wire.dc_voltages[agent.port, step % SLOTS])
        _follow_ramps(agent, memory, step)
        put(place, memory, SLOT.running, 0.0)
        if agent.phase == RUNNING:
            _start(agent, memory, sample, turns[n])
        call(place.measure, place, memory)
        v_c, i_g = get_vector(place, memory, SLOT.v_c), get_vector(place, memory, SLOT.i_g)
        averages.begin(agent.averages, step, v_c, i_g, get(place, memory, SLOT.delta_omega))


@kernel
def suppose_steady(compiled: Compiled, samples: Array, step: int) -> None:
    """Give each law its inputs as if it measured its sample for ever, in a frame along v_c.

    A law with closed forms then has its steady residual in the slot `v_star`.
    """
    agents, _, memory = compiled
    for n in range(len(agents)):
        agent, place, sample = agents[n], agents[n].place, samples[n]
        _hand_over(agent, memory, sample, get(place, memory, SLOT.v_dc))
        _follow_ramps(agent, memory, step)
        put(place, memory, SLOT.v_filtered, abs(sample.v_c))
        put_vector(place, memory, SLOT.frame, scale(1.0 / abs(sample.v_c), sample.v_c))
        put(place, memory, SLOT.saturated, 0.0)
        call(place.measure, place, memory)
        call(place.residual, place, memory)
