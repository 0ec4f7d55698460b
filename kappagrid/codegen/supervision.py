"""`supervision.h` and `supervision.c`: the traced actions around the law, whichever that is."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from kappagrid.agents.inverter.primary import averages, ramps, record, restart, supervision
from kappagrid.agents.inverter.primary.slots import REFINEMENTS, SLOTS, SUPERVISION
from kappagrid.agents.inverter.primary.supervision import AFTER_LAW, BEFORE_LAW, traced
from kappagrid.compiler.tracing.actions import Action

from . import text
from .functions import body
from .law import places_around, places_of

_SEQUENCES: dict[str, tuple[Action, ...]] = {"before_law": BEFORE_LAW, "after_law": AFTER_LAW}
_CALLED: tuple[Action, ...] = (
    supervision.initialise,
    supervision.resume,
    supervision.answer,
    ramps.take_command,
    ramps.set_inputs,
    ramps.finish_ramps,
    restart.start,
    averages.update_mean,
)
"""The actions that `controller.c` calls itself."""
_ACTIONS = [*dict.fromkeys((*BEFORE_LAW, *AFTER_LAW, *_CALLED))]
_PLACES = places_of("c->", SUPERVISION, SLOTS) | places_around("c->law.")
MACROS = {
    slot: "KG_" + place.removeprefix("c->agent.").replace(".", "_").upper()
    for slot, place in _PLACES.items()
    if place.startswith("c->agent.")
}
"""The settings are constants in C."""
_COUNTS = {SLOTS[name] for name, kind in SUPERVISION.items() if type(kind) is int}
_RECORDS = {kind.dtype: kind for kind in vars(record).values() if hasattr(kind, "fields")}
_TYPES = {"f": "kg_real", "b": "kg_real", "c": "kg_vector", "i": "kg_count"}


def slots_read() -> set[int]:
    nodes = (node for action in _ACTIONS for _, node in traced(action).operations)
    return {node[1] for node in nodes if node[0] == "slot"}


def about_of(subject: Any) -> str:
    """Its docstring as one paragraph, in the letters that C is sure to have."""
    return " ".join((subject.__doc__ or "").replace("κ", "kappa").split())


def _type(dtype: np.dtype[Any]) -> str:
    return f"kg_{_RECORDS[dtype].__name__.lower()}" if dtype.names else _TYPES[dtype.kind]


def _structs(dtype: np.dtype[Any], *first_members: str) -> Iterator[str]:
    """Those of its fields, and then its own."""
    fields = {name: dtype[name] for name in dtype.names or () if name != "agent"}
    members = [*first_members]
    for name, field in fields.items():
        if field.base.names:
            yield from _structs(field.base)
        size = "".join(f"[{count}]" for count in field.shape)
        members.append(f"{_type(field.base)} {name}{size};" + " /* 0 or 1 */" * (field.kind == "b"))
    yield text.struct(_type(dtype), about_of(_RECORDS[dtype]), members)


def _name(action: Action) -> str:
    return f"kg_{inspect.getmodulename(inspect.getfile(action))}_{action.__name__}"


def _signature(action: Action) -> str:
    returned = "int" if traced(action).guarded else "void"
    signature = (
        f"{'' if action in _CALLED else 'static '}{returned} {_name(action)}(kg_controller *c)"
    )
    return f"{text.comment(about_of(action))}\n{signature}" if action.__doc__ else signature


def header() -> str:
    bits = (f"#define KG_ACTED_{a.__name__.upper()} {1 << n}" for n, a in enumerate(BEFORE_LAW))
    return text.header(
        "supervision",
        text.comment("Ramps, protection, restart and means, from the Python agent's own code."),
        '#include "law.h"\n#include "real.h"\n#include "settings.h"',
        f"#define KG_REFINEMENTS {REFINEMENTS}",
        *dict.fromkeys(_structs(record.Controller.dtype, "kg_law law;")),
        text.comment("Call these at each sample. Each returns a bit for each step that has acted.")
        + "".join(f"\nint kg_{name}(kg_controller *c);" for name in _SEQUENCES),
        "\n".join(["/* The bits of kg_before_law. */", *bits]),
        *(f"{_signature(action)};" for action in _CALLED),
    )


def _definition(action: Action) -> str:
    function = traced(action)
    lines = body(function, _PLACES, MACROS, {}, _COUNTS)
    return text.definition(_signature(action), lines + ["    return 1;"] * function.guarded, "c")


def _sequence(name: str, actions: tuple[Action, ...]) -> str:
    calls = [
        f"    acted |= {_name(a)}(c) << {n};" if traced(a).guarded else f"    {_name(a)}(c);"
        for n, a in enumerate(actions)
    ]
    lines = ["    int acted = 0;", *calls, "    return acted;"]
    return text.definition(f"int kg_{name}(kg_controller *c)", lines, "c")


def source() -> str:
    about = "Each function first computes all new values from the old ones, and then stores them."
    parts = [
        f'{text.comment(about)}\n#include "supervision.h"\n\n#include <math.h>',
        *map(_definition, _ACTIONS),
        *(_sequence(name, actions) for name, actions in _SEQUENCES.items()),
    ]
    return "\n\n".join(parts) + "\n"
