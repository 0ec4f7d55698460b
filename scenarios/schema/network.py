"""Buses, and the value types that several components share."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from .base import (
    ANY_CASE,
    LIST_AS_LETTERS,
    Henries,
    Model,
    Name,
    Ohms,
    PerUnit,
    Volts,
    derived,
    flag_as_section,
)
from .datasheet import Datasheet, only_read

Harmonics = dict[Annotated[int, Field(ge=2, le=100)], PerUnit]


def _check_conductors(letters: str) -> str:
    if not letters or not set(letters) <= set("abcn") or len(set(letters)) < len(letters):
        raise ValueError("write each conductor once, as a letter: a, b, c, or n for the neutral")
    return letters


Conductors = Annotated[
    str,
    ANY_CASE,
    LIST_AS_LETTERS,
    AfterValidator(_check_conductors),
]
"""Letters whose order matters."""


class Grounding(Datasheet):
    """The impedance from a neutral to the ground. A single value is its resistance."""

    resistance: Ohms = 0.0
    inductance: Henries = 0.0
    reactance: Ohms | None = only_read()
    """At the system's frequency, in place of `inductance`."""


def _as_grounding(value: object) -> object:
    value = flag_as_section(value)
    is_section = value is None or value is False or isinstance(value, dict | Grounding)
    return value if is_section else {"resistance": value}


GroundingSetting = Annotated[
    Annotated[Grounding, Tag("<on>")] | Annotated[Literal[False] | None, Tag("<off>")],
    Discriminator(lambda value: "<off>" if value is None or value is False else "<on>"),
    BeforeValidator(_as_grounding, json_schema_input_type=Grounding | Ohms | bool | None),
]


class Bus(Model):
    """A place where conductors meet. A bare name stands for a bus at the system's voltage.

    It has the conductors that lines, transformers and sources bring to it. With none of those, it
    has the phases of its inverters, or else a, b and c.
    """

    name: Name
    voltage: Volts = derived()
    """Nominal line-to-line RMS voltage, also where it has one phase. Default: the system's."""
    grounding: GroundingSetting = None
    """How its neutral is grounded: `true` for solidly, an impedance, or `false`. Default: solidly
    if a source or a transformer has its star on it, and otherwise not at all."""
