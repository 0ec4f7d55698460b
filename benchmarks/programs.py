"""Users' programs that time a call.

    python programs.py NAME FILE

Each prints its figures on one line.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import kappagrid

CASES = 64
_VECTOR_STEPS = 10


def sweep(scenario: str) -> list[float]:
    """The seconds from the call to the table."""
    powers = np.linspace(100, 4000, CASES).tolist()
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        rows = kappagrid.sweep(scenario, {"inverters.inv0.setpoint.p": powers}, out=folder)
        seconds = time.perf_counter() - began
    if [row["verdict"] for row in rows] != ["settled"] * CASES:
        raise SystemExit("a case of the sweep has not settled")
    return [seconds]


def vector(scenario: str) -> list[float]:
    """Environments' steps in a second, in one process, with new actions at each step."""
    import gymnasium

    envs = gymnasium.make_vec("kappagrid/Microgrid-v0", CASES, scenario=scenario)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, (_VECTOR_STEPS, *envs.action_space.shape))
    began = time.perf_counter()
    for action in actions.astype(np.float32):
        if envs.step(action)[2].any():
            raise SystemExit("an environment has lost its bus")
    return [CASES * _VECTOR_STEPS / (time.perf_counter() - began)]


def _peak_megabytes() -> float:
    """Unlike `getrusage`, this does not count the peak of the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def profile(scenario: str) -> list[float]:
    """The seconds and the megabytes that loading takes, once the reader has been imported."""
    kappagrid.load(scenario.replace("long.json", "short.json"))
    before, began = _peak_megabytes(), time.perf_counter()
    kappagrid.load(scenario)
    seconds = time.perf_counter() - began
    return [seconds, _peak_megabytes() - before]


if __name__ == "__main__":
    print(*{"sweep": sweep, "vector": vector, "profile": profile}[sys.argv[1]](sys.argv[2]))
