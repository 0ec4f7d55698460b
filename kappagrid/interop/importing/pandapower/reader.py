"""A pandapower network as a scenario, with pandapower's own voltages to check it by."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..import_result import Imported
from .demands import demands
from .draft import Draft
from .input_checks import check_and_fill
from .lines import add_lines
from .loads import add_demands, note_shared_mixes
from .network_file import open_network
from .power_flow import solve, solve_unbalanced
from .sources import add_sources
from .tables import ENDS, rows
from .transformers import add_transformers
from .zero_sequence import grounded_buses

_ELECTRICAL = ("tcsc", "vsc_stacked", "vsc_bipolar")
"""Tables that are left out, and that act on the AC buses."""
_READ = ("bus", *ENDS, "trafo_characteristic_table", "shunt_characteristic_table")


def read_network(source: str, constant_impedance: bool) -> Imported:
    """From a file of `pandapower.to_json`, or one of pandapower's own networks by name."""
    imported = Imported("pandapower")
    with _quiet():
        return convert(open_network(source, imported), constant_impedance, imported)


def convert(net: Any, constant_impedance: bool, imported: Imported) -> Imported:
    """Fill `imported` from a network in memory, whose gaps are filled in place."""
    check_and_fill(net, imported)
    drawing = list(demands(net, constant_impedance))
    is_unbalanced = any(
        demand.row["in_service"] for demand in drawing if demand.table.startswith("asymmetric")
    )
    draft = Draft(net, imported, solve(net, drawing, constant_impedance, imported), is_unbalanced)
    groups = add_transformers(draft)
    add_lines(draft)
    if is_unbalanced and draft.solution.voltages:
        draft.solution = solve_unbalanced(net, drawing, draft.solution, groups, imported)
    add_sources(draft)
    draft.grounded = grounded_buses(draft)
    add_demands(draft, drawing)
    if draft.solution.voltages and not (is_unbalanced or constant_impedance):
        note_shared_mixes(draft, drawing)
    _note_the_rest(draft)

    imported.scenario = draft.scenario()
    for index, phases in draft.solution.voltages.items():
        base = draft.volts[bus := draft.buses[index]] / math.sqrt(3)
        imported.voltages[bus] = {c: base * v for c, v in zip("abc", phases, strict=True)}
    if is_unbalanced:
        imported.floating = imported.voltages.keys() - draft.grounded
    return imported


def _note_the_rest(draft: Draft) -> None:
    for table, frame in draft.net.items():
        is_data = table.startswith(("res_", "_")) or table.endswith("geodata")
        if hasattr(frame, "columns") and len(frame) and table not in _READ and not is_data:
            draft.imported.note(
                "left out, as kappagrid has nothing of that kind",
                f"{table} ({len(frame)})",
                moves_voltages=table in _ELECTRICAL,
            )
    for index, row in rows(draft.net, "bus"):
        if not row["in_service"]:
            text = "the bus is out of service, so all that is on it starts disconnected"
            draft.imported.note(text, draft.buses[index])
        elif draft.solution.is_dead(index):
            draft.imported.note("the bus is dead, as it is in pandapower", draft.buses[index])


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower's advice is for its own users."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
