"""The kinds of component in `plant/components/` that name a section of their own."""

import dataclasses
from collections.abc import Collection

from kappagrid.discovery import classes_in, file_of, line_in, modules_in
from kappagrid.errors import InputError
from kappagrid.plant.components.base import Component, Dynamic

_NO_DATACLASS = "a component is not a dataclass; remove @dataclass"
_OF_A_DYNAMIC = ("states", "units", "impedance", "step", "signals", "steady_state")


def further_sections(
    fixed: Collection[type[Component]], taken: Collection[str]
) -> dict[str, type[Component]]:
    """`fixed` are the kinds that the schema lists itself, and `taken` the keys that it has."""
    modules = modules_in("kappagrid.plant.components").values()
    kinds = [kind for module in modules for kind in _kinds_in(module)]
    bases = {base for kind in kinds for base in kind.__mro__[1:]}
    found: dict[str, type[Component]] = {}
    for kind in kinds:
        is_only_a_base = kind in bases and "section" not in vars(kind)
        if kind in fixed or kind is Dynamic or is_only_a_base:
            continue
        if fix := _wrong_form(kind, {*taken, *found}):
            raise InputError(f"{file_of(kind.__module__)}: {kind.__name__}: {fix}")
        found[kind.section] = kind
    return found


def _kinds_in(module: str) -> list[type[Component]]:
    try:
        return classes_in(module, Component)
    except InputError as error:
        # @dataclass can fail on a pydantic model, with words that say nothing of the cause.
        if isinstance(cause := error.__cause__, RuntimeError) and line_in("dataclasses", cause):
            raise InputError(f"{line_in(module, cause)}: {_NO_DATACLASS}") from None
        raise


def _wrong_form(kind: type[Component], taken: Collection[str]) -> str | None:
    if dataclasses.is_dataclass(kind):
        return _NO_DATACLASS
    if "section" not in vars(kind):
        return 'it needs the key of its list in a scenario; add a line like `section = "heaters"`'
    if kind.section in taken:
        return f"a scenario has the key '{kind.section}' already; choose another `section`"
    if "connected" not in kind.model_fields:
        return "it needs the first state of its breaker; add `connected: bool = True`"
    if strangers := [key for key in kind.settable if key not in kind.model_fields]:
        return f"'{strangers[0]}' in `settable` is not one of its fields; write a tuple of those"
    base: type = Dynamic if issubclass(kind, Dynamic) else Component
    needed = _OF_A_DYNAMIC if base is Dynamic else ("wire",)
    if missing := [key for key in needed if getattr(kind, key, None) is getattr(base, key, None)]:
        return f"it lacks {', '.join(missing)}; see {base.__name__} in base.py, and add that"
    return None
