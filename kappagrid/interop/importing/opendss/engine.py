"""Has OpenDSS solve a script, and copies out the circuit. `reading` runs this as a process."""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.errors import InputError
from kappagrid.extras import require

from .circuit import Circuit, Complexes, Element, Terminal, Winding, leg_volts
from .script import Script, engine_message

ANSWER, PLACE = "circuit.pickle", "place.txt"
_PROPERTIES = {
    "vsource": "basekv pu angle frequency sequence",
    "line": "",
    "fault": "",
    "reactor": "rp parallel",
    "capacitor": "conn kv cuf r xl states basefreq",
    "transformer": "xscarray %imag %noloadloss leadlag ppm_antifloat basefreq",
    "load": "conn kv kw kvar model status vminpu vmaxpu cvrwatts cvrvars zipv rneut xneut "
    "daily yearly duty",
    "pvsystem": "conn kva pmpp irradiance kvar daily yearly duty",
    "storage": "conn kva kw kvar kwrated kwhrated %stored %reserve %effcharge %effdischarge "
    "daily yearly duty",
    "generator": "conn kva kw kvar daily yearly duty",
}
_TOLERANCES = 1e-10, 1e-8, 1e-6, 1e-4
"""The last is OpenDSS's own. Rounding beside a tiny impedance may keep it from the others."""
_SNAPSHOT, _CONTROLS_OFF, _ADMITTANCES, _WHOLE_MATRIX, _TOO_MANY_CONTROL_STEPS = 0, -1, 2, 2, 485


def solve(
    path: Path,
    constant_impedance: bool,
    scratch: Path,
    reached: Callable[[str], None] = lambda _: None,
) -> Circuit:
    """`reached` is called with each FILE:LINE before OpenDSS runs that line."""
    dss = require("opendssdirect", "import").dss.NewContext()
    basic = dss.Basic
    for allow in (basic.AllowChangeDir, basic.AllowEditor, basic.AllowForms, basic.AllowDOScmd):
        allow(False)
    basic.DataPath(str(scratch))
    (script := Script(dss, reached)).run(path)
    if not basic.NumCircuits():
        raise InputError(f"{path} has no `New Circuit`; give the feeder's master file")
    reached(str(path))
    notes = [
        ("commands that only show, save or start something were not run", command)
        for command in script.skipped
    ]
    try:
        is_solved = _solve(dss, constant_impedance, notes)
        return _circuit(dss, is_solved, notes)
    except dss.DSSException as error:
        raise InputError(f"{path}: OpenDSS cannot solve it: {engine_message(error)}") from None


def _solve(dss: Any, constant_impedance: bool, notes: list[tuple[str, str]]) -> bool:
    solution = dss.Solution
    if solution.Mode() != _SNAPSHOT:
        notes.append((f"the script's solution mode, {solution.ModeID()}: this is a snapshot", ""))
        controls = solution.ControlMode()
        solution.Mode(_SNAPSHOT)
        solution.ControlMode(min(controls, 0))
    solution.MaxIterations(max(solution.MaxIterations(), 500))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), 100))
    try:
        solution.Solve()
    except dss.DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_STEPS:
            raise
        notes.append(("OpenDSS's controls do not come to rest, and are held where they were", ""))
    solution.ControlMode(_CONTROLS_OFF)
    if constant_impedance:
        dss.Text.Command("BatchEdit Load..* model=2")
    for tolerance in _TOLERANCES:
        solution.Convergence(tolerance)
        dss.Text.Command("Solve")
        if solution.Converged() and np.isfinite(dss.Circuit.AllBusVolts()).all():
            if tolerance == _TOLERANCES[-1]:
                notes.append((f"OpenDSS's solution is only as exact as {tolerance:g} pu", ""))
            return True
    return False


def _complexes(pairs: Any) -> Complexes:
    return np.array(pairs, float).view(complex)


def _circuit(dss: Any, is_solved: bool, notes: list[tuple[str, str]]) -> Circuit:
    """Read the solution. Then switch every element on, as only then has it nodes and a matrix."""
    nodes = [name.rpartition(".") for name in dss.Circuit.AllNodeNames()]
    solved = zip(nodes, _complexes(dss.Circuit.AllBusVolts()).tolist(), strict=True)
    voltages = {(bus, int(node)): value for (bus, _, node), value in solved if is_solved}
    bases = {}
    for n, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(n)
        bases[bus] = 1e3 * 3**0.5 * dss.Bus.kVBase()
    elements = [_as_solved(dss, name, is_solved) for name in dss.Circuit.AllElementNames()]
    carried = [element for element in elements if element.kind in _PROPERTIES]
    for element in carried:
        _switch_on(dss, element)
    dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
    for element in carried:
        _read_wires(dss, element)
    return Circuit(
        dss.Solution.Frequency(),
        elements,
        bases,
        voltages,
        dss.Solution.LoadMult(),
        dss.Solution.LoadModel() == _ADMITTANCES,
        notes,
    )


def _as_solved(dss: Any, name: str, is_solved: bool) -> Element:
    dss.Circuit.SetActiveElement(name)
    active, (kind, _, short_name) = dss.CktElement, name.lower().partition(".")
    element = Element(kind, short_name, active.Enabled(), active.NumPhases())
    conductors = range(1, active.NumConductors() + 1)
    for n, bus in enumerate(active.BusNames(), 1):
        opened = [kind in _PROPERTIES and active.IsOpen(n, k) for k in conductors]
        element.terminals.append(Terminal(bus.lower().partition(".")[0], [], opened))
    if kind not in _PROPERTIES:
        return element
    if is_solved and element.enabled:
        element.currents = _complexes(active.Currents())
    element.properties = {
        key: dss.Properties.Value(key).lower() for key in _PROPERTIES[kind].split()
    }
    if kind == "capacitor" and '"cmatrix"' in dss.Element.ToJSON().lower():
        del element.properties["cuf"]
    if kind == "transformer":
        dss.Transformers.Name(short_name)
        element.windings = [
            _winding(dss.Transformers, n + 1, element.phases) for n in range(len(element.terminals))
        ]
    return element


def _winding(active: Any, number: int, phases: int) -> Winding:
    active.Wdg(number)
    return Winding(
        volts=leg_volts(active.kV(), phases, active.IsDelta()),
        rating=1e3 * active.kVA(),
        resistance=active.R() / 100,
        is_delta=active.IsDelta(),
        tap=active.Tap(),
        tap_step=(active.MaxTap() - active.MinTap()) / max(active.NumTaps(), 1),
        grounding=complex(active.Rneut(), active.Xneut()) if active.Rneut() >= 0 else None,
    )


def _switch_on(dss: Any, element: Element) -> None:
    dss.Circuit.SetActiveElement(f"{element.kind}.{element.name}")
    if not element.enabled:
        dss.CktElement.Enabled(True)
    for n, terminal in enumerate(element.terminals, 1):
        for k in np.flatnonzero(terminal.opened):
            dss.CktElement.Close(n, int(k) + 1)


def _read_wires(dss: Any, element: Element) -> None:
    dss.Circuit.SetActiveElement(f"{element.kind}.{element.name}")
    nodes = np.array(dss.CktElement.NodeOrder())
    for terminal, terminal_nodes in zip(
        element.terminals, np.split(nodes, len(element.terminals)), strict=True
    ):
        terminal.nodes = terminal_nodes.tolist()
    element.admittance = _complexes(dss.CktElement.YPrim()).reshape(len(nodes), len(nodes)).T


def main(path: str, loads: str, folder: str) -> None:
    """Write the circuit or the error into `folder`, with a log of the lines that were run."""
    scratch = Path(folder)
    with (scratch / PLACE).open("wb", buffering=0) as places:

        def reached(place: str) -> None:
            places.write(f"{place}\n".encode(errors="replace"))

        try:
            answer: object = solve(Path(path), loads == "impedances", scratch, reached)
        except InputError as error:
            answer = error
    (scratch / ANSWER).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
