"""IEEE 1547-2018 ride-through and trips, judged on the worst phase at the inverter's capacitor.

Frequency settings are the standard's for 60 Hz, scaled to the system's frequency.
"""

import cmath
import math
from typing import Annotated

from kappagrid.broker.fastlink.buffers import ELEMENTS
from kappagrid.jit import Floats, Integers, Record, inline, routine
from kappagrid.marks import GIVEN
from kappagrid.scenarios.schema.inverters.protection import Protection
from kappagrid.vectors import abs2

_FREQUENCY = {"of1": (61.2, 300), "of2": (62.0, 0.16), "uf1": (58.5, 300), "uf2": (56.5, 0.16)}
_VOLTAGE = {
    "I": {"ov1": (1.1, 2), "ov2": (1.2, 0.16), "uv1": (0.7, 2), "uv2": (0.45, 0.16)},
    "II": {"ov1": (1.1, 2), "ov2": (1.2, 0.16), "uv1": (0.7, 10), "uv2": (0.45, 0.16)},
    "III": {"ov1": (1.1, 13), "ov2": (1.2, 0.16), "uv1": (0.88, 21), "uv2": (0.5, 2)},
}
_COUNT = len(ELEMENTS)
SERVICE_VOLTAGE = (0.917, 1.05)
SERVICE_FREQUENCY = (59.5 / 60, 60.1 / 60)
CEASE_OUTSIDE = (0.5, 1.1)
THIRTY_DEGREES_TWICE = cmath.exp(-1j * math.pi / 3)


class ProtectionRelay(Record):
    enabled: bool
    may_cease: bool
    ceased: bool
    tripped: Annotated[int, GIVEN]  # 1 + the number of the element that tripped, or 0
    window: int  # samples in half a cycle
    count: int
    sum_abs2: float
    sum_square: complex
    sum_omega: float
    level: Annotated[Floats, _COUNT]  # per unit
    allowed: Annotated[Integers, _COUNT]  # half cycles
    elapsed: Annotated[Integers, _COUNT]
    normal_needed: int
    normal_elapsed: int


def configure(relay: ProtectionRelay, settings: Protection, frequency: float, h: float) -> None:
    relay["enabled"] = True
    relay["may_cease"] = settings.category == "III"
    relay["window"] = round(0.5 / frequency / h)
    window = relay["window"] * h
    for n, name in enumerate(ELEMENTS):
        own, is_frequency = getattr(settings, name), name in _FREQUENCY
        level, time = (_VOLTAGE[settings.category] | _FREQUENCY)[name]
        base = (frequency if own else 60.0) if is_frequency else 1.0
        level, time = (own.level, own.time) if own else (level, time)
        # The standard's time is the clearing time, which includes the window that detects.
        relay["level"][n] = level / base
        relay["allowed"][n] = max(1, min(time / window, 1e15) - 1)
    relay["normal_needed"] = min(math.ceil(settings.reconnect_after / window), 10**15)


@inline
def watch(
    relay: ProtectionRelay, v_c: complex, delta_omega: float, v0: float, omega_0: float
) -> None:
    relay.sum_abs2 += abs2(v_c)
    relay.sum_square += v_c * v_c
    relay.sum_omega += delta_omega
    relay.count += 1
    if relay.count == relay.window:
        _judge(relay, v0, 1.0 + relay.sum_omega / relay.count / omega_0)
        relay.count, relay.sum_abs2, relay.sum_square, relay.sum_omega = 0, 0.0, 0.0j, 0.0


@routine
def _judge(relay: ProtectionRelay, v0: float, frequency: float) -> None:
    # The three phase and three line voltages are the vector's projections, 30° apart.
    lowest, highest, square = 1e30, 0.0, relay.sum_square
    for _ in range(6):
        rms = math.sqrt(max(relay.sum_abs2 + square.real, 0.0) / relay.count) / v0
        lowest, highest = min(lowest, rms), max(highest, rms)
        square *= THIRTY_DEGREES_TWICE
    measured = (highest, highest, lowest, lowest, frequency, frequency, frequency, frequency)
    for n in range(_COUNT):
        over = n % 4 < 2
        beyond = measured[n] > relay.level[n] if over else measured[n] < relay.level[n]
        relay.elapsed[n] = relay.elapsed[n] + 1 if beyond else 0
        if relay.elapsed[n] >= relay.allowed[n] and not relay.tripped:
            relay.tripped, relay.normal_elapsed = n + 1, 0
            return
    relay.ceased = relay.may_cease and (lowest < CEASE_OUTSIDE[0] or highest > CEASE_OUTSIDE[1])
    normal = (
        lowest >= SERVICE_VOLTAGE[0]
        and highest <= SERVICE_VOLTAGE[1]
        and SERVICE_FREQUENCY[0] <= frequency <= SERVICE_FREQUENCY[1]
    )
    relay.normal_elapsed = relay.normal_elapsed + 1 if normal else 0
    if relay.normal_elapsed > relay.normal_needed:
        relay.tripped = 0
