"""How fast κ may move: the paper's Lyapunov bound, beside what simulation finds."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array
from kappagrid.errors import InputError, suggest
from kappagrid.runtime.options import Options
from kappagrid.runtime.run import execute
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.inverters.inverter import MODES, VSI, Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .inverter import InverterLoop

RAMPS = (0.0, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_POINTS = 21
_DECAY_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_WEIGHTS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True)
class Transition:
    start: str
    end: str
    lyapunov_ramp: float | None
    """The shortest ramp that the paper's bound vouches for, in s. None if it gives no bound."""
    simulated_ramp: float | None
    """The shortest ramp tried that stays under the current limit and settles. 0 is a step."""
    conservatism: float | None
    """Their ratio, with a step counted as one sample."""


def transition(
    scenario: Scenario,
    unit: Inverter,
    loop: InverterLoop,
    start: str,
    end: str,
    max_frequency_deviation: float,
) -> Transition:
    for mode in (start, end):
        if mode not in MODES:
            raise InputError(f"there is no mode '{mode}'; {suggest(mode, list(MODES))}")
    ends = np.array(
        [[1 + math.log(k, VSI) if k > 1 else k for k in MODES[mode]] for mode in (start, end)]
    )
    u = np.linspace(ends[0], ends[1], _POINTS)
    path = np.where(u <= 1, u, VSI ** (u - 1)) * unit.kappa("gfm")
    bound = lyapunov_ramp(
        [replace(loop, kappa_v=v, kappa_theta=theta) for v, theta in path],
        math.tau * max_frequency_deviation,
    )
    safe = next((ramp for ramp in RAMPS if _is_safe(scenario, unit, start, end, ramp)), None)
    ratio = None if bound is None or safe is None else bound / max(safe, scenario.sample_period)
    return Transition(start, end, bound, safe, ratio)


def lyapunov_ramp(path: list[InverterLoop], delta_omega: float) -> float | None:
    """The least time over evenly spaced points for which ‖dW/dt‖ ≤ n·λ_min(W) throughout.

    Eliminating L from the paper's two Lur'e equations leaves the Riccati equation
    A'W + WA + nW + 2Δ²C'C + WBB'W/2 = 0. A small multiple of I makes W definite. The bound depends
    on n, on that multiple and on the states' scaling, so the best of several is taken, in the
    coordinates in which W is the identity in the middle of the path.
    """
    systems = [loop.closed_loop() for loop in path]
    slowest = min(-np.linalg.eigvals(system.a).real.max() for system in systems)
    if slowest <= 0 or delta_omega * max(loop.sector_gain() for loop in path) >= 1:
        return None
    _, (scale, _) = linalg.matrix_balance(systems[len(path) // 2].a, permute=False, separate=True)
    scale = scale / scale[0]
    b = systems[0].b / scale[:, None]
    c = systems[0].c * scale
    identity = np.eye(len(scale))
    matrices = [system.a * scale / scale[:, None] for system in systems]

    def lyapunov(a: Array, n: float, weight: float) -> Array:
        shifted = a + n / 2 * identity
        q = 2 * delta_omega**2 * (c.T @ c + weight * identity)
        w = linalg.solve_continuous_are(shifted, b, q, -2 * np.eye(2))
        if np.linalg.eigvals(shifted + b @ b.T @ w / 2).real.max() > -1e-9:
            raise np.linalg.LinAlgError
        return w

    times = []
    for n in 2 * slowest * np.array(_DECAY_SHARES):
        for weight in _WEIGHTS:
            try:
                ws = np.array([lyapunov(a, n, weight) for a in matrices])
                root = np.linalg.inv(np.linalg.cholesky(ws[len(path) // 2]))
            except (np.linalg.LinAlgError, ValueError):
                continue
            ws = root @ ws @ root.T
            least = np.linalg.eigvalsh(ws)[:, 0]
            if least.min() > 0:
                slopes = np.linalg.norm(np.diff(ws, axis=0), 2, axis=(1, 2)) * (len(path) - 1)
                times.append(float((slopes / (n * np.minimum(least[1:], least[:-1]))).max()))
    return min(times, default=None)


def _is_safe(scenario: Scenario, unit: Inverter, start: str, end: str, ramp: float) -> bool:
    """The inverter alone, on a stiff grid that is 0.1 pu and 0.1 Hz low, as in the paper.

    It keeps its wires, and a bridge that switches is averaged.
    """
    kept = {
        "name",
        "bus",
        "rating",
        "filter",
        "line",
        "sensors",
        "support",
        "setpoint",
        "control",
        "current_limit",
        "peak_limit",
        "dc_voltage",
        "phases",
        "neutral",
    }
    trial = {
        "format": scenario.format,
        "duration": ramp + 3,
        "step": scenario.sample_period if unit.switching else scenario.step,
        "sample_period": scenario.sample_period,
        "system": {"voltage": scenario.voltage(unit.bus), "frequency": scenario.system.frequency},
        "buses": [unit.bus],
        "grid": {
            "name": f"{unit.name[:28]} {unit.bus[:28]} grid",
            "bus": unit.bus,
            "voltage": 0.9,
            "frequency": scenario.system.frequency - 0.1,
        },
        "inverters": [
            unit.model_dump(include=kept, exclude={"sensors": {"noise", "offset"}})
            | {"mode": start}
        ],
        "events": [{"at": 0.1, "dispatch": unit.name, "mode": end, "ramp": ramp}],
    }
    result = execute(
        load(trial, laws=scenario._laws), None, Options("inprocess"), say=lambda _: None
    )
    return (
        result.verdict == "settled"
        and result.summary["metrics"]["events"][0]["peak_current_pu"] < 0.95 * unit.current_limit
    )
