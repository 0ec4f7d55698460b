"""Seeded unbalanced microgrids, and the poles that their simulations show."""

import numpy as np
from helpers import between, simulate

import kappagrid

GAIN = "inverters.store.control.p_droop"
_KICK = 0.02


def village(seed, skew=1.0, islanded=False, roof=5e3):
    """A droop unit on an untransposed four-wire cable, with uneven loads and a lateral.

    `skew` scales the differences between the phases, and `roof` is a single-phase unit's rating.
    """
    draw = np.random.default_rng(seed).uniform
    mutual = draw(0.65, 0.73, 6).tolist()
    reactance = [[0.78], [mutual[0], 0.78], [*mutual[1:3], 0.78], [*mutual[3:], 0.78]]
    uneven = np.clip(1 + skew * draw(-0.5, 0.5, 3), 0, None)
    cable = {"conductors": "abcn", "per": "km", "resistance": 0.21, "reactance": reactance}
    phase = "abc"[seed % 3]
    store = {"name": "store", "bus": "street", "rating": 1e5, "neutral": True}
    other = {"name": "other", "bus": "station", "rating": draw(1e5, 2e5), "neutral": True}
    single = {"name": "roof", "bus": "house", "phases": phase, "rating": roof}
    grid = {"bus": "station", "resistance": 0.02, "inductance": draw(2e-4, 6e-4)}
    grid["voltage"] = (1 + skew * draw(-0.02, 0.02, 3)).tolist()
    return {
        "format": 2,
        "duration": 1.2,
        "step": 5e-5,
        "system": {"voltage": 400, "frequency": 50},
        "buses": [{"name": "station", "grounding": True}, "street", "house"],
        "grid": None if islanded else grid,
        "lines": [
            {"name": "cable", "from": "station", "to": "street", "length": draw(80, 200), **cable},
            {"name": "drop", "from": "street", "to": "house", "conductors": phase + "n"}
            | {"resistance": 0.02, "reactance": 0.01},
        ],
        "loads": [
            {"name": "flats", "bus": "street", "power": (draw(8e3, 14e3) * uneven).tolist()}
            | {"constant_power": True, "each_phase": True},
            {"name": "oven", "bus": "house", "power": draw(2e3, 5e3), "reactive_power": 1e3},
        ],
        "inverters": [
            store | {"control": {"type": "droop"}, "setpoint": {"p": 2e4}},
            *[other | {"control": {"type": "droop"}, "setpoint": {"p": 2e4}}] * islanded,
            *[single | {"setpoint": {"p": roof / 2}}] * bool(roof),
        ],
    }


def ringing(scenario, changes=None, unit="store", start=0.15):
    """The strongest slow oscillation in a unit's power after a small step, as a pole in 1/s."""
    loaded = kappagrid.load(scenario, changes)
    spec = loaded.inverter(unit)
    kick = {"at": _KICK, "dispatch": unit, "setpoint": {"p": spec.setpoint.p + 1e-3 * spec.rating}}
    runs = (simulate(loaded, {"events": events}) for events in ([kick], []))
    kicked, calm = (between(run, f"{unit}.p", start) for run in runs)
    cycle = round(1 / loaded.system.frequency / loaded.record.every)
    smooth = np.convolve(kicked - calm, np.ones(cycle), "valid")[::4]
    return _strongest(np.diff(smooth), 4 * loaded.record.every)


def _strongest(values, period):
    """By the matrix pencil method."""
    hankel = np.lib.stride_tricks.sliding_window_view(values, len(values) // 3)
    _, sizes, rows = np.linalg.svd(hankel, full_matrices=False)
    rows = rows[: min((sizes > 1e-5 * sizes[0]).sum(), 14)].T
    z = np.linalg.eigvals(np.linalg.pinv(rows[:-1]) @ rows[1:]).astype(complex)
    waves = z ** np.arange(len(values))[:, None]
    strengths = np.linalg.norm(waves * np.linalg.lstsq(waves, values)[0], axis=0)
    poles = np.log(z) / period
    return poles[np.argmax(strengths * (poles.imag > 3) * (poles.imag < 250))]


def swing(analysis):
    """The least damped slow oscillation that an analysis finds."""
    slow = [mode for mode in analysis.modes if 3 < mode.pole.imag < 250]
    return min(slow, key=lambda mode: mode.damping).pole
