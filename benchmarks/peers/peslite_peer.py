"""PESLite, with its case exported as C++ and compiled for this processor.

Each inverter has a PLL and a current loop at 50 kHz behind an L filter, and the bus a capacitor.
"""

import csv
import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import circuits
from ..measurement import timed

_RATING = 5000
_KEPT = Path(sys.prefix, "benchmark")
_COMPILER = ["c++", "-O3", "-march=native", "-DNDEBUG", "-std=c++17"]


def _case(inverters: int, bridge: str) -> dict[str, Any]:
    loops = {
        "pll": {"type": "srf_pll", "kp_pu": 20, "ki_pu": 1200},
        "cc": {"type": "dq_current_pi", "bandwidth": 200},
    }
    references = {"id_ref_pu": circuits.POWER / _RATING}
    unit = {
        "bus": "pcc",
        "s_base": _RATING,
        "ac_filter": {"l_f_pu": 0.26, "r_f_pu": 0.04},
        "dclink": {"vdc_ref": 300, "source": {"type": "voltage"}},
        "pwm": {"f_sw": round(1 / circuits.STEP)},
        "bridge": {"model": bridge},
        "ctrl": {"type": "gfl", "loops": loops, "references": references},
    }
    solver = {"dt": circuits.STEP, "method": "rk4"}
    base = {"s_base": _RATING * inverters, "v_ll_rms": circuits.VOLTAGE, "f0": circuits.FREQUENCY}
    return {
        "base": base,
        "buses": {"pcc": {"c_pu": 0.05, "r_d_pu": 0.5}},
        "sources": {"grid": {"bus": "pcc", "x_pu": 0.05, "r_pu": 0.01}},
        "units": {f"u{n}": unit for n in range(inverters)},
        "simulation": {"t_end": 1, "solver": solver, "output": {"period": circuits.ROW_SPACING}},
    }


def _built(inverters: int, bridge: str) -> Path:
    """The program is kept, as that of 100 inverters takes minutes to compile."""
    folder = _KEPT / f"peslite-{version('peslite')}-{bridge}-{inverters}"
    if not (folder / "simulator").exists():
        folder.mkdir(parents=True, exist_ok=True)
        # PESLite reads the file as YAML, which takes 2e-05 for text.
        text = json.dumps(_case(inverters, bridge)).replace("2e-05", "2.0e-5")
        (folder / "case.pes").write_text(text)
        exporter = Path(sys.executable).with_name("peslite-convert")
        timed(exporter, "case.pes", "simulation.t_end", "--out", ".", cwd=folder)
        timed(*_COMPILER, "peslite.cpp", "-o", "simulator", cwd=folder)
    return folder


def seconds(inverters: int, duration: float, bridge: str) -> float:
    """The wall seconds that the compiled program takes, from its start to its end."""
    folder = _built(inverters, bridge)
    command = ["./simulator", "--set", f"simulation.t_end={duration}", "--out", "out"]
    taken, _ = timed(*command, cwd=folder)
    with (folder / "out" / "states.csv").open() as file:
        *_, last = csv.DictReader(file)
    current = abs(complex(*(float(last[f"u0.branch_f.i.{part}"]) for part in ("re", "im"))))
    if abs(1.5**0.5 * circuits.VOLTAGE * current / circuits.POWER - 1) > 0.1:
        raise SystemExit(f"PESLite's inverter carries {current:.2f} A, which is not its set-point")
    return taken
