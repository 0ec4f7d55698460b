"""pydantic's errors, reworded to give the place and the likely fix."""

import re
import typing
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

from pydantic import BaseModel, ValidationError

from kappagrid.errors import suggest

from ..schema.base import Nested, Place, Problems, Wrong

_KEYS, _LIST = "expected keys and values, as in {{key: value}}", "expected a list, as in [a, b]"
_WORDING = {
    "missing": "this key is required; add it",
    "tuple_type": "expected a list, as in [1, 2]",
    "too_long": "there are {actual_length} items; the most allowed is {max_length}",
    "too_short": "needs at least {min_length} item",
    "greater_than": "must be above {gt}, not {input}",
    "greater_than_equal": "must be {ge} or more, not {input}",
    "less_than": "must be below {lt}, not {input}",
    "less_than_equal": "must be {le} or less, not {input}",
    "multiple_of": "must be a multiple of {multiple_of}, not {input}",
    "finite_number": "write a finite number, not {quoted}",
    "invalid_key": "a key must be a plain word",
    "json_invalid": "this is not JSON; check its commas, double quotes and brackets",
    **dict.fromkeys(("literal_error", "enum"), "{quoted} is not allowed; write {expected}"),
}
_BY_TYPE = {
    "bool": "write true or false, not {quoted}",
    "int": "write a whole number, not {quoted}",
    "float": "write a number, not {quoted}",
    "string": "expected a word, not {quoted}",
    **dict.fromkeys(("model", "dict", "mapping", "dataclass"), _KEYS),
    **dict.fromkeys(("list", "set", "frozen", "iterable"), _LIST),
}
"""By the first word of the name of an error, as in `int_parsing`."""
_CHOICE = re.compile(r"[a-z-]+\[.*\]|str|int|float|bool|list|dict|none")
"""What pydantic puts in a place for the member of a union that it has tried."""
_ABSENT = object()


def explain(
    error: ValidationError, model: type[BaseModel] | None, data: Any = None
) -> Iterator[tuple[Place, str]]:
    """With `data`, which is what was validated, values are shown as they were typed."""
    of_a_union = set[Place]()
    for item in error.errors(include_url=False):
        place = _as_typed(item["loc"], item["type"], data)
        context, kind = item.get("ctx", {}), item["type"]
        is_key = item["loc"][-1:] == ("[key]",)
        typed = item["input"] if is_key else written_at(data, place, item["input"])
        if isinstance(cause := context.get("error"), Problems):
            yield from (((*place, *at), text) for at, text in cause.found)
        elif isinstance(cause, Nested):
            inner = explain(cause.error, cause.model, typed)
            yield from (((*place, *at), text) for at, text in inner)
        elif isinstance(cause, Wrong) and isinstance(typed, str):
            yield place, cause.wording.replace("{}", typed[:40])
        elif cause is not None:
            yield place, str(cause)
        elif kind == "extra_forbidden":
            yield place, _unknown_key(item["loc"], item["input"], model)
        elif kind == "missing" and isinstance(place[-1], int):
            yield place[:-1], "the list is too short; add the missing values"
        elif kind == "event_kind":
            yield place, _lacks_a_space(typed) or item["msg"]
        elif place not in of_a_union:
            of_a_union.add(place)
            yield place, _reworded(kind, typed, context)


def _as_typed(location: Place, kind: str, data: Any) -> Place:
    """Without the words that pydantic adds."""
    place: Place = ()
    for n, key in enumerate(location, 1):
        is_last_key = n == len(location) and kind in ("missing", "extra_forbidden")
        is_choice = isinstance(key, str) and _CHOICE.fullmatch(key) and not is_last_key
        if not _is_tag(key) and not (
            is_choice and written_at(data, (*place, key), _ABSENT) is _ABSENT
        ):
            place = (*place, key)
    return place


def _reworded(kind: str, typed: object, context: dict[str, Any]) -> str:
    wording = _WORDING.get(kind) or _BY_TYPE.get(kind.partition("_")[0])
    if wording == _KEYS and (fix := _lacks_a_space(typed)):
        return fix
    if isinstance(typed, dict | list | tuple) or typed is None:
        shown = quoted = (
            "nothing" if typed is None else "a section" if isinstance(typed, dict) else "a list"
        )
    else:
        shown = (str(typed).lower() if isinstance(typed, bool) else str(typed))[:40]
        quoted = f"'{shown}'"
    wording = wording or "{quoted} does not fit here; check what this key takes"
    return wording.format(**context | {"input": shown, "quoted": quoted})


def _lacks_a_space(typed: object) -> str | None:
    match = isinstance(typed, str) and re.match(r"[^\W\d]\w*:(?=\S)", typed)
    return f"put a space after the colon of '{match[0]}'" if match else None


def _is_tag(key: object) -> bool:
    return isinstance(key, str) and (key == "[key]" or (key[:1], key[-1:]) == ("<", ">"))


def _unknown_key(location: Place, value: object, model: type[BaseModel] | None) -> str:
    key = str(location[-1])
    if value is None and key[:1].isdigit():
        return "a comma separates items here; write numbers with a decimal point"
    if ":" in key:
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


def written_at(data: Any, place: Place, otherwise: object = None) -> Any:
    """What the user wrote at a place."""
    try:
        return reduce(getitem, place, data)
    except (LookupError, TypeError):
        return otherwise


def dotted(place: Place, data: Any = None) -> str:
    """A place as `--set` would name it: `inverters.inv1.rating`."""
    words = []
    for key in place:
        try:
            data = data[key]
        except (KeyError, IndexError, TypeError):
            data = None
        named = isinstance(key, int) and isinstance(data, dict) and data.get("name")
        named = isinstance(named, str | int) and named
        words.append(str(named if str(named).isprintable() and named else key)[:64])
    return ".".join(words)


def one_line(error: ValidationError, model: type[BaseModel] | None = None) -> str:
    return "; ".join(
        f"{dotted(place)}: {text}" if place else text for place, text in explain(error, model)
    )
