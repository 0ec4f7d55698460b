"""Impedances as data sheets give them: as a reactance, or in per unit."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from .. import units
from .base import Henries, Model, Ohms

_PER_UNIT = re.compile(r"[^a-z]*(e[+-]?\d+)?\s*(%|pu|p\.u\.)\s*", re.IGNORECASE)


class Relative(float):
    """A value in per unit, until its base is known."""


def _or_per_unit(value: object, check: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and _PER_UNIT.fullmatch(value):
        return Relative(check(units.parse(value, "pu")))
    return check(value)


OR_PER_UNIT = WrapValidator(_or_per_unit)
"""For a key of a `Datasheet` that also takes `0.1 pu` or `10 %`."""
OhmsOrPerUnit = Annotated[Ohms, OR_PER_UNIT]
HenriesOrPerUnit = Annotated[Henries, OR_PER_UNIT]


def only_read() -> Any:
    """Marks a key that is converted into other keys, and so is not in a saved scenario."""
    return Field(default=None, exclude=True)


def _each(value: Any, relative: float | None, absolute: float = 1.0) -> Any:
    if isinstance(value, tuple):
        return tuple(_each(phase, relative, absolute) for phase in value)
    if isinstance(value, Relative):
        return value if relative is None else value * relative
    return value * absolute if isinstance(value, float) else value


def _is_relative(value: object) -> bool:
    return any(map(_is_relative, value)) if isinstance(value, tuple) else type(value) is Relative


class Datasheet(Model):
    """A section with an `inductance`, for which a `reactance` may stand."""

    @model_validator(mode="after")
    def _one_of_two(self) -> Self:
        if vars(self)["reactance"] is not None and self.was_given("inductance"):
            raise ValueError("give `inductance` or `reactance`, not both")
        return self

    def to_si(self, omega_0: float, ohms: float | None) -> None:
        """`ohms` is the base impedance. Without one, values in per unit stay as they are."""
        values = vars(self)
        for key, value in values.items():
            if ohms and _is_relative(value):
                sizes = {"inductance": ohms / omega_0, "capacitance": 1 / (ohms * omega_0)}
                values[key] = _each(value, sizes.get(key, ohms))
            elif isinstance(value, Datasheet):
                value.to_si(omega_0, ohms)
        if (reactance := values["reactance"]) is not None:
            values["inductance"] = _each(reactance, None, 1 / omega_0)
            values["reactance"] = reactance if _is_relative(reactance) else None

    def lacking_a_base(self) -> Iterator[tuple[str, str]]:
        """Each key that is still in per unit, and what to do."""
        for key, value in vars(self).items():
            inner = isinstance(value, Datasheet) and any(value.lacking_a_base())
            if inner or (_is_relative(value) and self.was_given(key)):
                yield key, "a value in per unit needs a base; add `base_power` to `system`"
