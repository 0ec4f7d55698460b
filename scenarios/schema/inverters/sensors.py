"""The errors in what an inverter's controller measures, and in its clock."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from kappagrid.scenarios import units

from ..base import (
    NOT_NEGATIVE,
    Model,
    PerPhase,
    SignedHertz,
    SignedPerUnit,
    Wrong,
    between,
    derived,
)

_MOST_CLOCK_ERROR = 0.02
_Offsets = float | tuple[float, float, float]


def _for_all_sensors(value: object) -> object:
    """One value stands for both the voltage and the current sensors."""
    return value if isinstance(value, dict | Model) else {"voltage": value, "current": value}


def _differs_between_phases(offset: _Offsets) -> _Offsets:
    if isinstance(offset, tuple) and offset[0] == offset[1] == offset[2] != 0:
        raise ValueError(
            "a three-wire controller cannot see the same offset in all phases; "
            "give one number for phase a, or three that differ"
        )
    return offset


def _is_a_clock_error(error: float) -> float:
    if abs(error) > _MOST_CLOCK_ERROR:
        raise Wrong("must be within ±2 %, not {}; write it as 50 ppm or 50e-6", error)
    return error


_Noise = Annotated[SignedPerUnit, between(0, 0.1)]
_Offset = Annotated[
    PerPhase[Annotated[SignedPerUnit, between(-0.1, 0.1)]], AfterValidator(_differs_between_phases)
]
ClockError = Annotated[
    float,
    BeforeValidator(partial(units.parse, unit="s/s")),
    AfterValidator(_is_a_clock_error),
    WithJsonSchema({"type": ["number", "string"], "x-unit": "s/s"}),
]


class SensorNoise(Model):
    """The RMS of white Gaussian noise on each phase of each sample, up to 0.1 pu."""

    voltage: _Noise = 0.0
    """In per unit of the nominal peak phase voltage."""
    current: _Noise = 0.0
    """In per unit of the rated peak current, on the bridge's and on the line's."""


class SensorOffset(Model):
    """A constant error of up to ±0.1 pu: one number for phase a, or a list for a, b and c."""

    voltage: _Offset = 0.0
    """In per unit of the nominal peak phase voltage."""
    current: _Offset = 0.0
    """In per unit of the rated peak current, on the bridge's and on the line's."""


class Sensors(Model):
    """The errors of the controller's measurements."""

    bandwidth: Annotated[SignedHertz, NOT_NEGATIVE] = derived()
    """The corner of a first-order low-pass, or 0 for no filter. Default: the sample rate, and 0 in
    format 1."""
    noise: (
        Annotated[
            SensorNoise,
            BeforeValidator(_for_all_sensors, json_schema_input_type=SensorNoise | _Noise),
        ]
        | None
    ) = None
    """One RMS value for all sensors, such as `0.2 %`, or `{voltage, current}`."""
    offset: (
        Annotated[
            SensorOffset,
            BeforeValidator(_for_all_sensors, json_schema_input_type=SensorOffset | _Offset),
        ]
        | None
    ) = None
    """One offset for all sensors, or `{voltage, current}`. A single number is that of phase a."""
