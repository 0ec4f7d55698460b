"""The point at which the policies rest, solved for, so that an unstable one is found too.

The steps are those of the implicit Euler rule over a very long time. Where the policies are linear
that is Newton's method, and it keeps whatever they conserve. At a bend or a limit the time shrinks.
"""

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array

from ..ports import Signal
from . import policy_state
from .policy_jacobian import Model, Tick, linearise_policy
from .probes import ECHOED, Probe
from .refusal import PolicyFailed, Unsettled
from .sampled_plant import SampledPlant

_LONGEST = 1e4
"""In s."""
_AT_REST = 1e-6
"""In signal sizes a second."""
_MOST_STEPS, _SHRINK = 40, 6.0


def echoed(signal: Signal) -> Signal | None:
    """The command that a field of telemetry repeats."""
    repeats = signal.kind == "inverter" and signal.field in ECHOED
    return signal._replace(kind="command") if repeats else None


class _Equations:
    """The unknowns are each policy's states and then its outputs, and a tick must not move them."""

    def __init__(self, probes: list[Probe], plant: SampledPlant, applied: set[Signal]) -> None:
        self.probes, self.bench = probes, probes[0].bench
        self.models = models = [linearise_policy(probe) for probe in probes]
        values, size = self.bench.values, self.bench.size
        self.ends = np.cumsum([len(model.after) for model in models])
        place = {
            signal: n
            for model, end in zip(models, self.ends, strict=True)
            for n, signal in enumerate(model.outputs, end - len(model.outputs))
        }
        self.now = np.concatenate([[*m.before, *map(values.get, m.outputs)] for m in models])
        self.scale = np.concatenate(
            [[*np.maximum(abs(m.before), 1), *map(size, m.outputs)] for m in models]
        )
        self.residual = np.concatenate([model.after for model in models]) - self.now

        self.signals = list(values)
        row = {signal: n for n, signal in enumerate(self.signals)}
        self.effect = np.zeros((len(row), len(self.now)))
        """How each signal follows the unknowns at rest."""
        measured = [row[signal] for signal in plant.rows]
        for signal, n in place.items():
            self.effect[row[signal], n] = 1
            if signal in applied:
                self.effect[measured, n] = plant.gain[:, plant.columns[signal]]
                if signal.field in ECHOED:
                    self.effect[row[signal._replace(kind="inverter")], n] = 1
        self.slopes = -np.eye(len(self.now))
        for model, end in zip(models, self.ends, strict=True):
            first = end - len(model.after)
            self.slopes[first:end, first : first + len(model.a)] += np.vstack([model.a, model.c])
            seen = self.effect[[row[signal] for signal in model.inputs]]
            self.slopes[first:end] += np.vstack([model.b, model.d]) @ seen

    def _states(self, step: Array) -> list[dict[policy_state.Path, float]]:
        parts = np.split(self.now + step, self.ends[:-1])
        return [
            dict(zip(model.states, part.tolist(), strict=False))
            for model, part in zip(self.models, parts, strict=True)
        ]

    def residual_after(self, step: Array) -> Array:
        changes, after = dict(zip(self.signals, (self.effect @ step).tolist(), strict=True)), []
        for probe, model, states in zip(self.probes, self.models, self._states(step), strict=True):
            moved, outputs = Tick(probe, model.depth)(states, changes)
            after += [
                *(moved.get(path, np.nan) for path in states),
                *map(outputs.get, model.outputs),
            ]
        return np.array(after) - self.now - step

    def take(self, step: Array) -> None:
        for signal, change in zip(self.signals, (self.effect @ step).tolist(), strict=True):
            self.bench.values[signal] += change
        for probe, model, states in zip(self.probes, self.models, self._states(step), strict=True):
            policy_state.write(probe.policy, states, model.depth)

    def step(self, ticks: float) -> Array | None:
        """The change over so many ticks, or None if the policies bend too much on the way."""
        factors = linalg.lu_factor(np.eye(len(self.now)) / ticks - self.slopes)
        step = linalg.lu_solve(factors, self.residual)
        try:
            missed = self.residual_after(step) - step / ticks
        except PolicyFailed:
            return None
        correction = linalg.lu_solve(factors, missed, check_finite=False)
        small = abs(correction / self.scale).max() <= abs(step / self.scale).max() / 2
        return step if small or (ticks <= 1 and np.isfinite(missed).all()) else None


def find_equilibrium(probes: list[Probe], plant: SampledPlant, applied: set[Signal]) -> list[Model]:
    """Move the policies and the bench's values to rest, and give the policies' models there.

    `applied` has the commands that reach their inverter.
    """
    period = probes[0].bench.scenario.secondary.period
    ticks = longest = _LONGEST / period
    for _ in range(_MOST_STEPS):
        equations = _Equations(probes, plant, applied)
        if abs(equations.residual / equations.scale).max() < _AT_REST * period:
            return equations.models
        while (step := equations.step(ticks)) is None and ticks > 1:
            ticks /= _SHRINK
        if step is None:
            break
        equations.take(step)
        ticks = min(ticks * _SHRINK**2, longest)
    raise Unsettled("it finds no equilibrium, and its commands keep drifting")
