"""The control laws, and the one place where they are registered.

A law is a module with STATE, DYNAMIC, `configure`, `step`, `settle` and `imbalance`. Its state is
the field of the agent's record that bears its name.
"""

from kappagrid.jit import Record, inline

from . import droop, pll, unified
from .blocks import Inputs

LAWS = {"unified": unified, "droop": droop, "pll": pll}
UNIFIED, DROOP, PLL = range(len(LAWS))


@inline
def step(agent: Record, now: Inputs) -> complex:
    if agent.law == UNIFIED:
        return unified.step(agent, now)
    if agent.law == DROOP:
        return droop.step(agent, now)
    return pll.step(agent, now)


@inline
def settle(agent: Record, now: Inputs, v_star: complex) -> None:
    if agent.law == UNIFIED:
        unified.settle(agent, now, v_star)
    elif agent.law == DROOP:
        droop.settle(agent, now, v_star)
    else:
        pll.settle(agent, now, v_star)


@inline
def imbalance(agent: Record, now: Inputs) -> complex:
    if agent.law == UNIFIED:
        return unified.imbalance(agent, now)
    if agent.law == DROOP:
        return droop.imbalance(agent, now)
    return pll.imbalance(agent, now)


@inline
def retune(agent: Record) -> None:
    """Called whenever κ or an offset has moved."""
    if agent.law == UNIFIED:
        unified.retune(agent)


@inline
def frequency_slope(agent: Record) -> float:
    """The watts that the law adds to its set-point for each rad/s that the frequency falls."""
    if agent.law == UNIFIED:
        return unified.frequency_slope(agent)
    return droop.frequency_slope(agent) if agent.law == DROOP else 0.0


@inline
def forms_a_grid(agent: Record) -> bool:
    """Whether the inverter can energise a dead bus."""
    return bool(agent.law == DROOP or (agent.kappa_v > 0.0 and agent.kappa_theta > 0.0))
