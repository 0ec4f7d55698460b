"""What a picture of a run shows, for the report and for `kappagrid plot` alike."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from kappagrid.errors import first_few
from kappagrid.results.signals import Signals, matching
from kappagrid.scenarios.schema.events import Dispatch, Event, describe
from kappagrid.scenarios.schema.links import Span
from kappagrid.scenarios.schema.scenario import Scenario

MOST_PARTS = 12
MOST_MARKS = 30
_MOST_SPANS, _BEYOND = 500, "not shown"
COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#7a5195",
    "#8c6d31",
    "#b2182b",
    "#666666",
    "#7fbc41",
    "#003f5c",
)
_MODE_COLOURS = {
    "gfl": "#c6dbef",
    "statcom": "#fcbba1",
    "ess": "#fee391",
    "gfm": "#a1d99b",
    "vsi": "#bcbddc",
    "off": "#d9d9d9",
    _BEYOND: "#f0f0f0",
}
_LAW_COLOURS = ("#99d8c9", "#d4e4f1", "#fdd0a2", "#f1b6da", "#dfc27d", "#b3de69", "#ffffb3")
BAND_COLOUR = "#8fa3bd"
LINK_COLOURS = {"outage": "#7f7f7f", "tampering": "#d62728"}
_MOST_LINK_SPANS = 200
_OF_AN_OFFSET = {"dispatch", "frequency_offset", "voltage_offset", "ramp"}
LEAST_SPAN = {"Hz": 0.02, "pu": 0.004, "A": 0.2, "W": 20.0, "var": 20.0}
"""An axis is never narrower, so that rounding noise does not look like motion."""
_TITLES = {
    "id": "d current",
    "iq": "q current",
    "p": "Power",
    "q": "Reactive",
    "v": "Voltage",
    "f": "Frequency",
    "v_dc": "DC voltage",
    "soc": "State of charge",
    "speed": "Speed",
    "i_bridge": "Bridge current",
    "kappa_v": "κv",
    "kappa_theta": "κθ",
    "frequency_offset": "Frequency offset",
    "voltage_offset": "Voltage offset",
}
ModeSpans = dict[str, list[tuple[float, float, str]]]


class Mark(NamedTuple):
    at: float
    words: str
    by_hand: bool = False


class Panel(NamedTuple):
    title: str
    unit: str
    columns: list[str]
    is_band: bool = False
    """Whether its signals are too many for a line each."""

    @property
    def label(self) -> str:
        return self.title if self.unit == "1" else f"{self.title} ({self.unit})"


def _panel(columns: list[str], units: dict[str, str]) -> Panel:
    kinds = list(dict.fromkeys(column.rpartition(".")[2] for column in columns))
    return Panel(", ".join(_TITLES.get(kind, kind) for kind in kinds), units[columns[0]], columns)


def usual_panels(scenario: Scenario, units: dict[str, str]) -> list[Panel]:
    inverters = [unit.name for unit in scenario.inverters]
    hosts = [unit.bus for unit in scenario.inverters] + [bus.name for bus in scenario.buses]
    buses = list(dict.fromkeys(hosts))
    sources = [part.name for part in scenario.sources]
    # Beside many inverters, the grid's sum of them would flatten every other curve.
    beside, apart = (sources, []) if max(len(inverters), len(sources)) <= 3 else ([], sources)
    shown = []
    for signal, names, title in (
        ("id", inverters, None),
        ("iq", inverters, None),
        ("p", inverters + beside, None),
        ("q", inverters + beside, None),
        ("p", apart, "Sources' power"),
        ("v", buses, None),
        ("f", buses + [machine.name for machine in scenario.generators], None),
        ("soc", inverters, None),
        ("speed", [part.name for part in scenario.components], None),
    ):
        if columns := [column for name in names if (column := f"{name}.{signal}") in units]:
            panel = _panel(columns, units)
            shown.append(
                panel._replace(title=title or panel.title, is_band=len(columns) > MOST_PARTS)
            )
    return shown


def chosen_panels(patterns: list[str], units: dict[str, str]) -> list[Panel]:
    """A panel for each pattern, and for each unit among its matches."""
    panels = []
    for pattern in patterns:
        columns = matching([pattern], units)
        for unit in dict.fromkeys(units[column] for column in columns):
            panels.append(_panel([column for column in columns if units[column] == unit], units))
    return panels


def mode_spans(scenario: Scenario, signals: Signals) -> ModeSpans:
    """For each inverter: from when to when it was in which mode."""
    units = scenario.inverters
    positions = [
        signals.positions([f"{unit.name}.{s}" for s in ("kappa_v", "kappa_theta", "on")])
        for unit in units
    ]
    changes: list[list[tuple[float, str]]] = [[] for _ in units]
    end = 0.0
    for block in signals.blocks():
        end = float(block[-1, 0])
        for unit, columns, found in zip(units, positions, changes, strict=True):
            state = block[:, columns]
            for row in np.flatnonzero(np.r_[True, (state[1:] != state[:-1]).any(axis=1)]):
                kappa_v, kappa_theta, on = state[row].tolist()
                mode = unit.mode_at(kappa_v, kappa_theta) if on else "off"
                if (not found or found[-1][1] != mode) and len(found) <= _MOST_SPANS:
                    shown = mode if len(found) < _MOST_SPANS else _BEYOND
                    found.append((float(block[row, 0]), shown))
    return {
        unit.name: [
            (start, stop, mode)
            for (start, mode), (stop, _) in zip(found, [*found[1:], (end, "")], strict=False)
        ]
        for unit, found in zip(units, changes, strict=True)
    }


def mode_counts(modes: ModeSpans) -> tuple[list[float], dict[str, list[int]]]:
    """The times of changes and the end, and how many inverters are in each mode from then on."""
    spans = [span for of_unit in modes.values() for span in of_unit]
    times = sorted({t for start, stop, _ in spans for t in (start, stop)})
    changes = {mode: np.zeros(len(times), int) for *_, mode in spans}
    for start, stop, mode in spans:
        changes[mode][bisect_left(times, start)] += 1
        changes[mode][bisect_left(times, stop)] -= stop < times[-1]
    return times, {mode: steps.cumsum().tolist() for mode, steps in changes.items()}


def marks(scenario: Scenario, summary: Mapping[str, Any]) -> list[Mark]:
    """The run's events. A replay's stream of offsets is left out.

    A result without scores, as of a run that was cut off, shows those of its scenario.
    """
    if "run" not in (metrics := summary.get("metrics", {})):
        in_order = sorted(filter(_is_marked, scenario.events), key=lambda event: event.at)
        groups = groupby(in_order, lambda event: event.at)
        return [Mark(at, first_few([*map(describe, events)], 1)) for at, events in groups]
    return [
        Mark(entry["at"], _first_words(entry), entry.get("by_hand", False))
        for entry in metrics["events"]
        if any(keys.keys() - _OF_AN_OFFSET for keys in entry["causes"])
    ]


def _is_marked(event: Event) -> bool:
    return not isinstance(event, Dispatch) or event.moves_kappa or bool(event.setpoint)


def _first_words(entry: dict[str, Any]) -> str:
    return entry["event"].partition(", ")[0] + ", …" if entry["causes"][1:] else entry["event"]


def link_spans(scenario: Scenario, end: float) -> dict[str, list[tuple[float, float]]]:
    """When some link is out, and when some link is tampered with. Spans that meet are joined."""
    rules = [rule for _, rule in scenario.communication.rules()]
    causes: dict[str, list[Span]] = {
        "outage": [*scenario.communication.partitions, *(o for r in rules for o in r.outages)],
        "tampering": [tamper for rule in rules for tamper in rule.tamper],
    }
    found: dict[str, list[tuple[float, float]]] = {}
    for kind, spans in causes.items():
        for start, stop in sorted(part for span in spans for part in _drawn(span, end)):
            joined = found.setdefault(kind, [])
            if joined and start <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(stop, joined[-1][1])
            else:
                joined.append((start, stop))
    return found


def _drawn(span: Span, end: float) -> list[tuple[float, float]]:
    """Repeats that are too many to tell apart are drawn as one."""
    parts = list(islice(span.occurrences(end), _MOST_LINK_SPANS + 1))
    return [(span.at, end)] if len(parts) > _MOST_LINK_SPANS else parts


def mode_colour(mode: str) -> str:
    """A law without modes shows as one mode, under its own name."""
    return _MODE_COLOURS.get(mode) or _LAW_COLOURS[sum(mode.encode()) % len(_LAW_COLOURS)]
