"""A sweep's one table, and its plots."""

import csv
from pathlib import Path
from statistics import fmean
from typing import Any

from kappagrid.exchange.export import as_text
from kappagrid.results.panels import COLOURS
from kappagrid.results.result import Result
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.web import page

Row = dict[str, Any]
TABLE, REPORT = "results.csv", "report.html"
_WORST = {
    "voltage_min": (min, "Lowest voltage (pu)"),
    "nadir": (min, "Frequency nadir (Hz)"),
    "settling_time": (max, "Settling time (s)"),
    "rocof": (max, "Rate of change of frequency (Hz/s)"),
    "zenith": (max, "Highest frequency (Hz)"),
    "voltage_excursion": (max, "Voltage excursion (pu)"),
    "sharing_error": (max, "Sharing error"),
    "peak_current": (max, "Peak current (A)"),
    "message_age": (max, "Oldest message (s)"),
}
_COLUMNS = ("status", "verdict", *_WORST, "messages_lost", "reason", "trend", "violations")
_SYMBOLS = {"settled": "circle", "oscillating": "diamond-open", "collapsed": "x"}
_MOST_ROWS_SHOWN = 500


def row_of(result: Result) -> Row:
    """The worst of each figure over the run's events. A run that never settles has no time."""
    metrics = result.summary["metrics"]
    row = failed(result.summary["verdict_reason"]) | {
        "status": result.status,
        "verdict": result.verdict,
        "trend": result.trend,
        "violations": ", ".join(dict.fromkeys(found["kind"] for found in result.violations)),
    }
    for name, (worst, _) in _WORST.items():
        row[name] = worst(
            (entry[name] for entry in metrics["events"] if entry[name] is not None), default=None
        )
    return (
        row
        | {"messages_lost": metrics["messages"]["lost"]}
        | ({} if result.verdict == "settled" else {"settling_time": None})
    )


def failed(reason: str) -> Row:
    return dict.fromkeys(_COLUMNS) | {"status": "failed", "reason": reason}


def write(folder: Path, scenario: Scenario, axes: list[str], rows: list[Row]) -> None:
    header = [*axes, *_COLUMNS]
    cells: list[list[Any]] = [[row.get(name) for name in header] for row in rows]
    with (folder / TABLE).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in line]
            for line in [header, *cells]
        )
    charts = [
        _chart(axes, rows, name, title)
        for name, (_, title) in _WORST.items()
        if axes and any(row[name] is not None for row in rows)
    ]
    parts = [
        page.paragraph(scenario.description),
        page.paragraph(
            "● settled   ◇ oscillating   ✕ collapsed. Each figure is the worst over a run's "
            "events; lines join the means over seeds."
        ),
        page.side_by_side(charts),
        page.heading("Cases"),
        page.table(header, cells[:_MOST_ROWS_SHOWN]),
    ]
    (folder / REPORT).write_text(
        page.document(f"Sweep of {scenario.name}", parts), encoding="utf-8"
    )


def _chart(axes: list[str], rows: list[Row], name: str, title: str) -> str:
    """Against the first axis, with a line for each combination of the others but the seed."""
    series: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        if row[name] is not None:
            legend = ", ".join(str(row[axis]) for axis in axes[1:] if axis != "seed")
            x = page.label(page.cell(row[axes[0]]))
            series.setdefault(legend, {}).setdefault(x, []).append(row)
    traces = []
    for n, (legend, points) in enumerate(series.items()):
        colour = COLOURS[n % len(COLOURS)]
        each = [(x, row) for x, found in points.items() for row in found]
        means = [round(fmean(row[name] for row in found), 6) for found in points.values()]
        traces.append(
            page.line([], means, legend, colour, showlegend=bool(legend)) | {"x": list(points)}
        )
        marker = {
            "color": colour,
            "size": 9,
            "symbol": [_SYMBOLS[row["verdict"]] for _, row in each],
        }
        traces.append(
            {
                "x": [x for x, _ in each],
                "y": [round(row[name], 6) for _, row in each],
                "mode": "markers",
                "marker": marker,
                "showlegend": False,
                "name": "",
            }
        )
    layout = page.axes(axes[0], title, showlegend=True)
    layout["xaxis"] |= {
        "type": "category",
        "categoryarray": list(dict.fromkeys(page.label(page.cell(row[axes[0]])) for row in rows)),
    }
    return page.chart(traces, layout)
