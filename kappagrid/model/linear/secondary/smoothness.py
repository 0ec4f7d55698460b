"""Whether a policy behaves as its linear model says. It is tested as a black box."""

from contextlib import suppress

import numpy as np

from .policy_jacobian import NOT_EVERY_TICK, Model
from .probes import Probe
from .refusal import NotIncluded, PolicyFailed

_SMALL, _NO_LONGER_SMALL = 3e-5, 3e-3
"""In signal sizes."""
_TOLERANCE, _ROUNDING = 0.02, 1e-11
_MOST_DRIFT = 1e-3
_LARGE, _LARGE_TICKS = (0.03, -0.03, 0.2, -0.2), 3


def require_repeatable(probe: Probe) -> None:
    answers = [probe.ask(probe.copy()).values for _ in range(3)]
    if any(answer != answers[0] for answer in answers):
        raise NotIncluded(
            "it answers the same observation in different ways, so it is random or keeps its state "
            "outside its attributes",
            probe.layer,
        )


def require_linear(probe: Probe, model: Model, ticks: int) -> None:
    """Shake every signal a little, for many ticks, and compare the answers with the model's."""
    bench, signals = probe.bench, probe.inputs()
    sizes = np.array([bench.size(signal) for signal in signals])
    scale = np.array([bench.size(signal) for signal in model.outputs])
    read = [signals.index(signal) for signal in model.inputs]
    shaken, left_alone, x = probe.copy(), probe.copy(), np.zeros(len(model.a))
    draw, rows = np.random.default_rng(0), []
    for later in range(ticks):
        shake = _SMALL * sizes * draw.uniform(-1, 1, len(signals))
        one = probe.ask(shaken, dict(zip(signals, shake.tolist(), strict=True)), later).values
        other = probe.ask(left_alone, None, later).values
        if not one.keys() == other.keys() == probe.answer.values.keys():
            raise NotIncluded(NOT_EVERY_TICK, probe.layer)
        predicted = (model.c @ x + model.d @ shake[read]) / scale
        x = model.a @ x + model.b @ shake[read]
        real = np.array([one[signal] - other[signal] for signal in model.outputs]) / scale
        moved = np.array([other[signal] - bench.values[signal] for signal in model.outputs]) / scale
        rows.append([predicted, real - predicted, moved])
        if later > 2 and abs(predicted).max(initial=0) > _NO_LONGER_SMALL:
            break
    largest, error, drift = abs(np.array(rows)).max(axis=0)
    if (error > _TOLERANCE * largest + _ROUNDING).any():
        raise NotIncluded(
            "its answer to small changes is not linear and constant in time, "
            "so it is not smooth here",
            probe.layer,
        )
    is_command = np.array([signal.kind == "command" for signal in model.outputs], bool)
    if (drift > _MOST_DRIFT + largest)[is_command].any():
        raise NotIncluded("its commands keep moving while nothing changes", probe.layer)


def require_no_threshold(probe: Probe, model: Model) -> bool:
    """Refuse a policy that ignores a small change and acts on a large one.

    Returns whether a large change makes it switch a breaker or a mode, which is only worth a note.
    """
    bench, rest, switches = probe.bench, probe.answer, False
    ignored = [signal for signal in probe.inputs() if signal not in model.inputs]
    for signals, must_not_move in ((ignored, True), (model.inputs, False)):
        for share in _LARGE if signals else ():
            changes = {
                signal: share * bench.size(signal) * (1 + n / len(signals))
                for n, signal in enumerate(signals)
            }
            pushed, left_alone = probe.copy(), probe.copy()
            with suppress(PolicyFailed):
                for later in range(_LARGE_TICKS):
                    answer = probe.ask(pushed, changes, later)
                    unmoved = probe.ask(left_alone, None, later)
                    calm = unmoved.values
                    if answer.message and answer.whole_numbers != unmoved.whole_numbers:
                        raise NotIncluded("its messages are quantised", probe.layer)
                    switches |= answer.switches or answer.modes != rest.modes
                    if answer.values.keys() - calm.keys():
                        raise NotIncluded(NOT_EVERY_TICK, probe.layer)
                    if must_not_move and any(
                        abs(value - calm[signal]) > _MOST_DRIFT * abs(share) * bench.size(signal)
                        for signal, value in answer.values.items()
                    ):
                        raise NotIncluded(
                            "it ignores a small change and acts on a larger one, "
                            "so it rests in a dead band or at a limit",
                            probe.layer,
                        )
    return switches
