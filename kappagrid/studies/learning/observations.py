"""What a learner sees of each inverter, and how far the microgrid is from nominal."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kappagrid.broker.mqtt.messages import Observation, PlantTelemetry

from .actions import PAIRS, Controls

Vector = NDArray[np.float32]
BOUND = 10.0
_VOLTAGE_SCALE, _FREQUENCY_SCALE = 0.1, 0.01
_LOST_VOLTAGE, _LOST_FREQUENCY = 0.5, 0.1
_ALWAYS = ("p", "q", "v", "f", "kappa_v", "kappa_theta", "age")


def features(controls: Controls) -> list[str]:
    """The names of an inverter's numbers. An offset is among them where the learner commands it."""
    return [*_ALWAYS, *(kind for kind in controls.sizes if kind in PAIRS["offsets"])]


def observation(controls: Iterable[Controls], seen: Observation, nominal: float) -> Vector:
    numbers = []
    for unit_controls in controls:
        unit, names = unit_controls.unit, features(unit_controls)
        if (report := seen.inverters.get(unit.name)) is None:
            numbers += [BOUND * (name == "age") for name in names]
            continue
        numbers += [
            report.p / unit.rating,
            report.q / unit.rating,
            (report.v - 1) / _VOLTAGE_SCALE,
            (report.f / nominal - 1) / _FREQUENCY_SCALE,
            report.kappa_v / unit.support.kappa_v,
            report.kappa_theta / unit.support.kappa_theta,
            seen.t - report.t,
            *(getattr(report, kind) / unit_controls.sizes[kind] for kind in names[len(_ALWAYS) :]),
        ]
    return np.clip(numbers, -BOUND, BOUND).astype(np.float32)


def judge(
    controls: Iterable[Controls], plant: PlantTelemetry, nominal: float
) -> tuple[float, bool]:
    """The usual reward at these inverters' buses, and whether one of the buses is lost."""
    buses = [plant.buses[each.unit.bus] for each in controls]
    off = np.array([(bus.v - 1, bus.f / nominal - 1) for bus in buses])
    reward = 1 / (1 + float(((off / (_VOLTAGE_SCALE, _FREQUENCY_SCALE)) ** 2).mean()))
    return reward, bool((abs(off) > (_LOST_VOLTAGE, _LOST_FREQUENCY)).any())
