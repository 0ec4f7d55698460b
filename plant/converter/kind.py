"""What a converter is made of. Those of one kind share their machine code.

The code for a DC link or a battery also serves a converter that has none.
"""

from typing import NamedTuple

from kappagrid.compiler.jit import Records

from ..kernel.state import Bridge

_FEW = 8
"""Up to this many converters, one shared block is faster than a block for each kind of DC side."""


class Kind(NamedTuple):
    wires: int
    has_dc: bool
    has_battery: bool
    has_slow_sensors: bool
    switches: bool
    has_dead_time: bool


def kinds_of(bridges: Records[Bridge]) -> list[Kind]:
    modulator = bridges["modulator"]
    parts = (
        bridges["has_dc"],
        bridges["dc"]["capacity"],
        bridges["sensors"]["gain"],
        modulator["per_step"],
        modulator["dead"],
    )
    kinds = list(map(Kind, bridges["wires"].tolist(), *((part != 0).tolist() for part in parts)))
    if len(kinds) > _FEW:
        return kinds
    has_dc, has_battery = (bool(part.any()) for part in parts[:2])
    return [kind._replace(has_dc=has_dc, has_battery=has_battery) for kind in kinds]
