"""What every agent does once a sample, around its control law."""

import math

import numpy as np

from kappagrid.broker.link.wire import SLOTS, Wire
from kappagrid.jit import Array, Record, inline, kernel, record, routine
from kappagrid.vectors import RAMP, clamp, norm, ramp_value, scale, small_turn, unit

from .. import laws
from ..laws.blocks import Inputs, limited
from . import protection

BLOCKED, RUNNING = range(2)

AGENT = record(
    law=int,
    port=np.uint32,  # its place on the wire
    phase=int,  # BLOCKED or RUNNING
    moving_until=int,  # the last step at which a ramp moves
    saturated=bool,  # the modulation was at its limit in the last sample
    limiting=bool,  # and so was the current
    has_dc=bool,
    h=float,
    v0=float,
    omega_0=float,
    turn=complex,  # exp(j·ω0·h)
    delay_turn=complex,  # exp(1.5j·ω0·h)/(v_dc/2)
    l_i=float,
    r_i=float,
    c_i=float,
    rated_current=float,
    current_limit=float,
    steady_limit=float,
    frame=complex,
    delta_omega=float,
    kappa_v=float,
    kappa_theta=float,
    v_reference=float,
    current=complex,  # the set-point is the sum of a current and a power
    power=complex,
    offset_current=complex,
    omega_offset=float,
    voltage_offset=float,
    v_filtered=float,
    curtailed=float,
    v_c=complex,  # the last sample, for telemetry
    i_g=complex,
    **{name: law.STATE for name, law in laws.LAWS.items()},
    p_max=float,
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
)

VOLTAGE_FILTER = 30.0
"""rad/s. Power set-points become currents through the voltage, low-passed at this corner."""
VOLTAGE_FLOOR = 0.5
CURTAIL_RATE = 20.0
"""1/s. How fast the set-point gives way when the power is beyond what the DC side allows."""
MOST_CURTAILED = 20.0
LIVE_VOLTAGE, DEAD_VOLTAGE = 0.5, 0.05
SYNCHRONISING_TIME = 0.1
LOADING_TIME = 0.1
TRACKING_FILTER = 60.0


@inline
def _kappa(u: Record, step: int, target: float, support: float, log_vsi: float) -> float:
    """κ ramps linearly up to its support value, and geometrically from there to `vsi`."""
    if step >= u.end:
        return target
    position = ramp_value(u, step)
    return support * (position if position <= 1.0 else math.exp((position - 1.0) * log_vsi))


@routine
def _follow_ramps(agent: Record, step: int) -> None:
    agent.kappa_v = _kappa(agent.u_v, step, agent.target_kappa_v, agent.support_v, agent.log_vsi)
    agent.kappa_theta = _kappa(
        agent.u_theta, step, agent.target_kappa_theta, agent.support_theta, agent.log_vsi
    )
    loading = ramp_value(agent.loading, step)
    agent.current = scale(
        loading, complex(ramp_value(agent.set_id, step), ramp_value(agent.set_iq, step))
    )
    agent.power = scale(
        loading, complex(ramp_value(agent.set_p, step), ramp_value(agent.set_q, step))
    )
    agent.v_reference = agent.v0 * ramp_value(agent.energising, step)
    laws.retune(agent)


@inline
def _bridge_power(agent: Record, i_l: complex, v_c: complex, i_g: complex) -> float:
    return float(1.5 * ((v_c * i_g.conjugate()).real + agent.r_i * norm(i_l)))


@inline
def _inputs(agent: Record, sample: Record) -> Inputs:
    back = agent.frame.conjugate()
    per_watt = 1.0 / (1.5 * max(agent.v_filtered, VOLTAGE_FLOOR * agent.v0))
    current = agent.current + agent.offset_current
    power = agent.power
    i0 = limited(current + scale(per_watt, power.conjugate()), agent.steady_limit)
    s0 = power + scale(1.5 * agent.v0, current.conjugate())
    if agent.has_dc:
        allowed = clamp(i0.real / per_watt, sample.p_min, sample.p_max) - agent.curtailed
        i0 = complex(allowed * per_watt, i0.imag)
        s0 = complex(clamp(s0.real, sample.p_min, sample.p_max) - agent.curtailed, s0.imag)
    return Inputs(sample.i_l * back, sample.v_c * back, sample.i_g * back, i0, s0)


@inline
def _curtail(agent: Record, sample: Record) -> None:
    """Integrate the power beyond either DC limit, and let go once it is back inside."""
    power = _bridge_power(agent, sample.i_l, sample.v_c, sample.i_g)
    most = MOST_CURTAILED * 1.5 * agent.v0 * agent.rated_current
    rate = CURTAIL_RATE * agent.h
    above = clamp(agent.curtailed + rate * (power - sample.p_max), 0.0, most)
    agent.curtailed = above + clamp(agent.curtailed + rate * (power - sample.p_min), -most, 0.0)
    agent.p_max, agent.soc = sample.p_max, sample.soc


@inline
def _rise(agent: Record, ramp: Record, step: int, steps: int) -> None:
    ramp.slope, ramp.end = 1.0 / steps, step + steps
    agent.moving_until = max(agent.moving_until, ramp.end)


@routine
def _stand_by(agent: Record, sample: Record, step: int) -> None:
    """With the bridge blocked, track the capacitor's voltage, and restart when it has settled."""
    v, relay = math.sqrt(norm(sample.v_c)), agent.protection
    if v > DEAD_VOLTAGE * agent.v0:
        direction = scale(1.0 / v, sample.v_c)
        ahead = (direction * agent.frame.conjugate()).imag
        agent.delta_omega += TRACKING_FILTER * clamp(ahead, -1e-3, 1e-3)
        agent.frame = direction
    agent.v_filtered, agent.curtailed, agent.p_max, agent.soc = v, 0.0, sample.p_max, sample.soc
    live = sample.connected and v > LIVE_VOLTAGE * agent.v0
    dead = sample.connected and v < DEAD_VOLTAGE * agent.v0
    agent.live_time = agent.live_time + agent.h if live else 0.0
    agent.dead_time = agent.dead_time + agent.h if dead else 0.0
    black = (
        agent.dead_time > 0.0
        and laws.forms_a_grid(agent)
        and (step == 0 or agent.dead_time > SYNCHRONISING_TIME)
    )
    if black and not relay.tripped:
        agent.delta_omega = 0.0
        _rise(agent, agent.energising, step, agent.black_start_steps)
    elif agent.live_time < SYNCHRONISING_TIME or relay.tripped or relay.ceased:
        return
    loading_steps = agent.black_start_steps if black else int(LOADING_TIME / agent.h)
    _rise(agent, agent.loading, step, loading_steps)
    _follow_ramps(agent, step)
    agent.bridge_voltage, agent.live_time, agent.dead_time = sample.v_c, 0.0, 0.0
    _start(agent, sample)


@routine
def _start(agent: Record, sample: Record) -> None:
    agent.v_filtered = v = math.sqrt(norm(sample.v_c))
    if v > DEAD_VOLTAGE * agent.v0:
        agent.frame = scale(1.0 / v, sample.v_c)
    agent.phase, agent.saturated, agent.limiting = RUNNING, False, False
    laws.settle(agent, _inputs(agent, sample), agent.bridge_voltage * agent.frame.conjugate())


@inline
def _answer(agent: Record, sample: Record, reply: Record, step: int) -> None:
    if step <= agent.moving_until:
        _follow_ramps(agent, step)
    relay = agent.protection
    # A black start passes through every undervoltage, so protection waits for its end.
    if relay.enabled and sample.connected and step >= agent.energising.end:
        if agent.phase != BLOCKED or agent.dead_time == 0.0 or relay.ceased or relay.tripped:
            protection.watch(agent, sample.v_c)
        if relay.tripped or relay.ceased:
            agent.phase = BLOCKED
    if agent.phase != RUNNING or not sample.connected:
        agent.phase = BLOCKED
        _stand_by(agent, sample, step)

    now, v_star = _inputs(agent, sample), 0.0j
    if agent.phase == RUNNING:
        v_star = laws.step(agent, now)
        agent.v_filtered += VOLTAGE_FILTER * agent.h * (math.sqrt(norm(now.v_c)) - agent.v_filtered)
        if agent.has_dc:
            _curtail(agent, sample)
    agent.v_c, agent.i_g = now.v_c, now.i_g
    agent.delta_omega = clamp(agent.delta_omega, -0.5 * agent.omega_0, 0.5 * agent.omega_0)

    # The bridge applies v* one sample later and holds it for one, so it is turned 1.5 ahead.
    slip = agent.delta_omega * agent.h
    modulation = v_star * (agent.frame * agent.delay_turn) * small_turn(1.5 * slip)
    agent.saturated = norm(modulation) > 1.0
    reply.modulation = limited(modulation, 1.0)
    reply.frame = agent.frame
    reply.omega = agent.omega_0 + agent.delta_omega
    reply.running = agent.phase == RUNNING
    reply.kappa_v, reply.kappa_theta = agent.kappa_v, agent.kappa_theta
    agent.frame = unit(agent.frame * agent.turn) * small_turn(slip)


@routine
def answer(agents: Array, wire: Wire, first: int, until: int) -> None:
    """Have every agent answer the samples from `first` up to, but not including, `until`."""
    for step in range(first, until):
        slot = step & (SLOTS - 1)
        for n in range(len(agents)):
            port = agents[n].port
            _answer(agents[n], wire.samples[port, slot], wire.replies[port, slot], step)


@kernel
def take_over(agents: Array, wire: Wire, step: int) -> None:
    for n in range(len(agents)):
        agent = agents[n]
        sample = wire.samples[agent.port, step % SLOTS]
        _follow_ramps(agent, step)
        if agent.phase == RUNNING:
            _start(agent, sample)
        now = _inputs(agent, sample)
        agent.v_c, agent.i_g, agent.p_max, agent.soc = now.v_c, now.i_g, sample.p_max, sample.soc


@kernel
def imbalances(agents: Array, samples: Array, delta_omega: Array, step: int, out: Array) -> None:
    """How far each agent is from steady state, if it measured its sample for ever.

    `out[n]` gets the law's imbalance, and the power beyond the DC limits.
    """
    for n in range(len(agents)):
        agent, sample = agents[n], samples[n]
        _follow_ramps(agent, step)
        agent.v_filtered = abs(sample.v_c)
        agent.delta_omega = delta_omega[n]
        agent.frame = scale(1.0 / agent.v_filtered, sample.v_c)
        out[n, 0] = laws.imbalance(agent, _inputs(agent, sample))
        before = agent.curtailed
        _curtail(agent, sample)
        out[n, 1] = (agent.curtailed - before) / (CURTAIL_RATE * agent.h)
        agent.curtailed = before
