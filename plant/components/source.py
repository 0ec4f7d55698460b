"""What grids and generators share. Their rotors are stepped by `kernel/sources.py`."""

from typing import TYPE_CHECKING, Annotated

from kappagrid.scenarios.schema.base import (
    POSITIVE,
    Duration,
    Gain,
    Name,
    PerUnit,
    derived,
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


class SourceZeroSequence(Datasheet):
    """A source's zero-sequence impedance. Each default is the positive-sequence value."""

    resistance: OhmsOrPerUnit = derived()
    inductance: HenriesOrPerUnit = derived()
    reactance: OhmsOrPerUnit | None = only_read()
    """At the system's frequency, in place of `inductance`."""


class Source(Component, Datasheet):
    """A three-phase voltage behind an impedance, which may have a rotor and a governor."""

    bus: Name
    connected: bool = True
    """Whether the breaker starts closed."""
    grounded: bool = True
    """Whether the star point is on the bus's neutral, which is the ground where it has none."""
    droop: Annotated[PerUnit, POSITIVE] = 0.05
    """With `inertia`: the governor's fall in frequency for a rise in power by `rating`."""
    governor_time: Duration = 0.5
    """With `inertia`: the time constant of governor and prime mover."""
    damping: Gain = 30.0
    """With `inertia`: damper power, in per unit, for each per unit of slip against the bus."""
    price: Price | None = None
    """Of each kWh that it delivers: a number, or a profile like a load's. What it absorbs earns
    the same."""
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
