"""pydantic's errors, reworded to give the place and the likely fix."""

import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from kappagrid.errors import suggest

from ..schema.base import Nested, Place, Problems

_WORDING = {
    "missing": "this key is required; add it",
    "bool_parsing": "write true or false, not '{input}'",
    "bool_type": "write true or false, not '{input}'",
    "model_type": "expected keys and values, as in {{key: value}}",
    "dict_type": "expected keys and values, as in {{key: value}}",
    "list_type": "expected a list, as in [a, b]",
    "tuple_type": "expected a list, as in [1, 2]",
    "int_parsing": "write a whole number, not '{input}'",
    "string_type": "expected a word",
    "too_long": "there are {actual_length} items; the most allowed is {max_length}",
    "too_short": "needs at least {min_length} item",
    "literal_error": "'{input}' is not allowed; write {expected}",
}


def explain(error: ValidationError, model: type[BaseModel] | None) -> Iterator[tuple[Place, str]]:
    for item in error.errors(include_url=False):
        place = tuple(key for key in item["loc"] if not _is_tag(key))
        context, kind = item.get("ctx", {}), item["type"]
        if isinstance(cause := context.get("error"), Problems):
            yield from (((*place, *at), text) for at, text in cause.found)
        elif isinstance(cause, Nested):
            yield from (((*place, *at), text) for at, text in explain(cause.error, cause.model))
        elif cause is not None:
            yield place, str(cause)
        elif kind == "extra_forbidden":
            yield place, _unknown_key(item["loc"], item["input"], model)
        elif kind == "missing" and isinstance(place[-1], int):
            yield place[:-1], "the list is too short; add the missing values"
        elif kind in _WORDING:
            yield place, _WORDING[kind].format(input=str(item["input"])[:40], **context)
        else:
            yield place, item["msg"][0].lower() + item["msg"][1:]


def _is_tag(key: object) -> bool:
    return isinstance(key, str) and (key == "[key]" or (key[:1], key[-1:]) == ("<", ">"))


def _unknown_key(location: Place, value: object, model: type[BaseModel] | None) -> str:
    key = str(location[-1])
    if value is None and key[:1].isdigit():
        return "a comma separates items here; write numbers with a decimal point"
    if value is None and ":" in key:
        return "put a space after the colon"
    models = [model] if model else []
    for word in location[:-1]:
        if _is_tag(word):
            tag = str(word).strip("<>")
            models = [m for m in models if tag in (*m.model_fields, m.__name__.lower())] or models
        elif isinstance(word, str):
            fields = [
                field
                for m in models
                for name, field in m.model_fields.items()
                if word in (name, field.alias)
            ]
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    known = [field.alias or name for m in models for name, field in m.model_fields.items()]
    return f"unknown key; {suggest(key, known)}"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def dotted(place: Place, data: Any = None) -> str:
    """A place as `--set` would name it: `inverters.inv1.rating`."""
    words = []
    for key in place:
        try:
            data = data[key]
        except (KeyError, IndexError, TypeError):
            data = None
        named = isinstance(key, int) and isinstance(data, dict) and data.get("name")
        words.append(str(named if str(named).isprintable() and named else key)[:64])
    return ".".join(words)


def one_line(error: ValidationError, model: type[BaseModel] | None = None) -> str:
    return "; ".join(
        f"{dotted(place)}: {text}" if place else text for place, text in explain(error, model)
    )
