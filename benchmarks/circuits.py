"""The circuit that every simulator is given."""

import math
from typing import Any

STEP = 20e-6
ROW_SPACING = 0.1
"""Of the recorded signals, beside a peer."""
VOLTAGE, FREQUENCY = 120.0, 60.0
POWER = 500.0
"""Of each inverter. The load takes 1.5 times their sum, and the grid gives the rest."""
FILTER_INDUCTANCE, FILTER_CAPACITANCE = 1e-3, 15e-6
LINE_INDUCTANCE, LINE_RESISTANCE = 1e-3, 0.1
_PER_BUS, _BUSES_PER_LATERAL = 5, 10


def _scenario(buses: list[str], hosts: list[str], duration: float) -> dict[str, Any]:
    line = {"inductance": LINE_INDUCTANCE, "resistance": LINE_RESISTANCE}
    return {
        "format": 1,  # Its default filter is the one that the peers get.
        "name": "benchmark",
        "duration": duration,
        "step": STEP,
        "system": {"voltage": VOLTAGE, "frequency": FREQUENCY},
        "buses": buses,
        "grid": {"bus": buses[0]},
        "loads": [
            {"name": f"load-{bus}", "bus": bus, "power": 1.5 * POWER * hosts.count(bus)}
            for bus in dict.fromkeys(hosts)
        ],
        "inverters": [
            {"name": f"inv{n}", "bus": bus, "rating": 5000, "line": line, "setpoint": {"p": POWER}}
            for n, bus in enumerate(hosts)
        ],
    }


def one_bus(inverters: int, duration: float) -> dict[str, Any]:
    return _scenario(["pcc"], ["pcc"] * inverters, duration)


def feeder(inverters: int, duration: float) -> dict[str, Any]:
    """Laterals of ten buses in a row, each bus with a load and five inverters."""
    buses = [f"b{n}" for n in range(-(-inverters // _PER_BUS))]
    scenario = _scenario(
        ["pcc", *buses], [buses[n // _PER_BUS] for n in range(inverters)], duration
    )
    scenario["lines"] = [
        {
            "name": f"line-{bus}",
            "from": buses[n - 1] if n % _BUSES_PER_LATERAL else "pcc",
            "to": bus,
            "resistance": 2e-3,
            "inductance": 4e-6,
        }
        for n, bus in enumerate(buses)
    ]
    return scenario


def island(inverters: int) -> dict[str, Any]:
    """The feeder with no grid, and with grid-forming inverters of which no two are alike."""
    scenario = feeder(inverters, 1.0)
    scenario |= {"grid": None, "secondary": {"agents": {"policy": "dapi"}}}
    for n, unit in enumerate(scenario["inverters"]):
        unit.update(mode="gfm", rating=5000 + 10 * n)
    return scenario


def switched(inverters: int, duration: float) -> dict[str, Any]:
    """The bridges switch at 50 kHz, and the step is the default for that."""
    scenario = one_bus(inverters, duration) | {"sample_period": STEP}
    del scenario["step"]
    for unit in scenario["inverters"]:
        unit["switching"] = {"frequency": 1 / STEP}
    return scenario


def day(duration: float) -> dict[str, Any]:
    """Sun, battery and fuel cell under `economic`. A whole day's curves fit into any duration."""
    hours = [n / 24 for n in range(25)]
    sun = [[t * duration, max(0.0, -math.cos(math.tau * t))] for t in hours]
    demand = [[t * duration, 0.8 - 0.2 * math.cos(2 * math.tau * t)] for t in hours]
    sources = {
        "solar": {"pv": {"power": 3000, "profile": sun}},
        "battery": {"battery": {"capacity": 3.6e7, "soc": 0.7}},
        "fuel-cell": {},
    }
    costs = {"costs": {"solar": 0, "battery": 0.25, "fuel-cell": 0.4}, "grid_price": 0.2}
    return _scenario(["pcc"], [], duration) | {
        "format": 2,
        "step": 1e-4,
        "grid": {"bus": "pcc", "resistance": 0.02, "inductance": 0.5e-3},
        "loads": [{"name": "town", "bus": "pcc", "power": 6000, "profile": demand}],
        "inverters": [
            {"name": name, "bus": "pcc", "rating": 5000} | source
            for name, source in sources.items()
        ],
        "secondary": {"policy": "economic", "period": 1, "parameters": costs},
        "record": {"every": 1},
    }
