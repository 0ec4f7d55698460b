"""What grids and generators share. Their rotors are stepped by `kernel/sources.py`."""

from typing import TYPE_CHECKING, Annotated, Any

from kappagrid.scenarios.schema.base import (
    POSITIVE,
    Duration,
    Gain,
    Name,
    PerUnit,
    derived,
    per_phase,
)
from kappagrid.scenarios.schema.datasheet import (
    Datasheet,
    HenriesOrPerUnit,
    OhmsOrPerUnit,
    only_read,
)
from kappagrid.scenarios.schema.profile import Price

from .base import Component, Mistakes
from .wiring import Branch, Coupling, System, Wiring, between

if TYPE_CHECKING:
    from ..kernel.state import SourceState

_UNLIMITED = 1e30


class SourceZeroSequence(Datasheet):
    """A source's zero-sequence impedance. Each default is the positive-sequence value."""

    resistance: OhmsOrPerUnit = derived()
    inductance: HenriesOrPerUnit = derived()
    reactance: OhmsOrPerUnit | None = only_read()
    """At the system's frequency, in place of `inductance`."""


class Source(Component, Datasheet):
    """A three-phase voltage behind an impedance, which may have a rotor and a governor."""

    largest_per_unit = {"droop": 0.5}

    bus: Name
    connected: bool = True
    """Whether the breaker starts closed."""
    grounded: bool = True
    """Whether the star point is on the bus's neutral, which is the ground where it has none."""
    droop: Annotated[PerUnit, POSITIVE] = 0.05
    """The governor's fall in frequency for a rise in power by `rating`. A grid needs `inertia` for
    this."""
    governor_time: Duration = 0.5
    """The time constant of governor and prime mover. A grid needs `inertia` for this."""
    damping: Gain = 30.0
    """With `inertia`: damper power, in per unit, for each per unit of slip against the bus."""
    price: Price | None = None
    """The price of each kWh that it delivers: a number, or a profile like a load's. Energy that it
    absorbs earns the same price."""
    zero_sequence: SourceZeroSequence | None = None
    """Left out, it equals the positive-sequence impedance."""

    if TYPE_CHECKING:
        resistance: float = 0.0
        inductance: float = 0.0

    def brings(self) -> dict[str, str]:
        return {self.bus: "abc"}

    def grounds(self) -> tuple[str, ...]:
        return (self.bus,) if self.grounded else ()

    def derive(self, system: System) -> None:
        if self.zero_sequence:
            self.zero_sequence.fill(resistance=self.resistance, inductance=self.inductance)

    def mistakes(self, system: System) -> Mistakes:
        yield from self.lacking_a_base()
        if self.zero_sequence and not self.grounded:
            yield "zero_sequence", "no such current flows with `grounded: false`; remove either"

    def wire(self, wiring: Wiring) -> None:
        bus, zero = self.bus, self.zero_sequence
        star = wiring.node(bus, "n") if self.grounded else wiring.inner_node(bus, "star")
        r_mutual = (zero.resistance - self.resistance) / 3 if zero else 0.0
        l_mutual = (zero.inductance - self.inductance) / 3 if zero else 0.0
        own = self.resistance + r_mutual, self.inductance + l_mutual
        phases = wiring.add_poles([Branch(between(star, to), *own) for to in wiring.phases(bus)])
        wiring.record("abc", phases)
        if r_mutual or l_mutual:
            wiring.couplings.append(Coupling(phases, [[r_mutual] * 3] * 3, [[l_mutual] * 3] * 3))

    def configure(self, state: "SourceState", system: System) -> None:
        """Write its coefficients into the record that the kernel steps."""
        state.rotor, state.per_unit = 1, 1 / system.peak_voltage(self.bus)
        state.p_min, state.p_max = -_UNLIMITED, _UNLIMITED

    def _set_voltages(self, state: "SourceState", voltage: Any, system: System) -> None:
        for p, per_unit in zip("abc", per_phase(voltage), strict=True):
            state[f"v_{p}"]["target"] = per_unit * system.peak_voltage(self.bus)

    def _set_rotor(
        self, state: "SourceState", inertia: float, rating: float, system: System
    ) -> None:
        state.acceleration = system.omega_0 / (2 * inertia * rating)
        state.governor_gain = rating / (self.droop * system.omega_0)
        state.governor_rate = 1 / self.governor_time
        state.damper = self.damping * rating / system.omega_0
