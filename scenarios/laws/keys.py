"""The keys under `control`: a law's dataclass fields, checked like any others of a scenario."""

import dataclasses
import inspect
import math
import sys
import typing
from functools import lru_cache
from types import UnionType
from typing import Any, get_args, get_origin

from pydantic import Field, PydanticUserError, ValidationError, ValidationInfo, create_model

from kappagrid.errors import InputError
from kappagrid.law import ControlLaw

from ..files.document import typed
from ..schema.base import Model, Nested, Number, Problems, quantity
from ..schema.inverters.control import Control
from .catalogue import DEFAULT, find, law_name

_TAKEN = ("type", "unit")
_DECORATE = "put @dataclass above the class, and write each parameter as `inertia: float = 2.0`"


def is_unset(value: object) -> bool:
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, float) and math.isnan(first)


def parameters(kind: type[ControlLaw]) -> list[dataclasses.Field[Any]]:
    fields: Any = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return [field for field in fields if field.init]


def place_of(kind: type, attribute: str = "") -> str:
    """FILE:LINE of a method, or else of the class, as far as that is known."""
    if code := getattr(getattr(kind, attribute, None), "__code__", None):
        return f"{code.co_filename}:{code.co_firstlineno}"
    try:
        lines, first = inspect.getsourcelines(kind)
    except (OSError, TypeError):
        return kind.__name__
    offsets = (
        n
        for n, line in enumerate(lines)
        if attribute and line.split()[:1] in ([attribute], [f"{attribute}:"])
    )
    return f"{inspect.getfile(kind)}:{first + next(offsets, 0)}"


def _with_finite_numbers(hint: Any) -> Any:
    """A plain `float` is read as a scenario's other numbers are. It may name its unit."""
    origin = get_origin(hint)
    if origin is typing.Annotated and get_args(hint)[0] is float:
        _, unit, *more = get_args(hint)
        if isinstance(unit, str):
            return typing.Annotated[(float, *quantity(unit), *more)]
    if origin in (list, tuple, UnionType, typing.Union):
        parts = tuple(map(_with_finite_numbers, get_args(hint)))
        return (origin if origin in (list, tuple) else typing.Union)[parts]
    return Number if hint is float else hint


def _check_form(kind: type[ControlLaw]) -> None:
    fields = [field.name for field in parameters(kind)]
    is_decorated = "__dataclass_fields__" in vars(kind)
    annotated = [
        name
        for name, hint in inspect.get_annotations(kind).items()
        if "ClassVar" not in str(hint) and not hasattr(ControlLaw, name)
    ]
    if not is_decorated and (annotated or "__init__" in vars(kind)):
        raise InputError(f"{place_of(kind)}: {_DECORATE}")
    for name in fields:
        if name in _TAKEN or name.startswith("_") or callable(getattr(ControlLaw, name, None)):
            raise InputError(f"{place_of(kind, name)}: '{name}' cannot name a parameter; rename it")


def key_model(kind: type[ControlLaw]) -> type[Model]:
    return _key_model(typing.cast(Any, kind))


def key_units(kind: type[ControlLaw]) -> dict[str, str]:
    """The unit of each key that is one quantity."""
    return {
        name.removeprefix("key_"): detail.json_schema["x-unit"]
        for name, field in key_model(kind).model_fields.items()
        for detail in field.metadata
        if "x-unit" in (getattr(detail, "json_schema", None) or ())
    }


@lru_cache(maxsize=64)
def _key_model(kind: type[ControlLaw]) -> type[Model]:
    """Its fields have aliases, so that a parameter may be called `copy` or `json`."""
    _check_form(kind)
    try:
        # A class that was sent from another process has no module in which to look up names.
        known = None if kind.__module__ in sys.modules else kind.step.__globals__
        hints = typing.get_type_hints(kind, known, include_extras=True)
        fields: dict[str, Any] = {
            f"key_{field.name}": (_with_finite_numbers(hints[field.name]), _declared(field))
            for field in parameters(kind)
        }
        model = create_model(kind.__name__, __base__=_Keys, **fields)
        model.model_rebuild()
    except (NameError, PydanticUserError) as error:
        raise InputError(
            f"{place_of(kind)}: a parameter's type cannot be read from a scenario "
            f"({str(error).split('.')[0]:.200}); use float, int, bool, str or a list of them"
        ) from None
    return model


class _Keys(Model, validate_by_name=False):
    pass


def _declared(field: dataclasses.Field[Any]) -> Any:
    # A class that was pickled has its own copy of MISSING.
    if callable(field.default_factory):
        return Field(default_factory=field.default_factory, alias=field.name)
    if isinstance(field.default, type(dataclasses.MISSING)):
        return Field(alias=field.name)
    is_checked = not is_unset(field.default) and field.default is not None
    default: Any = field.default
    return Field(default, alias=field.name, validate_default=is_checked)


def _unchecked(value: Any) -> Any:
    """The parameters of a law whose code is not at hand."""
    if isinstance(value, dict):
        return {key: _unchecked(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_unchecked, value))
    return typed(value) if isinstance(value, str) else value


def read_control(value: object, info: ValidationInfo) -> Control:
    """The section with its law found and its keys checked. `binding.derive` completes it."""
    value = value.model_dump() if isinstance(value, Control) else value
    if not isinstance(value, dict):
        raise ValueError("write keys and values, such as {type: droop}")
    keys = dict(value)
    typed_name, found = keys.pop("type", DEFAULT), (info.context or {}).get("laws", {})
    if isinstance(typed_name, list | dict) or typed_name is None:
        raise Problems([(("type",), "write a law's name, such as droop")])
    name = law_name(typed_name)
    try:
        source = found[name] = find(name, found)
        if source.kind is None:
            return Control.of(name, _unchecked(keys), keys, source)
        model = key_model(source.kind)
    except InputError as error:
        text = str(error).replace(f"no law '{name}'", f"no law '{typed_name}'")
        raise Problems([(("type",), text)]) from None
    try:
        checked = model.model_validate(keys, context=info.context)
    except ValidationError as error:
        raise Nested(error, model) from None
    return Control.of(name, {key.removeprefix("key_"): item for key, item in checked}, keys, source)
