"""The kinds of component and of device in `plant/components/` that name a section of their own."""

import dataclasses
from collections.abc import Collection

from kappagrid.compiler.tracing.signals import is_number
from kappagrid.errors import InputError
from kappagrid.plant.components.base import Component, Dynamic
from kappagrid.plant.components.device import Device, Moment
from kappagrid.plant.components.entry import Entry
from kappagrid.usercode.discovery import classes_in, file_of, line_in, modules_in

_NO_DATACLASS = "a component is not a dataclass; remove @dataclass"
_OF_A_DYNAMIC = ("states", "units", "impedance", "step", "signals", "steady_state")


def further_sections(
    fixed: Collection[type[Entry]], taken: Collection[str]
) -> dict[str, type[Entry]]:
    """`fixed` are the kinds that the schema lists itself, and `taken` the keys that it has."""
    modules = modules_in("kappagrid.plant.components").values()
    kinds = [kind for module in modules for kind in _kinds_in(module)]
    found: dict[str, type[Entry]] = {}
    for kind in kinds:
        is_only_a_base = kind.__subclasses__() and "section" not in vars(kind)
        if kind in fixed or kind is Dynamic or is_only_a_base:
            continue
        if fix := _wrong_form(kind, {*taken, *found}):
            raise InputError(f"{file_of(kind.__module__)}: {kind.__name__}: {fix}")
        found[kind.section] = kind
    return found


def _kinds_in(module: str) -> list[type[Entry]]:
    try:
        return classes_in(module, Entry)
    except InputError as error:
        # @dataclass can fail on a pydantic model, with words that say nothing of the cause.
        if isinstance(cause := error.__cause__, RuntimeError) and line_in("dataclasses", cause):
            raise InputError(f"{line_in(module, cause)}: {_NO_DATACLASS}") from None
        raise


def _wrong_form(kind: type[Entry], taken: Collection[str]) -> str | None:
    if dataclasses.is_dataclass(kind):
        return _NO_DATACLASS
    if "section" not in vars(kind):
        return 'it needs the key of its list in a scenario; add a line like `section = "heaters"`'
    if kind.section in taken:
        return f"a scenario has the key '{kind.section}' already; choose another `section`"
    if issubclass(kind, Component) and "connected" not in kind.model_fields:
        return "it needs the first state of its breaker; add `connected: bool = True`"
    if strangers := [key for key in kind.settable if key not in kind.model_fields]:
        return f"'{strangers[0]}' in `settable` is not one of its fields; write a tuple of those"
    if issubclass(kind, Device) and (fix := _wrong_device(kind)):
        return fix
    if not issubclass(kind, Component):
        return None
    base: type = Dynamic if issubclass(kind, Dynamic) else Component
    needed = _OF_A_DYNAMIC if base is Dynamic else ("wire",)
    if missing := [key for key in needed if getattr(kind, key, None) is getattr(base, key, None)]:
        return f"it lacks {', '.join(missing)}; see {base.__name__} in base.py, and add that"
    return None


def _wrong_device(kind: type[Device]) -> str | None:
    if not (isinstance(kind.reads, dict) and {*kind.reads.values()} <= {"bus", "part"}):
        return 'write `reads` as a dict, such as {"bus": "bus", "watches": "part"}'
    if strangers := [key for key in kind.reads if key not in kind.model_fields]:
        return f"'{strangers[0]}' in `reads` is not one of its fields; add that field"
    if taken := kind.reads.keys() & vars(Moment()):
        return f"`now` has '{min(taken)}' already; give that key in `reads` another name"
    if not (isinstance(kind.states, dict) and all(map(is_number, kind.states.values()))):
        return 'write `states` as a dict of numbers, such as {"timer": 0.0}'
    if strangers := [key for key in kind.marks if key not in kind.states]:
        return f"'{strangers[0]}' in `marks` is not one of its `states`; correct its name"
    if kind.every not in ("step", "point"):
        return '`every` is "step" or "point"; write one of those'
    if issubclass(kind, Dynamic) and kind.every != "step":
        return "a Dynamic runs at every step; remove `every`"
    if (kind.alarm is Device.alarm) != (kind.act is Device.act):
        return "`alarm` and `act` go together; write both or neither"
    return None
