"""One tick of a policy, linearised by stepping copies of it from nudged states and signals."""

import math
import random
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array

from ..ports import Signal
from . import policy_state
from .policy_state import Path
from .probes import Probe, Values
from .refusal import NotIncluded

NUDGE = 2.0**-20
_FAR = 0.5
"""In signal sizes: far enough to show a state whose input is clipped at the present point."""
_SHALLOWEST, _MOST_STATES = 4, 2000
NOT_EVERY_TICK = (
    "it does not give the same commands and messages at every tick, "
    "which is typical of an event-triggered or planning policy"
)


Stepped = tuple[dict[Path, float], Values]
"""A number for each state, and for each output."""


class Model(NamedTuple):
    """x[k+1] = a·x[k] + b·w[k] and z[k] = c·x[k] + d·w[k], in deviations from the probe's point."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: list[Path]
    inputs: list[Signal]
    """Those on which the policy acts."""
    outputs: list[Signal]
    depth: int
    """How far into its sequences the policy's state goes."""
    before: Array
    after: Array
    """The states, and then the outputs, after one tick from `before`."""


class Tick:
    """The probe's next tick, from any state and with any signals."""

    def __init__(self, probe: Probe, depth: int) -> None:
        self.probe, self.depth = probe, depth

    def __call__(
        self, states: dict[Path, float] | None = None, changes: Values | None = None
    ) -> Stepped:
        policy = self.probe.copy()
        policy_state.write(policy, states or {}, self.depth)
        outputs = self.probe.ask(policy, changes).values
        if outputs.keys() != self.probe.answer.values.keys():
            raise NotIncluded(NOT_EVERY_TICK, self.probe.layer)
        return policy_state.read(policy, self.depth), outputs


def _finite(policy: object, depth: int) -> dict[Path, float]:
    return {path: x for path, x in policy_state.read(policy, depth).items() if math.isfinite(x)}


def _differing(one: dict[Path, float], other: dict[Path, float]) -> list[Path]:
    return [path for path, x in one.items() if abs(x - other.get(path, x)) > 0]


def _depth(probe: Probe) -> int:
    """The least depth below which the policy's sequences do not matter, as a log's do not."""
    floats, depth, draw = (
        _finite(probe.policy, policy_state.WHOLE),
        _SHALLOWEST,
        random.Random(0).random,
    )
    depths = {path: policy_state.depth_of(path) for path in floats}
    tick = Tick(probe, policy_state.WHOLE)
    states, outputs = tick() if max(depths.values(), default=0) > depth else ({}, {})
    while deep := [path for path in floats if depths[path] > depth]:
        nudged = {p: floats[p] + NUDGE * (1 + draw()) * max(abs(floats[p]), 1) for p in deep}
        with suppress(NotIncluded):
            moved, answered = tick(nudged)
            shallow = [p for p in _differing(moved, states) if policy_state.depth_of(p) <= depth]
            if answered == outputs and not shallow:
                break
        depth += depth // 2
    return depth


def _reaching(links: Array, start: Array) -> Array:
    """Which states reach those marked in `start`, where `links[i, j]` says that j moves i."""
    while ((wider := start | links[start].any(axis=0)) != start).any():
        start = wider
    return start


def _only_moved(
    tick: Tick, batch: dict[Path, float], after: dict[Path, float], answered: Values
) -> dict[Path, list[Path]]:
    """Where each float goes that a tick only moves, as it does most of a history.

    Many are nudged at once, each to a value by which it is known again. A batch that does more
    than move is halved.
    """
    if len(batch) < 2:
        return {}
    draw = random.Random(0).random
    nudged = {path: x + NUDGE * (1 + draw()) * max(abs(x), 1) for path, x in batch.items()}
    origin = {x: path for path, x in nudged.items()}
    with suppress(NotIncluded):
        states, outputs = tick(nudged)
        changed = _differing(states, after)
        if outputs == answered and all(states[path] in origin for path in changed):
            moves: dict[Path, list[Path]] = {path: [] for path in batch}
            for path in changed:
                moves[origin[states[path]]].append(path)
            return moves
    entries = list(batch.items())
    older, newer = dict(entries[: len(batch) // 2]), dict(entries[len(batch) // 2 :])
    return _only_moved(tick, older, after, answered) | _only_moved(tick, newer, after, answered)


def linearise_policy(probe: Probe) -> Model:
    """The state is each float that a signal can move, and that can move an output in turn.

    So parameters, time stamps and logs are left out, whatever they are called.
    """
    bench, tick = probe.bench, Tick(probe, _depth(probe))
    before, (after, answered) = _finite(probe.policy, tick.depth), tick()
    columns: dict[Path | Signal, Stepped] = {}
    states: list[Path] = []
    known: set[Path] = set()

    def found(paths: list[Path]) -> None:
        states.extend(new := [p for p in paths if p in before and p in after and p not in known])
        known.update(new)

    def difference(key: Path | Signal, nudge: float, up: Stepped, down: Stepped) -> None:
        found(moved := _differing(up[0], down[0]))
        columns[key] = (
            {path: (up[0][path] - down[0][path]) / (2 * nudge) for path in moved},
            {signal: (up[1][signal] - down[1][signal]) / (2 * nudge) for signal in answered},
        )

    def nudge_of(size: float) -> float:
        return NUDGE * 2.0 ** round(math.log2(size))

    by_field, inputs, draw = defaultdict(list), [], random.Random(0).random
    for signal in probe.inputs():
        by_field[signal.kind, signal.field].append(signal)
    for group in by_field.values():
        states_then, then = tick(None, {s: NUDGE * (1 + draw()) * bench.size(s) for s in group})
        if then != answered or _differing(states_then, after):
            inputs += group
    for signal in inputs:
        nudge = nudge_of(bench.size(signal))
        difference(signal, nudge, tick(None, {signal: nudge}), tick(None, {signal: -nudge}))
    for far in (_FAR, -_FAR):
        with suppress(NotIncluded):
            changes = {signal: far * bench.size(signal) for signal in probe.inputs()}
            found(_differing(tick(None, changes)[0], after))
    moves: dict[policy_state.Shape, dict[Path, list[Path]]] = {}
    for path in states:  # It grows as the nudges reach further.
        if len(states) > _MOST_STATES:
            raise NotIncluded(f"it has more than {_MOST_STATES} states", probe.layer)
        if (shape := policy_state.shape_of(path)) not in moves:
            alike = {
                other: x for other, x in before.items() if policy_state.shape_of(other) == shape
            }
            moves[shape] = _only_moved(tick, alike, after, answered)
        if (places := moves[shape].get(path)) is not None:
            found(places)
            columns[path] = dict.fromkeys(places, 1.0), dict.fromkeys(answered, 0.0)
            continue
        nudge, x = nudge_of(max(abs(before[path]), 1)), before[path]
        difference(path, nudge, tick({path: x + nudge}), tick({path: x - nudge}))

    n, outputs = len(states), list(answered)
    row = {path: k for k, path in enumerate(states)}
    whole = np.zeros((n + len(outputs), n + len(inputs)))
    for k, key in enumerate((*states, *inputs)):
        for path, slope in columns[key][0].items():
            if path in row:
                whole[row[path], k] = slope
        whole[n:, k] = list(columns[key][1].values())
    kept = _reaching(whole[:n, :n] != 0, np.any(whole[n:, :n], axis=0))
    whole = whole[np.r_[kept, np.ones(len(outputs), bool)]]
    used = np.any(whole[:, n:], axis=0)
    states = [path for path, keep in zip(states, kept, strict=True) if keep]
    a, c = np.split(whole[:, :n][:, kept], [len(states)])
    b, d = np.split(whole[:, n:][:, used], [len(states)])
    if not np.isfinite(whole).all():
        raise NotIncluded("its numbers are not finite", probe.layer)
    return Model(
        *(a, b, c, d),
        states=states,
        inputs=[signal for signal, use in zip(inputs, used, strict=True) if use],
        outputs=outputs,
        depth=tick.depth,
        before=np.array([before[path] for path in states]),
        after=np.array([*(after[path] for path in states), *answered.values()]),
    )
