"""The unified multi-mode controller.

After Askarian, Park and Salapaka, "Multi-Mode Inverters: A Unified Control Design for Grid-Forming,
Grid-Following, and Beyond", arXiv 2410.08433. `docs/controller.md` gives the law in full, with the
three additions and the current limit. Currents and voltages are peak values, written d + jq.
"""

import math

from kappagrid.jit import Record, inline, record, routine
from kappagrid.scenarios.schema.control import Unified
from kappagrid.vectors import clamp, limited, norm, quadrature, scale

from . import blocks
from .blocks import SECTION, VECTOR_SECTION, Inputs, output, preset, rest, run, update

STATE = record(
    k_l=VECTOR_SECTION,  # the low-pass of K_L
    line=complex,  # R + jω0·L of the design line
    direction=complex,  # exp(jφ)
    rate_gain=float,  # L·ωm/Z
    triangular=bool,
    correct=bool,
    forward_r=float,  # addition 1: Ri and Li/h, or 0
    forward_l=float,
    previous_i_g=complex,
    damping=VECTOR_SECTION,  # addition 2
    lead_d=SECTION,
    k_c_d=SECTION,
    lead_q=SECTION,
    k_c_q=SECTION,
    frequency_filter=SECTION,
    k_2=SECTION,
    k_v_d=SECTION,
    k_v_q=SECTION,
    k_i_d=SECTION,
    k_i_q=SECTION,
    h_p_v=float,  # h·pv and h·pθ at κ = 1
    h_p_theta=float,
    lead=float,  # a
    per_d=float,  # e'_d and e'_q for each unit that K_c^d and K_2 integrate
    per_q=float,
    per_k_i_d=float,
    per_k_i_q=float,
    steering=float,
    unwinding=float,  # the share of the excess current that is given up in a sample
    resonators=blocks.RESONATOR_BANK,
)

DYNAMIC = (
    "k_l.x",
    "previous_i_g",
    "damping.x",
    *(f"{name}.x" for name in STATE.names or () if STATE[name] == SECTION),
    "resonators.x1",
    "resonators.x2",
)
"""The fields that carry state from one sample to the next."""


def configure(agent: Record, control: Unified) -> None:
    c, h, v0 = agent["unified"], agent["h"], agent["v0"]
    l_i, r_i, c_i = agent["l_i"], agent["r_i"], agent["c_i"]
    a, alpha_v, z_theta = control.lead, control.voltage_zero, control.angle_zero
    w = control.symbols()
    inductance = control.design_line.inductance
    c["line"] = line = complex(control.design_line.resistance, agent["omega_0"] * inductance)
    z = abs(line)
    c["direction"], c["rate_gain"] = line / z, inductance * w.m / z
    c["triangular"] = control.shaping == "triangular"
    c["correct"] = control.setpoint_correction
    if control.current_feedforward:
        c["forward_r"], c["forward_l"] = r_i, l_i / h
    c["h_p_v"] = h * 2 * math.sqrt(2) * a * z * alpha_v
    c["h_p_theta"] = h * z_theta * w.theta * z

    omega_cd, omega_cq = 3 * w.d - alpha_v, 2 * w.q + w.two
    gain_d = c_i / omega_cd * 2 * math.sqrt(2) * w.d**3 * z / w.m
    gain_q = c_i / omega_cq * 2 * w.q**2 * math.hypot(w.q, w.two) * z / w.m
    gain_theta = z * w.theta * w.f / (w.m * v0)
    r_v = control.damping_resistance * control.transient_damping
    sections = {
        "k_l": (0, w.m, w.m),
        "damping": (r_v, 0, control.damping_washout),
        "lead_d": (1 / a, w.d, w.d / a),
        "k_c_d": (gain_d, gain_d * w.m, 0),
        "lead_q": (1 / a, w.q, w.q / a),
        "k_c_q": (gain_q, gain_q * w.m, w.one),
        "frequency_filter": (1, w.m, w.f),
        "k_2": (gain_theta, gain_theta * z_theta, 0),
        "k_v_d": (
            c_i / omega_cd * (3 * w.d**2 - alpha_v * omega_cd),
            c_i / omega_cd * w.d**3,
            alpha_v,
        ),
        "k_v_q": (c_i / omega_cq * (w.q**2 + 2 * w.two * w.q), c_i / omega_cq * w.two * w.q**2, 0),
        "k_i_d": (omega_cd * l_i, omega_cd * r_i, 0),
        "k_i_q": (omega_cq * l_i, omega_cq * r_i, 0),
    }
    for name, coefficients in sections.items():
        blocks.design(c[name], h, *coefficients)
    c["lead"], c["per_d"] = a, 1 / (a * c["k_c_d"]["h_b0"])
    c["per_q"] = w.f / (w.m * c["k_2"]["h_b0"])
    c["per_k_i_d"] = 1 / c["k_i_d"]["through"]
    c["per_k_i_q"] = 1 / c["k_i_q"]["through"]
    c["unwinding"] = min(control.unwinding * h, 0.5)
    c["steering"] = control.steering
    for harmonic, gain, zeta in control.resonators():
        blocks.add_resonator(c["resonators"], h, harmonic * agent["omega_0"], gain, zeta)


@inline
def retune(agent: Record) -> None:
    """κ enters as two poles, and scales what the secondary layer's offsets add to the set-point."""
    c = agent.unified
    blocks.move_pole(c.k_c_d, c.h_p_v * agent.kappa_v)
    blocks.move_pole(c.k_2, c.h_p_theta * agent.kappa_theta)
    kappa_v = min(agent.kappa_v, agent.support_v)
    agent.offset_current = complex(
        min(agent.kappa_theta, agent.support_theta) * agent.v0 * agent.omega_offset,
        -kappa_v / (1.0 + kappa_v * abs(c.line)) * agent.v0 * agent.voltage_offset,
    )


@inline
def frequency_slope(agent: Record) -> float:
    return float(1.5 * agent.v_filtered * agent.v0 * agent.kappa_theta)


@inline
def _shaped(agent: Record, now: Inputs, e: complex, low: complex) -> complex:
    """e' = K_L·e from the error and its low-pass, with addition 3.

    Curtailment only cancels frequency support. That current never flows, so it must not move the
    voltage as a drop along the line would.
    """
    c = agent.unified
    rate = scale(c.rate_gain, e - low)
    shaped = rate + c.direction * low
    d, q = shaped.real + c.direction.real * now.curtailed, shaped.imag
    if c.triangular:
        q = low.real + c.direction.real * rate.real + c.direction.imag * rate.imag
    if c.correct and agent.kappa_v > 0.0:
        drop = c.line * (now.i0 + now.curtailed)
        d += agent.kappa_v * (
            drop.real + math.sqrt(max(agent.v0**2 - drop.imag**2, 0.0)) - agent.v0
        )
    return complex(d, q)


@inline
def _unshaped(c: Record, shaped: complex) -> complex:
    """The steady current error that K_L turns into `shaped`."""
    if c.triangular:
        return complex(
            shaped.imag, (c.direction.real * shaped.imag - shaped.real) / c.direction.imag
        )
    error: complex = shaped * c.direction.conjugate()
    return error


@inline
def _support_share(wanted: complex, support: complex, most: float) -> float:
    """The largest part of the support current that fits beside the set-point."""
    if norm(wanted + support) <= most * most:
        return 1.0
    along = (wanted * support.conjugate()).real
    size = norm(support) + 1e-30
    room = max(along * along + size * (most * most - norm(wanted)), 0.0)
    return clamp((math.sqrt(room) - along) / size, 0.0, 1.0)


@inline
def step(agent: Record, now: Inputs) -> complex:
    """One sample: sets Δω, and returns the bridge voltage v*."""
    c = agent.unified
    e = now.i0 - now.i_g
    shaped = _shaped(agent, now, e, blocks.vector_run(c.k_l, e))
    tuned = blocks.resonate(c.resonators, shaped, 0.0 if agent.limiting else 1.0)

    led_d = run(c.lead_d, tuned.real)
    led_q = run(c.lead_q, tuned.imag)
    i_r = complex(output(c.k_c_d, led_d), run(c.k_c_q, led_q))
    slow_q = run(c.frequency_filter, shaped.imag)
    agent.delta_omega = delta_omega = output(c.k_2, slow_q)
    if agent.limiting:
        agent.delta_omega += c.steering * now.v_c.imag / agent.v0
    omega = agent.omega_0 + agent.delta_omega

    e_v = agent.v_reference - blocks.vector_run(c.damping, now.i_g) - now.v_c
    u_v = complex(run(c.k_v_d, e_v.real), output(c.k_v_q, e_v.imag))
    e_i = i_r + u_v + now.i_g + blocks.capacitor_current(agent, omega, now.v_c) - now.i_l
    forward = scale(c.forward_l, now.i_g - c.previous_i_g) + scale(c.forward_r, now.i_g)
    c.previous_i_g = now.i_g

    # The limit is on the current that the inner loop is in effect asked for, addition 1 included.
    asked = now.i_l + e_i + complex(forward.real * c.per_k_i_d, forward.imag * c.per_k_i_q)
    excess = asked - limited(asked, agent.current_limit)
    agent.limiting = norm(asked) > agent.current_limit**2
    e_i -= excess
    u_i = complex(output(c.k_i_d, e_i.real), output(c.k_i_q, e_i.imag))
    if not (agent.saturated or agent.limiting):
        update(c.k_i_d, e_i.real, 0.0)
        update(c.k_i_q, e_i.imag, 0.0)

    # The two κ poles leak the support current. Where that would pass the limit they leak less,
    # which slides the inverter towards gfl until the current fits.
    leak = complex(c.k_c_d.h_a0 * i_r.real * c.per_d, c.k_2.h_a0 * delta_omega * c.per_q)
    correction = _shaped(agent, now, 0.0j, 0.0j)
    share = _support_share(now.i0, _unshaped(c, correction - leak), agent.steady_limit)
    update(c.k_c_d, led_d - (1.0 - share) * correction.real * c.lead, share * i_r.real)
    if not agent.limiting and norm(now.v_c) >= (blocks.WEAK_VOLTAGE * agent.v_reference) ** 2:
        update(c.k_2, slow_q, share * delta_omega)
        c.k_2.x = blocks.in_lock_range(agent, c.k_2.x)
    update(c.k_v_q, e_v.imag, 0.0)
    c.k_c_d.x -= c.unwinding * excess.real
    c.k_v_q.x -= c.unwinding * excess.imag
    return u_i + now.v_c + quadrature(omega * agent.l_i, now.i_l) + forward


@routine
def settle(agent: Record, now: Inputs, v_star: complex) -> None:
    """Choose the states with which these inputs give `v_star` and the present Δω."""
    c, omega = agent.unified, agent.omega_0 + agent.delta_omega
    e = now.i0 - now.i_g
    blocks.vector_preset(c.k_l, e, e)
    shaped = _shaped(agent, now, e, e)
    blocks.quieten(c.resonators, shaped)
    blocks.vector_preset(c.damping, now.i_g, 0.0j)
    c.previous_i_g = now.i_g
    preset(c.k_2, rest(c.frequency_filter, shaped.imag), agent.delta_omega)
    e_v = agent.v_reference - now.v_c
    missing = now.i_l - now.i_g - blocks.capacitor_current(agent, omega, now.v_c)
    preset(c.k_c_d, rest(c.lead_d, shaped.real), missing.real - rest(c.k_v_d, e_v.real))
    preset(c.k_v_q, e_v.imag, missing.imag - rest(c.k_c_q, rest(c.lead_q, shaped.imag)))
    u_i = v_star - now.v_c - quadrature(omega * agent.l_i, now.i_l) - scale(c.forward_r, now.i_g)
    preset(c.k_i_d, 0.0, u_i.real)
    preset(c.k_i_q, 0.0, u_i.imag)


@routine
def imbalance(agent: Record, now: Inputs) -> complex:
    """Zero in steady state, where e'_d = κv·(v - v0) and e'_q = κθ·v0·Δω. In per unit."""
    c, omega = agent.unified, agent.omega_0 + agent.delta_omega
    # K_v has a finite gain on d, so ripple in the sampled current moves the voltage a little.
    missing = now.i_l - now.i_g - blocks.capacitor_current(agent, omega, now.v_c)
    rise = now.v_c.real - agent.v0 + missing.real * c.k_v_d.h_a0 / c.k_v_d.h_b0
    leak = complex(agent.kappa_v * rise, agent.kappa_theta * agent.v0 * agent.delta_omega)
    support = _unshaped(c, _shaped(agent, now, 0.0j, 0.0j) - leak)
    share = _support_share(now.i0, support, agent.steady_limit)
    return scale(1.0 / agent.rated_current, now.i0 + scale(share, support) - now.i_g)
