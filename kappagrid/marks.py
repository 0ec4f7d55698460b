"""How a record, a controller or a device declares what its numbers are.

A record puts a mark in a field's annotation, as in `speed: Annotated[float, Variable("…")]`. A
field with no mark is a constant, or is computed anew in each step. `State`, the twin, the test
source of a scan and the periodic start all read these marks, and have no lists of their own.
"""

from dataclasses import dataclass
from typing import Literal

Frame = Literal["own", "stationary", "angle"]
"""A number in its `own` frame rests in a steady state. A `stationary` one turns with its island,
and is a space vector, a phase's value or a zero sequence. An `angle` is a stationary unit vector,
against which the others of its island can be measured."""
Scale = Literal["volts", "amperes", "siemens"]


class Mark:
    pass


@dataclass(frozen=True)
class Variable(Mark):
    """A state: it carries over from one sample to the next, and the linear model has it."""

    meaning: str = ""
    """For the analysis's report. Variables that share a name need it once."""
    frame: Frame = "own"
    scale: Scale | None = None
    """Only the circuit's own voltages and currents have one."""
    name: str | None = None
    """In reports, where that is not the field's name."""
    when: tuple[str, ...] = ()
    """It moves only while none of these is zero. Each is a field beside it, or a fact of its
    part that `State` knows, such as `running`."""


@dataclass(frozen=True)
class Given(Mark):
    """What commands, events or slow logic have set. It stands still in an operating point."""

    scale: Scale | None = None
    """Needed where a single-phase unit's value differs from that of its three-phase twin."""


GIVEN = Given()
PLACE = Mark()
"""Says where something is in one simulation's arrays, so it is never copied to another."""


def voltage(meaning: str = "", *when: str) -> Variable:
    return Variable(meaning, "stationary", "volts", when=when)


def current(meaning: str = "", *when: str) -> Variable:
    return Variable(meaning, "stationary", "amperes", when=when)
