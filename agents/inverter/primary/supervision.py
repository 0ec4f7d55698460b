"""What an agent does around its law, as traced actions, and in which order.

The actions are the same for every law. `kernel.py` runs them on lanes, and `codegen/c/controller.c`
runs their C. Each takes the controller's slots, `m`, by the names that `slots.py` gives them.
"""

from functools import cache
from typing import Any

from kappagrid.broker.fastlink.buffers import CEASED, FAILED
from kappagrid.compiler.tracing.actions import Action, trace_action
from kappagrid.compiler.tracing.code import Function
from kappagrid.maths import minimum, where

from . import averages, protection, ramps, restart
from .slots import KINDS, SLOTS


def initialise(m: Any) -> None:
    """From all zeros: the scenario's mode and set-point, with the bridge blocked."""
    m.frame, m.steady_limit = 1 + 0j, m.agent.steady_limit
    ramps.rest_at_first_command(m)
    protection.begin_window(m, m.step)


def resume(m: Any) -> None:
    """Go on from this sample, as if all before it had been like it."""
    restart.begin_waiting(m)
    protection.begin_window(m, m.step)
    averages.fill(m)
    m.due = m.step


def find_due(m: Any) -> None:
    """Until that sample, the actions after the law have nothing to do unless the law fails."""
    point, window = m.averages.before, m.protection.window_end
    m.due = where(m.agent.protection.enabled, minimum(point, window), point)


def answer(m: Any) -> None:
    """`running` is 1, or says why the bridge is blocked."""
    relay = m.protection
    halt = where(relay.tripped > 0, FAILED - relay.tripped, where(relay.ceased, CEASED, 0))
    m.answer.running = where(m.running | m.restart.is_due, 1, where(m.failed, FAILED, halt))
    m.answer.omega = m.agent.omega_0 + averages.reported_slip(m)
    m.answer.kappa_v, m.answer.kappa_theta = m.kappa_v, m.kappa_theta


BEFORE_LAW = (
    restart.block,
    restart.stand_by,
    protection.hold_window,
    restart.order_start,
    ramps.follow_ramps,
)
"""Lanes leave these out while all agents run, and no ramp moves."""
AFTER_LAW = (
    protection.judge,
    protection.next_window,
    restart.block,
    averages.close_point,
    averages.open_point,
    find_due,
)
"""These run at the sample `due`, and when a law has failed."""


@cache
def traced(action: Action) -> Function:
    return trace_action(action, SLOTS, KINDS)
