"""The scenario while it is being built: its buses, its names and its notes."""

import math
from collections import Counter, defaultdict
from typing import Any

from ..import_result import Imported
from .power_flow import Solution
from .tables import SWITCHED, Row, given_name, label, number, rows

Part = dict[str, Any]
"""The keys of a component."""


class Draft:
    def __init__(self, net: Any, imported: Imported, solution: Solution, unbalanced: bool) -> None:
        self.net, self.imported, self.solution = net, imported, solution
        self.is_unbalanced = unbalanced
        self.omega = math.tau * float(net.f_hz)
        self.sections: dict[str, list[Part]] = defaultdict(list)
        self.first_grid = imported.name("grid")
        self.buses = {index: self.name("bus", index, row) for index, row in rows(net, "bus")}
        self.volts = {self.buses[index]: 1e3 * kv for index, kv in net.bus.vn_kv.items()}
        self.out_of_service = set(net.bus.index[~net.bus.in_service])
        self.grounded: set[str] = set()
        """The buses with a path to the ground through a grid or a transformer."""
        self._open: dict[tuple[str, int, int], tuple[int, Row]] = {}
        for index, row in rows(net, "switch"):
            if not row["closed"]:
                self._open[SWITCHED[row["et"]], row["element"], row["bus"]] = index, row
            elif row["et"] != "b" and number(row, "z_ohm"):
                text = "its z_ohm is left out, as pandapower uses that only between two buses"
                imported.note(text, label("switch", index, row))

    def name(self, table: str, index: int, row: Row) -> str:
        given = given_name(row)
        return self.imported.name(given, f"{given[:40] or table} {index}")

    def note(self, part: Part, text: str, moves_voltages: bool = False) -> None:
        buses = [part[key] for key in ("bus", "from", "to") if key in part]
        moves_voltages &= part.get("connected", True)
        self.imported.note(text, part["name"], *buses, moves_voltages=moves_voltages)

    def add(self, section: str, part: Part) -> None:
        self.sections[section].append(part)

    def add_bus(self, name: str, volts: float) -> str:
        self.volts[name := self.imported.name(name)] = volts
        return name

    def at_bus(self, table: str, index: int, row: Row, end: str = "bus") -> Part:
        on = bool(row["in_service"]) and row[end] not in self.out_of_service
        return {"name": self.name(table, index, row), "bus": self.buses[row[end]], "connected": on}

    def beside(self, part: Part, suffix: str, **keys: Any) -> Part:
        """Another component for the same element."""
        return part | {"name": self.imported.name(f"{part['name'][:40]} {suffix}")} | keys

    def off_if_dead(self, part: Part, bus: int) -> Part:
        if part["connected"] and self.solution.is_dead(bus):
            self.note(part, "it starts disconnected, as no slack feeds its bus")
            return part | {"connected": False}
        return part

    def is_open(self, table: str, index: int, bus: int) -> bool:
        return (table, index, bus) in self._open or bus in self.out_of_service

    def end(self, table: str, index: int, bus: int, owner: str) -> str:
        """A branch's bus. Behind an open switch that is a new one, which the branch keeps live."""
        if not self.is_open(table, index, bus):
            return self.buses[bus]
        stub = self.add_bus(f"{owner[:40]} end", self.volts[self.buses[bus]])
        switch = self._open.get((table, index, bus))
        name = self.name("switch", *switch) if switch else self.imported.name(f"{stub} switch")
        self.add("lines", {"name": name, "from": stub, "to": self.buses[bus], "connected": False})
        return stub

    def add_admittance(self, branch: Part, end: str, suffix: str, siemens: complex) -> None:
        """What a branch has between one end and the ground, beyond a line's capacitance."""
        drawn, bus = siemens.conjugate() * self.volts[branch[end]] ** 2, branch[end]
        if drawn.real < 0:
            self.note(branch, "its negative conductance is left out", True)
        if drawn := complex(max(drawn.real, 0), drawn.imag):
            self.note(branch, "its shunt admittance is a load, which does not open with it")
            keys = {"bus": bus, "power": drawn.real, "reactive_power": drawn.imag}
            shared = {key: branch[key] for key in ("name", "connected")}
            self.add("loads", self.beside(shared, f"{suffix} {end}", **keys))

    def scenario(self) -> dict[str, Any]:
        usual = Counter(self.volts.values()).most_common(1)[0][0]
        grids = self.sections["grid"]
        order = ("generators", "transformers", "lines", "loads", "motors", "inverters")
        return {
            "system": {"voltage": usual, "frequency": float(self.net.f_hz)},
            "buses": [
                name if volts == usual else {"name": name, "voltage": volts}
                for name, volts in self.volts.items()
            ],
            "grid": grids[0] if len(grids) == 1 else grids,
        } | {section: self.sections[section] for section in order}
