"""The linear microgrid as the secondary layer sees it: from commands to each tick's telemetry."""

import math
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Array
from kappagrid.plant.kernel.state import MEDIAN_POINTS
from kappagrid.scenarios.schema.scenario import Scenario

from ..jacobian import Linear
from ..modes import is_physical
from ..ports import Ports, Signal
from .interconnect import Block, Tap

_FAST = 3.0
"""In ω0. Telemetry's mean over a cycle hides a faster mode, which is taken to follow at once."""
_METER_LAG = MEDIAN_POINTS / POINTS / 2 + 0.25
"""In cycles: what its median and its half-cycle turn add to the delay of a bus's frequency."""
_STAIRS = 16
"""In cycles: the length of the staircase of commands on which the meter's median is computed."""
_OFF_ONE = 1e-12
"""Keeps a pole at exactly 1 from dividing by zero."""


class SampledPlant:
    """In modal form, so that a tick of any length, and a command within it, have closed forms."""

    def __init__(self, scenario: Scenario, linear: Linear, ports: Ports) -> None:
        self.samples = round(scenario.secondary.period / linear.step)
        self._cycle = 1 / scenario.system.frequency / linear.step
        kept = np.flatnonzero(~linear.zero_sequence)
        a, b, c = linear.a[np.ix_(kept, kept)], linear.b[kept], linear.c[:, kept]
        turn_c, turn_d = np.split(linear.reference_turn, [len(linear.a)], axis=1)
        c, d = np.vstack([c, turn_c[:, kept]]), np.vstack([linear.d, turn_d])
        z, left, right = linalg.eig(a, left=True)
        physical = is_physical(linear, kept, z, right)
        slow = physical & (abs(z - 1) < _FAST * scenario.omega_0 * linear.step)
        self.fast_poles = np.log(z[physical & ~slow]) / linear.step
        left, right, z = left[:, slow].conj().T, right[:, slow], z[slow]
        modal_b, modal_c = np.linalg.solve(left @ right, left @ b), c @ right
        at_rest = np.linalg.solve((1 + _OFF_ONE) * np.eye(len(a)) - a, b - (right @ modal_b).real)
        d = d + c @ at_rest

        # A meter's frequency is the turn of its island's reference, and of its angle against that.
        angles = slice(len(ports.measured) - len(ports.meters), len(ports.measured))
        turns, per_turn = slice(len(ports.measured), None), 1 / (math.tau * linear.step)
        modal_c[angles] -= modal_c[turns]
        d[angles] -= d[turns]
        self._jumps = np.zeros_like(d)
        self._jumps[turns] = per_turn * d[angles]
        modal_c[turns] = per_turn * (modal_c[turns] + modal_c[angles] * (z - 1))
        d[turns] = per_turn * (d[turns] + (modal_c[angles] @ modal_b).real)

        upper = z.imag >= 0
        self._paired = z.imag[upper] > 0
        self._log = np.log(z[upper])
        self._log[abs(self._log) < _OFF_ONE] = -_OFF_ONE
        self._b, self._c, self._d = modal_b[upper], modal_c[:, upper] * (1 + self._paired), d
        measured = [*ports.measured, *(Signal(*meter, "f") for meter in ports.meters)]
        self.rows = {signal: n for n, signal in enumerate(measured)}
        self.columns = {command.signal: n for n, command in enumerate(ports.commands)}
        self.gain = d - (self._c / np.expm1(self._log) @ self._b).real
        """From commands to measurements, at rest."""
        self.growth_in_a_tick = float(self._log.real.max(initial=-1)) * self.samples

    def _sum(self, count: Array) -> Array:
        """Σ zⁿ over the first `count` samples, with a row for each mode."""
        log = self._log[:, None]
        return np.expm1(log * np.maximum(count, 0)) / np.expm1(log)

    def _summed_step(self, rows: list[int], columns: list[int], counts: Array) -> Array:
        """The sum of the outputs over the first samples after a step in each command."""
        counts = np.maximum(counts, 0)
        twice = (self._sum(counts) - counts) / np.expm1(self._log)[:, None]
        direct = self._d[np.ix_(rows, columns)] * counts
        return (self._c[rows] @ (twice * self._b[:, columns])).real + direct

    def _median_error(self, rows: list[int], columns: list[int], arrival: float) -> Array:
        """What a bus's meter reads beyond the linear model, while each command rises by 1 a tick.

        Each step makes the bus's angle jump. The meter's median rejects that jump, wholly or in
        part, where a mean would not. At a slow oscillation's frequency, the difference is a delay.
        """
        cycle, half = self._cycle, POINTS // 2
        steps = self.samples * np.arange(1, math.ceil(_STAIRS * cycle / self.samples) + 1) - arrival

        def turned(ago: Array, with_jumps: bool) -> Array:
            """The sum of the frequency until so many cycles ago, as [row, column, time]."""
            counts = np.maximum(steps[:, None] - ago * cycle, 0)
            twice = sum(self._sum(count) - count for count in counts) / np.expm1(self._log)[:, None]
            modal = self._c[rows][:, None, :] * self._b[:, columns].T
            chosen = np.ix_(rows, columns)
            jumps = with_jumps * self._jumps[chosen][..., None] * (counts > 0).sum(axis=0)
            return (modal @ twice).real + self._d[chosen][..., None] * counts.sum(axis=0) + jumps

        ends = turned(np.array([_METER_LAG, _METER_LAG + 1]), False)
        points = (np.arange(MEDIAN_POINTS + POINTS + half - 1) + 0.5) / POINTS
        phasors = sliding_window_view(turned(points, True), POINTS, axis=-1).mean(axis=-1)
        estimates = 2 * (phasors[..., :-half] - phasors[..., half:])
        return (np.median(estimates, axis=-1) - (ends[..., 0] - ends[..., 1])) / cycle

    def _real_rows(self, modal: Array) -> Array:
        return np.vstack([modal.real, modal.imag[self._paired]])

    def _real_columns(self, modal: Array) -> Array:
        return np.hstack([modal, 1j * modal[:, self._paired]])

    def block(
        self, commands: dict[Signal, tuple[Hashable, float]], wanted: Iterable[Signal]
    ) -> tuple[Block, dict[Signal, list[Tap]]]:
        """The block of one tick, and the taps that make each wanted measurement from it.

        `commands` has the output that gives each command, and its delay in samples. The inputs are
        the commands in force before and after their arrival within the tick. The outputs are the
        tick's shares of the means that later telemetry reports.
        """
        tick, columns = self.samples, [self.columns[signal] for signal in commands]
        ticks, arrival = np.divmod([delay for _, delay in commands.values()], tick)
        inputs = [
            [Tap(output, int(lag) + older)]
            for older in (1, 0)
            for (output, _), lag in zip(commands.values(), ticks, strict=True)
        ]
        whole = np.full(len(columns), tick)
        after = self._sum(whole - arrival) * self._b[:, columns]
        b = np.hstack([self._sum(whole) * self._b[:, columns] - after, after])
        a = self._real_columns(np.diag(np.exp(self._log * tick)))

        taps: dict[Signal, list[Tap]] = {signal: [] for signal in wanted}
        outputs: list[Hashable] = []
        c, d = [np.zeros((0, len(self._log)))], [np.zeros((0, len(inputs)))]
        metered = [signal for signal in taps if signal.kind != "inverter" and signal.field == "f"]
        prompt = [signal for signal in taps if signal not in metered]
        for signals, newest in ((prompt, 0.0), (metered, _METER_LAG * self._cycle)):
            rows, oldest = [self.rows[signal] for signal in signals], newest + self._cycle
            for lag in range(int(newest // tick) + 1, math.ceil(oldest / tick) + 1):
                start, end = np.clip([lag * tick - oldest, lag * tick - newest], 0, tick)
                old, new = (
                    self._summed_step(rows, columns, end - since)
                    - self._summed_step(rows, columns, start - since)
                    for since in (0 * arrival, arrival)
                )
                c.append(self._c[rows] * (self._sum(end) - self._sum(start)).T / self._cycle)
                d.append(np.hstack([old - new, new]) / self._cycle)
                for signal in signals:
                    outputs.append((signal, lag))
                    taps[signal].append(Tap((signal, lag), lag))
        # With faster ticks the jumps run into each other, and the median rejects none of them.
        for since in np.unique(arrival).tolist() if metered and tick > self._cycle / 2 else ():
            rows, is_due = [self.rows[signal] for signal in metered], arrival == since
            error = np.zeros((len(rows), len(columns)))
            error[:, is_due] = self._median_error(rows, np.array(columns)[is_due].tolist(), since)
            c.append(np.zeros((len(rows), len(self._log))))
            d.append(np.hstack([-error, error]))
            lag = int((since + MEDIAN_POINTS // 2 / POINTS * self._cycle) // tick) + 1
            for signal in metered:
                outputs.append((signal, "median", since))
                taps[signal].append(Tap(outputs[-1], lag))
        real_c = self._real_columns(np.vstack(c)).real
        block = Block(self._real_rows(a), self._real_rows(b), real_c, np.vstack(d), inputs, outputs)
        return block, taps
