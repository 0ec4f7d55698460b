"""OpenDSS's own answers, got without the importer, and ours beside them."""

import math
from itertools import combinations
from unittest import mock

import numpy as np
from feeders import rms
from helpers import simulate
from opendssdirect import dss

import kappagrid
from kappagrid.interop.importing import importer, voltage_check
from kappagrid.interop.importing.opendss import engine, reader

LETTERS = {1: "a", 2: "b", 3: "c", 4: "n"}
_RUNS = {}


def steady_voltages(scenario, run=voltage_check.steady_voltages):
    """One run serves both the import's own check and the test's."""
    if (key := scenario.fingerprint()) not in _RUNS:
        _RUNS[key] = run(scenario)
    return _RUNS[key]


def imported(path, folder, constant_impedance=False):
    """The written file's scenario, and what the import said. OpenDSS runs in this process."""
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    found = reader.translate(engine.solve(path, constant_impedance, scratch), str(path))
    with mock.patch.object(voltage_check, "steady_voltages", steady_voltages):
        importer.write(found, str(path), folder / "imported.yaml", (said := []).append)
    return kappagrid.load(folder / "imported.yaml"), "\n".join(said)


def solved(path, *commands):
    """OpenDSS, solved until its controls rest, and again with them off and after these commands."""
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands(f'Clear\nSet DefaultBaseFrequency=60\nRedirect "{path}"')
    dss.Text.Commands("Set maxiterations=500 maxcontroliter=100 tolerance=1e-8\nSolve")
    dss.Text.Commands("\n".join(["Set controlmode=off", *commands, "Solve"]))
    assert dss.Solution.Converged()
    return dss


def largest_difference(scenario, reference, between_phases=()):
    """Over all conductors, in per unit."""
    ours, notes = steady_voltages(scenario)
    assert notes == []
    errors = {}
    theirs = np.array(reference.Circuit.AllBusVolts()).view(complex)
    for name, voltage in zip(reference.Circuit.AllNodeNames(), theirs, strict=True):
        bus, node = name.split(".")
        if int(node) in LETTERS:
            error = (ours[bus][LETTERS[int(node)]] - voltage) / scenario.voltage(bus)
            errors.setdefault(bus, []).append(error)
    return max(
        max(abs(x - y) for x, y in combinations(phases[:3], 2))
        if bus in between_phases
        else math.sqrt(3) * max(map(abs, phases))
        for bus, phases in errors.items()
    )


def their_fault(path, bus, phases, ohms, *commands):
    """RMS amperes from each of these phases to the ground, with all loads as impedances."""
    nodes = ".".join(str("abc".index(letter) + 1) for letter in phases)
    fault = f"New Fault.test bus1={bus}.{nodes} phases={len(phases)} r={ohms}"
    active = solved(path, "BatchEdit Load..* model=2", *commands, fault).CktElement
    dss.Circuit.SetActiveElement("Fault.test")
    return active.CurrentsMagAng()[: 2 * len(phases) : 2]


def our_fault(scenario, bus, phases, ohms):
    fault = {"at": 0.002, "fault": bus, "phases": phases, "resistance": ohms}
    every = 1 / scenario.system.frequency / 50
    changes = {"duration": 0.2, "step": every / 8, "events": [fault]}
    result = simulate(scenario, changes | {"record": {"every": every, "waveforms": [bus]}})
    return [abs(rms(result, f"{bus}.v{letter}")) / ohms for letter in phases]
