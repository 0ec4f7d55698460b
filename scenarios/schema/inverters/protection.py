"""When an inverter trips."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from ..base import Duration, Hertz, Model, PerUnit, Seconds


class VoltageTrip(Model):
    """Trip when a voltage has been past `level` for `time`."""

    level: PerUnit
    time: Duration


class FrequencyTrip(Model):
    """Trip when the frequency has been past `level` for `time`."""

    level: Hertz
    time: Duration


class Protection(Model):
    """IEEE 1547-2018 ride-through and trips. Each default is that of the category."""

    category: Annotated[
        Literal["I", "II", "III"],
        BeforeValidator(lambda v: {"1": "I", "2": "II", "3": "III"}.get(str(v), str(v).upper())),
    ] = "II"
    """Category III also ceases to energise, without tripping, below 0.5 and above 1.1 pu."""
    ov1: VoltageTrip | None = None
    ov2: VoltageTrip | None = None
    uv1: VoltageTrip | None = None
    uv2: VoltageTrip | None = None
    of1: FrequencyTrip | None = None
    of2: FrequencyTrip | None = None
    uf1: FrequencyTrip | None = None
    uf2: FrequencyTrip | None = None
    reconnect_after: Seconds = 300.0
    """How long voltage and frequency must be normal before a tripped inverter restarts."""
