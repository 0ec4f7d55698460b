"""The unified inverters' margins and conditions in words, for the terminal and for the page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kappagrid.errors import first_few
from kappagrid.figures import page
from kappagrid.model.linear.modes import MARGINAL

from .bode import loop_charts
from .findings import Findings

MOST_SHOWN = 4
"""How many loops are shown in full. Failed conditions are listed for all."""
_LARGE_SHARE = 0.1


class AlikeInverters(NamedTuple):
    """Inverters whose loops are the same."""

    names: list[str]
    entry: dict[str, Any]
    """What `Findings.data` has for each."""
    unstable: list[str]
    """Those that take a large part in a growing mode."""

    @property
    def failed(self) -> list[dict[str, Any]]:
        return [condition for condition in self.entry["conditions"] if not condition["holds"]]


def alike(analysis: Findings, data: dict[str, Any]) -> list[AlikeInverters]:
    """The unstable ones come first, and then those that fail a condition."""
    growing = set(_in_growing_modes(analysis))
    groups: dict[int, AlikeInverters] = {}
    for name, entry in data["inverters"].items():
        group = groups.setdefault(id(entry), AlikeInverters([], entry, []))
        group.names.append(name)
        if name in growing:
            group.unstable.append(name)
    return sorted(groups.values(), key=lambda group: (not group.unstable, not group.failed))


def _in_growing_modes(analysis: Findings) -> Iterator[str]:
    for mode in (mode for mode in analysis.modes if mode.pole.real > MARGINAL):
        shares: dict[str, float] = {}
        for state, share in mode.participation.items():
            part = state.rpartition(".")[0]
            shares[part] = shares.get(part, 0.0) + share
        yield from (part for part, share in shares.items() if share >= _LARGE_SHARE)


def title(group: AlikeInverters) -> str:
    droop = group.entry["droop"]
    slopes = [
        f"{kind} droop {droop[percent]:.3g} % ({droop[size]:.3g} {unit})"
        if droop[size]
        else f"no {kind} droop"
        for kind, percent, size, unit in (
            ("voltage", "voltage_percent", "volts_per_ampere", "V/A"),
            ("frequency", "frequency_percent", "rad_per_s_per_ampere", "rad/s/A"),
        )
    ]
    return f"{first_few(group.names)}: {group.entry['mode']}; {'; '.join(slopes)}"


def margins(group: AlikeInverters) -> str:
    return "; ".join(
        f"{axis} loop "
        + ", ".join(
            text.format(figures[key])
            for key, text in (
                ("crossover", "{:.0f} Hz"),
                ("phase_margin", "{:.0f}°"),
                ("gain_margin", "{:.1f} dB"),
            )
            if figures[key] is not None
        )
        for axis, figures in group.entry["margins"].items()
    )


def caveat(analysis: Findings, group: AlikeInverters) -> str:
    """Why the margins must not be read as stability. Empty where nothing speaks against them."""
    leave_out = "They leave out sampling, the rest of the microgrid and any policy."
    if not analysis.inverters[group.names[0]].is_stable():
        return "These margins do not hold: the loop that they are read from is itself unstable."
    if group.unstable:
        return f"Despite these margins, a mode of {first_few(group.unstable)} grows. {leave_out}"
    if analysis.verdict == "stable":
        return ""
    state = "has" if analysis.verdict == "no steady state" else "is"
    return f"Despite these margins, the microgrid {state} {analysis.verdict}. {leave_out}"


def _margin(condition: dict[str, Any]) -> float | None:
    """None where it fails for a reason that its margin does not measure."""
    is_measured = condition["holds"] or condition["margin"] <= 0
    return round(condition["margin"], 3) if is_measured else None


def condition_table(group: AlikeInverters) -> page.Table:
    rows = [
        [c["name"], "pass" if c["holds"] else "fail", _margin(c), c["detail"]]
        for c in group.entry["conditions"]
    ]
    return ["Condition", "Verdict", "Margin", "Detail"], rows


def failure_table(groups: list[AlikeInverters]) -> page.Table:
    """A row for each inverter and each condition that it fails."""
    rows = [
        [name, c["name"], _margin(c), c["detail"]]
        for group in groups
        for name in group.names
        for c in group.failed
    ]
    return ["Inverter", "Failed condition", "Margin", "Detail"], rows


def tally(groups: list[AlikeInverters]) -> str:
    count = sum(len(group.names) for group in groups)
    if failing := [name for group in groups if group.failed for name in group.names]:
        return (
            f"A condition of the paper fails for {len(failing)} of {count} unified "
            f"inverter{'s' * (count > 1)}: {first_few(failing)}."
        )
    return "Every unified inverter meets the paper's conditions." if count else ""


def sections(analysis: Findings, groups: list[AlikeInverters]) -> Iterator[str]:
    """Bode plots are heavy, so the later loops have none, and are folded."""

    def figures(group: AlikeInverters) -> list[str]:
        return [
            page.paragraph(margins(group)),
            page.warning(caveat(analysis, group)),
            page.table(*condition_table(group)),
        ]

    for group in groups[:MOST_SHOWN]:
        yield from (page.heading(title(group)), *figures(group))
        yield page.side_by_side(loop_charts(analysis.inverters[group.names[0]]))
    if others := groups[MOST_SHOWN:]:
        yield page.heading("The other inverters")
        yield page.paragraph(
            f"Only the first {MOST_SHOWN} of {len(groups)} different loops have plots. "
            "Open a line for its margins and conditions."
        )
    for group in others:
        faults = ["unstable"] * bool(group.unstable) + ["fails"] * bool(group.failed)
        yield page.folded(title(group), faults, figures(group))
