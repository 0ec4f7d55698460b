"""The low-pass on each of an inverter's measurements."""

from typing import Any

from ..kernel.state import Bridge
from .kind import Kind

_MEASURED = ("i_l", "v_c", "i_g")


def sense(bridge: Bridge, values: tuple[Any, Any, Any], trap: Any) -> None:
    """`values` are those at the end of the step, and the bridge still has those at its start."""
    sensors = bridge.sensors
    for name, value in zip(_MEASURED, values, strict=True):
        sensed = sensors[name]
        sensors[name] = sensed + sensors.gain * (value - sensed + trap * (bridge[name] - sensed))


def measure(bridge: Bridge, kind: Kind, sample: Any) -> None:
    sensors = bridge.sensors
    for name in _MEASURED:
        sample[name] = (
            sensors.calibration * sensors[name] if kind.has_slow_sensors else bridge[name]
        )
