"""An inverter's loops over frequency, as charts, with the margins drawn on the open loops."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS

from .inverter import InverterLoop, largest

Trace = dict[str, Any]
_GUIDE = "#8a94a3"
_FLOOR = 1e-6
"""Where a logarithmic axis draws anything smaller."""


def loop_charts(loop: InverterLoop) -> list[str]:
    omega = loop.frequencies[(loop.frequencies > 0.1) & (loop.frequencies < 2e5)]
    r, design = loop.responses(omega), loop.control.design_line
    angle = math.atan2(loop.omega_0 * design.inductance, design.resistance)
    others = {
        "as it is": r,
        "static K_L, φ1 = φ2 = φz": replace(loop, static_angles=(angle, angle)).responses(omega),
        "true line twice the design's L": replace(
            loop, line=design.model_copy(update={"inductance": 2 * design.inductance})
        ).responses(omega),
    }

    def chart(
        title: str, curves: dict[str, Array], log_y: bool = False, marks: Sequence[Trace] = ()
    ) -> str:
        traces = [
            page.line(omega / math.tau, np.maximum(y, _FLOOR) if log_y else y, name, COLOURS[n])
            | (page.hovering(y) if log_y else {})
            for n, (name, y) in enumerate(curves.items())
        ]
        layout = page.axes("Frequency (Hz)", title, log_x=True, showlegend=True)
        layout["yaxis"] |= {"type": "log", "exponentformat": "power", "dtick": 1} if log_y else {}
        return page.chart([*traces, *marks], layout)

    def decibels(*names: str) -> dict[str, Array]:
        return {
            name: 20 * np.log10(largest(r[name]) if r[name].ndim > 1 else abs(r[name]))
            for name in names
        }

    hertz = omega / math.tau
    phases = {name: np.degrees(np.unwrap(np.angle(1j * r[name]))) - 90 for name in ("L_d", "L_q")}
    return [
        chart("Open-loop gain (dB)", decibels("L_d", "L_q"), marks=_gain_marks(loop, hertz)),
        chart("Open-loop phase (°)", phases, marks=_phase_marks(loop, hertz, phases)),
        chart("Largest singular value (dB)", decibels("G_L", "K_L", "K_L*", "G_M")),
        chart("Closed loops (dB)", decibels("S", "T", "T_theta", "T_v")),
        chart(
            "Coupling ε",
            {name: other["epsilon"] for name, other in others.items()},
            True,
        ),
        chart(
            "Condition number of G_M",
            {name: other["condition"] for name, other in others.items()},
            True,
        ),
    ]


def _gain_marks(loop: InverterLoop, hertz: Array) -> list[Trace]:
    """A dot at each crossover, and a bar for each gain margin."""
    marks = [_guide(hertz, 0.0)]
    for axis, colour in zip("dq", COLOURS, strict=False):
        if (at := loop.margins(axis).crossover) is not None:
            marks.append(_mark([at], [0.0], f"{axis}: crossover at {at:.4g} Hz", colour))
        if limit := loop.gain_limit(axis):
            rise, at = limit
            words = f"{axis}: gain margin {rise:.1f} dB"
            marks.append(_mark([at, at], [-rise, 0.0], words, colour))
    return marks


def _phase_marks(loop: InverterLoop, hertz: Array, phases: dict[str, Array]) -> list[Trace]:
    """A bar for each phase margin, from -180° or from where the unwrapped curve has that angle."""
    marks, limits = [], set()
    for axis, colour in zip("dq", COLOURS, strict=False):
        at, margin, _ = loop.margins(axis)
        if at is not None and margin is not None:
            drawn = float(np.interp(at, hertz, phases[f"L_{axis}"]))
            limits.add(limit := 360 * round((drawn - margin + 180) / 360) - 180)
            words = f"{axis}: phase margin {margin:.0f}°"
            marks.append(_mark([at, at], [limit, limit + margin], words, colour))
    return [*(_guide(hertz, limit) for limit in sorted(limits) or [-180]), *marks]


def _guide(hertz: Array, level: float) -> Trace:
    return page.line(
        hertz[[0, -1]], [level] * 2, "", _GUIDE, "dot", showlegend=False, hoverinfo="skip"
    )


def _mark(x: list[float], y: list[float], words: str, colour: str) -> Trace:
    """Mark a point. Its label is in the legend, because two marks are often close together."""
    size = 8 if colour == COLOURS[0] else 3.5  # The d loop's shows behind the q loop's.
    trace = page.line(x, y, words, colour, hoverinfo="name")
    if len(x) == 1:
        return trace | {"mode": "markers", "marker": {"color": colour, "size": size + 4}}
    return trace | {"line": {"color": colour, "width": size}}
