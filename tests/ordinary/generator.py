"""Ordinary microgrids, each drawn from a seed, with every controller left at its defaults."""

import math
import random
from typing import NamedTuple


class Cable(NamedTuple):
    """For each km, at 50 Hz."""

    ohms: float
    reactance: float
    nanofarads: float
    amperes: float


# From pandapower's standard types: NAYY 4x50, 4x120 and 4x150, and NA2XS2Y 1x95, 1x185 and 1x240.
LOW_VOLTAGE = [
    Cable(0.642, 0.083, 210, 142),
    Cable(0.225, 0.080, 264, 242),
    Cable(0.208, 0.080, 261, 270),
]
MEDIUM_VOLTAGE = [
    Cable(0.313, 0.132, 216, 252),
    Cable(0.161, 0.117, 273, 362),
    Cable(0.122, 0.112, 304, 421),
]
FORMING = ("gfm", "gfm", "droop")
FOLLOWING = ("gfl", "gfl", "pll", "pll", "ess", "statcom")
FORMING_LAWS = ("droop", "vsm", "dvoc", "matching")
"""Named here, so that a seed gives the same microgrid when a law is added."""
FIRST_MIXED = 1000
"""From this seed on, grid-forming units draw from all shipped laws."""
EVENT_TIME = 0.3


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _cable(rng, name, start, end, voltage, carried):
    """Enough cables in parallel for the power, and no longer than a drop of 1.5 % allows."""
    low = voltage < 1000
    cable = rng.choice(LOW_VOLTAGE if low else MEDIUM_VOLTAGE)
    count = math.ceil(carried / (math.sqrt(3) * voltage) / cable.amperes)
    longest = 0.015 * voltage**2 / carried * count / math.hypot(cable.ohms, cable.reactance)
    longest = min(longest, 0.03 * carried / voltage**2 / (377e-9 * cable.nanofarads * count))
    km = min(log_uniform(rng, *((0.02, 0.4) if low else (0.2, 5))), longest)
    return {
        "name": name,
        "from": start,
        "to": end,
        "resistance": cable.ohms * km / count,
        "inductance": cable.reactance / (100 * math.pi) * km / count,
        "capacitance": 1e-9 * cable.nanofarads * km * count,
    }


def _network(rng, total):
    """A radial feeder. A large one has medium voltage, and transformers to low voltage."""
    low = rng.choice([208, 400, 480] if total < 3e5 else [400, 480, 690])
    medium = total > 2e6 or (total > 2e5 and rng.random() < 0.5)
    top = rng.choice([4160, 11_000, 13_800, 20_000]) if medium else low
    voltages, lines, transformers = {"pcc": top}, [], []
    for n in range(1, rng.randint(2, 5)):
        start = rng.choice([bus for bus, voltage in voltages.items() if voltage == top])
        voltages[f"b{n}"] = top
        lines.append(_cable(rng, f"cable{n}", start, f"b{n}", top, total))
    for n, start in enumerate(list(voltages) if medium else []):
        if n == 0 or rng.random() < 0.5:
            voltages[f"lv{n}"] = low
            transformers.append(
                {
                    "name": f"t{n}",
                    "from": start,
                    "to": f"lv{n}",
                    "reactance": rng.uniform(0.04, 0.06),
                    "connection": rng.choice(["Dyn11", "Dyn5", "Dyn1", "YNyn0"]),
                }
            )
    return voltages, lines, transformers


def _units(rng, ratings, place):
    """The inverters, and the firm power of each. At least half the total rating forms a grid."""
    units, firm, forming = [], [], 0.0
    for n, rating in enumerate(ratings):
        kind = rng.choice(FORMING if forming < sum(ratings) / 2 else FORMING + FOLLOWING)
        unit = {"name": f"inv{n}", "bus": place(rating), "rating": rating}
        unit |= {"control": {"type": kind}} if kind in ("droop", "pll") else {"mode": kind}
        spare, power = forming >= sum(ratings) / 2, rating
        source = rng.choice(["none", "battery", *["pv", "pv", "nearly empty"] * spare])
        if source == "battery":
            hours = rng.uniform(0.5, 4)
            unit["battery"] = {"capacity": 3600 * hours * rating, "soc": rng.uniform(0.2, 0.9)}
        elif source == "nearly empty":
            unit["battery"], power = {"capacity": 5 * rating, "soc": rng.uniform(0, 0.02)}, 0.0
        elif source == "pv":
            unit["pv"] = {
                "power": (power := rng.choice([0, 1, 1, 1]) * rng.uniform(0.2, 1) * rating)
            }
        forming += rating * (kind in FORMING)
        units.append(unit)
        firm.append(power)
    return units, firm


def _change_laws(seed, units, laws):
    """The first unit, and two in three of the others that form a grid, get one of these laws.

    The draws are apart from all others, so a seed is the same microgrid under any laws.
    """
    rng = random.Random(f"laws {seed}")
    for n, unit in enumerate(units):
        kind = unit.get("mode") or unit["control"]["type"]
        if kind in FORMING and (n == 0 or rng.random() < 2 / 3):
            unit.pop("mode", None)
            unit["control"] = {"type": rng.choice(laws)}


def _load(rng, name, bus, apparent):
    factor = rng.uniform(0.85, 1)
    return {
        "name": name,
        "bus": bus,
        "power": apparent * factor,
        "reactive_power": apparent * math.sqrt(1 - factor**2),
        "constant_power": rng.random() < 0.5,
        "connection": rng.choice(["grounded", "grounded", "delta", "floating"]),
    }


def _fault(rng, bus, ohms):
    phases, ground = rng.choice([("a", True), ("bc", False), ("bc", True), ("abc", True)])
    return {
        "fault": bus,
        "phases": phases,
        "ground": ground,
        "resistance": log_uniform(rng, 0.01, 0.5) * ohms,
        "duration": rng.uniform(0.06, 0.15),
    }


def ordinary(seed, format=2, laws=()):
    rng = random.Random(seed)
    size = log_uniform(rng, 5e3, 4e6)
    ratings = [min(max(size * rng.uniform(0.3, 1), 5e3), 2e6) for _ in range(rng.randint(1, 8))]
    diesel = rng.uniform(0.2, 0.8) * sum(ratings) * (rng.random() < 0.3)
    total, frequency = sum(ratings) + diesel, rng.choice([50, 60])
    voltages, lines, transformers = _network(rng, total)

    def place(rating):
        return rng.choice([bus for bus in voltages if voltages[bus] < 1000 or rating > 3e5])

    units, firm = _units(rng, ratings, place)
    if laws or seed >= FIRST_MIXED:
        _change_laws(seed, units, laws or FORMING_LAWS)
    capacity, action = sum(firm) + diesel, rng.choice(["islanding", "load step", "fault"])
    demand = rng.uniform(0.3, 0.85) * capacity
    extra = rng.uniform(0.1, 0.3) * demand * (action == "load step")
    weights = [rng.uniform(0.3, 1) for _ in range(rng.randint(1, 4))]
    sizes = [(demand - extra) * weight / sum(weights) for weight in weights]
    loads = [_load(rng, f"load{n}", place(size), size) for n, size in enumerate(sizes)]
    p, q = (sum(load[key] for load in loads) / capacity for key in ("power", "reactive_power"))
    if rng.random() < 0.4:
        var = rng.uniform(0.05, 0.25) * demand
        bank = {"name": "bank", "bus": place(var), "power": 0.002 * var, "reactive_power": -var}
        loads.append(bank | {"connection": rng.choice(["delta", "floating", "grounded"])})
        q -= var / capacity

    # Each unit is dispatched near its share of the load, and a small `gfl` array at all it has.
    for unit, power in zip(units, firm, strict=True):
        share = rng.uniform(0.8, 1.1) * p
        most = "pv" in unit and unit.get("mode") == "gfl" and power < p * capacity / 2
        asked = unit["rating"] if most else share * (power or unit["rating"] / 4)
        unit["setpoint"] = {"p": asked, "q": q * power}
    machines = [{"name": "diesel", "bus": place(diesel), "rating": diesel, "power": p * diesel}]
    scenario = {
        "format": format,
        "name": f"ordinary-{seed}",
        "duration": 4,
        "sample_period": rng.choice([20e-6, 20e-6, 50e-6, 100e-6]) if format > 1 else 20e-6,
        "system": {"voltage": voltages["pcc"], "frequency": frequency},
        "buses": [{"name": bus, "voltage": voltage} for bus, voltage in voltages.items()],
        "generators": machines if diesel else [],
        "lines": lines,
        "transformers": transformers,
        "loads": loads,
        "inverters": units,
    }
    if action == "islanding" or rng.random() < 0.6:
        ratio, ohms = rng.uniform(2, 10), voltages["pcc"] ** 2 / total / log_uniform(rng, 1.5, 50)
        resistance = ohms / math.hypot(1, ratio)
        inductance = ratio * resistance / (math.tau * frequency)
        scenario["grid"] = {"bus": "pcc", "resistance": resistance, "inductance": inductance}

    event = {"open": "grid"}
    if action == "load step":
        loads.append(_load(rng, "extra", place(extra), extra) | {"connected": False})
        event = {"close": "extra"}
    elif action == "fault":
        bus = rng.choice(list(voltages))
        event = _fault(rng, bus, voltages[bus] ** 2 / total)
    for transformer in transformers:
        behind = [part for part in (*units, *machines) if part["bus"] == transformer["to"]]
        drawn = [load for load in loads if load["bus"] == transformer["to"]]
        transformer["rating"] = 1.2 * max(
            sum(part["rating"] for part in behind),
            sum(math.hypot(load["power"], load["reactive_power"]) for load in drawn),
            0.05 * total,
        )
    return scenario | {"events": [{"at": EVENT_TIME, **event}]}
