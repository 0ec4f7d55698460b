"""The unified controller, line by line as in docs/controller.md, with no current limit."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from .blocks import C_I, L_I, OMEGA_0, R_I, STEP, V0, Law, StructuredRow, band_pass, section

OMEGA_D = OMEGA_Q = math.tau * 600
OMEGA_2 = OMEGA_F = math.tau * 100
OMEGA_M = math.tau * 1000
OMEGA_H = 60.0
LEAD = 0.27
ALPHA_V = 200.0
Z_THETA = 8.0
OMEGA_CD = 3 * OMEGA_D - ALPHA_V
OMEGA_CQ = 2 * OMEGA_Q + OMEGA_2

MODES = {
    "gfl": {"kappa_v": 0.0, "kappa_theta": 0.0},
    "statcom": {"kappa_v": 1.0, "kappa_theta": 0.0},
    "ess": {"kappa_v": 0.0, "kappa_theta": 0.05},
    "gfm": {"kappa_v": 1.0, "kappa_theta": 0.05},
}


@njit
def _shaped_error(p: StructuredRow, x: StructuredRow, i_g: complex) -> complex:
    """e', from K_L or K_L*, with addition 3."""
    line = complex(p.resistance, OMEGA_0 * p.inductance)
    z = abs(line)
    error = p.i0 - i_g
    low, x.k_l = section(x.k_l, 0.0, OMEGA_M, OMEGA_M, error)
    slope = OMEGA_M * (error - low)
    e = (p.inductance * slope + line * low) / z
    if p.triangular:
        e = complex(e.real, low.real + p.inductance * (slope * line.conjugate()).real / z**2)
    drop = line * p.i0
    return e + p.kappa_v * (drop.real + math.sqrt(V0**2 - drop.imag**2) - V0)


@njit
def _step(p: StructuredRow, x: StructuredRow, i_l: complex, v_c: complex, i_g: complex) -> complex:
    z = math.hypot(p.resistance, OMEGA_0 * p.inductance)
    omega_1 = p.omega_j / p.inertia_damping
    omega_theta = 2 * LEAD * OMEGA_Q * p.omega_j / OMEGA_2
    p_v = math.sqrt(8) * LEAD * z * ALPHA_V * p.kappa_v
    p_theta = Z_THETA * omega_theta * z * p.kappa_theta

    e = _shaped_error(p, x, i_g)

    # K_c, behind the resonant term.
    ripple, x.resonant_band, x.resonant_low = band_pass(
        x.resonant_band, x.resonant_low, 2 * OMEGA_0, p.resonant_damping, e
    )
    e_c = e + p.resonant_gain * ripple
    ir_d, x.k_c_lag_d = section(x.k_c_lag_d, 1.0, OMEGA_M, p_v, e_c.real)
    ir_d, x.k_c_lead_d = section(x.k_c_lead_d, 1 / LEAD, OMEGA_D, OMEGA_D / LEAD, ir_d)
    ir_d *= C_I / OMEGA_CD * math.sqrt(8) * OMEGA_D**3 * z / OMEGA_M
    ir_q, x.k_c_lag_q = section(x.k_c_lag_q, 1.0, OMEGA_M, omega_1, e_c.imag)
    ir_q, x.k_c_lead_q = section(x.k_c_lead_q, 1 / LEAD, OMEGA_Q, OMEGA_Q / LEAD, ir_q)
    ir_q *= C_I / OMEGA_CQ * 2 * OMEGA_Q**2 * math.hypot(OMEGA_Q, OMEGA_2) * z / OMEGA_M

    # K_2.
    filtered, x.k_2_filter = section(x.k_2_filter, 1.0, OMEGA_M, OMEGA_F, e.imag)
    filtered *= z * omega_theta * OMEGA_F / (OMEGA_M * V0)
    x.delta_omega, x.k_2_lag = section(x.k_2_lag, 1.0, Z_THETA, p_theta, filtered)
    omega = OMEGA_0 + x.delta_omega

    # K_v, with addition 2.
    transient, x.washout = section(x.washout, 1.0, 0.0, OMEGA_H, i_g)
    r_v = 0.53 * OMEGA_0 * p.inductance if p.transient_damping else 0.0
    e_v = V0 - r_v * transient - v_c
    uv_d, x.k_v_d = section(
        x.k_v_d, 3 * OMEGA_D**2 - ALPHA_V * OMEGA_CD, OMEGA_D**3, ALPHA_V, e_v.real
    )
    uv_q, x.k_v_q = section(
        x.k_v_q, OMEGA_Q**2 + 2 * OMEGA_2 * OMEGA_Q, OMEGA_2 * OMEGA_Q**2, 0.0, e_v.imag
    )
    u_v = C_I * complex(uv_d / OMEGA_CD, uv_q / OMEGA_CQ)
    i_l_wanted = complex(ir_d, ir_q) + u_v + i_g + 1j * omega * C_I * v_c

    # K_i, with addition 1.
    u_i, x.k_i = section(x.k_i, L_I, R_I, 0.0, i_l_wanted - i_l)
    bridge = complex(OMEGA_CD * u_i.real, OMEGA_CQ * u_i.imag) + v_c + 1j * omega * L_I * i_l
    if p.current_feedforward:
        bridge += L_I * (i_g - x.last_i_g) / STEP + R_I * i_g
    x.last_i_g = i_g
    return bridge


@dataclass(frozen=True)
class Unified(Law):
    """The defaults are those of format 1, in `gfl`."""

    kappa_v: float = 0.0
    kappa_theta: float = 0.0
    inductance: float = 1e-3
    """Of the line that the controller assumes, as is `resistance`."""
    resistance: float = 1e-3
    omega_j: float = math.tau * 10
    inertia_damping: float = 5.0
    """ωJ/ω1."""
    triangular: bool = False
    """Whether K_L* takes the place of K_L."""
    current_feedforward: bool = True
    transient_damping: bool = True
    resonant_gain: float = 0.0
    """Of a term at 2ω0."""
    resonant_damping: float = 0.9
    """The default keeps the poles of an unused term far from the slow ones."""

    step = staticmethod(_step)
    STATE = np.dtype(
        [
            ("theta", float),
            ("delta_omega", float),
            ("k_l", complex),
            ("resonant_band", complex),
            ("resonant_low", complex),
            ("k_c_lag_d", float),
            ("k_c_lead_d", float),
            ("k_c_lag_q", float),
            ("k_c_lead_q", float),
            ("k_2_filter", float),
            ("k_2_lag", float),
            ("washout", complex),
            ("k_v_d", float),
            ("k_v_q", float),
            ("k_i", complex),
            ("last_i_g", complex),
        ]
    )
