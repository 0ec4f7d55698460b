"""Conventional grid-forming droop, with cascaded voltage and current loops.

After Pogaku, Prodanovic and Green, IEEE Transactions on Power Electronics 22(2), 2007.
"""

import math

from kappagrid.jit import Record, inline, record, routine
from kappagrid.scenarios.schema.control import Droop
from kappagrid.vectors import limited, norm, quadrature, scale

from . import blocks
from .blocks import (
    VECTOR_SECTION,
    Inputs,
    capacitor_current,
    vector_output,
    vector_preset,
    vector_update,
)

STATE = record(
    m_p=float,
    n_q=float,  # in peak phase volts for each var
    unwinding=float,  # the share of the excess current that is given up in a sample
    forward=float,
    voltage_forward=float,
    damping=VECTOR_SECTION,
    power_filter=VECTOR_SECTION,
    voltage_pi=VECTOR_SECTION,
    current_pi=VECTOR_SECTION,
)
DYNAMIC = ("power_filter.x", "voltage_pi.x", "current_pi.x", "damping.x")

UNWINDING = 5000.0
"""1/s. How fast the voltage loop's integrator gives up what the current limit cuts off."""
STEERING = 60.0
"""rad/s for each per unit of v_q. At the current limit the current no longer tells the angle, so
the frame is steered onto the voltage."""


def configure(agent: Record, control: Droop) -> None:
    c, h = agent["droop"], agent["h"]
    c["m_p"] = control.p_droop
    c["n_q"] = math.sqrt(2 / 3) * control.q_droop
    c["unwinding"] = min(UNWINDING * h, 0.5)
    c["forward"] = control.current_feedforward
    c["voltage_forward"] = control.voltage_feedforward
    # With no resistance the section forgets in one sample, and so adds no pole to the analysis.
    washout = control.damping_washout if control.damping_resistance else 2 / h
    blocks.design(c["damping"], h, control.damping_resistance, 0, washout)
    blocks.design(c["power_filter"], h, 0, control.power_filter, control.power_filter)
    blocks.design(c["voltage_pi"], h, *control.voltage_pi, 0)
    blocks.design(c["current_pi"], h, *control.current_pi, 0)
    # The set-point acts through the frequency, and so slowly. The DC link's loop must be slower
    # than the power filter, and needs more gain on power to damp it.
    dc = agent["dc"]
    dc["energy_gain"] = min(dc["energy_gain"], 0.8 * control.power_filter)
    dc["power_gain"] = dc["energy_gain"] / 30


@inline
def _power(now: Inputs) -> complex:
    return scale(1.5, now.v_c * now.i_g.conjugate())


@inline
def _droop(agent: Record, surplus: complex) -> tuple[float, float]:
    """Δω and the voltage reference, for this much power above the set-point."""
    c = agent.droop
    return (
        agent.omega_offset - c.m_p * surplus.real,
        agent.v_reference + agent.v0 * agent.voltage_offset - c.n_q * surplus.imag,
    )


@inline
def _forward(agent: Record, now: Inputs) -> complex:
    return scale(agent.droop.forward, now.i_g) + capacitor_current(agent, agent.omega_0, now.v_c)


@inline
def _bridge_forward(agent: Record, now: Inputs) -> complex:
    coil = quadrature(agent.omega_0 * agent.l_i, now.i_l)
    return scale(agent.droop.voltage_forward, now.v_c) + coil


@inline
def frequency_slope(agent: Record) -> float:
    return float(1.0 / agent.droop.m_p)


@inline
def step(agent: Record, now: Inputs) -> complex:
    c = agent.droop
    agent.delta_omega, v_reference = _droop(
        agent, blocks.vector_run(c.power_filter, _power(now)) - now.s0
    )
    if agent.limiting:
        agent.delta_omega += STEERING * now.v_c.imag / agent.v0
    e_v = v_reference - blocks.vector_run(c.damping, now.i_g) - now.v_c
    asked = _forward(agent, now) + vector_output(c.voltage_pi, e_v)
    allowed = limited(asked, agent.current_limit)
    agent.limiting = norm(asked) > agent.current_limit**2
    vector_update(c.voltage_pi, e_v, 0.0j)
    c.voltage_pi.x += scale(c.unwinding, allowed - asked)
    e_i = allowed - now.i_l
    u_i = vector_output(c.current_pi, e_i)
    if not agent.saturated:
        vector_update(c.current_pi, e_i, 0.0j)
    return u_i + _bridge_forward(agent, now)


@routine
def settle(agent: Record, now: Inputs, v_star: complex) -> None:
    c, power = agent.droop, _power(now)
    # The filter starts from the power at which the droop lines pass through the present point.
    on_droop = complex(now.s0.real + (agent.omega_offset - agent.delta_omega) / c.m_p, power.imag)
    vector_preset(c.power_filter, power, on_droop)
    e_v = _droop(agent, on_droop - now.s0)[1] - now.v_c
    vector_preset(c.voltage_pi, e_v, now.i_l - _forward(agent, now))
    vector_preset(c.current_pi, 0.0j, v_star - _bridge_forward(agent, now))
    vector_preset(c.damping, now.i_g, 0.0j)


@routine
def imbalance(agent: Record, now: Inputs) -> complex:
    delta_omega, v_reference = _droop(agent, _power(now) - now.s0)
    return complex(
        (delta_omega - agent.delta_omega) / agent.omega_0, (v_reference - now.v_c.real) / agent.v0
    )
