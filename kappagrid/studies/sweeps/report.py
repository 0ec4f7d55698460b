"""A sweep's page."""

import math
from collections.abc import Iterator
from pathlib import Path

from kappagrid.figures import page
from kappagrid.figures.panels import COLOURS
from kappagrid.result import open_result
from kappagrid.scenarios.schema.scenario import Scenario

from . import charts
from .charts import SEED
from .metrics import FOLDER, Row
from .table import TABLE, Layout

REPORT = "report.html"
_MOST_ROWS, _MOST_MAPS, _MOST_SIGNALS = 500, 6, 12


def as_note(text: str) -> str:
    return f"Note: {text}" + ("" if text.endswith(("?", ".")) else ".")


def write_report(
    folder: Path, scenario: Scenario, layout: Layout, rows: list[Row], notes: list[str]
) -> None:
    varied = [axis for axis, values in layout.axes.items() if len(values) > 1 and axis != SEED]
    header = layout.header
    in_force = {key: value for key, value in scenario._changes.items() if key not in layout.axes}
    parts = [
        page.paragraph(scenario.description),
        page.changes(in_force),
        *(page.paragraph(as_note(note)) for note in notes),
        page.paragraph(_failures(rows)),
        *_figures(layout, rows, varied),
        *_signals(folder, rows, varied),
        page.heading("Cases"),
        page.paragraph(f"These are the first {_MOST_ROWS}; {TABLE} has all {len(rows)}.")
        if len(rows) > _MOST_ROWS
        else "",
        page.table(
            [layout.heading(name) for name in header],
            [[row[name] for name in header] for row in rows[:_MOST_ROWS]],
        ),
    ]
    (folder / REPORT).write_text(
        page.document(f"Sweep of {scenario.name}", parts), encoding="utf-8"
    )


def _failures(rows: list[Row]) -> str:
    if not (failed := [row for row in rows if row["status"] == "failed"]):
        return ""
    return (
        f"{len(failed)} of {len(rows)} cases failed, and leave gaps in the charts. "
        f"The first: {failed[0]['reason']}"
    )


def _is_flat(layout: Layout, rows: list[Row], name: str) -> bool:
    """A value that some runs lack, as those that never settle do, is worth a chart."""
    values = [row[name] for row in rows if row["verdict"]]
    resolution = layout.figures[name].resolution
    return None not in values and math.isclose(min(values), max(values), abs_tol=resolution)


def _figures(layout: Layout, rows: list[Row], varied: list[str]) -> Iterator[str]:
    if not varied and len(layout.axes.get(SEED, [])) < 2:
        return
    figures, seeds = layout.figures, len(layout.axes.get(SEED, []))
    valued = [name for name in figures if any(row[name] is not None for row in rows)]
    flat = [name for name in valued if _is_flat(layout, rows, name)]
    shown = [name for name in valued if name not in flat]
    if shown:
        yield page.paragraph(
            "● settled   ◇ oscillating   ✕ collapsed. An event's figure is the worst over a run's "
            "events."
        )
    if shown and varied and seeds > 1:
        yield page.paragraph(
            f"Lines and colours show the mean over {seeds} seeds, and bands reach from the lowest "
            "to the highest. Both have a gap where a seed has no value."
        )
    if flat:
        named = (f"{figures[name].heading} at {page.cell(_any(rows, name))}" for name in flat)
        yield page.paragraph(f"Left out, as they are flat: {'; '.join(named)}.")
    if empty := [figures[name].title for name in figures if name not in valued]:
        yield page.paragraph(f"Left out, as no case has a value: {'; '.join(empty)}.")
    if not shown:
        return
    maps = len(charts.grouped(rows, varied[2:])) if len(varied) > 1 else 0
    if not 0 < maps <= _MOST_MAPS or len(charts.grouped(rows, varied[1:])) <= len(COLOURS):
        axes = varied or [SEED]
        yield page.side_by_side([charts.lines(layout, rows, name, axes) for name in shown])
    if maps:
        yield page.heading("Heat maps")
        yield page.paragraph("A cell has ◇ or ✕ if any of its runs has that verdict.")
    if maps > _MOST_MAPS:
        yield page.paragraph(f"Left out, as the other axes would need {maps} maps for each metric.")
    elif maps:
        yield page.side_by_side(
            [chart for name in shown for chart in charts.heat_maps(layout, rows, name, varied)]
        )


def _any(rows: list[Row], name: str) -> object:
    return next(row[name] for row in rows if row[name] is not None)


def _signals(folder: Path, rows: list[Row], varied: list[str]) -> Iterator[str]:
    groups = charts.grouped((row for row in rows if row.get(FOLDER) and row["verdict"]), varied)
    series = {
        charts.legend(varied, values): [open_result(folder / row[FOLDER]) for row in found]
        for values, found in list(groups.items())[: len(COLOURS)]
    }
    names = [name for results in series.values() for name in results[0].units if name != "t"]
    if not (names := list(dict.fromkeys(names))):
        return
    drawn = {name: charts.over_time(name, series) for name in names[:_MOST_SIGNALS]}
    yield page.heading("Signals")
    if len(groups) > len(series) or len(names) > len(drawn):
        yield page.paragraph(
            f"These are the first {len(series)} of {len(groups)} combinations, and the first "
            f"{len(drawn)} of {len(names)} signals. The cases' folders have all."
        )
    if flat := [name for name, chart in drawn.items() if not chart]:
        yield page.paragraph(f"Left out, as they are flat: {'; '.join(flat)}.")
    yield page.side_by_side([chart for chart in drawn.values() if chart])
