"""Space vectors and ramps, as the plant's and the agents' kernels both use them.

Space vectors are amplitude-invariant: a balanced set of peak X has magnitude X.
"""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from kappagrid.marks import GIVEN

from .jit import Array, KernelRecord, inline

HALF_ROOT_3 = math.sqrt(3) / 2


class Ramp(KernelRecord):
    """A value that moves by `slope` each step and rests at `target` from step `end` on."""

    target: Annotated[float, GIVEN]
    slope: Annotated[float, GIVEN]
    end: Annotated[int, GIVEN]


@inline
def scale(k: float, z: complex) -> complex:
    """k·z in two multiplications; written plainly it would take four."""
    return complex(k * z.real, k * z.imag)


@inline
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def clamp(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@inline
def small_turn(angle: float) -> complex:
    """exp(j·angle) for the small angle that a frequency error adds in one step."""
    square = angle * angle
    return complex(1.0 - 0.5 * square, angle * (1.0 - square * (1.0 / 6.0)))


@inline
def unit(z: complex) -> complex:
    """Pull a vector that rounding has moved off the unit circle back onto it."""
    return scale(1.5 - 0.5 * abs2(z), z)


@inline
def space_vector(a: float, b: float, c: float) -> complex:
    return complex((2.0 * a - b - c) * (1.0 / 3.0), (b - c) * (0.5 / HALF_ROOT_3))


@inline
def phases(z: complex) -> tuple[float, float, float]:
    return z.real, HALF_ROOT_3 * z.imag - 0.5 * z.real, -HALF_ROOT_3 * z.imag - 0.5 * z.real


@inline
def ramp_value(ramp: Ramp, step: int) -> float:
    if step >= ramp.end:
        return float(ramp.target)
    return float(ramp.target - ramp.slope * (ramp.end - step))


def value_at(ramps: Array, step: int) -> Array:
    """`ramp_value` from Python, for one ramp or an array of them."""
    return ramps["target"] - ramps["slope"] * np.maximum(ramps["end"] - step, 0)


def aim(ramp: Ramp, target: float, step: int, steps: int) -> None:
    """Start a ramp at `step`, from wherever it then is, to reach `target` in `steps`."""
    old, slope, end = ramp.item()
    ramp["slope"] = (target - (old - slope * max(end - step, 0))) / steps if steps else 0.0
    ramp["target"], ramp["end"] = target, step + steps


def ramps_in(records: Array) -> Iterator[Array]:
    """Views of all the ramps in these records, however deep."""
    for name in records.dtype.names or ():
        if records.dtype[name] == Ramp.dtype:
            yield records[name]
        elif records.dtype[name].names:
            yield from ramps_in(records[name])


def freeze_ramps(records: Array, step: int) -> None:
    for ramps in ramps_in(records):
        ramps["target"] = value_at(ramps, step)
        ramps["slope"], ramps["end"] = 0, 0
