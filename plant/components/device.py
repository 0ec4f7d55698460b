"""The interface of a device: something in the plant that has states of its own."""

from collections.abc import Hashable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

from kappagrid.marks import GIVEN, Mark, Variable

from .entry import Entry
from .wiring import System


class Moment(SimpleNamespace):
    """What a device knows. Vectors are α + jβ, as peak values.

    `h` is the length of the coming step, and `turn` is exp(j·ω0·h). Each key in the device's
    `reads` gives the reading of what it names. A `Dynamic` also has its bus's voltage `v`, and the
    current `i` that it draws.
    """

    def __init__(
        self, v: Any = 0j, i: Any = 0j, h: Any = 0.0, turn: Any = 0j, **readings: Any
    ) -> None:
        super().__init__(v=v, i=i, h=h, turn=turn, **readings)


class Device(Entry):
    """It reads buses and parts, has states, and raises events. It needs no breaker and no wires.

    `step`, `alarm` and `signals` are traced and compiled like a control law's `step`, with the
    functions of `kappagrid.maths`. `initialise` and `act` get plain numbers. `x` and `self` both
    have the present values of the `settable` keys.
    """

    reads: ClassVar[dict[str, Literal["bus", "part"]]] = {}
    """The keys that name what it reads. Each may hold a name, a list of names, or None."""
    every: ClassVar[Literal["point", "step"]] = "point"
    """It runs at the meters' 16 points in each cycle, or at every step of the solver."""
    states: ClassVar[dict[str, float | complex]] = {}
    """With their first values. Each is a real number, a complex one or a flag."""
    state_meanings: ClassVar[dict[str, str]] = {}
    """A few words on each, for the analysis's report."""
    marks: ClassVar[dict[str, Mark | None]] = {}
    """For the states that `mark` would take for something else, such as a timer."""
    units: ClassVar[dict[str, str]] = {}
    """The unit of each of its signals."""
    trips: ClassVar[bool] = False
    """Whether a breaker that it opens counts as tripped, which is a violation."""

    @property
    def alike(self) -> Hashable:
        """Devices of one class with no `reads` are traced once for each value here but None."""
        return None

    def mark(self, state: str) -> Mark | None:
        """By default a complex state turns with its island, a real one rests, and a flag is given.

        The linear model has each `Variable` of a device that drives the circuit.
        """
        if state in self.marks:
            return self.marks[state]
        first, meaning = self.states[state], self.state_meanings.get(state, "")
        if isinstance(first, bool):
            return GIVEN
        return Variable(meaning, "stationary" if isinstance(first, complex) else "own")

    def initialise(self, x: Any, now: Moment, system: System) -> None:
        """Set the states whose first values depend on the readings at t = 0."""

    def step(self, x: Any, now: Moment, system: System) -> Any:
        """Move the states `x` on by `now.h`."""

    def alarm(self, x: Any, now: Moment, system: System) -> Any:
        """After each `step`: the condition on which the plant stops, and calls `act`."""
        return False

    def act(self, x: Any, now: Moment, system: System) -> Iterable[Mapping[str, Any]] | None:
        """Yield events as a scenario writes them, with no `at`. Each may have a `cause` in words.

        It may change the states too. One or the other must end the alarm.
        """
        raise NotImplementedError

    def signals(self, x: Any, now: Moment, system: System) -> dict[str, Any]:
        """What is recorded: a real number for each name in `units`."""
        return {}
