"""`report.html`: a run's verdict, plots and figures on one page."""

from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.web import page

from . import panels
from .signals import Signals

METRICS = {
    "at": "t (s)",
    "event": "Event",
    "nadir": "Nadir (Hz)",
    "rocof": "RoCoF (Hz/s)",
    "settling_time": "Settling (s)",
    "voltage_excursion": "Excursion (pu)",
    "sharing_error": "Sharing error",
    "peak_current": "Peak (A)",
    "message_age": "Message age (s)",
}
_ENERGY = {
    "delivered_kwh": "Delivered (kWh)",
    "absorbed_kwh": "Absorbed (kWh)",
    "net_kwh": "Net (kWh)",
    "cost": "Cost",
}
_TRAFFIC = {
    "sent": "Sent",
    "bytes": "Bytes",
    "lost": "Lost",
    "tampered": "Tampered",
    "mean_age": "Mean delay (s)",
    "age_of_information": "Age of information (s)",
}
_MOST_VIOLATIONS = 30
_PANEL_HEIGHT, _GAP, _MODE_HEIGHT = 150, 22, 22


def write_report(path: Path, scenario: Scenario, signals: Signals, summary: dict[str, Any]) -> None:
    path.write_text(render_report(scenario, signals, summary), encoding="utf-8")


def render_report(scenario: Scenario, signals: Signals, summary: dict[str, Any]) -> str:
    word, reason = (
        (summary["verdict"], summary["verdict_reason"])
        if summary.get("verdict")
        else ("failed", summary["failure"])
    )
    parts = [page.paragraph(scenario.description), page.verdict(word, reason)]
    if summary.get("trend"):
        parts += _findings(summary["trend"], summary["violations"])
    notes = [*summary.get("notes", []), *summary.get("advice", [])]
    parts += [page.paragraph(f"Note: {note}.") for note in notes]
    if signals.rows:
        parts.append(_timeline(scenario, signals))
    if max(len(scenario.inverters), len(scenario.buses)) > panels.MOST_PARTS:
        parts.append(
            page.paragraph(
                f"The first {panels.MOST_PARTS} inverters and buses are shown. `kappagrid plot` "
                "draws any."
            )
        )
    if events := summary.get("metrics", {}).get("events"):
        parts += [
            page.heading("Events"),
            page.table(
                list(METRICS.values()), [[entry[key] for key in METRICS] for entry in events]
            ),
        ]
    if summary.get("metrics", {}).get("energy"):
        parts += _energy(summary["metrics"])
    facts = {
        "Simulated (s)": summary.get("simulated"),
        "Coupling": summary.get("coupling"),
        "Policy": summary.get("policy"),
        "Agent policy": summary.get("agent_policy"),
    }
    facts["Times real time"] = summary.get("speed", {}).get("times_real_time")
    counts = summary.get("metrics", {}).get("messages", {})
    if kinds := counts.get("kinds"):
        rows = [[kind, *(figures[key] for key in _TRAFFIC)] for kind, figures in kinds.items()]
        parts += [page.heading("Messages"), page.table(["Kind", *_TRAFFIC.values()], rows)]
    facts |= {"Messages": counts.get("sent"), "Lost": counts.get("lost")}
    return page.document(
        scenario.name,
        [*parts, page.heading("Run"), page.table(list(facts), [list(facts.values())])],
    )


def _findings(trend: str, violations: list[dict[str, Any]]) -> list[str]:
    count = f"{len(violations) or 'no'} violation{'s' * (len(violations) != 1)}"
    return [
        page.verdict(trend, f"is the trend at the end. The run has {count}."),
        *(page.verdict(found["kind"], found["text"]) for found in violations[:_MOST_VIOLATIONS]),
    ]


def _energy(metrics: dict[str, Any]) -> list[str]:
    accounts = metrics["energy"]
    keys = [key for key in _ENERGY if key != "cost" or metrics["cost"] is not None]
    rows = [[name, *(account[key] for key in keys)] for name, account in accounts.items()]
    if len(rows) > 1:
        totals = [sum(account[key] or 0.0 for account in accounts.values()) for key in keys]
        rows.append(["All together", *totals])
    return [page.heading("Energy"), page.table(["Source", *(_ENERGY[key] for key in keys)], rows)]


def _timeline(scenario: Scenario, signals: Signals) -> str:
    shown = panels.usual_panels(scenario, signals.units)
    curves = panels.outlines(signals, [column for panel in shown for column in panel.columns])
    modes = panels.mode_spans(scenario, signals)
    heights = [_MODE_HEIGHT * len(modes)] * bool(modes) + [_PANEL_HEIGHT] * len(shown)
    total, top = sum(heights) + _GAP * (len(heights) - 1), 0
    layout: dict[str, Any] = {
        "height": total + 150,
        "margin": {"t": 50, "b": 100},
        "barmode": "overlay",
        "hovermode": "closest",
    }
    layout["legend"] = {"orientation": "h", "y": -45 / total, "yanchor": "top"}
    for n, height in enumerate(heights, 1):
        layout[f"yaxis{n}"] = {"domain": [max(0, 1 - (top + height) / total), 1 - top / total]}
        top += height + _GAP
    layout["xaxis"] = {"title": {"text": "Time (s)"}, "anchor": f"y{len(heights)}"}

    traces = [_mode_bars(modes)] if modes else []
    if modes:
        layout["yaxis1"] |= {"autorange": "reversed", "type": "category", "fixedrange": True}
    colours: dict[str, str] = {}
    for n, panel in enumerate(shown, 1 + bool(modes)):
        layout[f"yaxis{n}"]["title"] = {"text": panel.label}
        values = np.concatenate([curves[column][1] for column in panel.columns])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if high - low < (least := panels.LEAST_SPAN.get(panel.unit, 0.0)):
            layout[f"yaxis{n}"]["range"] = [(low + high - least) / 2, (low + high + least) / 2]
        for column in panel.columns:
            part = column.rpartition(".")[0]
            first = part not in colours
            colour = colours.setdefault(part, panels.COLOURS[len(colours) % len(panels.COLOURS)])
            traces.append(
                page.line(
                    *curves[column], part, colour, yaxis=f"y{n}", legendgroup=part, showlegend=first
                )
            )
    marks = [
        (at, words)
        for at, words in panels.marks(scenario)
        if at <= signals.rows * scenario.record.every
    ]
    layout["shapes"] = [page.upright(at) for at, _ in marks] + _link_bands(scenario, signals)
    layout["annotations"] = [
        {
            "x": at,
            "y": 1,
            "yref": "paper",
            "yanchor": "bottom",
            "yshift": 14 * (n % 3 if len(marks) > 6 else n % 2),
            "text": page.label(words),
            "showarrow": False,
            "font": {"size": 11},
        }
        for n, (at, words) in enumerate(marks)
    ]
    return page.chart(traces, layout)


def _link_bands(scenario: Scenario, signals: Signals) -> list[dict[str, Any]]:
    end = (signals.rows - 1) * scenario.record.every
    return [
        {
            "type": "rect",
            "x0": start,
            "x1": stop,
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "layer": "below",
            "fillcolor": panels.LINK_COLOURS[kind],
            "opacity": 0.14,
            "line": {"width": 0},
            "name": kind,
            "showlegend": n == 0,
        }
        for kind, spans in panels.link_spans(scenario, end).items()
        for n, (start, stop) in enumerate(spans)
    ]


def _mode_bars(modes: dict[str, list[tuple[float, float, str]]]) -> dict[str, Any]:
    spans = [(name, *span) for name, found in modes.items() for span in found]
    return {
        "type": "bar",
        "orientation": "h",
        "y": [page.label(name) for name, *_ in spans],
        "base": [start for _, start, _, _ in spans],
        "x": [stop - start for _, start, stop, _ in spans],
        "text": [mode for *_, mode in spans],
        "marker": {"color": [panels.mode_colour(mode) for *_, mode in spans]},
        "insidetextanchor": "middle",
        "textposition": "inside",
        "hoverinfo": "text",
        "showlegend": False,
    }
