"""A meshed, unbalanced circuit through a fault and its clearing, against an independent solver."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import V0, microgrid, simulate

GRID = {"bus": "b1", "resistance": 0.05, "inductance": 0.5e-3, "voltage": [1, 0.9, 1.05]}
LINES = [
    {
        "name": "l12",
        "from": "b1",
        "to": "b2",
        "resistance": [0.1, 0.12, 0.15],
        "inductance": [3e-4] * 3,
    },
    {
        "name": "l23",
        "from": "b2",
        "to": "b3",
        "resistance": [0.2] * 3,
        "inductance": [4e-4, 5e-4, 6e-4],
    },
    {"name": "l31", "from": "b3", "to": "b1", "resistance": [0.15] * 3, "inductance": [8e-4] * 3},
]
LOADS = [
    {"name": "heater", "bus": "b1", "resistance": [4, 6, 9]},
    {
        "name": "motor",
        "bus": "b2",
        "resistance": [3, 2, 5],
        "inductance": [4e-3] * 3,
        "connection": "floating",
    },
    {"name": "lamps", "bus": "b2", "resistance": [8] * 3},
    {"name": "bank", "bus": "b3", "resistance": [3] * 3, "capacitance": [2e-4, 1e-4, 3e-4]},
]
FAULT = {"at": 0.02, "fault": "b3", "phases": "a", "resistance": 0.3, "duration": 0.04}
PROBES = {
    "b1.va": "v(b1a)",
    "b2.vb": "v(b2b)",
    "b3.va": "v(b3a)",
    "b3.vc": "v(b3c)",
    "l23.ia": "i(ll23a)",
    "l31.ia": "i(ll31a)",
    "motor.ib": "i(lmotorb)",
}
SETTLING, DURATION = 0.1, 0.09


def netlist():
    cards = ["rstar star 0 1e7"]
    for n, p in enumerate("abc"):
        cards += [
            f"vg{p} e{p} 0 sin(0 {V0 * GRID['voltage'][n]} 60 0 0 {90 - 120 * n})",
            f"rg{p} e{p} g{p} {GRID['resistance']}",
            f"lg{p} g{p} b1{p} {GRID['inductance']}",
        ]
        for part in (*LINES, *LOADS):
            name = part["name"] + p
            start = part.get("from", part.get("bus")) + p
            end = part["to"] + p if "to" in part else "star" if "connection" in part else "0"
            element = next((key for key in ("inductance", "capacitance") if key in part), None)
            cards.append(
                f"r{name} {start} {'m' + name if element else end} {part['resistance'][n]}"
            )
            cards += (
                [
                    f"{'l' if element == 'inductance' else 'c'}{name} m{name} {end} "
                    f"{part[element][n]}"
                ]
                if element
                else []
            )
    return cards


@pytest.fixture(scope="module")
def reference(ngspice):
    return ngspice.through_fault(netlist(), PROBES, FAULT, DURATION, 5e-7, SETTLING)


def run(step):
    scenario = microgrid(
        buses=["b1", "b2", "b3"],
        grid=GRID,
        lines=LINES,
        loads=LOADS,
        events=[FAULT],
        duration=DURATION,
        step=step,
    )
    return simulate(scenario | {"record": {"every": step, "waveforms": True}})


def test_the_plant_agrees_with_ngspice_within_half_a_per_cent_of_peak(reference):
    assert reference.worst(run(20e-6)) < 0.005


def test_the_error_falls_as_the_step_halves(reference):
    steps = 80e-6, 40e-6, 20e-6, 10e-6
    found = [np.mean([*reference.errors(run(step)).values()]) for step in steps]
    print(found)
    assert all(finer < coarser / 2 for coarser, finer in pairwise(found)), found
