"""The experiments of scenarios/bundled/paper. Inverters are counted from 0 here."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .blocks import STEP, Law
from .circuit import Circuit, Line
from .droop import Droop
from .microgrid import Microgrid, Trace
from .unified import MODES, Unified

SHARES = (0.22, 0.33, 0.45)

_THREE_LINES = (Line(),) * 3
_SHARING = (
    Unified(i0=5, kappa_v=0.592, kappa_theta=0.033),
    Unified(i0=7.5, kappa_v=1.0, kappa_theta=0.0495),
    Unified(i0=10, kappa_v=1.58, kappa_theta=0.0675),
)
_WEAK_GRID = Circuit(_THREE_LINES, grid=Line(0.5e-3, 0.02), load=2.7)


class Point(NamedTuple):
    currents: np.ndarray
    f: float
    """The first inverter's."""
    v: float


def _end(trace: Trace) -> Point:
    """The values 1 ms before the end."""
    row = -round(1e-3 / STEP)
    return Point(trace.current[row].copy(), trace.f[row, 0], trace.v[row])


def _milliseconds_to(trace: Trace, reached: np.ndarray) -> float:
    return 1e3 * trace.t[np.flatnonzero(reached)[0]]


def on_grid_transitions() -> dict[int, Point]:
    """By the time in seconds."""
    grid = Microgrid([Unified()] * 3, _WEAK_GRID, voltage=0.9)
    points = {2: _end(grid.run(2))}
    points[4] = _end(grid.ramp([2], MODES["statcom"], over=0.1, seconds=2))
    grid.rewire(frequency=59.9)
    points[6] = _end(grid.run(2))
    points[8] = _end(grid.ramp([1], MODES["ess"], over=0.1, seconds=2))
    grid.rewire(grid=None)
    points[10] = _end(grid.run(2))
    points[12] = _end(grid.ramp([0], MODES["gfm"], over=0.1, seconds=2))
    return points


def island_without_support() -> dict[int, Point]:
    """The same inverters, all left in `gfl`, by the seconds since the grid was lost."""
    grid = Microgrid([Unified()] * 3, _WEAK_GRID, voltage=0.9)
    grid.rewire(grid=None)
    return {t: _end(grid.run(1)) for t in (1, 2, 3)}


def off_grid_transitions() -> dict[int, Point]:
    """By the time in seconds."""
    island = Microgrid(_SHARING, Circuit(_THREE_LINES, grid=None, load=4.4))
    points = {2: _end(island.run(2))}
    island.rewire(load=2.2)
    points[4] = _end(island.run(2))
    points[7] = _end(island.ramp([1, 2], MODES["gfl"], over=0.5, seconds=3))
    vsi = {"kappa_v": 1000 * _SHARING[0].kappa_v, "kappa_theta": 1000 * _SHARING[0].kappa_theta}
    points[10] = _end(island.ramp([0], vsi, over=1, seconds=3, geometric=True))
    return points


def shares(before: Point, after: Point) -> np.ndarray:
    """Each inverter's part in the rise of the active current."""
    rise = (after.currents - before.currents).real
    return rise / rise.sum()


def transition_speed() -> dict[float, float]:
    """The first inverter's largest RoCoF over 20 ms in Hz/s, by the length of the others' ramp."""
    rates, window = {}, round(0.02 / STEP)
    for ramp in (0, 0.2, 1):
        island = Microgrid(_SHARING, Circuit(_THREE_LINES, grid=None, load=2.2))
        before = island.run(0.02)
        f = Trace.join(before, island.ramp([1, 2], MODES["gfl"], over=ramp, seconds=2)).f[:, 0]
        rates[ramp] = abs(f[window:] - f[:-window]).max() / 0.02
    return rates


def droop() -> complex:
    """The steady current in `gfm`, with the grid at 1.1 pu and 60.1 Hz."""
    grid = Microgrid([Unified(**MODES["gfm"])], Circuit(frequency=60.1), voltage=1.1)
    return grid.run(STEP).current.item()


def tracking_against_kappa() -> dict[str, float]:
    """How far the current is from its set-point on a complex line, at 1.1 pu and 60.1 Hz."""
    line, errors = Line(resistance=0.377), {}
    for name, share in (("full", 1), ("third", 0.3), ("tenth", 0.1), ("zero", 0)):
        law = Unified(kappa_v=share, kappa_theta=0.05 * share, resistance=line.resistance)
        grid = Microgrid([law], Circuit((line,), frequency=60.1), voltage=1.1)
        errors[name] = abs(grid.run(STEP).current.item() - law.i0)
    return errors


def inertia() -> dict[str, dict[str, tuple[float, float]]]:
    """The overshoot in per cent and the ms to 63 %, after the grid's frequency steps by 0.1 Hz."""

    def response(mode: str, hertz: float, damping: float) -> tuple[float, float]:
        law = Unified(**MODES[mode], omega_j=math.tau * hertz, inertia_damping=damping)
        grid = Microgrid([law], Circuit())
        grid.rewire(frequency=60.1)
        trace = grid.run(1.1)
        share = (trace.f[:, 0] - 60) / 0.1
        return 100 * max(share.max() - 1, 0), _milliseconds_to(trace, share >= 0.63)

    return {
        f"{hertz}Hz-{damping}": {mode: response(mode, hertz, damping) for mode in ("gfl", "gfm")}
        for hertz in (5, 20)
        for damping in (2, 10)
    }


def wrong_line() -> dict[str, tuple[float, float]]:
    """The peak in A and the ms to 90 % of a step to 10 A, with a design for 1 mH."""
    found = {}
    for mode in ("gfl", "gfm"):
        for millihenries in (0.2, 1, 5):
            circuit = Circuit((Line(inductance=1e-3 * millihenries),))
            grid = Microgrid([Unified(i0=0, **MODES[mode])], circuit)
            grid.settings["i0"] = 10
            trace = grid.run(1.9)
            i_d = trace.current[:, 0].real
            found[f"{mode}-{millihenries}mH"] = i_d.max(), _milliseconds_to(trace, i_d >= 9)
    return found


def line_to_ground() -> dict[str, tuple[float, float]]:
    """The amplitudes at 120 Hz in id and in f, from 1.7 to 1.8 s after phase a falls to half."""
    unified = Unified(**MODES["gfm"])
    laws: dict[str, Law] = {
        "unified": unified,
        "resonant": replace(unified, resonant_gain=100, resonant_damping=0.01),
        "droop": Droop(),
    }
    found = {}
    for name, law in laws.items():
        grid = Microgrid([law], Circuit())
        grid.sag_phase_a(0.5)
        grid.run(1.7)
        trace = grid.run(0.1)
        wave = np.exp(-1j * math.tau * 120 * trace.t)
        in_id, in_f = (2 * abs(np.mean(x[:, 0] * wave)) for x in (trace.current.real, trace.f))
        found[name] = in_id, in_f
    return found


def unequal_lines() -> dict[str, np.ndarray]:
    """The shares of a doubling load, with K_L (diagonal) and with K_L* (triangular)."""
    lines = (Line(1e-3, 1e-3), Line(1e-3, 0.377), Line(0.5e-3, 0.4))
    found = {}
    for shaping in ("diagonal", "triangular"):
        laws = [
            replace(law, **line._asdict(), triangular=shaping == "triangular")
            for law, line in zip(_SHARING, lines, strict=True)
        ]
        island = Microgrid(laws, Circuit(lines, grid=None, load=4.4))
        before = _end(island.run(0.5))
        island.rewire(load=2.2)
        found[shaping] = shares(before, _end(island.run(4.5)))
    return found


def slow_poles() -> dict[str, np.ndarray]:
    """The poles right of -100 1/s on a stiff grid, the rightmost first, and one of each pair."""
    laws = {
        "gfm": Unified(**MODES["gfm"]),
        "gfl": Unified(),
        "gfl as printed": Unified(current_feedforward=False, transient_damping=False),
    }
    poles = {name: Microgrid([law], Circuit()).poles for name, law in laws.items()}
    return {name: s[(s.real > -100) & (s.imag >= 0)] for name, s in poles.items()}
