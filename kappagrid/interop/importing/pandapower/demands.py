"""What each element at one bus draws, and how that follows the voltage."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .tables import Row, characteristic, number, power, rows, text

POWER, CURRENT, IMPEDANCE = 0, 1, 2
"""Exponents of the voltage."""
TABLES = (
    *("load", "asymmetric_load", "shunt", "ward", "xward"),
    *("motor", "sgen", "asymmetric_sgen", "storage"),
)
Phases = tuple[complex, complex, complex]


class Demand(NamedTuple):
    table: str
    position: int
    """The row's index."""
    row: Row
    parts: dict[int, Phases]
    """By exponent: the VA of each phase, or each leg of a delta, at nominal voltage."""

    @property
    def is_delta(self) -> bool:
        return text(self.row, "type") == "delta"

    def drawn(self, sizes: list[float]) -> list[complex]:
        """At these voltages, in per unit."""
        return [
            sum((powers[n] * size**exponent for exponent, powers in self.parts.items()), 0j)
            for n, size in enumerate(sizes)
        ]


def demands(net: Any, constant_impedance: bool) -> Iterator[Demand]:
    for table in TABLES:
        for index, row in rows(net, table):
            if table.startswith("asymmetric"):
                scale = row["scaling"] * (-1 if table.endswith("sgen") else 1)
                a, b, c = (scale * power(row, f"p_{c}_mw", f"q_{c}_mvar") for c in "abc")
                parts = {POWER: (a, b, c)}
            else:
                totals = _totals(net, table, index, row).items()
                parts = {key: (total / 3, total / 3, total / 3) for key, total in totals if total}
            demand = Demand(table, index, row, parts)
            if constant_impedance and table.endswith("load"):
                a, b, c = demand.drawn([1, 1, 1])
                demand = demand._replace(parts={IMPEDANCE: (a, b, c)})
            yield demand


def _totals(net: Any, table: str, index: int, row: Row) -> dict[int, complex]:
    if table.endswith("ward"):
        return {POWER: power(row, "ps_mw", "qs_mvar"), IMPEDANCE: power(row, "pz_mw", "qz_mvar")}
    if table == "shunt":
        nominal = net.bus.vn_kv[row["bus"]]
        scale = (nominal / (number(row, "vn_kv") or nominal)) ** 2
        if not number(row, "step_dependency_table"):
            return {IMPEDANCE: scale * row["step"] * power(row)}
        found = characteristic(net, table, index, row, "step")
        return {IMPEDANCE: scale * power(found)}
    if table == "motor":
        watts = 1e6 * row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        return {POWER: row["scaling"] * watts * complex(1, math.tan(math.acos(row["cos_phi"])))}
    if table == "sgen" and net.user_pf_options.get("enforce_q_lims"):
        least, most = number(row, "min_q_mvar", -math.inf), number(row, "max_q_mvar", math.inf)
        row = row | {"q_mvar": min(max(row["q_mvar"], least), most)}
    whole = row["scaling"] * power(row) * (-1 if table == "sgen" else 1)
    if table != "load":
        return {POWER: whole}
    shares = {
        exponent: [row[f"const_{kind}_{part}_percent"] for part in "pq"]
        for exponent, kind in ((CURRENT, "i"), (IMPEDANCE, "z"))
    }
    rest = [100 - one - other for one, other in zip(*shares.values(), strict=True)]
    return {
        exponent: complex(whole.real * p, whole.imag * q) / 100
        for exponent, (p, q) in ({POWER: rest} | shares).items()
    }
