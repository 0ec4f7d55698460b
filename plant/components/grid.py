"""The outside grid."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from kappagrid.scenarios.schema.base import (
    Angle,
    Duration,
    Henries,
    Hertz,
    Name,
    Ohms,
    PerPhase,
    SourceVoltage,
    VoltAmperes,
    derived,
    per_phase,
)
from kappagrid.scenarios.schema.network import Harmonics

from .base import Equivalent, Mistakes
from .source import Source
from .wiring import System


def refuse_frequency(system: System, frequency: float) -> str | None:
    if abs(math.tau * frequency / system.omega_0 - 1) > 0.25:
        return f"{frequency:g} Hz is over 25 % from the system's frequency; change either"
    return None


class Grid(Source):
    """The outside grid. With no impedance it is stiff."""

    name: Name = "grid"
    resistance: Ohms = 0.0
    inductance: Henries = 0.0
    voltage: PerPhase[SourceVoltage] = 1.0
    """The voltage behind the impedance, for all phases or for each."""
    frequency: Hertz = derived()
    """Default: the system's."""
    harmonics: Harmonics = {}
    """Amplitude in per unit for each order, such as `{5: 3 %, 7: 2 %}`."""
    inertia: Duration | None = None
    """The inertia constant H. Left out, the frequency is imposed."""
    rating: VoltAmperes | None = None
    """The base of `inertia`, `droop` and `damping`."""
    angle: Angle | None = None
    """Of phase a at the start. Default: 0. It sets the flow between several grids."""

    @model_validator(mode="after")
    def _inertia_has_a_base(self) -> Self:
        if (self.inertia is None) != (self.rating is None):
            raise ValueError("`inertia` and `rating` go together: give both or neither")
        return self

    def derive(self, system: System) -> None:
        super().derive(system)
        self.fill(frequency=float(f"{system.omega_0 / math.tau:.14g}"))

    def mistakes(self, system: System) -> Mistakes:
        yield from super().mistakes(system)
        if text := refuse_frequency(system, self.frequency):
            yield "frequency", text

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent:
        """The mean of the phases' sizes is their positive sequence."""
        done = ["a source's phase voltages are averaged"] * (len({*per_phase(self.voltage)}) > 1)
        done += ["harmonics are left out"] * any(self.harmonics.values())
        if not done:
            return Equivalent(self)
        values = {"voltage": sum(per_phase(self.voltage)) / 3, "harmonics": {}}
        return Equivalent(self.model_copy(update=values), " and ".join(done))
