"""pandapower's own power flow: the reference, and the point at which set-points are sized."""

import cmath
import copy
import math
from dataclasses import dataclass, field
from typing import Any

from kappagrid.extras import require
from kappagrid.plant.components.wiring import PHASORS

from ..import_result import Imported, one_line, printable
from .demands import IMPEDANCE, POWER, Demand
from .tables import Row, has, number, power, rows

OPTIONS = (
    *("consider_line_temperature", "distributed_slack", "enforce_q_lims"),
    *("neglect_open_switch_branches", "switch_rx_ratio", "trafo3w_losses"),
)
"""The `user_pf_options` that both pandapower and the import follow."""
_OF_THE_SOLVER = ("algorithm", "init", "max_iteration", "numba", "tolerance_mva", "lightsim2grid")
_USUAL = {"calculate_voltage_angles": True, "trafo_model": "t", "voltage_depend_loads": True}
_RESULTS = ("ext_grid", "gen", "xward", "dcline", "svc", "ssc", "vsc")
_ATTEMPTS = ({"init": "dc"}, {"init": "auto", "tolerance_mva": 1e-6}, {"init": "flat"})
_ROUNDS, _CLOSE = 30, 1e-6
_STIFF_MVA, _NO_CORE_PERCENT = 1e9, 1e9


@dataclass
class Solution:
    """Empty if pandapower finds none."""

    voltages: dict[int, list[complex]] = field(default_factory=dict)
    """The voltages of each bus's phases, in per unit. A dead bus has zeros."""
    results: dict[str, dict[int, Row]] = field(default_factory=dict)
    """The rows of pandapower's `res_` tables."""
    nodes: dict[int, int] = field(default_factory=dict)
    """The same number for buses that closed switches make one."""

    def is_dead(self, bus: int) -> bool:
        return bus in self.voltages and not any(self.voltages[bus])

    def phases(self, bus: int) -> list[complex]:
        """Nominal where there is no other voltage to size a part by."""
        phasors = self.voltages.get(bus, [])
        return phasors if any(phasors) else [PHASORS[letter] for letter in "abc"]

    def positive(self, bus: int) -> complex:
        return sum(v / PHASORS[c] for v, c in zip(self.phases(bus), "abc", strict=True)) / 3

    def sizes(self, bus: int, is_delta: bool = False) -> list[float]:
        """Across each phase, or each leg of a delta, in per unit."""
        v = self.phases(bus)
        return [abs(v[n] - v[n - 2]) / math.sqrt(3) if is_delta else abs(v[n]) for n in range(3)]

    def result(self, table: str, index: int) -> Row:
        return self.results.get(table, {}).get(index, {})


def solve(net: Any, demands: list[Demand], as_impedances: bool, imported: Imported) -> Solution:
    """The balanced flow. It leaves `net` as it is."""
    for key, value in net.user_pf_options.items():
        if key not in (*OPTIONS, *_OF_THE_SOLVER) and value != _USUAL.get(key, False):
            imported.note("this option of the power flow is not followed", printable(key))
    net = _solvable(net)
    if as_impedances:
        _make_shunts(net, [demand for demand in demands if demand.table.endswith("load")])
    failure = ""
    for attempt in _ATTEMPTS:
        try:
            require("pandapower", "import").runpp(
                net, calculate_voltage_angles=True, numba=False, max_iteration=30, **attempt
            )
        except Exception as error:
            failure = failure or _reason(error)
            continue
        results = {table: dict(rows(net, f"res_{table}")) for table in _RESULTS}
        voltages = {
            bus: [_phasor(row, "") * PHASORS[letter] for letter in "abc"]
            for bus, row in rows(net, "res_bus")
        }
        return Solution(
            voltages, results, {bus: net._pd2ppc_lookups["bus"][bus] for bus in voltages}
        )
    imported.note(
        f"pandapower's power flow fails ({failure}), so all is sized for the nominal voltage",
        moves_voltages=True,
    )
    return Solution()


def solve_unbalanced(
    net: Any, demands: list[Demand], balanced: Solution, groups: dict[int, str], imported: Imported
) -> Solution:
    """`groups` are the transformers' vector groups. The balanced flow stands in on a failure."""
    try:
        return _unbalanced(_solvable(net), demands, balanced, groups)
    except Exception as error:
        imported.note(
            f"pandapower's three-phase flow fails ({_reason(error)}), so the check is against its "
            "balanced flow, and the unbalance counts as a difference",
            moves_voltages=True,
        )
        return balanced


def _reason(error: Exception) -> str:
    return one_line(str(error))[:140] or type(error).__name__


def _phasor(row: Row, phase: str) -> complex:
    size, angle = number(row, f"vm_{phase}pu"), number(row, f"va_{phase}degree")
    return cmath.rect(size, math.radians(angle))


def _solvable(net: Any) -> Any:
    """A copy without what pandapower would stumble over for no electrical reason."""
    net = copy.deepcopy(net)
    net.user_pf_options = {
        key: value for key, value in net.user_pf_options.items() if key in OPTIONS
    }
    for index, row in rows(net, "line"):
        if not row["length_km"] * complex(row["r_ohm_per_km"], row["x_ohm_per_km"]):
            length = row["length_km"] or 1e-9
            per_km = 1e-5 * net.bus.vn_kv[row["from_bus"]] / length
            net.line.loc[index, ["length_km", "x_ohm_per_km"]] = length, per_km
        elif not row["x_ohm_per_km"]:
            # The first guess, which knows the transformers' shifts, divides by each reactance.
            net.line.loc[index, "x_ohm_per_km"] = 1e-6 * row["r_ohm_per_km"]
    net.trafo.loc[net.trafo.vk_percent == net.trafo.vkr_percent, "vk_percent"] *= 1 + 1e-12
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        for index, row in rows(net, table):
            if f"{tap}_changer_type" in row and not has(row, f"{tap}_pos", f"{tap}_neutral"):
                net[table].loc[index, f"{tap}_changer_type"] = None
    return net


def _make_shunts(net: Any, loads: list[Demand]) -> None:
    """`const_z_percent` would also change whatever shares a bus with a load."""
    net.load["in_service"] = net.asymmetric_load["in_service"] = False
    if loads := [load for load in loads if load.row["in_service"]]:
        buses = [load.row["bus"] for load in loads]
        drawn = [sum(load.parts[IMPEDANCE]) / 1e6 for load in loads]
        require("pandapower", "import").create_shunts(
            net,
            buses,
            q_mvar=[power.imag for power in drawn],
            p_mw=[power.real for power in drawn],
            vn_kv=net.bus.vn_kv[buses].to_numpy(),
        )


def _unbalanced(
    net: Any, demands: list[Demand], balanced: Solution, groups: dict[int, str]
) -> Solution:
    """`runpp_3ph` silently ignores storage, motors, wards and the loads' ZIP mixes.

    So it gets them all as asymmetric loads, whose powers are moved until they fit the voltages.
    """
    pandapower, pandas = require("pandapower", "import"), require("pandas", "import")
    _assume_zero_sequence(net, groups)
    demands = [demand for demand in demands if demand.row["in_service"] and demand.table != "shunt"]
    for table in ("gen", "xward", "dcline", "svc", "ssc", "vsc"):
        if any(row["in_service"] for _, row in rows(net, table)):
            raise NotImplementedError(f"it has no model of a {table}")
    for table in {demand.table for demand in demands}:
        net[table] = net[table].iloc[:0]
    fixed = [
        {"bus": demand.row["bus"], "type": "delta" if demand.is_delta else "wye"}
        | {"scaling": 1.0, "in_service": True}
        for demand in demands
    ]
    solution = balanced
    for _ in range(_ROUNDS):
        drawn = [
            demand.drawn(solution.sizes(demand.row["bus"], demand.is_delta)) for demand in demands
        ]
        net.asymmetric_load = table = pandas.DataFrame(fixed)
        for n, letter in enumerate("abc"):
            table[f"p_{letter}_mw"] = [powers[n].real / 1e6 for powers in drawn]
            table[f"q_{letter}_mvar"] = [powers[n].imag / 1e6 for powers in drawn]
        pandapower.runpp_3ph(net, numba=False, max_iteration=100)
        voltages = {
            bus: [_phasor(row, f"{letter}_") for letter in "abc"]
            for bus, row in rows(net, "res_bus_3ph")
        }
        if any(any(phasors) == balanced.is_dead(bus) for bus, phasors in voltages.items()):
            raise ArithmeticError("it finds no voltage for some buses")
        before, solution = solution, Solution(voltages)
        moved = max(
            abs(new - old)
            for bus in voltages
            for new, old in zip(solution.phases(bus), before.phases(bus), strict=True)
        )
        if moved < _CLOSE or all(demand.parts.keys() <= {POWER} for demand in demands):
            solution.results["ext_grid"] = _grid_powers(net, demands, drawn, balanced.nodes)
            return solution
    raise ArithmeticError("the loads that follow the voltage do not settle")


def _grid_powers(
    net: Any, demands: list[Demand], drawn: list[list[complex]], nodes: dict[int, int]
) -> dict[int, Row]:
    """The three-phase results leave out what is drawn at a grid's own bus."""
    found = {}
    for index, row in rows(net, "res_ext_grid_3ph"):
        total = sum(power(row, f"p_{c}_mw", f"q_{c}_mvar") for c in "abc")
        for demand, powers in zip(demands, drawn, strict=True):
            total += sum(powers) * (nodes[demand.row["bus"]] == nodes[net.ext_grid.bus[index]])
        found[index] = {"p_mw": total.real / 1e6, "q_mvar": total.imag / 1e6}
    return found


def _assume_zero_sequence(net: Any, groups: dict[int, str]) -> None:
    """Where data are missing, the same as the import assumes."""
    assumed: dict[str, dict[str, str | float]] = {
        "line": {
            "r0_ohm_per_km": "r_ohm_per_km",
            "x0_ohm_per_km": "x_ohm_per_km",
            "c0_nf_per_km": "c_nf_per_km",
        },
        "trafo": {
            "vk0_percent": "vk_percent",
            "vkr0_percent": "vkr_percent",
            "mag0_percent": _NO_CORE_PERCENT,
            "mag0_rx": 0.0,
            "si0_hv_partial": 0.9,
        },
        "ext_grid": {
            "s_sc_max_mva": _STIFF_MVA,
            "rx_max": 0.1,
            "x0x_max": 1.0,
            "r0x0_max": "rx_max",
        },
    }
    for table, columns in assumed.items():
        for key, other in columns.items():
            net[table][key] = [
                number(row, key, row[other] if isinstance(other, str) else other)
                for _, row in rows(net, table)
            ]
    bare = (net.line.r0_ohm_per_km == 0) & (net.line.x0_ohm_per_km == 0)
    bare |= net.line.length_km <= 1e-9
    for key in ("r", "x"):
        net.line.loc[bare, f"{key}0_ohm_per_km"] = net.line[f"{key}_ohm_per_km"]
    net.trafo["vector_group"] = [groups.get(index, "YNyn") for index in net.trafo.index]
