"""A sweep's page."""

from collections.abc import Iterator
from pathlib import Path

from kappagrid.figures import page
from kappagrid.figures.scale import Scale
from kappagrid.result import open_result
from kappagrid.scenarios.schema.scenario import Scenario

from . import charts
from .metrics import FOLDER, Row
from .series import Series, split
from .table import TABLE, Layout

REPORT = "report.html"
_SEED = "seed"
_MOST_ROWS, _MOST_MAPS, _MOST_SIGNALS = 500, 6, 12


def as_note(text: str) -> str:
    return f"Note: {text}" + ("" if text.endswith(("?", ".")) else ".")


def write_report(
    folder: Path,
    scenario: Scenario,
    layout: Layout,
    rows: list[Row],
    notes: list[str],
    into: Path | None = None,
) -> None:
    scales = {
        axis: Scale(axis, values, layout.units.get(axis, ""))
        for axis, values in layout.axes.items()
    }
    varied = [axis for axis, values in layout.axes.items() if len(values) > 1 and axis != _SEED]
    header = layout.header
    in_force = {key: value for key, value in scenario._changes.items() if key not in layout.axes}
    parts = [
        page.paragraph(scenario.description),
        page.changes(in_force),
        *(page.paragraph(as_note(note)) for note in notes),
        page.paragraph(_failures(rows)),
        *_figures(layout, rows, scales, varied),
        *_signals(folder, rows, scales, varied),
        page.heading("Cases"),
        page.paragraph(f"These are the first {_MOST_ROWS}; {TABLE} has all {len(rows)}.")
        if len(rows) > _MOST_ROWS
        else "",
        page.table(
            [layout.heading(name) for name in header],
            [
                [scales[name].labels[row[name]] if name in scales else row[name] for name in header]
                for row in rows[:_MOST_ROWS]
            ],
        ),
    ]
    ((into or folder) / REPORT).write_text(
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
    values = [row[name] for row in rows if row["verdict"] or row[name] is not None]
    return None not in values and charts.is_flat(layout.figures[name], values)


def _figures(
    layout: Layout, rows: list[Row], scales: dict[str, Scale], varied: list[str]
) -> Iterator[str]:
    figures, seeds = layout.figures, len(layout.axes.get(_SEED, []))
    if not varied and seeds < 2:
        return
    valued = [name for name in figures if any(row[name] is not None for row in rows)]
    flat = [name for name in valued if _is_flat(layout, rows, name)]
    shown = {name: figures[name] for name in valued if name not in flat}
    if shown:
        verdicts = dict.fromkeys(row["verdict"] for row in rows if row["verdict"])
        key = ", ".join(f"{charts.mark(word).character} {word}" for word in verdicts)
        yield page.paragraph(f"Each case is marked by its verdict: {key}.")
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
    x, *others = (scales[axis] for axis in varied or [_SEED])
    lines, note = _drawable(split(rows, scales, varied[1:]))
    yield note
    yield page.side_by_side([charts.lines(x, lines, *figure) for figure in shown.items()])
    if not others:
        return
    yield page.heading("Heat maps")
    if len(maps := split(rows, scales, varied[2:])) > _MOST_MAPS:
        yield page.paragraph(
            f"Left out, as the other axes would need {len(maps)} maps for each metric."
        )
        return
    yield page.paragraph("A cell has the mark of each of its runs that did not settle.")
    yield page.side_by_side(
        [chart for one in shown.items() for chart in charts.heat_maps(x, others[0], maps, *one)]
    )


def _any(rows: list[Row], name: str) -> object:
    return next(row[name] for row in rows if row[name] is not None)


def _drawable(series: list[Series]) -> tuple[list[Series], str]:
    """As many as a chart can tell apart, and a note if those are not all."""
    if len(series) <= (most := charts.MOST_LINES):
        return series, ""
    chosen = [series[round(n * (len(series) - 1) / (most - 1))] for n in range(most)]
    return chosen, page.paragraph(
        f"These charts have {most} of {len(series)} lines, evenly spread from the first to the "
        f"last. {TABLE} has all the cases."
    )


def _signals(
    folder: Path, rows: list[Row], scales: dict[str, Scale], varied: list[str]
) -> Iterator[str]:
    kept = (row for row in rows if row.get(FOLDER) and row["verdict"])
    lines, note = _drawable(split(kept, scales, varied))
    series = {text: [open_result(folder / row[FOLDER]) for row in found] for text, found in lines}
    names = [name for results in series.values() for name in results[0].units if name != "t"]
    if not (names := list(dict.fromkeys(names))):
        return
    drawn = {name: charts.over_time(name, series) for name in names[:_MOST_SIGNALS]}
    yield from (page.heading("Signals"), note)
    if len(names) > len(drawn):
        yield page.paragraph(
            f"These are the first {len(drawn)} of {len(names)} signals. "
            "The cases' folders have all."
        )
    if flat := [name for name, chart in drawn.items() if not chart]:
        yield page.paragraph(f"Left out, as they are flat: {'; '.join(flat)}.")
    yield page.side_by_side([chart for chart in drawn.values() if chart])
