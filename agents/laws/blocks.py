"""What control laws are built from."""

import math
from typing import NamedTuple

from kappagrid.jit import Record, inline, record
from kappagrid.scenarios.limits import RESONATORS
from kappagrid.vectors import clamp, scale

WEAK_VOLTAGE = 0.8
"""Below this, in per unit, the terminal's angle says too little about the grid's to follow."""


class Inputs(NamedTuple):
    """All that a control law sees, in its own dq frame, as peak values."""

    i_l: complex
    v_c: complex
    i_g: complex
    i0: complex
    """The set-point as a current."""
    s0: complex
    """The same set-point as P + jQ."""
    curtailed: float
    """The active current by which the DC side has lowered `i0`."""


SECTION = record(through=float, recall=float, h_b0=float, h_a0=float, x=float)
"""(b1·s + b0)/(s + a0), realised as y = b1·u + x with x' = b0·u - a0·y, by the trapezoidal rule.

The state is part of the output, so it stays meaningful while a0 moves, and y has no bump.
"""


def design(section: Record, h: float, b1: float, b0: float, a0: float) -> None:
    recall = 1 / (1 + h / 2 * a0)
    section["recall"] = recall
    section["through"] = (b1 + h / 2 * b0) * recall
    section["h_b0"], section["h_a0"] = h * b0, h * a0


@inline
def move_pole(section: Record, h_a0: float) -> None:
    recall = 1.0 / (1.0 + 0.5 * h_a0)
    section.through *= recall / section.recall
    section.recall, section.h_a0 = recall, h_a0


@inline
def output(section: Record, u: float) -> float:
    y: float = section.through * u + section.recall * section.x
    return y


@inline
def update(section: Record, u: float, y: float) -> None:
    section.x += section.h_b0 * u - section.h_a0 * y


@inline
def run(section: Record, u: float) -> float:
    y = output(section, u)
    update(section, u, y)
    return y


@inline
def preset(section: Record, u: float, y: float) -> None:
    """Choose the state with which the input `u` gives the output `y`."""
    section.x = (y - section.through * u) / section.recall


@inline
def rest(section: Record, u: float) -> float:
    """Settle a section that has no integrator on a constant input."""
    y: float = section.h_b0 / section.h_a0 * u
    preset(section, u, y)
    return y


VECTOR_SECTION = record(through=float, recall=float, h_b0=float, h_a0=float, x=complex)
"""The same section on d and q at once."""


@inline
def vector_output(section: Record, u: complex) -> complex:
    return scale(section.through, u) + scale(section.recall, section.x)


@inline
def vector_update(section: Record, u: complex, y: complex) -> None:
    section.x += scale(section.h_b0, u) - scale(section.h_a0, y)


@inline
def vector_run(section: Record, u: complex) -> complex:
    y = vector_output(section, u)
    vector_update(section, u, y)
    return y


@inline
def vector_preset(section: Record, u: complex, y: complex) -> None:
    section.x = scale(1.0 / section.recall, y - scale(section.through, u))


@inline
def capacitor_current(agent: Record, omega: float, v_c: complex) -> complex:
    """What the filter's capacitor draws in steady state."""
    current: complex = complex(agent.g_i, omega * agent.c_i) * v_c
    return current


@inline
def in_lock_range(agent: Record, delta_omega: float) -> float:
    """Bound a frequency integrator, so that it can find its way back after a collapse."""
    return clamp(delta_omega, -0.25 * agent.omega_0, 0.25 * agent.omega_0)


RESONATOR_BANK = record(
    count=int,
    gain=(float, RESONATORS),
    b=(float, RESONATORS),
    a1=(float, RESONATORS),
    a2=(float, RESONATORS),
    x1=(complex, RESONATORS),
    x2=(complex, RESONATORS),
)
"""Factors 1 + gain·2ζω·s/(s² + 2ζω·s + ω²) in series, each warped to peak exactly at its ω."""


def add_resonator(bank: Record, h: float, omega: float, gain: float, zeta: float) -> None:
    n, warp = bank["count"], math.tan(omega * h / 2)
    a0 = 1 + 2 * zeta * warp + warp**2
    bank["gain"][n], bank["b"][n] = gain, 2 * zeta * warp / a0
    bank["a1"][n] = 2 * (warp**2 - 1) / a0
    bank["a2"][n] = (1 - 2 * zeta * warp + warp**2) / a0
    bank["count"] += 1


@inline
def resonate(bank: Record, u: complex, listen: float) -> complex:
    """With `listen` at 0 the resonators take in nothing and ring down."""
    for n in range(bank.count):
        heard = scale(listen * bank.b[n], u)
        band = heard + bank.x1[n]
        bank.x1[n] = bank.x2[n] - scale(bank.a1[n], band)
        bank.x2[n] = -heard - scale(bank.a2[n], band)
        u += scale(bank.gain[n], band)
    return u


@inline
def quieten(bank: Record, u: complex) -> None:
    for n in range(bank.count):
        bank.x1[n] = bank.x2[n] = scale(-bank.b[n], u)
