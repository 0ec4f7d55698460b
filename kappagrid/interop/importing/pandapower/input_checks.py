"""Checking a network's tables once, so that pandapower and the import read the same numbers."""

import math
from typing import Any

from kappagrid.errors import InputError
from kappagrid.extras import require

from ..import_result import Imported
from .tables import ENDS, SIDES, SWITCHED, Row, has, label, number, rows, text

_MOST_VOLTAGE = 2
_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "xward": ("vm_pu",),
    "line": ("parallel",),
    "motor": ("cos_phi", "efficiency_percent"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": (*(f"sn_{side}_mva" for side in SIDES), *(f"vn_{side}_kv" for side in SIDES)),
    "impedance": ("sn_mva",),
}
_NEEDED = {
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent",),
    "trafo3w": tuple(f"vk_{side}_percent" for side in SIDES),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "motor": ("pn_mech_mw",),
    "xward": ("r_ohm", "x_ohm"),
    "shunt": ("q_mvar",),
} | dict.fromkeys(("load", "sgen", "storage", "gen"), ("p_mw",))
_SCALED = {"q_mvar": 0, "scaling": 1}
_EACH_PHASE = {key: 0 for c in "abc" for key in (f"p_{c}_mw", f"q_{c}_mvar")} | {"scaling": 1}
_WARD = dict.fromkeys(("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), 0)
_CORE = {"pfe_kw": 0, "i0_percent": 0}
_DEFAULTS: dict[str, dict[str, int]] = {
    "ext_grid": {"va_degree": 0},
    "line": {"c_nf_per_km": 0, "g_us_per_km": 0, "parallel": 1},
    "trafo": _CORE | {"vkr_percent": 0, "shift_degree": 0, "parallel": 1},
    "trafo3w": _CORE
    | {f"vkr_{side}_percent": 0 for side in SIDES}
    | {"shift_mv_degree": 0, "shift_lv_degree": 0},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0),
    "load": _SCALED | {f"const_{kind}_{part}_percent": 0 for kind in "zi" for part in "pq"},
    "sgen": _SCALED,
    "storage": _SCALED,
    "gen": {"scaling": 1},
    "motor": {"scaling": 1, "loading_percent": 100},
    "shunt": {"p_mw": 0, "step": 1},
    "asymmetric_load": _EACH_PHASE,
    "asymmetric_sgen": _EACH_PHASE,
    "ward": _WARD,
    "xward": _WARD,
}


def check_and_fill(net: Any, imported: Imported) -> None:
    """Fill what has an obvious default, and refuse what has none."""
    for key, least, most in (("f_hz", 10, 1000), ("sn_mva", 1e-9, 1e9)):
        if not least <= number(net, key) <= most:
            raise InputError(f"the network's {key} must be from {least:g} to {most:g}; correct it")
    if not isinstance(net.get("user_pf_options"), dict):
        net["user_pf_options"] = {}
    pandas = require("pandas", "import")
    for table in ("bus", *ENDS):
        if table not in net or (isinstance(net[table], pandas.DataFrame) and net[table].empty):
            continue
        if not (
            isinstance(net[table], pandas.DataFrame)
            and net[table].index.is_unique
            and net[table].columns.is_unique
            and net[table].index.inferred_type == "integer"
        ):
            raise InputError(f"the table {table} needs a different whole number for each row")
        _mend_table(net, table, imported)
    if not len(net.bus) or not net.bus.in_service.any():
        raise InputError("the network has no bus in service")


def _mend_table(net: Any, table: str, imported: Imported) -> None:
    found, frame = rows(net, table), net[table]
    for key, default in _DEFAULTS.get(table, {}).items():
        for index, row in found:
            if not has(row, key):
                _refuse_text(table, index, row, key)
                if key in row:
                    imported.note(
                        f"it has no {key}, so {default} is used", label(table, index, row)
                    )
                row[key] = default
        frame[key] = [number(row, key) for _, row in found]
    flag = "closed" if table == "switch" else "in_service"
    for index, row in found:
        who = label(table, index, row)
        if not has(row, flag):
            raise InputError(f"{who} needs True or False as its {flag}; correct it")
        if not (mistake := _mistake(net, table, row)):
            continue
        if table == "bus" or (row[flag] and table != "switch"):
            raise InputError(f"{who} {mistake}; correct it, or take the element out of service")
        if table == "switch" and text(row, "et") == "b" and row[flag]:
            raise InputError(f"{who} {mistake}; correct it, or remove the switch")
        imported.note(
            "left out, as its data are not complete and the power flow does not need it", who
        )
        frame = frame.drop(index)
    types: dict[str, type] = dict.fromkeys(
        (*_NEEDED.get(table, ()), *_POSITIVE.get(table, ())), float
    )
    types |= dict.fromkeys(ENDS.get(table, ()), int) | {flag: bool}
    net[table] = frame.astype({key: kind for key, kind in types.items() if key in frame})


def _refuse_text(table: str, index: int, row: Row, key: str) -> None:
    value = row.get(key)
    if text(row, key) or (isinstance(value, float | int) and not math.isnan(value)):
        raise InputError(f"{label(table, index, row)} needs a number as its {key}; correct it")


def _mistake(net: Any, table: str, row: Row) -> str | None:
    for key in ENDS.get(table, ()):
        if number(row, key, math.nan) not in net.bus.index:
            return f"has a {key} that is not in the table bus"
    for key in _NEEDED.get(table, ()):
        if not has(row, key):
            return f"needs a number as its {key}"
    for key in _POSITIVE.get(table, ()):
        if number(row, key) < 1e-12:
            return f"needs a number above 0 as its {key}"
    if table == "switch":
        other = SWITCHED.get(text(row, "et"))
        if not other or number(row, "element", math.nan) not in net[other].index:
            return "has an element that does not exist"
    if "vm_pu" in _POSITIVE.get(table, ()) and number(row, "vm_pu") >= _MOST_VOLTAGE:
        return f"needs its vm_pu in per unit, below {_MOST_VOLTAGE}"
    if table == "motor" and number(row, "cos_phi") > 1:
        return "has a cos_phi above 1"
    for side in ("", "hv_", "mv_", "lv_") if table.startswith("trafo") else ():
        if abs(number(row, f"vkr_{side}percent")) > abs(number(row, f"vk_{side}percent")):
            return f"has a vkr_{side}percent above its vk_{side}percent"
    for part in "pq" if table == "load" else ():
        if sum(number(row, f"const_{kind}_{part}_percent") for kind in "zi") > 100:
            return f"has const_z_{part}_percent and const_i_{part}_percent above 100 together"
    return None
