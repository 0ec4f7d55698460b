"""IEEE 1547-2018 ride-through and trips, judged on the worst phase at the inverter's capacitor.

Each sample adds to a few sums, which are judged at the end of each window of half a cycle.
Frequency settings are the standard's for 60 Hz, scaled to the system's frequency.
"""

import cmath
import math
from functools import reduce
from typing import Any

from kappagrid.broker.fastlink.buffers import ELEMENTS
from kappagrid.maths import abs2, maximum, sqrt, where
from kappagrid.scenarios.schema.inverters.protection import Protection

from .record import TripSettings
from .slots import SUMS

_FREQUENCY = {"of1": (61.2, 300), "of2": (62.0, 0.16), "uf1": (58.5, 300), "uf2": (56.5, 0.16)}
_VOLTAGE = {
    "I": {"ov1": (1.1, 2), "ov2": (1.2, 0.16), "uv1": (0.7, 2), "uv2": (0.45, 0.16)},
    "II": {"ov1": (1.1, 2), "ov2": (1.2, 0.16), "uv1": (0.7, 10), "uv2": (0.45, 0.16)},
    "III": {"ov1": (1.1, 13), "ov2": (1.2, 0.16), "uv1": (0.88, 21), "uv2": (0.5, 2)},
}
SERVICE_VOLTAGE = (0.917, 1.05)
SERVICE_FREQUENCY = (59.5 / 60, 60.1 / 60)
CEASE_OUTSIDE = (0.5, 1.1)


def configure(relay: TripSettings, settings: Protection | None, frequency: float, h: float) -> None:
    relay["window_samples"] = round(0.5 / frequency / h)
    if not settings:
        return
    relay["enabled"], relay["may_cease"] = True, settings.category == "III"
    window = relay["window_samples"] * h
    for name in ELEMENTS:
        given, is_frequency = getattr(settings, name), name in _FREQUENCY
        level, time = (_VOLTAGE[settings.category] | _FREQUENCY)[name]
        base = (frequency if given else 60.0) if is_frequency else 1.0
        level, time = (given.level, given.time) if given else (level, time)
        # The standard's time is the clearing time, which includes the window that detects.
        relay[name] = level / base, int(max(1, min(time / window, 1e15) - 1))
    relay["reconnect_windows"] = min(math.ceil(settings.reconnect_after / window), 10**15)


def sums_after(was: Any) -> dict[str, Any]:
    v_c = was.sampled_v_c
    return {
        "sum_abs2": was.sum_abs2 + abs2(v_c),
        "sum_square": was.sum_square + v_c * v_c,
        "sum_omega": was.sum_omega + was.delta_omega,
    }


def is_halting(m: Any) -> Any:
    return (m.protection.tripped > 0) | m.protection.ceased


def _is_watching(m: Any) -> Any:
    """Not in a black start, which passes through every undervoltage, nor while waiting for one."""
    has_reason = m.running | (m.restart.dead_from > m.step) | is_halting(m)
    return m.connected & (m.step >= m.ramps.energising.end) & has_reason


def begin_window(m: Any, first: Any) -> None:
    m.protection.window_end = first + m.agent.protection.window_samples - 1
    for name, nothing in SUMS.items():
        m[name] = nothing


def hold_window(m: Any) -> None:
    """While protection does not watch, its window begins anew at each sample."""
    m.only_if(m.agent.protection.enabled & ~_is_watching(m))
    begin_window(m, m.step)


def next_window(m: Any) -> None:
    """After a window's last sample, clear its sums."""
    m.only_if(m.step >= m.protection.window_end)
    begin_window(m, m.step + 1)


def _measured(m: Any) -> tuple[Any, Any, Any]:
    """The lowest and the highest RMS voltage, and the frequency, in per unit."""
    samples = m.agent.protection.window_samples
    # The three phase and three line voltages are the vector's projections, 30° apart.
    swings = [abs((m.sum_square * cmath.exp(-1j * math.pi * k / 3)).real) for k in range(3)]
    swing = reduce(maximum, swings)
    lowest, highest = (
        sqrt(maximum(total, 0.0) / samples) / m.agent.v0
        for total in (m.sum_abs2 - swing, m.sum_abs2 + swing)
    )
    return lowest, highest, 1 + m.sum_omega / samples / m.agent.omega_0


def judge(m: Any) -> None:
    """At the end of a window: trip, cease to energise, or return to service."""
    relay, settings = m.protection, m.agent.protection
    m.only_if(settings.enabled & (m.step >= relay.window_end) & _is_watching(m))
    lowest, highest, frequency = _measured(m)
    measured = {"ov": highest, "uv": lowest, "of": frequency, "uf": frequency}
    tripped = relay.tripped
    for n, name in enumerate(ELEMENTS):
        value, level = measured[name[:2]], settings[name].level
        is_beyond = value > level if name[0] == "o" else value < level
        relay.elapsed[n] = where(is_beyond, relay.elapsed[n] + 1, 0)
        is_due = relay.elapsed[n] >= settings[name].windows
        tripped = where(is_due & (tripped == 0), n + 1, tripped)

    def is_within(limits: tuple[float, float], low: Any, high: Any) -> Any:
        return (low >= limits[0]) & (high <= limits[1])

    relay.ceased = settings.may_cease & ~is_within(CEASE_OUTSIDE, lowest, highest)
    is_normal = is_within(SERVICE_VOLTAGE, lowest, highest) & (tripped == relay.tripped)
    is_normal &= is_within(SERVICE_FREQUENCY, frequency, frequency)
    relay.normal_elapsed = where(is_normal, relay.normal_elapsed + 1, 0)
    relay.tripped = where(relay.normal_elapsed > settings.reconnect_windows, 0, tripped)
