"""Linear blocks, sampled by the trapezoidal rule."""

import math
from typing import Any

from kappagrid.maths import where


class Section:
    """(b1·s + b0)/(s + a0), realised as y = b1·u + x with x' = b0·u - a0·y.

    The state is part of the output, so a0 may be a signal, and y has no bump when it moves.
    """

    def __init__(self, b1: Any, b0: Any, a0: Any, h: float) -> None:
        self.h_b0, self.h_a0 = h * b0, h * a0
        self.state_gain = 1 / (1 + 0.5 * self.h_a0)
        self.feedthrough = (b1 + 0.5 * self.h_b0) * self.state_gain

    def __call__(self, u: Any, x: Any) -> tuple[Any, Any]:
        """The output and the next state."""
        y = self.output(u, x)
        return y, self.advance(u, y, x)

    def output(self, u: Any, x: Any) -> Any:
        """The output alone."""
        return self.feedthrough * u + self.state_gain * x

    def advance(self, u: Any, y: Any, x: Any) -> Any:
        """The next state."""
        return x + (self.h_b0 * u - self.h_a0 * y)

    def state_for(self, u: Any, y: Any) -> Any:
        """The state with which the input `u` gives the output `y`."""
        return (y - self.feedthrough * u) / self.state_gain

    def at_rest(self, u: Any) -> tuple[Any, Any]:
        """The output and the state under a constant input. There must be no integrator."""
        y = self.h_b0 / self.h_a0 * u
        return y, self.state_for(u, y)


def low_pass(corner: float, h: float) -> Section:
    """corner/(s + corner), with the corner in rad/s."""
    return Section(0.0, corner, corner, h)


def washout(gain: float, corner: float, h: float) -> Section:
    """gain·s/(s + corner)."""
    # With no gain it forgets in one sample, and so adds no pole to the analysis.
    return Section(gain, 0.0, corner if gain else 2 / h, h)


class PI(Section):
    """kp + ki/s. `anti_windup` is the rate, in 1/s, at which `integrate` takes out an excess."""

    def __init__(self, kp: float, ki: float, h: float, anti_windup: float = 0.0) -> None:
        super().__init__(kp, ki, 0.0, h)
        self.anti_windup_gain = min(anti_windup * h, 0.5)

    def integrate(self, error: Any, x: Any, hold: Any = False, excess: Any = 0.0) -> Any:
        """The next state. It stops while `hold` is true. `excess` is what a limit has cut off."""
        return where(hold, x, x + self.h_b0 * error) - self.anti_windup_gain * excess


class Resonator:
    """1 + gain·2ζω·s/(s² + 2ζω·s + ω²), warped to peak exactly at ω. It has two states."""

    def __init__(self, omega: float, gain: float, zeta: float, h: float) -> None:
        warp = math.tan(omega * h / 2)
        a0 = 1 + 2 * zeta * warp + warp**2
        self._gain, self._b = gain, 2 * zeta * warp / a0
        self._a1, self._a2 = 2 * (warp**2 - 1) / a0, (1 - 2 * zeta * warp + warp**2) / a0

    def __call__(self, u: Any, x1: Any, x2: Any, hold: Any = False) -> tuple[Any, Any, Any]:
        """The output and both next states. While `hold` is true it takes nothing in."""
        taken = where(hold, 0.0, self._b) * u
        band = taken + x1
        return u + self._gain * band, x2 - self._a1 * band, -taken - self._a2 * band

    def state_at_rest(self, u: Any) -> Any:
        """Both states, under a constant input."""
        return -self._b * u
