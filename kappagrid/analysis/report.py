"""An analysis in words and tables, for the terminal and for its HTML report."""

from typing import Any

import numpy as np

from kappagrid.figures import page
from kappagrid.figures.page import Table
from kappagrid.figures.panels import COLOURS
from kappagrid.figures.scale import Scale, short_keys
from kappagrid.model.linear.modes import Mode

from . import inverter_report
from .findings import Findings
from .point import has_loop
from .state_names import glossary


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


def _in_order(grid: dict[str, Any]) -> tuple[Scale, Scale, list[list[Any]]]:
    """A map's axes, and its rows of growth rates in their order."""
    typed: list[list[object]] = [
        [value if isinstance(value, float) else str(value) for value in grid[f"{axis}_values"]]
        for axis in "xy"
    ]
    x, y = Scale(grid["x"], typed[0]), Scale(grid["y"], typed[1])
    columns = [typed[0].index(value) for value in x.values]
    rows = [grid["growth"][typed[1].index(value)] for value in y.values]
    return x, y, [[row[n] for n in columns] for row in rows]


def map_table(grid: dict[str, Any]) -> Table:
    x, y, growth = _in_order(grid)
    across, down = short_keys([x.key, y.key])
    rows = [[label, *row] for label, row in zip(y.labels.values(), growth, strict=True)]
    return [f"{down} ↓  {across} →", *x.labels.values()], rows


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


def findings(analysis: Findings, data: dict[str, Any]) -> list[str]:
    """The notes, the delay margin, and a sentence for each optional part that `data` has."""
    lines = [*data["notes"], _delay_margin_text(analysis)]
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


def _delay_margin_text(analysis: Findings) -> str:
    if not (margin := analysis.delay_margin):
        return f"There is no delay margin, as {_why_no_margin(analysis)}."
    if margin.loop_delay is None:
        return (
            f"The delay margin is over {margin.searched:.3g} s on each link: no delay up to that "
            "makes the secondary loop unstable."
        )
    if not margin.loop_delay:
        return (
            "The delay margin is 0: the secondary loop is unstable even with no "
            "`communication.delay`."
        )
    return (
        f"The delay margin is {margin.link_delay:.3g} s on each link. The secondary loop becomes "
        f"unstable, at {margin.frequency:.3g} Hz, with {margin.loop_delay:.4g} s of delay "
        "around it."
    )


def _why_no_margin(analysis: Findings) -> str:
    if not has_loop(analysis.scenario):
        return "no policy closes a loop over the links"
    if analysis.verdict == "no steady state":
        return "there is no steady state"
    if analysis.closed_loop_poles is None:
        return "the policy is not included; `kappagrid margin` searches by simulation"
    return "the microgrid is not stable even with the policy's commands held"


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
    groups = inverter_report.alike(analysis, data)
    header, failures = inverter_report.failure_table(groups)
    parts = [
        page.changes(analysis.scenario._changes),
        page.verdict(analysis.verdict, reason(analysis)),
        *map(page.paragraph, findings(analysis, data)),
        (page.warning if failures else page.paragraph)(inverter_report.tally(groups)),
        page.table(header, failures) if failures else "",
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
    parts += inverter_report.sections(analysis, groups)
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
    x, y, growth = _in_order(grid)
    reach = float(np.clip(np.nanmax(np.r_[-np.array(growth, float).ravel(), 1.0]), 1, 100))
    trace = {
        "type": "heatmap",
        "x": x.names(x.values),
        "y": y.names(y.values),
        "z": growth,
        "zmin": -reach,
        "zmax": reach,
        "colorscale": [[0, "#2166ac"], [0.499, "#d1e5f0"], [0.501, "#f4a582"], [1, "#b2182b"]],
        "texttemplate": "%{z:.3~g}",
        "hovertemplate": "%{x}, %{y}: %{z:.5~g} 1/s<extra></extra>",
        "hoverongaps": False,
        "colorbar": {"title": {"text": "Rightmost pole (1/s)", "side": "right"}},
    }
    return page.chart([trace], {"xaxis": x.categories(), "yaxis": y.categories(), "height": 440})
