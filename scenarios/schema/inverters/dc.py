"""An inverter's DC side: a PV array or a battery, and the DC link between it and the bridge."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from ..base import (
    NOT_NEGATIVE,
    POSITIVE,
    Farads,
    Fraction,
    Joules,
    Model,
    PerUnit,
    Problems,
    Watts,
    between,
    derived,
)
from ..profile import Profile, as_multiplier

STORED_TIME = 0.04
"""The default DC link holds the inverter's rating for this many seconds."""


class Photovoltaic(Model):
    """A source that delivers up to its available power and absorbs none."""

    power: Annotated[Watts, NOT_NEGATIVE] = derived()
    """The available power. It is required, unless the `profile` is in watts."""
    profile: Profile | None = None
    """A multiplier of `power` over time, or the power itself. It is written like a load's."""

    @model_validator(mode="after")
    def _has_a_power(self) -> Self:
        if self.profile and self.profile.unit == "W":
            if self.power == 0:
                raise Problems([(("power",), "the profile gives the power; remove this key")])
            self.fill(power=float(self.profile.values.max()) or 1.0)
            vars(self)["profile"] = as_multiplier(self.profile, self.power)
        if math.isnan(self.power):
            raise Problems([(("power",), "this key is required; add it")])
        return self


class Battery(Model):
    """A store whose power limit fades over the last 1 % of charge at either end."""

    capacity: Joules
    """Such as `10 kWh`."""
    power: Annotated[Watts, POSITIVE] = derived()
    """The limit on charging and discharging. Default: the inverter's rating."""
    soc: Fraction = 0.5
    """The state of charge at the start."""
    min_soc: Fraction = 0.0
    """It does not discharge below this."""
    max_soc: Fraction = 1.0
    """It does not charge above this."""
    efficiency: Annotated[Fraction, POSITIVE] = derived()
    """The share of the energy that arrives, each way. Default: 0.97, and 1 in format 1."""

    @model_validator(mode="after")
    def _room_to_move(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError("min_soc must be below max_soc")
        return self


class DcLink(Model):
    """The capacitor between a PV array or battery and the bridge. It blocks the bridge outside
    its two limits, which are in per unit of `dc_voltage`."""

    capacitance: Annotated[Farads, POSITIVE] = derived()
    """Default: it stores the inverter's rating for 40 ms."""
    min_voltage: Annotated[PerUnit, between(0.1, 0.95)] = derived()
    """Default: where the bridge just reaches the bus's nominal voltage, and at most 0.85."""
    max_voltage: Annotated[PerUnit, between(1.05, 3)] = 1.25

    def derive(self, rating: float, dc_voltage: float, peak_voltage: float) -> None:
        self.fill(
            capacitance=2 * STORED_TIME * rating / dc_voltage**2,
            min_voltage=min(max(2 * peak_voltage / dc_voltage, 0.1), 0.85),
        )
