"""The sensors' noise and offset.

The noise is a function of the seed and the step alone. So there is no generator to keep, and a step
that is sampled twice, or in a copy of the plant, gives the same bits.
"""

import math

import numpy as np

from kappagrid.broker.fastlink.buffers import SLOTS, SampleBuffers
from kappagrid.compiler.jit import LongIndex, inline, kernel

from .state import Circuit

# SplitMix64, after Steele, Lea and Flood (2014). numpy's generators allocate, and kernels may not.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_VECTORS = 3


@inline
def _uniform(seed: LongIndex, number: int) -> float:
    """That number of the seed's stream: above 0, and up to 1."""
    z = seed + np.uint64(number) * _INCREMENT
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    z ^= z >> np.uint64(31)
    return (float(z >> np.uint64(11)) + 1.0) * 2.0**-53


@inline
def _gaussian(seed: LongIndex, number: int, rms: float) -> complex:
    """Two independent values of that RMS, by the Box-Muller transform."""
    if rms == 0.0:
        return 0.0j
    size = rms * math.sqrt(-2.0 * math.log(_uniform(seed, 2 * number)))
    angle = math.tau * _uniform(seed, 2 * number + 1)
    return complex(size * math.cos(angle), size * math.sin(angle))


@kernel
def add_errors(circuit: Circuit, buffers: SampleBuffers) -> None:
    """To the samples of this step."""
    clock = circuit.clock[0]
    first = _VECTORS * clock.step
    for n in range(len(circuit.bridges)):
        errors, sample = circuit.bridges[n].errors, buffers.samples[n, clock.sample & (SLOTS - 1)]
        if circuit.bridges[n].inexact:
            sample.v_c += errors.v_offset + _gaussian(errors.seed, first, errors.v_noise)
            sample.i_l += errors.i_offset + _gaussian(errors.seed, first + 1, errors.i_noise)
            sample.i_g += errors.i_offset + _gaussian(errors.seed, first + 2, errors.i_noise)
