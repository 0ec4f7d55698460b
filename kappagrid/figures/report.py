"""`report.html`: a run's verdict, plots and figures on one page."""

from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.broker.mqtt.display import layout_of
from kappagrid.plant.scoring.causes import of_dispatcher_command
from kappagrid.results.operator_commands import hand_commands
from kappagrid.results.signals import Signals
from kappagrid.results.trend import STEADY
from kappagrid.scenarios.schema.scenario import Scenario

from . import page, panels
from .command_words import as_sentence, values_in_words
from .diagram import drawings
from .timeline import timeline

METRICS = {
    "at": "t (s)",
    "event": "Event",
    "nadir": "Nadir (Hz)",
    "zenith": "Highest (Hz)",
    "rocof": "RoCoF (Hz/s)",
    "settling_time": "Settling (s)",
    "voltage_min": "Lowest (pu)",
    "voltage_max": "Highest (pu)",
    "sharing_error": "Sharing error",
    "peak_current": "Peak (A)",
    "message_age": "Message age (s)",
}
TOTALS = {
    "iae_f": "Frequency IAE (Hz·s)",
    "itae_f": "Frequency ITAE (Hz·s²)",
    "iae_v": "Voltage IAE (pu·s)",
    "unserved_kwh": "Unserved (kWh)",
    "final_sharing_error": "Final sharing error",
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
_SPIKES = "The scores skip the spike within 1/16 of a cycle of a switching, which a plot may show."
_MOST_VIOLATIONS, _MOST_EVENTS = 30, 500
_LAST_SECONDS = 0.1
_MODES = {
    "gfl": "Grid-following: it holds its set-point, with no voltage or frequency support",
    "statcom": "It supports the voltage",
    "ess": "It supports the frequency",
    "gfm": "Grid-forming: it supports both, and can hold an island",
    "vsi": "A stiff voltage source",
    "off": "Its bridge is blocked",
}


def write_report(path: Path, scenario: Scenario, signals: Signals, summary: dict[str, Any]) -> None:
    path.write_text(render_report(path.parent, scenario, signals, summary), encoding="utf-8")


def render_report(
    folder: Path, scenario: Scenario, signals: Signals, summary: dict[str, Any]
) -> str:
    word, reason = (
        (summary["verdict"], summary["verdict_reason"])
        if summary.get("verdict")
        else ("failed", summary["failure"])
    )
    parts = [
        page.paragraph(scenario.description),
        page.changes(summary.get("changes", {})),
        page.verdict(word, reason),
    ]
    if "violations" in summary and summary.get("verdict"):
        parts += _findings(summary)
    notes = [*summary.get("notes", []), *summary.get("advice", [])]
    parts += [page.paragraph(f"Note: {note}.") for note in notes]
    (commands, given), pace = hand_commands(folder), summary.get("realtime", {})
    if signals.rows:
        marks = panels.marks(scenario, summary) + _link_changes(commands)
        parts.append(timeline(scenario, signals, sorted(marks), pace.get("overruns_at", [])))
        parts += _key(scenario, signals)
    if summary.get("metrics", {}).get("events"):
        parts += _scores(summary["metrics"])
    if commands:
        parts += _by_hand(commands, given)
    if pace:
        parts += _pace(pace)
    if signals.rows:
        parts += _network(scenario, signals, summary.get("open"))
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


def _findings(summary: dict[str, Any]) -> list[str]:
    """The trend and the violations. A collapsed run gets no green badge for being steady."""
    trend, violations = summary["trend"], summary["violations"]
    count = f"The run has {len(violations) or 'no'} violation{'s' * (len(violations) != 1)}."
    has_badge = trend and (summary["verdict"], trend) != ("collapsed", STEADY)
    return [
        page.verdict(trend, f"is the trend at the end. {count}")
        if has_badge
        else page.paragraph(count),
        *(page.verdict(found["kind"], found["text"]) for found in violations[:_MOST_VIOLATIONS]),
    ]


def score_rows(metrics: dict[str, Any], most: int) -> list[dict[str, Any]]:
    """The start, the first events and the whole run, each with the keys of `METRICS`."""
    events = metrics["events"][:most]
    if "run" not in metrics or events[0]["event"] == "whole run":
        return events
    start = [metrics["start"]] * bool(events[0]["at"])
    return [*start, *events, metrics["run"] | {"at": None, "event": "whole run"}]


def _with_values(entry: dict[str, Any]) -> dict[str, Any]:
    values = values_in_words(entry.get("causes", []))
    return entry | {"event": f"{entry['event']}: {values}"} if values else entry


def _scores(metrics: dict[str, Any]) -> list[str]:
    rows, count = map(_with_values, score_rows(metrics, _MOST_EVENTS)), len(metrics["events"])
    cut = f"These are the first {_MOST_EVENTS} of {count} events; summary.json has all."
    table = page.table([*METRICS.values()], [[row[key] for key in METRICS] for row in rows])
    parts = [page.heading("Events"), page.paragraph(cut * (count > _MOST_EVENTS))]
    parts.append(f'<div class="events">{table}</div>')
    if whole := metrics.get("run"):
        parts.append(page.paragraph(_SPIKES))
        parts.append(page.table([*TOTALS.values()], [[whole[key] for key in TOTALS]]))
    return parts


def _link_changes(commands: list[dict[str, Any]]) -> list[panels.Mark]:
    """The commands to the dispatcher that are no events, such as a new delay."""
    return [
        panels.Mark(entry["at"], as_sentence(entry), by_hand=True)
        for entry in commands
        if (asked := entry.get("dispatcher")) and not of_dispatcher_command(asked)
    ]


def _energy(metrics: dict[str, Any]) -> list[str]:
    accounts = metrics["energy"]
    keys = [key for key in _ENERGY if key != "cost" or metrics["cost"] is not None]
    rows = [[name, *(account[key] for key in keys)] for name, account in accounts.items()]
    if len(rows) > 1:
        totals = [sum(account[key] or 0.0 for account in accounts.values()) for key in keys]
        rows.append(["All together", *totals])
    return [page.heading("Energy"), page.table(["Source", *(_ENERGY[key] for key in keys)], rows)]


def _key(scenario: Scenario, signals: Signals) -> list[str]:
    """What the chart's bands and the names of its modes mean."""
    crowded = any(panel.is_band for panel in panels.usual_panels(scenario, signals.units))
    text = (
        f"Where a plot has over {panels.MOST_PARTS} curves, a band covers them all. Its lines are "
        "the one that goes lowest and the one that goes highest. `kappagrid plot` draws any other."
    )
    has_modes = any(unit.law.has_modes for unit in scenario.inverters)
    return [page.paragraph(text * crowded), page.glossary(_MODES if has_modes else {})]


def _by_hand(commands: list[dict[str, Any]], given: int) -> list[str]:
    more = f" These are the first and the last of {given}; commands.jsonl has all."
    return [
        page.heading("Commands by hand"),
        page.paragraph(
            "From the dashboard or another client. The chart marks them in purple."
            + more * (given > len(commands))
        ),
        page.table(["t (s)", "Command"], [[entry["at"], as_sentence(entry)] for entry in commands]),
    ]


def _pace(pace: dict[str, Any]) -> list[str]:
    if not (count := pace["overruns"]):
        return [page.heading("Real time"), page.paragraph("The run kept pace, with no overrun.")]
    listed = len(pace.get("overruns_at", []))
    which = "them" if listed == count else f"the first {listed}"
    text = (
        f"The run had {count} overrun{'s' * (count > 1)}. It was {1e3 * pace['worst_lag']:.0f} ms "
        f"behind the clock at worst, and never made up {pace['given_up']:.3g} s."
    )
    marked = f" The chart marks {which} in red on its time axis."
    return [page.heading("Real time"), page.paragraph(text + marked * bool(listed))]


def _network(scenario: Scenario, signals: Signals, opened: list[str] | None) -> list[str]:
    """`opened` is None for a result that does not say which breakers were open."""
    first = max(0, signals.rows - max(1, round(_LAST_SECONDS / scenario.record.every)))
    total, row = np.zeros(len(signals.units)), 0
    for block in signals.blocks():
        total += block[max(first - row, 0) :].sum(axis=0)
        row += len(block)
    means = dict(zip(signals.units, page.numbers(total / (row - first)), strict=True))
    layout = layout_of(scenario)
    switched = [part.name for part in layout.parts] + [line.name for line in layout.lines]
    state = {
        "v": {bus: means[key] for bus in layout.buses if (key := f"{bus}.v") in means},
        "p": {name: means[key] for name in switched if (key := f"{name}.p") in means},
        "closed": {} if opened is None else {name: name not in opened for name in switched},
    }
    return [
        page.heading("The network at the end"),
        page.paragraph(f"Voltages in pu and powers are means over the last {_LAST_SECONDS:g} s."),
        page.drawn_by_script("diagram", {"drawings": drawings(layout), "state": state}),
    ]
