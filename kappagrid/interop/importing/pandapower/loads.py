"""Whatever draws or delivers power at one bus: loads, shunts, wards, motors and static units."""

from collections import defaultdict

from .demands import CURRENT, IMPEDANCE, POWER, Demand
from .draft import Draft, Part
from .inverters import add_inverter
from .motors import motor_keys
from .tables import label, number, power, rows

_HOLDS = {POWER: "constant_power", CURRENT: "constant_current"}
_SUFFIXES = {POWER: "P", CURRENT: "I", IMPEDANCE: "Z"}
_UNITS = ("sgen", "asymmetric_sgen", "storage")
_LOW_VOLTAGE, _LOWEST_HELD = 1e3, 0.7
_CONTROLLED = {
    "dcline": [("from_bus", "p_from_mw", "q_from_mvar"), ("to_bus", "p_to_mw", "q_to_mvar")],
    "svc": [("bus", "p_mw", "q_mvar")],
    "ssc": [("bus", "p_mw", "q_mvar")],
    "vsc": [("bus", "p_mw", "q_mvar")],
}
"""Elements whose power comes from the solution: each end's bus, and its columns of results."""


def add_demands(draft: Draft, demands: list[Demand]) -> None:
    for demand in demands:
        part = draft.at_bus(demand.table, demand.position, demand.row)
        if demand.table == "motor" and (keys := motor_keys(draft, part, demand)):
            draft.add("motors", draft.off_if_dead(part, demand.row["bus"]) | keys)
        elif demand.table in _UNITS:
            _add_units(draft, part, demand, range(3), False)
        else:
            _add_load(draft, part, demand)
    for table, ends in _CONTROLLED.items():
        for index, row in rows(draft.net, table):
            for end, *columns in ends:
                part = draft.at_bus(table, index, row, end)
                draft.note(part, f"this {table} is an inverter that holds the solved power")
                drawn = power(draft.solution.result(table, index), *columns)
                add_inverter(draft, part, {"bus": row[end]}, -drawn, "abc")


def note_shared_mixes(draft: Draft, demands: list[Demand]) -> None:
    """pandapower's balanced flow gives all that is on a bus the mean of its loads' mixes."""
    mixes, nodes = defaultdict(set), draft.solution.nodes
    active = [demand for demand in demands if demand.row["in_service"] and demand.table != "shunt"]
    for demand in active:
        keys = (f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq")
        mixes[nodes[demand.row["bus"]]].add(tuple(number(demand.row, key) for key in keys))
    for demand in active:
        bus = demand.row["bus"]
        if demand.table == "load" and len(mixes[nodes[bus]]) > 1 and demand.parts.keys() - {POWER}:
            draft.imported.note(
                "it keeps its own mix, while pandapower gives all on its bus the loads' mean mix",
                label("load", demand.position, demand.row),
                draft.buses[bus],
                moves_voltages=True,
            )


def _add_units(
    draft: Draft, part: Part, demand: Demand, phases: range | list[int], beside: bool
) -> None:
    """Add one inverter, or one for each of these phases if the element is asymmetric."""
    drawn = demand.drawn(draft.solution.sizes(demand.row["bus"], demand.is_delta))
    if not demand.table.startswith("asymmetric"):
        add_inverter(draft, part, demand.row, -sum(drawn), "abc")
        return
    used = [n for n in phases if drawn[n]] or list(phases)
    for n in used:
        letters = ("ab", "bc", "ac")[n] if demand.is_delta else "abc"[n]
        unit_part = draft.beside(part, letters) if beside or len(used) > 1 else part
        share = {"sn_mva": number(demand.row, "sn_mva") / len(used)}
        add_inverter(draft, unit_part, demand.row | share, -drawn[n], letters)


def _add_load(draft: Draft, part: Part, demand: Demand) -> None:
    sizes = draft.solution.sizes(demand.row["bus"], demand.is_delta)
    giving = [n for n in range(3) if any(powers[n].real < 0 for powers in demand.parts.values())]
    if giving:
        draft.note(part, "it delivers active power, so it becomes an inverter")
        _add_units(draft, part, demand, giving, len(giving) < 3)
        if len(giving) == 3:
            return
    parts = {
        exponent: [0j if n in giving else powers[n] for n in range(3)]
        for exponent, powers in demand.parts.items()
    }
    parts = {exponent: powers for exponent, powers in parts.items() if any(powers)} or {
        IMPEDANCE: [0j] * 3
    }
    if min(sizes) < _LOWEST_HELD and parts.keys() - {IMPEDANCE}:
        draft.note(part, "its voltage is below 0.7 pu, where it acts as an impedance", True)
    for count, (exponent, powers) in enumerate(parts.items()):
        load = draft.beside(part, _SUFFIXES[exponent]) if count else part
        draft.add("loads", load | _load_keys(draft, part, demand, exponent, powers))


def _load_keys(
    draft: Draft, part: Part, demand: Demand, exponent: int, powers: list[complex]
) -> Part:
    is_balanced = len(set(powers)) == 1
    keys: Part = {
        "power": sum(powers).real if is_balanced else [s.real for s in powers],
        "reactive_power": sum(powers).imag if is_balanced else [s.imag for s in powers],
    }
    # A grounded star would ground the network, and so decide its earth-fault current.
    has_neutral = draft.is_unbalanced or draft.volts[part["bus"]] <= _LOW_VOLTAGE
    has_neutral &= part["bus"] in draft.grounded and demand.table != "shunt"
    if demand.is_delta:
        keys["connection"] = "delta"
    elif is_balanced and not has_neutral:
        keys["connection"] = "floating"
    if exponent in _HOLDS:
        keys[_HOLDS[exponent]] = True
        if draft.is_unbalanced and keys.get("connection") != "floating":
            keys["each_phase"] = True
    return keys
