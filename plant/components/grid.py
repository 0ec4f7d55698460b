"""The outside grid."""

import cmath
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from kappagrid.scenarios.schema.base import (
    Angle,
    Duration,
    Factor,
    Gain,
    Hertz,
    Name,
    PerPhase,
    SourceVoltage,
    VoltAmperes,
    derived,
    per_phase,
)
from kappagrid.scenarios.schema.datasheet import (
    HenriesOrPerUnit,
    OhmsOrPerUnit,
    only_read,
)
from kappagrid.scenarios.schema.network import Harmonics

from .base import Equivalent, Mistakes
from .device import Device
from .generator import rotor_of
from .source import Source
from .wiring import System

if TYPE_CHECKING:
    from ..kernel.state import SourceState

_STRENGTHS = ("short_circuit_power", "short_circuit_ratio")


def refuse_frequency(system: System, frequency: float) -> str | None:
    if abs(math.tau * frequency / system.omega_0 - 1) > 0.25:
        return f"{frequency:g} Hz is over 25 % from the system's frequency; change either"
    return None


class Grid(Source):
    """The outside grid. With no impedance it is stiff."""

    name: Name = "grid"
    resistance: OhmsOrPerUnit = 0.0
    inductance: HenriesOrPerUnit = 0.0
    reactance: OhmsOrPerUnit | None = only_read()
    """At the system's frequency, in place of `inductance`."""
    short_circuit_power: VoltAmperes | None = only_read()
    """The power of a three-phase fault at nominal voltage. With `x_over_r`, it gives the
    impedance."""
    short_circuit_ratio: Factor | None = only_read()
    """The short-circuit power over the rating of all inverters together. Give this or
    `short_circuit_power`."""
    x_over_r: Gain | None = only_read()
    """The reactance over the resistance."""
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
    """The angle of phase a at the start. Default: 0. It sets the flow between several grids."""

    @model_validator(mode="after")
    def _inertia_has_a_base(self) -> Self:
        if (self.inertia is None) != (self.rating is None):
            raise ValueError("`inertia` and `rating` go together: give both or neither")
        return self

    @model_validator(mode="after")
    def _one_impedance(self) -> Self:
        strengths = [key for key in _STRENGTHS if getattr(self, key) is not None]
        given = [key for key in ("resistance", "inductance", "reactance") if self.was_given(key)]
        if strengths and (both := [*strengths, *given])[1:]:
            raise ValueError(f"give `{both[0]}` or `{both[1]}`, not both")
        if strengths and self.x_over_r is None:
            raise ValueError(
                f"`{strengths[0]}` needs `x_over_r`; add it, such as 10 for a strong "
                "medium-voltage grid or 1 for a low-voltage cable"
            )
        if self.x_over_r is not None and not strengths:
            raise ValueError(f"`x_over_r` goes with `{'` or `'.join(_STRENGTHS)}`; add one")
        return self

    def derive(self, system: System) -> None:
        self.to_si(system.omega_0, system.base_impedance(self.bus))
        power = self.short_circuit_power or (self.short_circuit_ratio or 0) * system.inverter_rating
        if power and self.x_over_r is not None:
            resistance = system.voltage(self.bus) ** 2 / power / math.hypot(1, self.x_over_r)
            inductance = self.x_over_r * resistance / system.omega_0
            vars(self).update(resistance=resistance, inductance=inductance)
        super().derive(system)
        self.fill(frequency=float(f"{system.omega_0 / math.tau:.14g}"))

    def mistakes(self, system: System) -> Mistakes:
        yield from super().mistakes(system)
        if self.short_circuit_ratio and not system.inverter_rating:
            yield "short_circuit_ratio", "there is no inverter; write `short_circuit_power`"
        if text := refuse_frequency(system, self.frequency):
            yield "frequency", text

    def configure(self, state: "SourceState", system: System) -> None:
        super().configure(state, system)
        state.rotor = cmath.exp(1j * (self.angle or 0.0))
        state["reference"]["target"] = math.tau * self.frequency - system.omega_0
        self._set_voltages(state, self.voltage, system)

    def devices(self, system: System) -> list[Device]:
        return [rotor_of(self, self.inertia, self.rating)] if self.inertia and self.rating else []

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent:
        """The mean of the phases' sizes is their positive sequence."""
        done = ["a source's phase voltages are averaged"] * (len({*per_phase(self.voltage)}) > 1)
        done += ["harmonics are left out"] * any(self.harmonics.values())
        if not done:
            return Equivalent(self)
        values = {"voltage": sum(per_phase(self.voltage)) / 3, "harmonics": {}}
        return Equivalent(self.model_copy(update=values), " and ".join(done))
