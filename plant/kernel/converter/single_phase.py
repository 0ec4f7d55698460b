"""A single-phase unit, whose control law needs two axes.

The α axis is the real circuit. The β axis is an emulated copy of the filter and the line, as a
single-phase controller would compute it (fictive-axis emulation). It ends on a voltage that lags
the real one by a quarter of a cycle, behind a resistance that is made up for in the same way.
"""

from kappagrid.jit import Array, Record, inline
from kappagrid.vectors import small_turn

FOLLOWING, OFFSET_FOLLOWING = 1.4, 0.3
"""Times ω0: how fast the estimates of the wave and of its offset follow."""
TUNING = 0.08
"""Times ω0: how fast the wave's frequency follows the agent's."""


@inline
def inject(bridge: Record, injected: Array) -> None:
    current = bridge.g_aa * bridge.drive.real
    injected[bridge.live] += current
    injected[bridge.neutral] -= current


@inline
def line_current(bridge: Record, v: Array, clock: Record, trap: float) -> complex:
    second, dt = bridge.second, 0.5 * (1.0 + trap) * clock.h
    u = v[bridge.live] - v[bridge.neutral]
    real = bridge.g_aa * (bridge.drive.real - u)
    angle = clock.omega_0 * dt
    second.slip += TUNING * angle * (second.asked - second.slip)
    wave = second.wave * (clock.turn if trap else clock.half_turn) * small_turn(second.slip * dt)
    error = u - second.resistance * real - wave.real - second.offset
    second.wave = wave + FOLLOWING * angle * error
    second.offset += OFFSET_FOLLOWING * angle * error
    return complex(real, bridge.g_bb * (bridge.drive.imag - wave.imag))
