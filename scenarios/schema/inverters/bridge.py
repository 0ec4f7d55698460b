"""An inverter's bridge, where it is not the averaged three-wire one."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator

from ..base import Hertz, Model, Seconds, derived, section_or_none
from ..datasheet import Datasheet, HenriesOrPerUnit, OhmsOrPerUnit, only_read

_FEWEST_STEPS = 4


class Neutral(Datasheet):
    """The wire from the DC link's midpoint to the capacitors' star and the bus's neutral."""

    inductance: HenriesOrPerUnit = 0.0
    resistance: OhmsOrPerUnit = 0.0
    reactance: OhmsOrPerUnit | None = only_read()
    """At the system's frequency, in place of `inductance`."""


class Switching(Model):
    """A two-level bridge under sine-triangle PWM."""

    frequency: Hertz = derived()
    """The carrier's frequency. Default: the sample rate, or 50 kHz."""
    dead_time: Seconds = 0.0
    """The time for which both switches of a leg are off at each edge."""

    def mistakes(self, step: float) -> Iterator[str]:
        period = 1 / self.frequency
        if period < _FEWEST_STEPS * step * (1 - 1e-9):
            yield (
                f"a step of {step:g} s cannot show a carrier of {self.frequency:g} Hz; "
                f"leave `step` out, or write {period / 20:.6g} s"
            )
        if self.dead_time >= period / 4:
            yield "dead_time is a quarter of the carrier's period or more; check its unit"


NeutralSetting = Annotated[
    Neutral | None, BeforeValidator(section_or_none, json_schema_input_type=Neutral | bool | None)
]
SwitchingSetting = Annotated[
    Switching | None,
    BeforeValidator(section_or_none, json_schema_input_type=Switching | bool | None),
]
