"""Blocking the bridge, standing by, and starting again on a live or on a dead bus."""

from typing import Any

from kappagrid.maths import clip, where

from .averages import mean_of
from .protection import is_halting
from .ramps import has_both_kappas, rise

LIVE_VOLTAGE, DEAD_VOLTAGE = 0.5, 0.05
SYNCHRONISING_TIME = 0.1
LOADING_TIME = 0.1
TRACKING_FILTER = 60.0
MOST_TRACKED = 0.13
"""A blocked agent takes a slip beyond this share of the frequency for a jump in phase."""


def begin_waiting(m: Any) -> None:
    m.restart.live_from = m.restart.dead_from = m.step


def block(m: Any) -> None:
    """Stop the bridge when it is disconnected, when protection says so, or when the law fails."""
    m.only_if(m.running & (~m.connected | is_halting(m) | m.not_finite))
    m.running, m.failed = False, m.failed | m.not_finite
    m.restart.last_delta_omega = mean_of(m, "delta_omega")
    begin_waiting(m)


def _voltage(m: Any) -> tuple[Any, Any, Any]:
    """The capacitor voltage's size, its direction, and whether it is large enough to have one."""
    size = abs(m.sampled_v_c)
    return size, 1 / size * m.sampled_v_c, size > DEAD_VOLTAGE * m.agent.v0


def _may_black_start(m: Any) -> Any:
    dead_for = m.step + 1 - m.restart.dead_from
    has_waited = (dead_for > m.agent.synchronising_samples) | ((m.step == 0) & (dead_for > 0))
    return has_waited & (m.agent.forms_grid | has_both_kappas(m))


def stand_by(m: Any) -> None:
    """With the bridge blocked, track the capacitor's voltage until a start is due."""
    m.only_if(~m.running)
    agent, restart, (v, direction, has_direction) = m.agent, m.restart, _voltage(m)
    is_live = m.connected & (v > LIVE_VOLTAGE * agent.v0)
    is_dead = m.connected & (v < DEAD_VOLTAGE * agent.v0)
    most = MOST_TRACKED * agent.omega_0 * agent.h
    ahead = clip((direction * m.frame.conjugate()).imag, -most, most)
    tracked = m.delta_omega + TRACKING_FILTER * ahead
    m.delta_omega = where(is_live, tracked, restart.last_delta_omega)
    m.frame = where(has_direction, direction, m.frame)
    m.v_filtered, m.dc_curtailed, m.dc_integral = v, 0.0, 0.0
    restart.live_from = where(is_live, restart.live_from, m.step + 1)
    restart.dead_from = where(is_dead, restart.dead_from, m.step + 1)
    live_for = m.step + 1 - restart.live_from
    is_synchronised = (live_for >= agent.synchronising_samples) & ~m.protection.ceased
    is_allowed = ~m.failed & (m.protection.tripped == 0)
    restart.is_due = is_allowed & (is_synchronised | _may_black_start(m))


def order_start(m: Any) -> None:
    """Let the set-point rise from 0, and on a dead bus the voltage too."""
    m.only_if(m.restart.is_due)
    agent, restart, is_black = m.agent, m.restart, m.restart.dead_from <= m.step
    m.delta_omega = where(is_black, 0.0, m.delta_omega)
    rise(m, m.ramps.energising, agent.black_start_samples, is_black)
    rise(m, m.ramps.loading, where(is_black, agent.black_start_samples, agent.loading_samples))
    restart.bridge_voltage, restart.turn = m.sampled_v_c, agent.turn
    m.protection.ceased = False


def start(m: Any) -> None:
    """Run the bridge. The law's states must then be set so that it gives `v_star`."""
    v, direction, has_direction = _voltage(m)
    m.frame = where(has_direction, direction * m.restart.turn, m.frame)
    m.v_star = m.restart.bridge_voltage * m.frame.conjugate()
    m.v_filtered, m.saturated, m.limiting = v, False, False
    m.running, m.restart.is_due = True, False
