"""What every agent does once a sample, around its control law. A step here is a sample."""

import math

import numpy as np

from kappagrid.broker.link.wire import SLOTS, Wire
from kappagrid.jit import Array, Record, inline, kernel, record, routine
from kappagrid.vectors import RAMP, clamp, limited, norm, ramp_value, scale, small_turn, unit

from .. import laws
from ..laws.blocks import Inputs
from . import averages, curtailment, protection

BLOCKED, RUNNING = range(2)

AGENT = record(
    law=int,
    port=np.uint32,  # its place on the wire
    phase=int,  # BLOCKED or RUNNING
    moving_until=int,  # the last step at which a ramp moves
    saturated=bool,  # the modulation was at its limit in the last sample
    limiting=bool,  # and so was the current
    h=float,
    v0=float,
    omega_0=float,
    clock_error=float,  # `omega_0` and `delta_omega` are as its own clock measures them
    clock_h=float,  # the time that this clock counts in a sample, (1 + clock_error)·h
    turn=complex,  # exp(j·ω0·clock_h)
    delay_turn=complex,  # exp(1.5j·ω0·clock_h)/(v_dc/2), at the nominal v_dc
    dc_voltage=float,
    l_i=float,
    r_i=float,
    c_i=float,
    g_i=float,  # what the capacitor's damping resistor conducts at ω0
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
    v_c=complex,  # the last sample, in the agent's frame
    i_g=complex,
    **{name: law.STATE for name, law in laws.LAWS.items()},
    dc=curtailment.STATE,
    last_delta_omega=float,  # the mean before the bridge was blocked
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
    averages=averages.STATE,
)

VOLTAGE_FILTER = 30.0
"""rad/s. Power set-points become currents through the voltage, low-passed at this corner."""
VOLTAGE_FLOOR = 0.5
LIVE_VOLTAGE, DEAD_VOLTAGE = 0.5, 0.05
SYNCHRONISING_TIME = 0.1
LOADING_TIME = 0.1
TRACKING_FILTER = 60.0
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
def _bridge_power(agent: Record, sample: Record) -> float:
    return float(1.5 * ((sample.v_c * sample.i_l.conjugate()).real + agent.r_i * norm(sample.i_l)))


@inline
def _inputs(agent: Record, sample: Record) -> Inputs:
    back = agent.frame.conjugate()
    per_watt = 1.0 / (1.5 * max(agent.v_filtered, VOLTAGE_FLOOR * agent.v0))
    current = agent.current + agent.offset_current
    power = agent.power
    i0 = limited(current + scale(per_watt, power.conjugate()), agent.steady_limit)
    s0 = power + scale(1.5 * agent.v0, current.conjugate())
    if agent.dc.present:
        allowed = clamp(i0.real / per_watt, sample.p_min, sample.p_max) - agent.dc.curtailed
        i0 = complex(allowed * per_watt, i0.imag)
        s0 = complex(clamp(s0.real, sample.p_min, sample.p_max) - agent.dc.curtailed, s0.imag)
    curtailed = agent.dc.curtailed * per_watt
    return Inputs(sample.i_l * back, sample.v_c * back, sample.i_g * back, i0, s0, curtailed)


@inline
def _curtail(agent: Record, sample: Record, v_dc: float, now: Inputs) -> None:
    power = _bridge_power(agent, sample)
    support = -laws.frequency_slope(agent) * agent.delta_omega
    curtailment.update(agent, sample, v_dc, power, now.s0.real + agent.dc.curtailed + support)
    agent.p_max, agent.soc = sample.p_max, sample.soc


@inline
def _rise(agent: Record, ramp: Record, step: int, steps: int) -> None:
    ramp.slope, ramp.end = 1.0 / steps, step + steps
    agent.moving_until = max(agent.moving_until, ramp.end)


@routine
def _stand_by(agent: Record, sample: Record, step: int) -> None:
    """With the bridge blocked, track the capacitor's voltage, and restart when it has settled."""
    v, relay = math.sqrt(norm(sample.v_c)), agent.protection
    live = sample.connected and v > LIVE_VOLTAGE * agent.v0
    if v > DEAD_VOLTAGE * agent.v0:
        direction = scale(1.0 / v, sample.v_c)
        ahead = (direction * agent.frame.conjugate()).imag
        most = MOST_TRACKED * agent.omega_0 * agent.h
        agent.delta_omega += TRACKING_FILTER * clamp(ahead, -most, most)
        agent.frame = direction
    if not live:
        agent.delta_omega = agent.last_delta_omega
    agent.v_filtered, agent.p_max, agent.soc = v, sample.p_max, sample.soc
    agent.dc.curtailed = agent.dc.integral = 0.0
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
    agent.dc.power = _bridge_power(agent, sample)
    laws.settle(agent, _inputs(agent, sample), agent.bridge_voltage * agent.frame.conjugate())


@inline
def _block(agent: Record) -> None:
    if agent.phase == RUNNING:
        agent.phase, agent.last_delta_omega = BLOCKED, agent.averages.mean.delta_omega


@inline
def _answer(agent: Record, sample: Record, v_dc: float, reply: Record, step: int) -> None:
    if step <= agent.moving_until:
        _follow_ramps(agent, step)
    relay = agent.protection
    # A black start passes through every undervoltage, so protection waits for its end.
    if relay.enabled and sample.connected and step >= agent.energising.end:
        if agent.phase != BLOCKED or agent.dead_time == 0.0 or relay.ceased or relay.tripped:
            protection.watch(agent, sample.v_c)
        if relay.tripped or relay.ceased:
            _block(agent)
    if agent.phase != RUNNING or not sample.connected:
        _block(agent)
        _stand_by(agent, sample, step)

    now, v_star = _inputs(agent, sample), 0.0j
    if agent.phase == RUNNING:
        v_star = laws.step(agent, now)
        agent.v_filtered += VOLTAGE_FILTER * agent.h * (math.sqrt(norm(now.v_c)) - agent.v_filtered)
        if agent.dc.present:
            _curtail(agent, sample, v_dc, now)
    agent.v_c, agent.i_g = now.v_c, now.i_g
    agent.delta_omega = clamp(agent.delta_omega, -0.5 * agent.omega_0, 0.5 * agent.omega_0)
    reported = agent.delta_omega if agent.phase == RUNNING else agent.last_delta_omega
    if step >= agent.averages.sampler.due:
        averages.take(agent.averages, step, now.v_c, now.i_g, reported)

    # The bridge applies v* one sample later and holds it for one, so it is turned 1.5 ahead.
    slip = agent.delta_omega * agent.clock_h
    modulation = v_star * (agent.frame * agent.delay_turn) * small_turn(1.5 * slip)
    reach = v_dc / agent.dc_voltage if agent.dc.present else 1.0
    agent.saturated = norm(modulation) > reach * reach
    reply.modulation = limited(modulation, reach)
    reply.frame = agent.frame
    reply.omega = agent.omega_0 + reported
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
            sample, v_dc = wire.samples[port, slot], wire.dc_voltages[port, slot]
            _answer(agents[n], sample, v_dc, wire.replies[port, slot], step)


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
        averages.begin(agent.averages, step, now.v_c, now.i_g, agent.delta_omega)


@kernel
def imbalances(agents: Array, samples: Array, delta_omega: Array, step: int, out: Array) -> None:
    """How far each agent is from steady state, if it measured its sample for ever.

    `delta_omega` is by each agent's own clock. `out[n]` gets the law's imbalance, and the watts
    by which its curtailment is short.
    """
    for n in range(len(agents)):
        agent, sample = agents[n], samples[n]
        _follow_ramps(agent, step)
        agent.v_filtered = abs(sample.v_c)
        agent.delta_omega = delta_omega[n]
        agent.frame = scale(1.0 / agent.v_filtered, sample.v_c)
        out[n, 0] = laws.imbalance(agent, _inputs(agent, sample))
        power, held = _bridge_power(agent, sample), agent.dc.curtailed
        out[n, 1] = curtailment.beyond(held, power - sample.p_max, power - sample.p_min) - held
