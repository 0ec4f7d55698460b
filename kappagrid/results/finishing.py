"""Turning the folder that a run leaves into its final form."""

import json
import platform
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kappagrid.scenarios.advice import advice, format_notes
from kappagrid.scenarios.laws.advice import on_commanded_offsets
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

from . import folder as files
from .metrics import measure
from .report import write_report
from .result import Result
from .signals import Stream, WithLogged
from .trend import GROWING, SUSTAINED
from .verdict import judge
from .violations import find_violations

_MOST_VALUES_AFTER_FAILURE = 10_000_000


def finish(
    folder: Path,
    scenario: Scenario,
    how: dict[str, Any],
    failure: str | None,
    report: bool,
    explain: Callable[[Scenario], list[str]],
) -> Result:
    """`how` says how it was run. `failure`, if given, overrides what the plant itself said.

    `explain` gives the notes on a run that ends in a fast oscillation.
    """
    outcome: dict[str, Any] = {"failure": "the plant ended without a word"}
    with suppress(OSError, ValueError):
        outcome = json.loads((folder / files.OUTCOME).read_text(encoding="utf-8"))
    (folder / files.RESERVE).unlink(missing_ok=True)
    stream = Stream(folder)
    failure = failure or outcome["failure"]
    # Whoever has stopped a long run is not kept waiting: its stream opens as it is.
    left_raw = bool(failure) and stream.rows * len(stream.units) > _MOST_VALUES_AFTER_FAILURE
    simulated = outcome.get("simulated", round(max(stream.rows - 1, 0) * scenario.record.every, 12))
    buses = outcome.get("energised", [bus.name for bus in scenario.buses])
    findings: dict[str, Any] = {
        "verdict": None,
        "verdict_reason": None,
        "trend": None,
        "violations": [],
    }
    if not failure:
        findings = _findings(scenario, stream, outcome, explain)
    notes = outcome.setdefault("notes", [])
    notes += on_commanded_offsets(scenario, outcome.get("inverters", []))
    seconds = outcome.get("stepping_seconds")
    first_step = outcome.get("first_step_at")
    summary: dict[str, Any] = {
        "format": files.FORMAT,
        "status": "failed" if failure else "finished",
        "name": scenario.name,
        "failure": failure,
        **findings,
        "simulated": simulated,
        "metrics": measure(
            scenario,
            stream,
            buses,
            folder,
            outcome.get("switched", []),
            notes.append,
            outcome.get("distorted", False),
        )
        if stream.rows and not left_raw
        else {"events": [], "messages": {}},
        "speed": {
            "stepping_seconds": seconds,
            "times_real_time": simulated / seconds if seconds else None,
            "first_step_at": first_step,
            "startup_seconds": first_step and first_step - how["began"],
        },
        "coupling": how["coupling"],
        "policy": scenario.secondary.policy,
        "agent_policy": agents.policy if (agents := scenario.secondary.distributed) else None,
        **files.own_laws(scenario),
        **{
            key: outcome[key]
            for key in ("notes", "happenings", "inverters", "dropped", "realtime")
            if key in outcome
        },
        "advice": [*advice(scenario), *format_notes(scenario)],
        "versions": {"kappagrid": VERSION, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "numba")},
    }
    try:
        if (folder / files.REQUESTED).exists() and simulated:
            files.end_replay(folder, simulated)
        if not left_raw:
            signals = WithLogged(folder, stream)
            signals.write_parquet(folder)
            if report:
                write_report(folder / files.REPORT, scenario, signals, summary)
            for name in (files.STREAM, files.COLUMNS, files.LOGGED):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        (folder / files.REPORT).unlink(missing_ok=True)
        summary |= {
            "status": "failed",
            "failure": failure
            or f"cannot write {folder}: {error.strerror or error}; free some space",
        }
    (folder / files.OUTCOME).unlink(missing_ok=True)
    with suppress(OSError):
        files.write_json(folder / files.SUMMARY, summary)
    return Result(folder, summary, scenario if not (folder / files.REQUESTED).exists() else None)


def _findings(
    scenario: Scenario,
    stream: Stream,
    outcome: dict[str, Any],
    explain: Callable[[Scenario], list[str]],
) -> dict[str, Any]:
    found = judge(scenario, stream, outcome["energised"], outcome["distorted"])
    failing = found.verdict == "collapsed" or found.trend in (GROWING, SUSTAINED)
    if found.rings:
        outcome["notes"] += explain(scenario)
    return {
        "verdict": found.verdict,
        "verdict_reason": found.reason,
        "trend": found.trend,
        "violations": find_violations(scenario, stream, outcome, failing),
    }
