"""A user's law, as short as one can be."""

from dataclasses import dataclass

from kappagrid import ControlLaw


@dataclass
class Swing(ControlLaw):
    inertia: float = 2.0
    droop: float = 0.02
    states = {"speed": 0.0, "slow": 0j}
    forms_grid = True

    def step(self, x, now):
        u = self.unit
        p = 1.5 * (now.v_c * now.i_g.conjugate()).real
        gap = (now.s0.real - p) / u.rating
        x.speed += (
            u.h / (2 * self.inertia) * (gap - (x.speed - now.omega_offset / u.omega_0) / self.droop)
        )
        x.slow += u.h * 60 * (now.i_l - x.slow)
        damping = u.omega_0 * u.l_i * (now.i_l - x.slow)
        return u.v0 - damping, u.omega_0 * x.speed
