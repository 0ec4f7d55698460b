"""Reading pandapower's tables, whose columns may be absent and whose cells may be empty."""

import math
from typing import Any

from kappagrid.errors import InputError

from ..import_result import printable

Row = dict[str, Any]
_LARGEST = 1e30
"""Beyond it a number counts as infinite."""

ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
} | dict.fromkeys(
    (
        *("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage", "load", "asymmetric_load"),
        *("motor", "shunt", "ward", "xward", "svc", "ssc", "vsc", "switch"),
    ),
    ("bus",),
)
"""The tables that are carried over, with their columns that name a bus."""
SIDES = ("hv", "mv", "lv")
"""A transformer's windings, as the names of its columns have them."""
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""The table of a switch's `element`, by its `et`."""


def rows(net: Any, table: str) -> list[tuple[int, Row]]:
    return list(net[table].to_dict("index").items()) if table in net else []


def number(row: Row, key: str, default: float = 0.0) -> float:
    try:
        value = float(row.get(key, default))
    except (TypeError, ValueError, OverflowError):
        return default
    return value if abs(value) < _LARGEST else default


def has(row: Row, *keys: str) -> bool:
    return not any(math.isnan(number(row, key, math.nan)) for key in keys)


def text(row: Row, key: str) -> str:
    value = row.get(key)
    return value.strip() if isinstance(value, str) and value not in ("nan", "None") else ""


def power(row: Row, active: str = "p_mw", reactive: str = "q_mvar") -> complex:
    """In VA."""
    return 1e6 * complex(number(row, active), number(row, reactive))


def given_name(row: Row) -> str:
    """The row's name in the form in which a scenario compares names, or empty."""
    name = text(row, "name") or (f"{number(row, 'name'):.15g}" if has(row, "name") else "")
    return printable(name)


def label(table: str, index: int, row: Row) -> str:
    """How a message finds a row in the user's network."""
    return f"{table} {index}" + (f" ('{name[:40]}')" if (name := given_name(row)) else "")


def characteristic(net: Any, table: str, index: int, row: Row, step: str) -> Row:
    """The row of a shunt's or a transformer's characteristic table for its present step."""
    name = f"{table.removesuffix('3w')}_characteristic_table"
    wanted = number(row, "id_characteristic_table", math.nan), number(row, step, math.nan)
    for entry in net[name].to_dict("records") if name in net else ():
        if number(entry, "id_characteristic") == wanted[0] and number(entry, "step") == wanted[1]:
            return dict(entry)
    raise InputError(f"{label(table, index, row)} has no row in {name} for its {step}; add one")
