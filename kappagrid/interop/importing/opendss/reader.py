"""From a .dss file to a scenario. OpenDSS runs in a process of its own, as it may crash or hang."""

import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from kappagrid.errors import InputError
from kappagrid.extras import require

from ..import_result import Imported
from . import engine
from .circuit import Circuit
from .inverters import add_inverter
from .layout import Layout
from .lines import add_line
from .loads import add_load
from .shunts import add_shunt
from .sources import add_source
from .transformers import add_transformer

TIME_LIMIT = 300.0
"""For OpenDSS, in seconds."""
_HELD = "controls do not act, and what they control keeps its solved state"
_LEFT_OUT = {
    "regcontrol": "regulators are held at their solved taps",
    "capcontrol": "capacitors are held in their solved states",
    **dict.fromkeys(("invcontrol", "expcontrol", "storagecontroller", "gendispatcher"), _HELD),
    **dict.fromkeys(("swtcontrol", "upfccontrol", "espvlcontrol"), _HELD),
    **dict.fromkeys(("relay", "recloser", "fuse"), "protection is left out, so nothing trips"),
    **dict.fromkeys(("monitor", "energymeter", "sensor"), "meters are left out"),
}


def read_feeder(source: str, constant_impedance: bool) -> Imported:
    return translate(_solved(Path(source), constant_impedance), source)


def _solved(path: Path, constant_impedance: bool) -> Circuit:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if importlib.util.find_spec("opendssdirect") is None:
        require("opendssdirect", "import")
    search = os.pathsep.join(os.path.abspath(folder) for folder in sys.path if folder)
    with tempfile.TemporaryDirectory(prefix="kappagrid-") as folder:
        loads = "impedances" if constant_impedance else "own"
        command = [sys.executable, "-P", "-m", engine.__name__, str(path.absolute()), loads, folder]
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=os.environ | {"PYTHONPATH": search},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIME_LIMIT,
            )
            last = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
            failure = f"OpenDSS crashed here ({last[:200] or f'status {done.returncode}'})"
        except subprocess.TimeoutExpired:
            failure = f"OpenDSS was still here after {TIME_LIMIT:g} s; take out any long study"
        answer, places = Path(folder, engine.ANSWER), Path(folder, engine.PLACE)
        if not answer.exists():
            reached = places.read_text(encoding="utf-8").splitlines() if places.exists() else []
            raise InputError(f"{reached[-1] if reached else path}: {failure}")
        circuit = pickle.loads(answer.read_bytes())
    if isinstance(circuit, InputError):
        raise circuit
    return circuit


def translate(circuit: Circuit, source: str) -> Imported:
    imported = Imported("OpenDSS")
    for text, name in circuit.notes:
        imported.note(text, name)
    try:
        _refuse_nonsense(circuit)
        _add_elements(layout := Layout(circuit, imported))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    layout.finish()
    return imported


def _refuse_nonsense(circuit: Circuit) -> None:
    for element in circuit.elements:
        rated = [winding.volts * winding.rating * winding.tap for winding in element.windings]
        rated += element.numbers("kv") if "kv" in element.properties else []
        if not np.isfinite(element.admittance).all() or min(rated, default=1) <= 0:
            raise InputError(
                f"{element.kind}.{element.name} has a rating or an impedance of zero; give it one"
            )


def _add_elements(layout: Layout) -> None:
    """Sources, lines and transformers come first, as they give each bus its conductors."""
    circuit = layout.circuit
    for element in circuit.of_kind("vsource"):
        add_source(layout, element)
    for element in circuit.elements:
        if element.is_series:
            add_line(layout, element)
        elif element.kind == "transformer":
            add_transformer(layout, element)
    for element in circuit.elements:
        if element.is_series or element.kind in ("vsource", "transformer"):
            continue
        if element.kind == "load":
            add_load(layout, element)
        elif element.kind in ("capacitor", "reactor", "fault"):
            add_shunt(layout, element)
        elif element.kind in ("pvsystem", "storage", "generator"):
            add_inverter(layout, element)
        elif element.kind in _LEFT_OUT:
            layout.imported.note(_LEFT_OUT[element.kind], element.label)
        else:
            text = "left out, as kappagrid has no such element"
            layout.note(text, element, moves_voltages=element.enabled)
        if any(element.properties.get(key) for key in ("daily", "yearly", "duty")):
            layout.note("shapes over time are left out, so the power is the snapshot's", element)
