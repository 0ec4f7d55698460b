"""A policy's parameters: from a scenario to its constructor, and from an instance back."""

import inspect
import json
import typing
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import AfterValidator, PydanticSchemaGenerationError, TypeAdapter, ValidationError

from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.files.explain import one_line

from ..policies.interface import as_json

Kind = TypeVar("Kind")
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def _signature(kind: type[Any]) -> dict[str, inspect.Parameter]:
    if isinstance(stated := getattr(kind, "__signature__", None), inspect.Signature):
        return dict(stated.parameters)
    if kind.__init__ is object.__init__:
        return {}
    return dict(list(inspect.signature(kind.__init__).parameters.items())[1:])


def takes(kind: type, key: str) -> bool:
    known = _signature(kind)
    return key in known or any(p.kind is p.VAR_KEYWORD for p in known.values())


@lru_cache(maxsize=256)
def _adapter(kind: type[Any], key: str) -> TypeAdapter[Any]:
    with suppress(NameError, PydanticSchemaGenerationError):
        hint = typing.get_type_hints(kind.__init__, include_extras=True).get(key, Any)
        # A `type` statement, such as newer NumPy's `NDArray`, keeps what it stands for in a value.
        meant = getattr(hint, "__value__", hint)
        is_array = (typing.get_origin(meant) or meant) is np.ndarray
        return TypeAdapter(Annotated[Any, AfterValidator(np.array)] if is_array else hint)
    return TypeAdapter(Any)


def checked(kind: type, parameters: dict[str, Any], place: str) -> dict[str, Any]:
    """The values in the types that the constructor's annotations ask for."""
    values, problems = {}, []
    for key, value in parameters.items():
        if not takes(kind, key):
            fix = suggest(key, list(_signature(kind)))
            if key in inspect.get_annotations(kind) and "__init__" not in vars(kind):
                fix = f"to make it a parameter, put @dataclass above the class {kind.__name__}"
            problems.append(f"{place}.{key}: unknown key; {fix}")
        try:
            values[key] = _adapter(kind, key).validate_python(json.loads(json.dumps(value)))
        except ValidationError as error:
            problems.append(f"{place}.{key}: {one_line(error)}")
    if problems:
        raise InputError("\n".join(problems))
    return values


def build(kind: type[Kind], values: dict[str, Any], place: str) -> Kind:
    """Make a policy from checked values."""
    if missing := [
        f"{place}.{key}: this key is required; add it"
        for key, parameter in _signature(kind).items()
        if parameter.default is parameter.empty
        and key not in values
        and parameter.kind not in _VARIADIC
    ]:
        raise InputError("\n".join(missing))
    return kind(**values)


class Arguments(NamedTuple):
    saved: dict[str, Any]
    unsaved: list[str]
    """Those that are not plain data, or that the instance does not show."""


def arguments_of(policy: object) -> Arguments:
    """The parameters from which the policy's class would make this instance again."""
    known = {key: p for key, p in _signature(type(policy)).items() if p.kind not in _VARIADIC}
    shown = {key: as_json(getattr(policy, key)) for key in known if hasattr(policy, key)}
    if kept := getattr(policy, "_constructed_with", None):
        texts = dict(zip(known, kept[0], strict=False)) | kept[1]
        texts |= _set_later(policy, known, texts, shown)
    else:
        texts = {key: shown.get(key) for key in known}
    return Arguments(
        {key: json.loads(text) for key, text in texts.items() if text is not None},
        [key for key, text in texts.items() if text is None],
    )


def _set_later(
    policy: object,
    known: dict[str, inspect.Parameter],
    given: dict[str, str | None],
    shown: dict[str, str | None],
) -> dict[str, str | None]:
    """The attributes, named as parameters are, that were changed after construction."""
    differing = [k for k, text in shown.items() if text != given.get(k, as_json(known[k].default))]
    if differing and None not in given.values():
        # The constructor itself may have converted them, so a fresh instance decides.
        with suppress(Exception):
            fresh = type(policy)(**{key: json.loads(str(text)) for key, text in given.items()})
            return {k: shown[k] for k in differing if as_json(getattr(fresh, k)) != shown[k]}
    return {}
