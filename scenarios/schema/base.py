"""The base model and the value types that every part of the schema shares."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WithJsonSchema,
)

from .. import limits, units

Place = tuple[str | int, ...]
"""Where a value stands in a scenario: the keys and list positions that lead to it."""


class Model(BaseModel):
    """Unknown keys are errors, and a validated value never changes."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    def fill(self, **defaults: object) -> None:
        """During validation, give each key that was left out the default that is known by now."""
        for key, value in defaults.items():
            present = self.__dict__[key]
            first = present[0] if isinstance(present, tuple) and present else present
            if first is None or (isinstance(first, float) and math.isnan(first)):
                self.__dict__[key] = value

    def was_given(self, *keys: str) -> bool:
        """Whether the user wrote any of these keys."""
        return not self.model_fields_set.isdisjoint(keys)


class Problems(ValueError):
    """Several mistakes, each with its place, found by a check that spans the scenario."""

    def __init__(self, found: list[tuple[Place, str]]) -> None:
        super().__init__("; ".join(f"{'.'.join(map(str, at))}: {text}" for at, text in found))
        self.found = found


class Wrong(ValueError):
    """A mistake whose text shows the value. `explain` puts it there as the user typed it."""

    def __init__(self, wording: str, value: object) -> None:
        super().__init__(
            wording.replace("{}", f"{value:g}" if isinstance(value, float) else str(value))
        )
        self.wording = wording


class Nested(ValueError):
    """The mistakes in a section whose model is chosen during validation."""

    def __init__(self, error: ValidationError, model: type[BaseModel]) -> None:
        super().__init__(str(error))
        self.error, self.model = error, model


def derived() -> Any:
    """Marks a number whose default depends on other keys. `Model.fill` supplies it."""
    return Field(default_factory=lambda: math.nan)


def unset() -> Any:
    """The same for a key that is no number."""
    return Field(default_factory=lambda: None)


def quantity(unit: str) -> tuple[BeforeValidator, WithJsonSchema]:
    schema = {"type": ["number", "string"], "x-unit": unit}
    return BeforeValidator(partial(units.parse, unit=unit)), WithJsonSchema(schema)


def _must(holds: Callable[[float], bool], wording: str) -> AfterValidator:
    def check(value: float) -> float:
        if not holds(value):
            raise Wrong(f"must be {wording}, not {{}}", value)
        return value

    return AfterValidator(check)


def _plain(bound: float) -> str:
    return re.sub(r"e\+?(-?)0", r"e\1", f"{bound:g}")


def between(low: float, high: float) -> AfterValidator:
    return _must(lambda value: low <= value <= high, f"from {_plain(low)} to {_plain(high)}")


POSITIVE = _must(lambda value: value > 1e-30, "above 0")
NOT_NEGATIVE = _must(lambda value: value >= 0, "0 or more")

Number = Annotated[float, *quantity("")]
Gain = Annotated[Number, NOT_NEGATIVE]
Factor = Annotated[Number, POSITIVE]
Seconds = Annotated[float, *quantity("s"), NOT_NEGATIVE]
Duration = Annotated[Seconds, POSITIVE]
Rate = Annotated[float, *quantity("1/s"), NOT_NEGATIVE]
SignedHertz = Annotated[float, *quantity("Hz")]
Hertz = Annotated[SignedHertz, POSITIVE]
RadPerSecond = Annotated[float, *quantity("rad/s"), POSITIVE]
Volts = Annotated[float, *quantity("V"), POSITIVE]
Amperes = Annotated[float, *quantity("A")]
Watts = Annotated[float, *quantity("W")]
Vars = Annotated[float, *quantity("var")]
VoltAmperes = Annotated[float, *quantity("VA"), POSITIVE]
Joules = Annotated[float, *quantity("J"), POSITIVE]
BitRate = Annotated[float, *quantity("bit/s"), POSITIVE]
Count = Annotated[int, between(1, 1e9)]
SignedOhms = Annotated[float, *quantity("ohm")]
SignedHenries = Annotated[float, *quantity("H")]
SignedFarads = Annotated[float, *quantity("F")]
Ohms = Annotated[SignedOhms, NOT_NEGATIVE]
Henries = Annotated[SignedHenries, NOT_NEGATIVE]
Farads = Annotated[SignedFarads, NOT_NEGATIVE]
Metres = Annotated[float, *quantity("m"), POSITIVE]
SignedPerUnit = Annotated[float, *quantity("pu")]
PerUnit = Annotated[SignedPerUnit, NOT_NEGATIVE]
Fraction = Annotated[SignedPerUnit, between(0, 1)]
SourceVoltage = Annotated[
    SignedPerUnit, _must(lambda value: 0 <= value <= 3, "in per unit, from 0 to 3")
]
Angle = Annotated[
    float,
    *quantity("rad"),
    _must(lambda value: abs(value) <= 2 * math.pi, "in radians, or carry a unit as in 30 deg"),
]
KappaV = Annotated[float, *quantity("A/V"), between(0, 1e9)]
KappaTheta = Annotated[float, *quantity("A*s/V"), between(0, 1e9)]
PowerDroop = Annotated[float, *quantity("rad/s/W"), POSITIVE]
ReactiveDroop = Annotated[float, *quantity("V/var"), NOT_NEGATIVE]


def name_text(value: object) -> object:
    """A name as it is compared: numbers as their digits, accents in one Unicode form."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return unicodedata.normalize("NFC", value).strip() if isinstance(value, str) else value


def _check_name(name: str) -> str:
    if not 0 < len(name) <= limits.NAME_LENGTH or not name.isprintable():
        raise ValueError(f"a name has 1 to {limits.NAME_LENGTH} printable characters")
    return name


Name = Annotated[
    str,
    BeforeValidator(name_text),
    AfterValidator(_check_name),
    WithJsonSchema({"type": ["string", "integer"]}),
]


def flag_as_section(value: object) -> object:
    """Reads `true` as a section with all its defaults, and `false` as False."""
    if (word := str(value).lower()) in ("true", "yes", "on"):
        return {}
    return False if word in ("false", "no", "off") else value


def section_or_none(value: object) -> object:
    """Like `flag_as_section`, but reads `false` as None."""
    return None if (value := flag_as_section(value)) is False else value


ANY_CASE = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
LIST_AS_LETTERS = BeforeValidator(
    lambda value: "".join(map(str, value)) if isinstance(value, list) else value
)
"""Reads `[a, b]` as `ab`."""


def _check_phases(phases: str) -> str:
    if not phases or not set(phases) <= set("abc") or len(set(phases)) < len(phases):
        raise ValueError("write the phases as letters, such as a, bc or abc")
    return "".join(sorted(phases))


Phases = Annotated[
    str,
    ANY_CASE,
    LIST_AS_LETTERS,
    AfterValidator(_check_phases),
]


def per_phase(value: float | tuple[float, float, float]) -> tuple[float, float, float]:
    return value if isinstance(value, tuple) else (value, value, value)


def _shape(value: object) -> str:
    return "<three>" if isinstance(value, list | tuple) else "<one>"


_Value = TypeVar("_Value")
PerPhase = Annotated[
    Annotated[_Value, Tag("<one>")] | Annotated[tuple[_Value, _Value, _Value], Tag("<three>")],
    Discriminator(_shape),
]
"""One value for all phases, or a list with one for each of a, b and c."""

Limiter = Annotated[Literal["circular", "d-priority", "q-priority"], ANY_CASE]
