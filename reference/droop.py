"""Conventional droop, as in docs/controller.md, with the gains of format 1 and no current limit."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from .blocks import C_I, L_I, OMEGA_0, V0, Law, StructuredRow, section

RATING = 5000.0
M_P = 0.01 * OMEGA_0 / RATING
N_Q = 0.03 * V0 / RATING
"""In peak phase volts for each var."""
POWER_FILTER = 31.41
FEEDFORWARD = 0.9
KP_V, KI_V = 8e3 * C_I, 4e6 * C_I
KP_C, KI_C = 1e4 * L_I, 1.5e7 * L_I


@njit
def _step(p: StructuredRow, x: StructuredRow, i_l: complex, v_c: complex, i_g: complex) -> complex:
    power, x.power_filter = section(
        x.power_filter, 0.0, POWER_FILTER, POWER_FILTER, 1.5 * v_c * i_g.conjugate()
    )
    surplus = power - 1.5 * V0 * p.i0.conjugate()
    x.delta_omega = -M_P * surplus.real
    u_v, x.voltage_pi = section(x.voltage_pi, KP_V, KI_V, 0.0, V0 - N_Q * surplus.imag - v_c)
    i_l_wanted = FEEDFORWARD * i_g + 1j * OMEGA_0 * C_I * v_c + u_v
    u_c, x.current_pi = section(x.current_pi, KP_C, KI_C, 0.0, i_l_wanted - i_l)
    return 1j * OMEGA_0 * L_I * i_l + u_c


@dataclass(frozen=True)
class Droop(Law):
    """Its power set-point is that of `i0` at the nominal voltage."""

    step = staticmethod(_step)
    STATE = np.dtype(
        [
            ("theta", float),
            ("delta_omega", float),
            ("power_filter", complex),
            ("voltage_pi", complex),
            ("current_pi", complex),
        ]
    )
