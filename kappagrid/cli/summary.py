"""What the terminal shows at the end of a run."""

from typing import TYPE_CHECKING

from . import output

if TYPE_CHECKING:
    from kappagrid.result import Result

_MOST_EVENTS = 12


def print_summary(result: "Result") -> None:
    from kappagrid.figures.page import cell
    from kappagrid.figures.report import METRICS, TOTALS, score_rows
    from kappagrid.results.folder import REPORT

    summary = result.summary
    print(f"{summary['name']}: {summary['verdict']}; {summary['verdict_reason']}.")
    violations = summary["violations"]
    trend = f"Trend: {summary['trend']}. " if summary["trend"] else ""
    print(f"{trend}Violations: {len(violations) or 'none'}.")
    for violation in violations[:_MOST_EVENTS]:
        print(f"  {violation['kind']}: {violation['text']}.")
    if len(violations) > _MOST_EVENTS:
        print(f"  The other {len(violations) - _MOST_EVENTS} are in summary.json.")
    if (metrics := summary["metrics"])["events"]:
        keys = ("at", "event", "nadir", "zenith", "voltage_min", "settling_time", "peak_current")
        rows = [[row[key] for key in keys] for row in score_rows(metrics, _MOST_EVENTS)]
        output.print_table([METRICS[key] for key in keys], rows)
    if (count := len(metrics["events"])) > _MOST_EVENTS:
        print(f"The other {count - _MOST_EVENTS} events are in summary.json.")
    if whole := metrics.get("run"):
        known = {title: whole[key] for key, title in TOTALS.items() if whole[key] is not None}
        print("; ".join(f"{title}: {cell(value)}" for title, value in known.items()) + ".")
    for text in summary["notes"]:
        print(f"Note: {text}.")
    for entry in summary["happenings"][:_MOST_EVENTS]:
        print(
            f"At {entry['at']:g} s: "
            + ", ".join(f"{key} {value}" for key, value in entry.items() if key != "at")
            + "."
        )
    if pace := summary.get("realtime"):
        print(
            f"Real time: {pace['overruns']} overruns, {1e3 * pace['worst_lag']:.0f} ms behind at "
            f"worst, {pace['given_up']:.2g} s given up."
        )
    print(
        f"Simulated {summary['simulated']:g} s at {summary['speed']['times_real_time']:.3g} × real "
        f"time ({summary['coupling']})."
    )
    print(f"The report is {result.folder / REPORT}")
