"""What grids and generators share. `kernel/sources.py` turns their voltages."""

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
from .device import Device, Moment
from .wiring import Branch, Coupling, System, Wiring, between

if TYPE_CHECKING:
    from ..kernel.state import SourceState

MOST_SLIP = 0.5
"""The share by which a rotor's speed can be away from nominal."""


class SourceZeroSequence(Datasheet):
    """A source's zero-sequence impedance. Each default is the positive-sequence value."""

    resistance: OhmsOrPerUnit = derived()
    inductance: HenriesOrPerUnit = derived()
    reactance: OhmsOrPerUnit | None = only_read()
    """At the system's frequency, in place of `inductance`."""


class Drive(Device):
    """What moves a source whose frequency is not imposed. It has that source's name.

    Beside its own states, `x` has the source's `rotor`, a unit vector, and its `speed`, in rad/s
    from ω0. `step` moves the speed, from which the plant turns the rotor. It may return the inner
    voltage, in per unit and in the rotor's frame.

    `now.i` is the current that the source delivers, and `now.power` what its inner voltage gives.
    `now.closed` is its breaker. `now.voltage` in per unit and `now.reference` in rad/s from ω0 are
    what events have asked for. In a steady state, `now.amplitude` is the mean of its phases' peaks.
    """

    every = "step"
    trips = True

    def steady_state(
        self, x: Any, now: Moment, inner: complex, omega: float, system: System
    ) -> complex:
        """As for a `Dynamic`. Without `now.limited`, it leaves its limits out."""
        raise NotImplementedError

    def idle(self, x: Any, now: Moment, system: System) -> complex:
        """Set the states of no load. Returns the inner voltage over `now.amplitude`."""
        raise NotImplementedError

    def take_over(self, x: Any, now: Moment, inner: complex, system: System) -> None:
        """Set the states that go on from a steady state in which its frequency was imposed."""
        raise NotImplementedError

    def shortfall(self, x: Any, now: Moment, system: System) -> float:
        """The watts that it is asked for beyond its limits."""
        raise NotImplementedError

    def is_beyond_limit(self, x: Any, now: Moment) -> bool:
        """Whether it cannot hold the voltage of these states."""
        return False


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
        series = self.resistance + r_mutual, self.inductance + l_mutual
        phases = wiring.add_poles([Branch(between(star, to), *series) for to in wiring.phases(bus)])
        wiring.record("abc", phases)
        if r_mutual or l_mutual:
            wiring.couplings.append(Coupling(phases, [[r_mutual] * 3] * 3, [[l_mutual] * 3] * 3))

    def configure(self, state: "SourceState", system: System) -> None:
        """Write its coefficients into the record that the kernel steps."""
        state.rotor, state.per_unit = 1, 1 / system.peak_voltage(self.bus)

    def _set_voltages(self, state: "SourceState", voltage: Any, system: System) -> None:
        for p, per_unit in zip("abc", per_phase(voltage), strict=True):
            state[f"v_{p}"]["target"] = per_unit * system.peak_voltage(self.bus)
