"""The impedance at one frequency, from sine waves that are added to the test source's voltage."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.model import injection_kernel
from kappagrid.model.bench import Bench

from .matrices import difference, largest, passivity

LIMITS = {
    injection_kernel.LIMITING: "the current limiter acts",
    injection_kernel.SATURATED: "the bridge reaches its voltage limit",
    injection_kernel.BLOCKED: "the bridge blocks",
}
NOT_LINEAR, NOT_SETTLED = "the response is not linear", "the response does not settle"
_INJECTIONS = (1, 1j, 0.5, 0.5j)
"""On d and on q, and both again at half the amplitude."""
_SHORTEST_WINDOW = 0.05
_PATIENCE = 20.0
"""In s. A response gets at least this long to settle."""
_SETTLED, _TRUSTED = 5e-4, 5e-3
"""The difference between two windows at which to stop, and the most that any check may show."""
_MOST_DISTORTION = 0.05
_ROUNDING = 1e-8
_CHUNK = 1 << 14


class ImpedancePoint(NamedTuple):
    impedance: Array
    """In ohms, or NaN where there is a problem."""
    passivity_error: float = math.nan
    """How far its passivity may be off, in ohms."""
    problem: str | None = None


class _Limited(Exception):
    """The inverter has met a limit, which the message names."""


class _Runs:
    """One run for each injection. All start from one state, and take turns on the bench."""

    def __init__(self, bench: Bench, frequency: float, volts: float) -> None:
        self._bench, self._volts = bench, volts
        self._angle = math.tau * frequency * bench.simulation.scenario.step
        self._states = [bench.simulation.checkpoint()] * len(_INJECTIONS)
        self._done = 0

    def _take(self, envelope: Array) -> tuple[Array, Array]:
        """Returns exp(jωt), and the changes of v_d, v_q, i_d and i_q as [run, step, signal]."""
        bench, count = self._bench, len(envelope)
        wave = np.exp(1j * self._angle * (self._done + 1 + np.arange(count)))
        added = self._volts * envelope * wave.imag
        changes = np.empty((len(_INJECTIONS), count, 2), complex)
        for n, share in enumerate(_INJECTIONS):
            self._states[n].restore()
            v, i, worst = bench.drive(share * added)
            if worst != injection_kernel.FREE:
                raise _Limited(LIMITS[worst])
            self._states[n] = bench.simulation.checkpoint()
            changes[n, :, 0], changes[n, :, 1] = v - bench.voltage, i - bench.current
        self._done += count
        return wave, changes.view(float)

    def fade_in(self, steps: int) -> None:
        """A smooth start hardly excites the inverter's own modes."""
        for first in range(0, steps, _CHUNK):
            self._take(
                np.sin(np.pi / 2 * np.arange(first, min(first + _CHUNK, steps)) / steps) ** 2
            )

    def window(self, periods: int) -> tuple[Array, Array, float]:
        """The impedance at each of the two amplitudes, and the current's second harmonic.

        A Hann window keeps out what is left of the inverter's own modes.
        """
        steps = round(periods * math.tau / self._angle)
        sums, of_one = np.zeros((len(_INJECTIONS), 3, 4), complex), np.zeros(3, complex)
        for first in range(0, steps, _CHUNK):
            at = np.arange(first, min(first + _CHUNK, steps))
            wave, changes = self._take(np.ones(len(at)))
            hann = np.sin(np.pi * at / steps) ** 2
            weights = np.array([hann, hann * wave.conj(), hann * wave.conj() ** 2])
            sums += weights.real @ changes + 1j * (weights.imag @ changes)
            of_one += weights.sum(axis=1)
        # The window ends on a step, so it misses whole periods by a little, and the mean leaks in.
        sums -= of_one[:, None] * sums[:, :1] / of_one[0]
        first_harmonic, second_harmonic = sums[:, 1].T, sums[:, 2].T
        full, half = (part[:2] @ np.linalg.inv(part[2:]) for part in np.hsplit(first_harmonic, 2))
        distortion = abs(second_harmonic[2:, :2]).max() / abs(first_harmonic[2:, :2]).max()
        return full, half, float(distortion)


def least_time(frequency: float) -> float:
    """The simulated seconds that a frequency takes if it settles at once."""
    return len(_INJECTIONS) * 2.5 * _first_periods(frequency) / frequency


def _first_periods(frequency: float) -> int:
    return max(2, math.ceil(_SHORTEST_WINDOW * frequency))


def measure(bench: Bench, frequency: float, volts: float) -> ImpedancePoint:
    """`volts` is the peak of the sine waves. The bench is left as it was."""
    rest = bench.simulation.checkpoint()
    try:
        return _measure(bench, frequency, volts)
    except _Limited as limit:
        return _refused(str(limit))
    finally:
        rest.restore()


def _refused(problem: str) -> ImpedancePoint:
    return ImpedancePoint(np.full((2, 2), complex(math.nan, math.nan)), problem=problem)


def _measure(bench: Bench, frequency: float, volts: float) -> ImpedancePoint:
    """Each window is as long as all before it, so a slow transient cannot pass for a result."""
    runs, periods = _Runs(bench, frequency, volts), _first_periods(frequency)
    most_periods = max(_PATIENCE * frequency, 8 * periods)
    runs.fade_in(bench.simulation.scenario.steps(periods / frequency / 2))
    z = runs.window(periods)[0]
    while True:
        earlier, (z, half, distortion) = z, runs.window(periods)
        periods *= 2
        change, moved = difference(earlier, z), abs(passivity(earlier) - passivity(z))
        # A small resistance beside a large reactance needs longer than the entries do.
        is_passivity_known = moved <= 0.01 * abs(passivity(z)) + _ROUNDING * largest(z)
        if (change <= _SETTLED and is_passivity_known) or periods >= most_periods:
            break
    if not change <= _TRUSTED:
        return _refused(NOT_SETTLED)
    # A corner at the operating point looks the same at every amplitude, but it rectifies.
    if not (difference(half, z) <= _TRUSTED and distortion <= _MOST_DISTORTION):
        return _refused(NOT_LINEAR)
    error = moved + abs(passivity(half) - passivity(z)) + _ROUNDING * largest(z)
    return ImpedancePoint(z, float(error))
