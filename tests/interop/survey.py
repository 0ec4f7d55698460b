"""Imports every distribution network that pandapower ships, and runs each for a short time.

PYTHONPATH=tests python -m interop.survey [PART OF A NAME ...]
"""

import random
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import pandapower as pp
from helpers import simulate
from pandapower import networks

import kappagrid
from kappagrid.interop.importing.importer import read
from kappagrid.interop.importing.pandapower.network_file import shipped
from kappagrid.interop.importing.voltage_check import TOLERANCE, largest_difference, likely_cause

DURATION = 0.4
DICKERT = [
    *product(["short"], ["cable"], ["single", "multiple"], ["good", "average", "bad"]),
    *product(["middle", "long"], ["cable", "C&OHL"], ["multiple"], ["good", "average", "bad"]),
]
SIMPLE = (
    *("example_simple", "example_multivoltage", "panda_four_load_branch", "case33bw"),
    *("four_loads_with_branches_out", "simple_four_bus_system", "simple_mv_open_ring_net"),
)


def all_networks():
    found = {"cigre_lv": networks.create_cigre_network_lv}
    for der in (False, "pv_wind", "all"):
        found[f"cigre_mv {der}"] = partial(networks.create_cigre_network_mv, der)
    found |= {name: getattr(networks, name) for name in SIMPLE}
    found |= {name: make for name, make in shipped().items() if name.startswith(("kerber", "kb_"))}
    for keys in DICKERT:
        found[f"dickert {' '.join(keys)}"] = partial(networks.create_dickert_lv_network, *keys)
    for kind in ("rural_1", "rural_2", "village_1", "village_2", "suburb_1"):
        make = networks.create_synthetic_voltage_control_lv_network
        found[f"synthetic {kind}"] = partial(make, kind)
    for moment in ("on_peak_566", "off_peak_1", "off_peak_1440"):
        found[f"ieee_european {moment}"] = partial(networks.ieee_european_lv_asymmetric, moment)
    for case, more in product(("load", "generation"), ("", " substations")):
        make = partial(networks.mv_oberrhein, case, include_substations=bool(more))
        found[f"mv_oberrhein {case}{more}"] = make
    found["lv_schutterwald"] = networks.lv_schutterwald
    found["lv_schutterwald heat pumps"] = partial(networks.lv_schutterwald, include_heat_pumps=True)
    return found


def measure(name, make, folder):
    """Prints one line. Returns whether the network agrees with pandapower, and stays there."""
    random.seed(0)  # The Kerber networks draw their house cables.
    pp.to_json(make(), path := str(folder / "net.json"))
    imported = read(path, False)
    data = {key: value for key, value in imported.scenario.items() if value}
    scenario = kappagrid.load({"format": 2, "duration": DURATION} | data)
    found = largest_difference(imported, scenario)
    # An exact start would hide a slow instability, so controllers get a push.
    push = [{"at": 0.1, "set": grid.name, "phase_jump": "2 deg"} for grid in scenario.grids]
    result = simulate(scenario, {"events": push, "duration": 1.0} if scenario.inverters else {})
    # Under unbalance `.v` ripples, so its means over 0.1 s are compared.
    signals = result.to_numpy()
    sizes = [signals[f"{bus}.v"] for bus in imported.voltages]
    drift = max(abs(size[-100:].mean() - size[:100].mean()) for size in sizes)
    cause = likely_cause(imported, scenario, found) if found.size > TOLERANCE else ""
    print(
        f"{name:38} {len(scenario.buses):5} buses {len(scenario.inverters):4} inverters  "
        f"differs {found.size:.5%}  drifts {drift:.5%}  {result.verdict} {cause}",
        flush=True,
    )
    return max(found.size, drift) <= TOLERANCE and result.verdict == "settled"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        good = [
            measure(name, make, Path(folder))
            for name, make in all_networks().items()
            if any(part in name for part in sys.argv[1:] or [""])
        ]
    print(f"{sum(good)} of {len(good)} agree within {TOLERANCE:.1%} and stay there")
    sys.exit(not all(good))
