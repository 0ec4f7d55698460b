"""The interface of a component."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from pydantic import Field

from kappagrid.scenarios.schema.base import Name
from kappagrid.usercode.discovery import blaming

from .device import Device
from .device import Moment as Moment
from .entry import Entry
from .entry import Mistakes as Mistakes
from .wiring import Branch, System, Wiring, are_balanced, between


class Equivalent(NamedTuple):
    """What stands for a component where the three phases must be alike."""

    component: "Component"
    approximation: str | None = None
    """What was done to it, as a clause that also reads well before a list of several names."""


class Component(Entry):
    """A part of the network with a breaker."""

    largest_per_unit: ClassVar[dict[str, float]] = {}
    """For some keys: the value above which a bare number was probably meant in percent."""

    if TYPE_CHECKING:
        connected: bool = True

    @property
    def buses(self) -> tuple[str, ...]:
        """By default it has the one key `bus`."""
        return (vars(self)["bus"],)

    def brings(self) -> dict[str, str]:
        """The conductors that exist at its buses because of it."""
        return {}

    def grounds(self) -> tuple[str, ...]:
        """The buses whose neutral is solidly grounded by default because of it."""
        return ()

    def devices(self, system: System) -> list[Device]:
        """Those that it brings along under its own name, such as its control."""
        return [self] if isinstance(self, Device) else []

    def mistakes(self, system: System) -> Mistakes:
        """By default: that a branch ends on a phase which its bus lacks."""
        branches = self.wired(system).branches
        nodes = [node for branch in branches if branch.present for node, _ in branch.terminals]
        for bus in self.buses:
            used = {node.name for node in nodes if node.bus == bus} & {*"abc"}
            if text := missing_conductors(system, bus, "".join(sorted(used))):
                yield "", text

    def is_balanced(self, system: System) -> bool:
        """Whether it treats the three phases alike. By default, judged from its branches."""
        wiring = self.wired(system)
        return all(are_balanced([wiring.branches[n] for n in phases]) for phases in wiring.sets)

    def balanced(self, system: System, bank: Sequence[Self]) -> Equivalent | None:
        """Its balanced three-phase equivalent for the linear analysis, or None if it has none.

        `bank` has all of its class that are switched in on the same buses, and itself.
        """
        return Equivalent(self) if self.is_balanced(system) else None

    def demanded(self, system: System) -> float:
        """The watts that count as unserved while it is off or its bus is dead."""
        return 0.0

    def wire(self, wiring: Wiring) -> None:
        """Add its branches to `wiring`."""
        raise NotImplementedError

    def wired(self, system: System) -> Wiring:
        """What `wire` makes. A mistake in that code becomes an `InputError`."""
        with blaming(type(self).__module__):
            self.wire(wiring := Wiring(system, self.name))
            if not wiring.poles:
                raise ValueError("its breaker has no poles; let `wire` call `wiring.add_poles`")
        return wiring


class Series(Component):
    """A component between two buses."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    isolates: ClassVar[bool] = False
    """Whether no wire joins its two sides. Only then may its buses have different voltages."""

    @property
    def buses(self) -> tuple[str, ...]:
        return self.start, self.end

    def brings(self) -> dict[str, str]:
        """By default the three phases, at both ends."""
        return dict.fromkeys(self.buses, "abc")

    def no_load_ratio(self) -> complex:
        """The per-unit voltage of the `to` bus, when that of the `from` bus is 1."""
        return 1

    def mistakes(self, system: System) -> Mistakes:
        if self.start == self.end:
            yield "to", "both ends are the same bus; change one"
        if not self.isolates and system.voltage(self.start) != system.voltage(self.end):
            is_lateral = len(self.brings()[self.start]) < 3
            other_fix = ", or give both the line-to-line voltage" * is_lateral
            yield "", f"its buses have different voltages; use a transformer{other_fix}"


def missing_conductors(system: System, bus: str, wanted: str) -> str | None:
    """What is wrong, if a bus lacks one of these phases."""
    has = system.conductors(bus)
    if lacking := [letter for letter in wanted if letter not in has and letter != "n"]:
        return (
            f"the bus '{bus}' has the conductors {has}, and no phase {' or '.join(lacking)}; "
            "choose another bus or other phases, or bring that phase there with a line"
        )
    return None


class Regulation(Device):
    """What makes a `Demand` depend on its voltage. `step` returns a factor on its current.

    `now.present` is what its nominal branches draw, with their voltage squared as the imaginary
    part, both in per unit. `now.mean` is the same over half a cycle, and `now.points` counts the
    meters' points. `now.closed` is its first pole, and `now.distorted` says if its power ripples.
    """

    every = "step"
    demand: int
    """Among those of its part."""

    def factor(self, level: Any) -> Any:
        """In a steady state in which the nominal branches draw that. It is highest at 0."""
        raise NotImplementedError

    def at_rest(self, level: float, square: float) -> dict[str, float]:
        """The states there."""
        raise NotImplementedError


class Dynamic(Component, Device):
    """A three-wire voltage behind R and L, which follows from states of its own.

    The first values of its states are those at rest, with no voltage.
    """

    every = "step"
    bus: Name

    def impedance(self, system: System) -> tuple[float, float]:
        """R and L of each phase."""
        raise NotImplementedError

    def step(self, x: Any, now: Moment, system: System) -> Any:
        """Move the states `x` on by `now.h`, and return the inner voltage at that time."""
        raise NotImplementedError

    def steady_state(
        self, x: Any, now: Moment, inner: complex, omega: float, system: System
    ) -> complex:
        """Set the states that belong to these phasors, and return how far they are from rest.

        That is two errors in per unit, as real and imaginary part. All values are plain numbers,
        and `now` has no readings of other parts.
        """
        raise NotImplementedError

    def heading(self, x: Any, volts: float, system: System) -> complex:
        """The inner voltage over the bus's, at the rest that it goes to from the states `x`.

        It is a first guess, which matters where there are several. `volts` is the bus's peak.
        """
        return 1

    def trouble(self, x: Any) -> str | None:
        """What a run's verdict should say of its last states, after its name."""
        return None

    def mistakes(self, system: System) -> Mistakes:
        if text := missing_conductors(system, self.bus, "abc"):
            yield "bus", text

    def wire(self, wiring: Wiring) -> None:
        star, impedance = wiring.inner_node(self.bus, "star"), self.impedance(wiring.system)
        phases = [Branch(between(node, star), *impedance) for node in wiring.phases(self.bus)]
        wiring.record("abc", wiring.add_poles(phases))
