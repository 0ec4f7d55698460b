"""An analysis in words and tables, for the terminal and for its HTML report."""

from typing import Any

import numpy as np

from kappagrid.errors import first_few
from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS
from kappagrid.runtime.linear.modes import Mode

from .bode import loop_charts
from .findings import Findings
from .state_names import glossary

Table = tuple[list[str], list[list[object]]]
_MOST_LOOPS = 4


def pole_text(pole: complex) -> str:
    """Rounding splits a double real pole into a pair with a tiny imaginary part."""
    is_real = abs(pole.imag) <= 1e-4 * abs(pole.real)
    return f"{pole.real:+.4g}" + ("" if is_real else f" ± {abs(pole.imag):.4g}j")


def reason(analysis: Findings) -> str:
    twin = "" if analysis.unbalance is None else ", in a balanced twin"
    return "; ".join([_rightmost(analysis) + twin, *analysis.not_included])


def _rightmost(analysis: Findings) -> str:
    if not analysis.modes:
        return (
            "the circuit has no dynamics"
            if analysis.verdict == "stable"
            else "every bus is dead, or the inverters and machines cannot rest within their limits"
        )
    held, closed = pole_text(analysis.modes[0].pole), analysis.closed_loop_poles
    if closed is not None and len(closed):
        return (
            f"at t = {analysis.at:g} s the rightmost pole is {pole_text(closed[0])} 1/s with the "
            f"secondary loop closed, and {held} 1/s with its commands held"
        )
    return f"at t = {analysis.at:g} s the rightmost of {len(analysis.modes)} poles is {held} 1/s"


def closed_loop_table(analysis: Findings, count: int) -> Table:
    closed = analysis.closed_loop_poles
    distinct = {pole_text(pole): Mode(pole, {}) for pole in (() if closed is None else closed)}
    rows: list[list[object]] = [
        [text, round(float(mode.frequency), 3), round(float(mode.damping), 3)]
        for text, mode in list(distinct.items())[:count]
    ]
    return ["Closed-loop pole (1/s)", "Hz", "Damping"], rows


def map_table(grid: dict[str, Any]) -> Table:
    x, y = (grid[axis].rpartition(".")[2] for axis in "xy")
    rows = [[at, *row] for at, row in zip(grid["y_values"], grid["growth"], strict=True)]
    return [f"{y} ↓  {x} →", *map(str, grid["x_values"])], rows


def mode_table(analysis: Findings, count: int) -> Table:
    """The slowest modes, and the least damped."""
    upper = [mode for mode in analysis.modes if mode.pole.imag >= 0]
    distinct = list({pole_text(mode.pole): mode for mode in upper}.values())
    shown = distinct[:count] + [
        mode
        for mode in sorted(distinct, key=lambda mode: mode.damping)[:2]
        if mode not in distinct[:count]
    ]
    rows: list[list[object]] = [
        [
            pole_text(mode.pole),
            round(mode.frequency, 2),
            round(mode.damping, 3),
            ", ".join(f"{name} {share:.0%}" for name, share in list(mode.participation.items())[:3])
            + " (zero sequence)" * mode.zero_sequence,
        ]
        for mode in shown
    ]
    return ["Pole (1/s)", "Hz", "Damping", "Mostly"], rows


def alike(data: dict[str, Any]) -> list[tuple[list[str], dict[str, Any]]]:
    """Inverters whose loops are the same, with what they share."""
    groups: dict[int, tuple[list[str], dict[str, Any]]] = {}
    for name, entry in data["inverters"].items():
        groups.setdefault(id(entry), ([], entry))[0].append(name)
    return list(groups.values())


def inverter_lines(names: list[str], entry: dict[str, Any]) -> list[str]:
    droop = entry["droop"]
    who = first_few(names)
    slopes = [
        f"{kind} droop {droop[percent]:.3g} % ({droop[size]:.3g} {unit})"
        if droop[size]
        else f"no {kind} droop"
        for kind, percent, size, unit in (
            ("voltage", "voltage_percent", "volts_per_ampere", "V/A"),
            ("frequency", "frequency_percent", "rad_per_s_per_ampere", "rad/s/A"),
        )
    ]
    margins = [
        f"{axis} loop "
        + ", ".join(
            text.format(m[key])
            for key, text in (
                ("crossover", "{:.0f} Hz"),
                ("phase_margin", "{:.0f}°"),
                ("gain_margin", "{:.1f} dB"),
            )
            if m[key] is not None
        )
        for axis, m in entry["margins"].items()
    ]
    return [f"{who}: {entry['mode']}; {'; '.join(slopes)}", "; ".join(margins)]


def condition_table(entry: dict[str, Any]) -> Table:
    rows = [
        [c["name"], "pass" if c["holds"] else "fail", round(c["margin"], 3), c["detail"]]
        for c in entry["conditions"]
    ]
    return ["Condition", "Verdict", "Margin", "Detail"], rows


def findings(data: dict[str, Any]) -> list[str]:
    """A sentence for each of the optional parts that `data` has."""
    lines = list(data["notes"])
    if margin := data["delay_margin"]:
        lines.append(_margin_text(margin))
    if move := data.get("transition"):
        lines.append(_transition_text(move))
    if limit := data.get("limit"):
        lost = (
            "is never lost in that range"
            if limit["value"] is None
            else f"is lost at {limit['value']:.4g} {limit['unit']}".strip()
        )
        lines.append(f"As {limit['key']} moves, stability {lost}.")
    if grid := data.get("map"):
        values = [value for row in grid["growth"] for value in row]
        stable = sum(value is not None and value < 0 for value in values)
        lines.append(f"{stable} of the map's {len(values)} points are stable.")
    for part in ("limit", "map"):
        for kind in ("not_included", "notes"):
            lines += [f"In the {part}, {text}." for text in data.get(part, {}).get(kind, ())]
    return lines


def _margin_text(margin: dict[str, Any]) -> str:
    if margin["loop_delay"] is None:
        return f"No delay up to {margin['searched']:.3g} s makes the secondary loop unstable."
    if not margin["loop_delay"]:
        return "The secondary loop is unstable even with no `communication.delay`."
    return (
        f"The secondary loop becomes unstable, at {margin['frequency']:.3g} Hz, with "
        f"{margin['loop_delay']:.4g} s of delay around it: "
        f"beyond {margin['link_delay']:.3g} s on each link."
    )


def _transition_text(move: dict[str, Any]) -> str:
    bound, safe = move["lyapunov_ramp"], move["simulated_ramp"]
    text = f"From {move['start']} to {move['end']}, the Lyapunov bound "
    if bound is None:
        text += "gives no ramp, as the sector bound fails on the way."
    else:
        text += f"asks for a ramp of {bound:.3g} s."
    if safe is None:
        text += " No simulated ramp is safe."
    else:
        text += f" Simulation finds {f'a ramp of {safe:g} s' if safe else 'a step'} safe."
    if (move["conservatism"] or 0) > 1:
        text += f" The bound asks for a ramp {move['conservatism']:.2g} times as long as needed."
    return text


def render(analysis: Findings, data: dict[str, Any]) -> str:
    parts = [
        page.changes(analysis.scenario._changes),
        page.verdict(analysis.verdict, reason(analysis)),
        *map(page.paragraph, findings(data)),
    ]
    if analysis.modes:
        parts += [
            page.heading("The microgrid's poles"),
            _pole_chart(analysis),
            page.table(*mode_table(analysis, 10)),
            page.paragraph("A state's name is that of its part, a dot, and one of these:"),
            page.glossary(glossary(analysis.scenario, _named_states(analysis))),
        ]
    if analysis.closed_loop_poles is not None:
        parts += [
            page.heading("With the secondary loop closed"),
            page.table(*closed_loop_table(analysis, 10)),
        ]
    if "map" in data:
        parts += [
            page.heading("Stability map"),
            page.paragraph("Blue is stable. A blank has no steady state, or no linear model."),
            _map_chart(data["map"]),
        ]
    for names, entry in alike(data)[:_MOST_LOOPS]:
        title, margins = inverter_lines(names, entry)
        parts += [page.heading(title), page.paragraph(margins), page.table(*condition_table(entry))]
        parts.append(page.side_by_side(loop_charts(analysis.inverters[names[0]])))
    return page.document(f"Analysis of {analysis.scenario.name}", parts)


def _named_states(analysis: Findings) -> list[str]:
    """The states that the table names, and those that the chart shows on hover."""
    return [name for mode in analysis.modes for name in list(mode.participation)[:3]]


def _pole_chart(analysis: Findings) -> str:
    """Both axes are logarithmic away from zero, so that slow and fast poles show together."""
    poles = analysis.poles
    ticks = np.r_[-(10.0 ** np.arange(5, -1, -1)), 0, 10.0 ** np.arange(6)]
    trace = {
        "x": page.numbers(np.arcsinh(poles.real)),
        "y": page.numbers(np.arcsinh(poles.imag)),
        "mode": "markers",
        "marker": {
            "symbol": "x-thin",
            "size": 8,
            "line": {"width": 1.6, "color": [COLOURS[int(p.real > 0)] for p in poles]},
        },
        "text": [
            page.label(f"{pole_text(mode.pole)}: {', '.join(list(mode.participation)[:3])}")
            for mode in analysis.modes
        ],
        "hoverinfo": "text",
        "name": "commands held",
    }
    traces = [trace]
    if (closed := analysis.closed_loop_poles) is not None:
        colours = [COLOURS[1 if pole.real > 0 else 2] for pole in closed]
        traces.append(
            trace
            | {
                "x": page.numbers(np.arcsinh(closed.real)),
                "y": page.numbers(np.arcsinh(closed.imag)),
                "marker": {"symbol": "circle-open", "size": 9, "color": colours},
                "text": [page.label(pole_text(pole)) for pole in closed],
                "name": "secondary loop closed",
            }
        )
    layout = page.axes(
        "Real part (1/s)", "Imaginary part (rad/s)", shapes=[page.upright(0)], height=400
    )
    layout["showlegend"] = len(traces) > 1
    for axis in ("xaxis", "yaxis"):
        layout[axis] |= {
            "tickvals": page.numbers(np.arcsinh(ticks)),
            "ticktext": [f"{tick:g}" for tick in ticks],
        }
    return page.chart(traces, layout)


def _map_chart(grid: dict[str, Any]) -> str:
    growth = np.array(grid["growth"], float)
    reach = float(np.clip(np.nanmax(np.r_[-growth.ravel(), 1.0]), 1, 100))
    trace = {
        "type": "heatmap",
        "x": [page.label(page.cell(value)) for value in grid["x_values"]],
        "y": [page.label(page.cell(value)) for value in grid["y_values"]],
        "z": grid["growth"],
        "zmin": -reach,
        "zmax": reach,
        "colorscale": [[0, "#2166ac"], [0.499, "#d1e5f0"], [0.501, "#f4a582"], [1, "#b2182b"]],
        "texttemplate": "%{z:.3~g}",
        "colorbar": {"title": {"text": "Rightmost pole (1/s)", "side": "right"}},
    }
    layout = page.axes(grid["x"], grid["y"], height=440)
    for axis in ("xaxis", "yaxis"):
        layout[axis]["type"] = "category"
    return page.chart([trace], layout)
