"""A pandapower network as a scenario, with a list of all that could not be carried over."""

import json
import logging
import math
import warnings
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError, suggest
from kappagrid.extras import require
from kappagrid.scenarios import limits
from kappagrid.scenarios.files.text import read_text

_CARRIED = ("bus", "ext_grid", "line", "trafo", "load", "shunt", "sgen", "storage", "switch")
_NETWORKS = {
    "cigre_lv": "create_cigre_network_lv",
    "cigre_mv": "create_cigre_network_mv",
    "case33bw": "case33bw",
}
_DATA_MODULES = (
    "pandapower.auxiliary",
    "pandas.core.frame",
    "pandas.core.series",
    "pandas",
    "numpy",
)


def read_network(source: str) -> Any:
    """From pandapower's JSON, or one of its own networks by name."""
    pandapower, path = require("pandapower", "import"), Path(source)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    if not path.exists() and source in _NETWORKS:
        return getattr(require("pandapower.networks", "import"), _NETWORKS[source])()
    if not path.exists():
        raise InputError(
            f"{source} is neither a file nor a known network; {suggest(source, list(_NETWORKS))}"
        )
    fix = "save the network with pandapower.to_json"
    if path.suffix.lower() != ".json":
        raise InputError(f"{path} is not a .json file; {fix}")
    text = read_text(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tables, left_out = _tables_only(json.loads(text))
            net = pandapower.from_json_string(json.dumps(tables), convert=True)
        net["left_out"] = left_out
        net.bus.vn_kv  # noqa: B018
    except Exception as error:
        raise InputError(f"{path} is not a pandapower network ({error!s:.100}); {fix}") from None
    return net


def _tables_only(document: Any) -> tuple[Any, list[str]]:
    """pandapower's reader builds whatever classes a file names. Only plain tables are passed on."""
    if (document["_module"], document["_class"]) != (_DATA_MODULES[0], "pandapowerNet"):
        raise ValueError("it holds something else")
    kept, left_out = {}, []
    for key, value in document["_object"].items():
        is_table = (
            isinstance(value, dict)
            and value.get("_module") in _DATA_MODULES
            and value.get("_class") == "DataFrame"
        )
        inner = json.dumps(json.loads(value["_object"]) if is_table else value)
        if "_module" not in inner:
            kept[key] = value
        elif is_table:
            left_out.append(key)
    return document | {"_object": kept}, left_out


def _number(row: Any, key: str, default: float = 0.0) -> float:
    try:
        value = float(row.get(key))
    except (TypeError, ValueError):
        return default
    return value if math.isfinite(value) else default


def _tidy(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: _tidy(item) for key, item in value.items() if (key, item) != ("connected", True)
        }
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


class Converter:
    def __init__(self, net: Any, constant_impedance: bool) -> None:
        self.net, self.constant_impedance = net, constant_impedance
        self.omega = math.tau * float(net.f_hz)
        self.notes = [
            f"{table}: left out, as it holds objects and not data"
            for table in net.get("left_out", [])
        ]
        self._taken = {"grid", "plant", "dispatcher"}
        live = net.bus[net.bus.in_service]
        self.buses = {index: self._name("bus", index, row) for index, row in live.iterrows()}
        self.volts = {index: 1e3 * float(row.vn_kv) for index, row in live.iterrows()}
        if len(live) < len(net.bus):
            self.notes.append(
                f"bus: {len(net.bus) - len(live)} out of service left out, with all that is on them"
            )
        self._opened = {(row.et, row.element) for _, row in net.switch.iterrows() if not row.closed}

    def _name(self, table: str, index: object, row: Any) -> str:
        given = row.get("name")
        text = str(given) if isinstance(given, str | int) else ""
        name = "".join(c for c in text if c.isprintable()).strip()[: limits.NAME_LENGTH - 20]
        name = name if name and name not in self._taken else f"{name or table} {index}"
        name = name if name not in self._taken else f"{name} {table}"
        self._taken.add(name)
        return name

    def _rows(self, table: str, *ends: str) -> list[tuple[dict[str, Any], Any]]:
        """Each element between live buses: the keys that all kinds share, and its row."""
        keys, found = ("from", "to") if len(ends) > 1 else ("bus",), []
        for index, row in self.net[table].iterrows():
            if all(row[end] in self.buses for end in ends) and (table != "switch" or row.et == "b"):
                on = (
                    row.closed
                    if table == "switch"
                    else row.in_service
                    and ({"line": "l", "trafo": "t"}.get(table), index) not in self._opened
                )
                places = {key: self.buses[row[end]] for key, end in zip(keys, ends, strict=True)}
                found.append(
                    ({"name": self._name(table, index, row), **places, "connected": bool(on)}, row)
                )
        return found

    def _note(self, part: dict[str, Any], text: str) -> None:
        self.notes.append(f"{part['name']}: {text}")

    def scenario(self, name: str) -> dict[str, Any]:
        if not self.buses:
            raise InputError("the network has no bus in service")
        levels = list(self.volts.values())
        usual = max(sorted(set(levels)), key=levels.count)
        data: dict[str, Any] = {
            "format": 2,
            "name": name,
            "duration": 1.0,
            "system": {"voltage": usual, "frequency": float(self.net.f_hz)},
            "buses": [
                bus if self.volts[n] == usual else {"name": bus, "voltage": self.volts[n]}
                for n, bus in self.buses.items()
            ],
            "grid": self._grid(),
            "transformers": [
                self._transformer(*entry) for entry in self._rows("trafo", "hv_bus", "lv_bus")
            ],
            "lines": [self._line(*entry) for entry in self._rows("line", "from_bus", "to_bus")],
            "loads": [],
            "inverters": [],
        }
        data["lines"] += [
            part | {"resistance": _number(row, "z_ohm")}
            for part, row in self._rows("switch", "bus", "element")
        ]
        for table in ("load", "shunt", "sgen", "storage"):
            for part, row in self._rows(table, "bus"):
                section, keys = self._injection(table, part, row)
                data[section].append(part | keys)
        for table, frame in self.net.items():
            if (
                hasattr(frame, "iterrows")
                and len(frame)
                and table not in _CARRIED
                and not table.startswith(("res_", "_"))
                and "geodata" not in table
            ):
                self.notes.append(
                    f"{table}: all {len(frame)} left out, as kappagrid has no such element"
                )
        return dict(_tidy({key: value for key, value in data.items() if value}))

    def _grid(self) -> dict[str, Any] | None:
        grids = sorted(self._rows("ext_grid", "bus"), key=lambda entry: not entry[0]["connected"])
        for part, _ in grids[1:]:
            self._note(part, "left out, as a scenario has one grid")
        if not grids:
            return None
        part, row = grids[0]
        if _number(row, "s_sc_max_mva"):
            self._note(part, "it is stiff, as in a power flow; its short-circuit power is left out")
        return part | {"name": "grid", "voltage": float(row.vm_pu)}

    def _line(self, part: dict[str, Any], row: Any) -> dict[str, Any]:
        length = float(row.length_km)
        parallel = _number(row, "parallel", 1)
        if _number(row, "g_us_per_km"):
            self._note(part, "its shunt conductance is left out")
        if _number(row, "r0_ohm_per_km") or _number(row, "x0_ohm_per_km"):
            self._note(
                part, "its zero-sequence impedance is taken equal to the positive-sequence one"
            )
        if row.in_service and not part["connected"] and row.c_nf_per_km:
            self._note(part, "it is open at both ends, so it draws no charging current")
        part["resistance"] = row.r_ohm_per_km * length / parallel
        part["inductance"] = row.x_ohm_per_km * length / parallel / self.omega
        if row.c_nf_per_km:
            part["capacitance"] = row.c_nf_per_km * 1e-9 * length * parallel
        return part

    def _transformer(self, part: dict[str, Any], row: Any) -> dict[str, Any]:
        position = _number(row, "tap_pos") - _number(row, "tap_neutral")
        tap = 1 + position * _number(row, "tap_step_percent") / 100
        if (
            tap != 1
            and "tap_changer_type" in row
            and str(row.tap_changer_type) not in ("Ratio", "Symmetrical")
        ):
            self._note(part, "its tap is left at neutral, as it is not a ratio tap")
            tap = 1
        high, low = (
            1e3 * row[f"vn_{side}_kv"] * (tap if str(row.get("tap_side")) == side else 1)
            for side in ("hv", "lv")
        )
        base = (low / self.volts[row.lv_bus]) ** 2
        hour = round(_number(row, "shift_degree") / 30) % 12
        connection = f"Dyn{hour}" if hour % 2 else f"YNyn{6 * (hour == 6)}"
        missed = _number(row, "shift_degree") - 30 * int(connection.partition("yn")[2])
        if abs(math.remainder(missed, 360)) > 1e-4 or _number(row, "tap_step_degree"):
            self._note(part, f"its phase shift is taken as that of {connection}")
        if _number(row, "pfe_kw") or _number(row, "i0_percent"):
            self._note(part, "its magnetising branch is left out")
        return part | {
            "rating": 1e6 * row.sn_mva * _number(row, "parallel", 1),
            "reactance": base * math.sqrt(max(row.vk_percent**2 - row.vkr_percent**2, 1e-6)) / 100,
            "resistance": base * row.vkr_percent / 100,
            "connection": connection,
            "ratio": low / high * self.volts[row.hv_bus] / self.volts[row.lv_bus],
        }

    def _injection(self, table: str, part: dict[str, Any], row: Any) -> tuple[str, dict[str, Any]]:
        """Whatever delivers active power becomes a grid-following inverter, and the rest a load."""
        sign = -1 if table == "sgen" else 1
        drawn = sign * 1e6 * complex(row.p_mw, row.q_mvar) * _number(row, "scaling", 1)
        if table == "shunt":
            bus_kv = self.volts[row.bus] / 1e3
            drawn *= _number(row, "step", 1) * (bus_kv / _number(row, "vn_kv", bus_kv)) ** 2
        if table in ("sgen", "storage") or drawn.real < 0:
            self._note(
                part, "it becomes a gfl inverter with the default filter, line and controller"
            )
            keys = {
                "rating": max(1e6 * _number(row, "sn_mva"), abs(drawn), 1e3),
                "setpoint": {"p": -drawn.real, "q": -drawn.imag},
            }
            if capacity := 3.6e9 * _number(row, "max_e_mwh"):
                keys["battery"] = {
                    "capacity": capacity,
                    "soc": _number(row, "soc_percent", 50) / 100,
                }
            return "inverters", keys
        shares = {
            _number(row, f"const_z_{kind}_percent", _number(row, "const_z_percent"))
            for kind in "pq"
        }
        constant_power = table == "load" and not self.constant_impedance and max(shares) < 50
        mixed = shares not in ({0}, {100}) or any(
            _number(row, f"const_i_{kind}percent") for kind in ("p_", "q_", "")
        )
        if table == "load" and mixed and not self.constant_impedance:
            self._note(
                part,
                "its mix of load models is taken as constant "
                f"{'power' if constant_power else 'impedance'}",
            )
        keys = {"power": drawn.real, "reactive_power": drawn.imag}
        if constant_power:
            keys["constant_power"] = True
        if str(row.get("type")) == "delta":
            keys["connection"] = "delta"
        return "loads", keys
