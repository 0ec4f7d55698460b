"""A sweep's one table."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from kappagrid.interop.export import write_rows
from kappagrid.scenarios.schema.scenario import Scenario

from .metrics import COLUMNS, FIGURES, FOLDER, Figure, Row, with_unit

TABLE = "results.csv"
_BARE_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """A table's columns."""

    axes: dict[str, list[object]]
    """With the values of each."""
    user_figures: dict[str, Figure]
    """The user's metrics."""
    keeps: bool

    @property
    def header(self) -> list[str]:
        return [*self.axes, *COLUMNS, *self.user_figures, *[FOLDER] * self.keeps]

    @property
    def figures(self) -> dict[str, Figure]:
        return self.user_figures | FIGURES

    @cached_property
    def units(self) -> dict[str, str]:
        """The units of the columns with bare numbers. A value such as `20 ms` has its own."""
        units = {
            name: _unit_of_key(name)
            for name, values in self.axes.items()
            if any(_BARE_NUMBER.fullmatch(str(value)) for value in values)
        }
        units |= {name: figure.unit for name, figure in self.figures.items()}
        return {name: unit for name, unit in units.items() if unit}

    def heading(self, name: str) -> str:
        unit = self.units.get(name, "")
        return name if name.endswith(f"({unit})") else with_unit(name, unit)


def write_table(folder: Path, layout: Layout, rows: list[Row]) -> None:
    header = layout.header
    write_rows(folder / TABLE, [header, *([row[name] for name in header] for row in rows)])


@cache
def _unit_of_key(key: str) -> str:
    """The unit in which a scenario takes a bare number for that key, if the schema knows one."""
    schema = Scenario.model_json_schema()

    def units(node: Any, words: list[str]) -> set[str]:
        if not isinstance(node, dict):
            return set()
        if "$ref" in node:
            return units(schema["$defs"][node["$ref"].rpartition("/")[2]], words)
        if choices := node.get("anyOf") or node.get("oneOf"):
            return set().union(*(units(choice, words) for choice in choices))
        if not words:
            return {node["x-unit"]} if "x-unit" in node else set()
        return units(node.get("properties", {}).get(words[0]) or node.get("items"), words[1:])

    found = units(schema, key.replace("[", ".").replace("]", "").split("."))
    return found.pop() if len(found) == 1 else ""
