"""A small network at 400 V and 50 Hz, and its waveforms as phasors."""

import math

import numpy as np
from helpers import phasor

LOW = {"voltage": 400, "frequency": 50}
W = 2 * math.pi * 50
E = 400 / math.sqrt(3)
A = np.exp(-2j * np.pi / 3 * np.arange(3))


def network(**keys):
    """The buses `a` and `b`, with a stiff grid at `a`."""
    return {
        "format": 2,
        "duration": 0.2,
        "system": LOW,
        "record": {"every": 2e-4, "waveforms": True},
        "buses": ["a", "b"],
        "grid": {"bus": "a"},
    } | keys


def rms(result, name, start=None):
    """The RMS phasor over one cycle, by default the last."""
    frequency = result.scenario.system.frequency
    start = result.t[-1] - 1 / frequency if start is None else start
    return phasor(result, name, frequency, start - 1e-9, start + 1 / frequency - 1e-9) / 2**0.5
