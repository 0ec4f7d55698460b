"""Users' laws that reach the corners of the generator."""

from dataclasses import dataclass

from kappagrid import ControlLaw
from kappagrid.maths import atan2, cos, exp, log, logical_not, sin, sqrt, tanh, where


@dataclass
class Odd(ControlLaw):
    """Every operation, states that are swapped, and NaN once its set-point is above `most`."""

    most: float = 1e9
    remark: str = "*/ ??/ /* κ \\"
    states = {"a": 0j, "a_re": 0.0, "left": 1.0, "right": 1.0, "m": 0.0, "high": False}
    forms_grid = True

    def step(self, x, now):
        u = self.unit
        p = 1.5 * (now.v_c * now.i_g.conjugate()).real / u.rating
        angle = atan2(now.v_c.imag, now.v_c.real + 1)
        mixed = sin(p) - (cos(angle) - tanh(-p)) / (exp(-p * p) * log(3 + abs(p)) + 1)
        x.m += 100 * u.h * (mixed + (2 + abs(p)) ** 0.3 - x.m)
        x.left, x.right = x.right, x.left
        x.high = (p > 0.3) | logical_not(p >= -0.1) & (p != 2)
        x.a_re += 30 * u.h * (now.s0.real / u.rating - p - x.a_re)
        x.a += 60 * u.h * (now.i_l - x.a)
        tiny = 1e-3 * (x.m + where(x.high, 0.0, -x.left * 1e-300) + sqrt(self.most - now.s0.real))
        return u.v0 - u.omega_0 * u.l_i * (now.i_l - x.a) + 1e-3 * tiny, 3 * x.a_re


class Stateless(ControlLaw):
    def step(self, x, now):
        return now.v_c, 0.0
