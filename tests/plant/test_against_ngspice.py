"""A meshed, unbalanced circuit through a fault and its clearing, against an independent solver."""

import subprocess
from itertools import pairwise

import numpy as np
import pytest
from helpers import V0, microgrid, program, simulate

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


def netlist(opens_at):
    cards = ["meshed"]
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
    on, off = SETTLING + FAULT["at"], SETTLING + opens_at
    return "\n".join([
        *cards,
        "rstar star 0 1e7",
        f"vc c 0 pwl(0 0 {on} 0 {on + 1e-8} 1 {off} 1 {off + 1e-8} 0)",
        "s1 b3a 0 c 0 fault",
        f".model fault sw vt=0.5 ron={FAULT['resistance']} roff=1e9",
        ".options method=gear reltol=1e-6",
        ".control",
        f"tran 5e-7 {SETTLING + DURATION} {SETTLING - 1e-3} 5e-7 uic",
        "set wr_singlescale",
        f"wrdata out.txt {' '.join(PROBES.values())}",
        "quit",
        ".endc",
        ".end\n",
    ])  # fmt: skip


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """ngspice is run twice: once to find the fault current's zero, and once to open there."""
    folder = tmp_path_factory.mktemp("ngspice")

    def solve(opens_at):
        (folder / "circuit.cir").write_text(netlist(opens_at))
        subprocess.run(
            [program("ngspice"), "-b", "circuit.cir"],
            cwd=folder,
            capture_output=True,
            timeout=120,
            check=True,
        )
        t, *columns = np.loadtxt(folder / "out.txt").T
        return t - SETTLING, dict(zip(PROBES, columns, strict=True))

    t, stuck = solve(1.0)
    zeros = t[1:][np.diff(stuck["b3.va"] > 0)]
    return solve(zeros[zeros > FAULT["at"] + FAULT["duration"]][0])


def errors(reference, step):
    scenario = microgrid(
        buses=["b1", "b2", "b3"],
        grid=GRID,
        lines=LINES,
        loads=LOADS,
        events=[FAULT],
        duration=DURATION,
        step=step,
    )
    result = simulate(scenario | {"record": {"every": step, "waveforms": True}})
    t, expected = reference
    return result.t, {
        name: abs(result[name] - np.interp(result.t - 1e-9, t, values)) / abs(values).max()
        for name, values in expected.items()
    }


def test_the_plant_agrees_with_ngspice_within_half_a_per_cent_of_peak(reference):
    worst = {name: error.max() for name, error in errors(reference, 20e-6)[1].items()}
    print(worst)
    assert max(worst.values()) < 0.005, worst


def test_the_error_falls_as_the_step_halves(reference):
    found = [
        np.mean(list(errors(reference, step)[1].values())) for step in (80e-6, 40e-6, 20e-6, 10e-6)
    ]
    print(found)
    assert all(finer < coarser / 2 for coarser, finer in pairwise(found)), found
