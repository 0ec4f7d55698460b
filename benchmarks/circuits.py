"""The circuit that every simulator is given."""

from typing import Any

STEP = 20e-6
VOLTAGE, FREQUENCY = 120.0, 60.0
POWER = 500.0
"""Of each inverter. The load takes half as much again, and the grid makes up the rest."""
FILTER_INDUCTANCE, FILTER_CAPACITANCE = 1e-3, 15e-6
LINE_INDUCTANCE, LINE_RESISTANCE = 1e-3, 0.1
_PER_BUS, _BUSES_PER_LATERAL = 5, 10


def _scenario(buses: list[str], hosts: list[str], duration: float) -> dict[str, Any]:
    line = {"inductance": LINE_INDUCTANCE, "resistance": LINE_RESISTANCE}
    return {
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
    scenario = feeder(inverters, 1.0) | {"grid": None, "secondary": {"policy": "dapi"}}
    for n, unit in enumerate(scenario["inverters"]):
        unit.update(mode="gfm", rating=5000 + 10 * n)
    return scenario
