"""A single-phase unit, whose control law needs two axes.

The α axis is the real circuit. The β axis is an emulated copy of the filter and the line, as a
single-phase controller would compute it (fictive-axis emulation). It ends on a voltage that lags
the real one by a quarter of a cycle, behind a resistance that is made up for in the same way.
"""

from typing import Any

from kappagrid.blocks.frames import small_turn
from kappagrid.maths import dq, where

from ..kernel.state import Bridge, Clock

FOLLOWING, OFFSET_FOLLOWING = 1.4, 0.3
"""Times ω0: how fast the estimates of the wave and of its offset follow."""
TUNING = 0.08
"""Times ω0: how fast the wave's frequency follows the agent's."""


def line_current(bridge: Bridge, u: Any, clock: Clock, dt: Any) -> Any:
    """`u` is the voltage between its two conductors."""
    second, angle = bridge.second, clock.omega_0 * dt
    real = bridge.g_aa * (bridge.drive.real - u)
    second.slip += TUNING * angle * (second.asked - second.slip)
    turn = where(clock.trap > 0.5, clock.turn, clock.half_turn)
    wave = second.wave * turn * small_turn(second.slip * dt)
    error = u - second.resistance * real - wave.real - second.offset
    second.wave = wave + FOLLOWING * angle * error
    second.offset += OFFSET_FOLLOWING * angle * error
    return dq(real, bridge.g_bb * (bridge.drive.imag - wave.imag))
