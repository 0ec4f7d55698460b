"""A synchronous machine in steady state: its governor, its regulator and its rotor's fluxes."""

from typing import NamedTuple

import numpy as np

from kappagrid.jit import Array
from kappagrid.plant.kernel.sources import LIMITER_GAIN
from kappagrid.plant.plant import Plant
from kappagrid.vectors import value_at


class Terminals(NamedTuple):
    """For each source, as peak phasors."""

    inner: Array
    v: Array
    i: Array
    slip: Array
    """The island's rad/s from ω0."""


def _regulator(plant: Plant, at: Terminals) -> tuple[Array, Array]:
    """The regulator's error, and the reactive power, in per unit."""
    sources = plant.circuit.sources
    x, v = sources["excitation"], at.v * sources["per_unit"]
    q = (v * (at.i * x["per_ampere"]).conj()).imag
    return value_at(x["reference"], plant.step) - abs(v) - x["droop"] * q, q


def residual(plant: Plant, at: Terminals, amplitude: Array, limited: bool) -> Array:
    """How far voltage and frequency are from rest, as real and imaginary part, in per unit."""
    sources = plant.circuit.sources
    gain = np.where(sources["machine"], sources["governor_gain"], 1)
    asked = sources["p_set"] + gain * (value_at(sources["reference"], plant.step) - at.slip)
    error, q = _regulator(plant, at)
    if limited:
        x = sources["excitation"]
        asked = np.clip(asked, sources["p_min"], sources["p_max"])
        error = np.clip(error, LIMITER_GAIN * (x["q_min"] - q), LIMITER_GAIN * (x["q_max"] - q))
    surplus = 1.5 * (at.inner * at.i.conj()).real - asked
    constant = (abs(at.inner) - amplitude) * sources["per_unit"]
    return (
        np.where(sources["regulated"], error, constant) + 1j * surplus / gain / plant.clock.omega_0
    )


def initialise(plant: Plant, at: Terminals, closed: Array) -> Array:
    """Set the rotors. Returns each source's inner voltage over its amplitudes.

    A machine whose breaker is not `closed` runs at no load.
    """
    sources, omega_0 = plant.circuit.sources, plant.clock.omega_0
    x, regulated = sources["excitation"], sources["regulated"]
    unloaded = sources["p_set"] / np.where(sources["machine"], sources["governor_gain"], np.inf)
    idle_speed = value_at(sources["reference"], plant.step) + unloaded
    sources["speed"] = np.where(closed, at.slip, idle_speed)
    sources["p_mechanical"] = closed * 1.5 * (at.inner * at.i.conj()).real

    idle = sources["rotor"] * value_at(x["reference"], plant.step) / sources["per_unit"]
    at = Terminals(*(np.where(closed, *pair) for pair in zip(at, (idle, idle, 0, 0), strict=True)))
    inner, i = at.inner * sources["per_unit"], at.i * x["per_ampere"]
    flux = inner / (1 + sources["speed"] / omega_0)
    turning = closed & sources["machine"]
    sources["rotor"][turning] = np.exp(1j * np.angle(flux + 1j * x["q_drop"] * i))[turning]
    back = sources["rotor"].conj()
    sources["angle_lag"] = (at.v * back).conj().imag * sources["per_unit"]

    error, x["q_measured"] = _regulator(plant, at)
    i_d = -(i * back).imag
    x["v_measured"], x["subtransient"] = abs(at.v) * sources["per_unit"], flux * back
    x["transient"] = x["subtransient"].real + x["transient_drop"] * i_d
    x["integral"] = x["transient"] + x["d_drop"] * i_d - x["gain"] * error
    return np.where(regulated, inner, sources["rotor"])


def beyond_field(plant: Plant) -> Array:
    """Which machines, once settled, need a field voltage that their exciter cannot give."""
    sources = plant.circuit.sources
    x = sources["excitation"]
    error = value_at(x["reference"], plant.step) - x["v_measured"] - x["droop"] * x["q_measured"]
    field = x["integral"] + x["gain"] * error
    return sources["regulated"] & ((field < 0) | (field > x["max_field"]))
