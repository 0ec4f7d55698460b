"""Two coupled four-wire cables through an earth fault and its clearing, against ngspice."""

from itertools import combinations, permutations

import numpy as np
from feeders import E, network
from helpers import simulate

RESISTANCE = 0.02 + np.diag([0.10, 0.11, 0.12, 0.18])
INDUCTANCE = 1e-5 * np.array(
    [[100, 78, 72, 75], [78, 100, 78, 70], [72, 78, 100, 68], [75, 70, 68, 105]]
)
CAPACITANCE = 1e-6 * np.array(
    [[40, -8, -4, -6], [-8, 42, -8, -5], [-4, -8, 40, -7], [-6, -5, -7, 36]]
)
"""Far more than such a cable has, so that it shows in every signal."""
CABLES = {"near": ("x", "y", 1.0), "far": ("y", "z", 0.6)}
GROUNDINGS = {"x": (0.5, 2e-4), "z": (4.0, 1e-4)}
LOADS = {"y": ([5, 8, 12], 1e-4), "z": ([9, 4, 6], 3e-3)}
GRID = {"bus": "x", "resistance": 0.3, "inductance": 2e-4}
FAULT = {"at": 0.0125, "fault": "z", "phases": "b", "resistance": 1.0, "duration": 0.03}
PROBES = {f"{bus}.v{p}": f"v({bus}{p})" for bus in "xz" for p in "abcn"}
PROBES |= {f"{name}.i{p}": f"i(v{name}{p})" for name in CABLES for p in "abcn"}
DURATION = 0.07


def cable(name, start, end, length):
    """Mutual resistance is a voltage that the other conductors' currents control."""
    wires = list(enumerate("abcn"))
    for j, p in wires:
        wire = name + p
        drops = [
            f"{length * RESISTANCE[j, k]} * i(v{name}{q})"
            for (n, _), (k, q) in permutations(wires, 2)
            if n == j
        ]
        yield f"v{wire} {start}{p} {wire}1 0"
        yield f"r{wire} {wire}1 {wire}2 {length * RESISTANCE[j, j]}"
        yield f"b{wire} {wire}2 {wire}3 v = {' + '.join(drops)}"
        yield f"l{wire} {wire}3 {end}{p} {length * INDUCTANCE[j, j]}"
        for bus in (start, end):
            yield f"c{wire}{bus} {bus}{p} 0 {length * CAPACITANCE[j].sum() / 2}"
    for (j, p), (k, q) in combinations(wires, 2):
        coupling = INDUCTANCE[j, k] / np.sqrt(INDUCTANCE[j, j] * INDUCTANCE[k, k])
        yield f"k{name}{p}{q} l{name}{p} l{name}{q} {coupling}"
        for bus in (start, end):
            yield f"c{name}{p}{q}{bus} {bus}{p} {bus}{q} {-length * CAPACITANCE[j, k] / 2}"


def netlist():
    for n, p in enumerate("abc"):
        yield f"vg{p} e{p} xn sin(0 {E * 2**0.5} 50 0 0 {90 - 120 * n})"
        yield f"rg{p} e{p} g{p} {GRID['resistance']}"
        yield f"lg{p} g{p} x{p} {GRID['inductance']}"
        for bus, (ohms, henries) in LOADS.items():
            yield f"rload{bus}{p} {bus}{p} load{bus}{p} {ohms[n]}"
            yield f"lload{bus}{p} load{bus}{p} {bus}n {henries}"
    for bus, (ohms, henries) in GROUNDINGS.items():
        yield f"rrod{bus} {bus}n rod{bus} {ohms}"
        yield f"lrod{bus} rod{bus} 0 {henries}"
    for name, keys in CABLES.items():
        yield from cable(name, *keys)


def scenario():
    rods = {bus: {"resistance": r, "inductance": h} for bus, (r, h) in GROUNDINGS.items()}
    matrices = {"resistance": RESISTANCE, "inductance": INDUCTANCE, "capacitance": CAPACITANCE}
    return network(
        buses=[{"name": bus, "grounding": rods.get(bus)} for bus in "xyz"],
        grid=GRID,
        lines=[
            {"name": name, "from": start, "to": end, "conductors": "abcn"}
            | {key: (length * matrix).tolist() for key, matrix in matrices.items()}
            for name, (start, end, length) in CABLES.items()
        ],
        loads=[
            {"name": f"load_{bus}", "bus": bus, "resistance": ohms, "inductance": henries}
            for bus, (ohms, henries) in LOADS.items()
        ],
        events=[FAULT],
        duration=DURATION,
        step=2e-6,
        record={"every": 2e-6, "waveforms": True},
    )


def test_every_conductor_agrees_with_ngspice_within_one_per_cent_of_its_own_peak(ngspice):
    reference = ngspice.through_fault([*netlist()], PROBES, FAULT, DURATION, 1e-6, settling=0.04)
    assert reference.worst(simulate(scenario())) < 0.01
