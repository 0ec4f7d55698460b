"""Conventional grid-following: a synchronous-frame PLL, and a PI loop on the bridge current."""

import math

from kappagrid.jit import Record, inline, record, routine
from kappagrid.scenarios.schema.control import Pll
from kappagrid.vectors import clamp, limited, norm, quadrature, scale

from . import blocks
from .blocks import SECTION, VECTOR_SECTION, Inputs

STATE = record(voltage_forward=float, loop_filter=SECTION, current_pi=VECTOR_SECTION)
DYNAMIC = ("loop_filter.x", "current_pi.x")
HELD_RANGE = 0.03
"""The share of the frequency within which the integrator is held at a weak voltage."""


def configure(agent: Record, control: Pll) -> None:
    c, h, v0 = agent["pll"], agent["h"], agent["v0"]
    omega_n = math.tau * control.pll_bandwidth
    blocks.design(c["loop_filter"], h, 2 * control.pll_damping * omega_n / v0, omega_n**2 / v0, 0)
    blocks.design(c["current_pi"], h, *control.current_pi, 0)
    c["voltage_forward"] = control.voltage_feedforward


@inline
def _asked(agent: Record, now: Inputs) -> complex:
    return now.i0 + blocks.capacitor_current(agent, agent.omega_0 + agent.delta_omega, now.v_c)


@inline
def _current_error(agent: Record, now: Inputs) -> complex:
    asked = _asked(agent, now)
    agent.limiting = norm(asked) > agent.current_limit**2
    return limited(asked, agent.current_limit) - now.i_l


@inline
def _forward(agent: Record, now: Inputs) -> complex:
    coil = quadrature((agent.omega_0 + agent.delta_omega) * agent.l_i, now.i_l)
    return scale(agent.pll.voltage_forward, now.v_c) + coil


@inline
def step(agent: Record, now: Inputs) -> complex:
    c = agent.pll
    agent.delta_omega = blocks.output(c.loop_filter, now.v_c.imag)
    if norm(now.v_c) > (blocks.WEAK_VOLTAGE * agent.v0) ** 2:
        blocks.update(c.loop_filter, now.v_c.imag, 0.0)
        c.loop_filter.x = blocks.in_lock_range(agent, c.loop_filter.x)
    else:
        # A pole slip passes through weak voltages, and an integrator held far off keeps it going.
        most = HELD_RANGE * agent.omega_0
        c.loop_filter.x = clamp(c.loop_filter.x, -most, most)
    e_i = _current_error(agent, now)
    u_i = blocks.vector_output(c.current_pi, e_i)
    if not agent.saturated:
        blocks.vector_update(c.current_pi, e_i, 0.0j)
    return u_i + _forward(agent, now)


@routine
def settle(agent: Record, now: Inputs, v_star: complex) -> None:
    c = agent.pll
    blocks.preset(c.loop_filter, now.v_c.imag, agent.delta_omega)
    blocks.vector_preset(c.current_pi, _current_error(agent, now), v_star - _forward(agent, now))


@routine
def imbalance(agent: Record, now: Inputs) -> complex:
    return scale(1.0 / agent.rated_current, _asked(agent, now) - now.i_l)
