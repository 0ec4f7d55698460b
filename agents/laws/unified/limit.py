"""How the unified controller gives way at its current limit."""

from typing import Any

from kappagrid.blocks.loops import LOCK_RANGE, WEAK_VOLTAGE
from kappagrid.law import Inputs, Unit
from kappagrid.maths import abs2, clip, dq, maximum, sqrt, where

from .transfer import Transfer


def support_share(now: Inputs, support: Any) -> Any:
    """The largest part of the support current that fits beside the set-point."""
    most = now.steady_limit * now.steady_limit
    along, size = (now.i0 * support.conjugate()).real, abs2(support) + 1e-30
    room = maximum(along * along + size * (most - abs2(now.i0)), 0.0)
    return where(abs2(now.i0 + support) <= most, 1.0, clip((sqrt(room) - along) / size, 0.0, 1.0))


class AntiWindup:
    """Advances K_c^d and K_2, the two sections with a κ pole.

    Those poles leak the support current. Where that would pass the limit they leak less, which
    slides the inverter towards gfl until the current fits.
    """

    def __init__(self, unit: Unit, k: Transfer, now: Inputs, i_r_d: Any, delta_omega: Any) -> None:
        self._unit, self._k, self._now = unit, k, now
        self._i_r_d, self._delta_omega = i_r_d, delta_omega
        self._k_c_d, self._k_2 = k.k_c_d(now.kappa_v), k.k_2(now.kappa_theta)
        leak = dq(
            self._k_c_d.h_a0 / (self._k_c_d.h_b0 * k.steady_gain.real) * i_r_d,
            self._k_2.h_a0 / (self._k_2.h_b0 * k.steady_gain.imag) * delta_omega,
        )
        self._correction = k.k_l.correction(now)
        self._share = support_share(now, k.k_l.inverse(self._correction - leak))

    def next_k_c_d(self, led: Any, x: Any, excess: Any) -> Any:
        """It also gives up the `excess` current that the limiter has cut off."""
        withheld = (1.0 - self._share) * self._correction * self._k.steady_gain.real
        x = self._k_c_d.advance(led - withheld, self._share * self._i_r_d, x)
        return x - self._k.k_v_q.anti_windup_gain * excess

    def next_k_2(self, slow: Any, x: Any, is_limiting: Any) -> Any:
        """It stands still while the current is limited, or the voltage says little of the angle."""
        is_weak = abs2(self._now.v_c) < (WEAK_VOLTAGE * self._now.v_reference) ** 2
        most = LOCK_RANGE * self._unit.omega_0
        moved = self._k_2.advance(slow, self._share * self._delta_omega, x)
        return where(is_limiting | is_weak, x, clip(moved, -most, most))
