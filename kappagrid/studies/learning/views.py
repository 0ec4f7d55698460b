"""An episode as a table of text, and as a picture. Both show true values, with no link's delay."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE, Observation
from kappagrid.extras import require
from kappagrid.figures.panels import COLOURS, LEAST_SPAN, MOST_MARKS, MOST_PARTS, marks
from kappagrid.scenarios.schema.scenario import Scenario

_PANELS = (
    ("Frequency (Hz)", LEAST_SPAN["Hz"]),
    ("Voltage (pu)", LEAST_SPAN["pu"]),
    ("Power (kW)", LEAST_SPAN["W"] / 1e3),
    ("Reactive (kvar)", LEAST_SPAN["var"] / 1e3),
)


class Point(NamedTuple):
    t: float
    values: list[tuple[float, float, float, float]]
    """For each inverter that is drawn, a number for each panel."""


def point(scenario: Scenario, now: Observation) -> Point:
    assert now.plant
    values = []
    for unit in scenario.inverters[:MOST_PARTS]:
        bus, report = now.plant.buses[unit.bus], now.inverters[unit.name]
        frequency = bus.f if bus.v > READABLE_VOLTAGE else np.nan
        values.append((frequency, bus.v, report.p / 1e3, report.q / 1e3))
    return Point(now.t, values)


def table(scenario: Scenario, now: Observation) -> str:
    assert now.plant
    heads = ["P (kW)", "Q (kvar)", "bus V (pu)", "bus f (Hz)", "offset (Hz)", "offset (pu)"]
    rows = [["inverter", "mode", "state", *heads]]
    for unit in scenario.inverters:
        bus, report = now.plant.buses[unit.bus], now.inverters[unit.name]
        numbers = (
            report.p / 1e3,
            report.q / 1e3,
            bus.v,
            bus.f,
            report.frequency_offset,
            report.voltage_offset,
        )
        rows.append([unit.name, report.mode, report.state, *(f"{x:z.3f}" for x in numbers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"{scenario.name} at {now.t:g} s of {scenario.duration:g} s"]
    for row in rows:
        cells = zip(row, "<<<>>>>>>", widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells))
    if opened := [name for name, breaker in now.plant.breakers.items() if not breaker.closed]:
        lines.append(f"open: {', '.join(opened)}")
    return "\n".join(lines) + "\n"


def picture(scenario: Scenario, points: list[Point]) -> NDArray[np.uint8]:
    """The episode so far, 640 pixels wide and 480 high. The margins are fixed, for a video."""
    figure = require("matplotlib.figure", "gym").Figure((6.4, 4.8), dpi=100)
    canvas = require("matplotlib.backends.backend_agg", "gym").FigureCanvasAgg(figure)
    axes = figure.subplots(len(_PANELS), sharex=True)
    figure.subplots_adjust(left=0.13, right=0.84, bottom=0.09, top=0.93)
    t = [each.t for each in points]
    values = np.array([each.values for each in points])
    for n, (axis, (label, least)) in enumerate(zip(axes, _PANELS, strict=True)):
        axis.set_prop_cycle(color=COLOURS)
        lines = axis.plot(t, values[:, :, n], linewidth=1, marker=".", markevery=[-1])
        _dress(axis, label, least)
        for at, *_ in marks(scenario, {})[:MOST_MARKS]:
            axis.axvline(at, color="#888888", linewidth=0.5, linestyle=":")
    names = [unit.name for unit in scenario.inverters[:MOST_PARTS]]
    figure.legend(lines, names, loc="center right", frameon=False, fontsize=8)
    axes[0].set_title(f"{scenario.name} at {t[-1]:g} s", fontsize=9, parse_math=False)
    axes[-1].set_xlabel("Time (s)", fontsize=8)
    axes[-1].set_xlim(0, scenario.duration)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _dress(axis: Any, label: str, least_span: float) -> None:
    low, high = axis.get_ylim()
    middle, half = (low + high) / 2, max(high - low, least_span) / 2
    axis.set_ylim(middle - half, middle + half)
    axis.set_ylabel(label, fontsize=8)
    axis.yaxis.set_label_coords(-0.13, 0.5)
    axis.ticklabel_format(useOffset=False)
    axis.tick_params(labelsize=8)
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(color="#eceff3")
