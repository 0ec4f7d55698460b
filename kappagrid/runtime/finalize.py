"""Turning the folder that a run leaves into its final form."""

import json
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError, RunError
from kappagrid.figures.report import write_report
from kappagrid.result import Result, open_result
from kappagrid.results import folder as files
from kappagrid.results.metrics import gather
from kappagrid.results.operator_commands import failed_reclosings
from kappagrid.results.outages import outage_notes, read_outages
from kappagrid.results.signals import Stream, WithLogged, open_signals
from kappagrid.scenarios.advice.general import advice, input_notes
from kappagrid.scenarios.laws.advice import on_commanded_offsets
from kappagrid.scenarios.laws.catalogue import Source
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.paths import without_folders
from kappagrid.version import VERSION

_MOST_VALUES_AFTER_FAILURE = 10_000_000
_CUT_OFF = "the run was cut off"
_version = cache(metadata.version)


def finalize(
    folder: Path,
    scenario: Scenario,
    how: dict[str, Any],
    failure: str | None,
    report: bool,
    explain: Callable[[Scenario], list[str]],
    patient: bool = False,
) -> Result:
    """`how` says how it was run. `failure`, if given, overrides what the plant itself said.

    `explain` gives the notes on a run that ends in a fast oscillation. Unless the caller is
    `patient`, a long run that failed stays a stream, for `finalize_later`.
    """
    outcome: dict[str, Any] = {"failure": "the plant ended and gave no reason"}
    with suppress(OSError, ValueError):
        outcome = json.loads((folder / files.OUTCOME).read_text(encoding="utf-8"))
    (folder / files.RESERVE).unlink(missing_ok=True)
    stream = Stream(folder)
    failure = failure or outcome["failure"] or (None if "findings" in outcome else _CUT_OFF)
    # After a long run has failed or was stopped, the user need not wait: the raw stream opens too.
    is_long = stream.rows * len(stream.units) > _MOST_VALUES_AFTER_FAILURE
    left_raw = bool(failure) and is_long and not patient
    simulated = outcome.get("simulated", round(max(stream.rows - 1, 0) * scenario.record.every, 12))
    findings: dict[str, Any] = {
        "verdict": None,
        "verdict_reason": None,
        "trend": None,
        "violations": [],
    }
    findings |= {} if failure else outcome["findings"]
    notes = outcome.setdefault("notes", [])
    notes += explain(scenario) if findings.pop("rings", False) else []
    notes += on_commanded_offsets(scenario, outcome.get("inverters", []))
    notes += outage_notes(outages := read_outages(folder), simulated)
    if "switched" in outcome:
        notes += failed_reclosings(scenario, folder, outcome["switched"])
    if programs := outcome.get("agent_programs"):
        named = ", ".join(f"{name} ({program})" for name, program in programs.items())
        notes.append(f"these inverters had an agent other than kappagrid's Python: {named}")
    seconds = outcome.get("stepping_seconds")
    first_step = outcome.get("first_step_at")
    summary: dict[str, Any] = {
        "format": files.FORMAT,
        "status": "failed" if failure else "finished",
        "name": scenario.name,
        "changes": how.get("changes", scenario._changes),
        "failure": failure,
        **findings,
        "simulated": simulated,
        "metrics": gather(scenario, folder, simulated, notes.append)
        if stream.rows and not left_raw
        else {"events": [], "messages": {}},
        "speed": {
            "stepping_seconds": seconds,
            "times_real_time": simulated / seconds if seconds else None,
            "first_step_at": first_step,
            "startup_seconds": first_step - how["began"] if first_step and "began" in how else None,
        },
        "coupling": how.get("coupling"),
        "policy": scenario.secondary.policy,
        "agent_policy": agents.policy if (agents := scenario.secondary.distributed) else None,
        **files.user_laws(scenario),
        **{
            key: outcome[key]
            for key in (
                "notes",
                "happenings",
                "open",
                "inverters",
                "dropped",
                "realtime",
                "agent_programs",
            )
            if key in outcome
        },
        "outages": outages,
        "advice": [*advice(scenario), *input_notes(scenario)],
        "versions": {"kappagrid": VERSION, "python": platform.python_version()}
        | {name: _version(name) for name in ("numpy", "scipy", "numba")},
    }
    try:
        if (folder / files.REQUESTED).exists() and simulated:
            files.end_replay(folder, simulated)
        if not left_raw:
            signals = WithLogged(folder, stream)
            signals.write_parquet(folder)
            if report:
                write_report(folder / files.REPORT, scenario, signals, summary)
            with suppress(OSError):  # On a full disk there is room for it afterwards.
                files.write_json(folder / files.SUMMARY, summary)
            for name in (
                files.STREAM,
                files.COLUMNS,
                files.LOGGED,
                files.OUTAGES,
                files.SCORES,
                files.OUTCOME,
            ):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        (folder / files.REPORT).unlink(missing_ok=True)
        summary |= {
            "status": "failed",
            "failure": failure
            or without_folders(
                f"cannot write {folder}: {error.strerror or error}; free some space"
            ),
        }
    with suppress(OSError):
        files.write_json(folder / files.SUMMARY, summary)
    return Result(folder, summary, scenario if not (folder / files.REQUESTED).exists() else None)


def finalize_later(folder: Path, explain: Callable[[Scenario], list[str]]) -> Result:
    """Finish a folder that its own run did not. One that is complete is left as it is."""
    found = open_result(folder)
    summary = found.summary
    if files.is_being_written(folder):
        raise InputError(f"the run of {folder} is still going on; stop it, or wait for its end")
    if (folder / files.SIGNALS).exists() and not (folder / files.STREAM).exists():
        if not (folder / files.REPORT).exists():
            with files.writing(folder):
                write_report(folder / files.REPORT, found.scenario, open_signals(folder), summary)
        return found
    if not Stream(folder).rows:
        raise InputError(f"{folder} has no signals, as its run did not reach the first step")
    laws = {name: Source(law["source"], None) for name, law in summary.get("laws", {}).items()}
    name = files.REQUESTED if (folder / files.REQUESTED).exists() else files.SCENARIO
    scenario, failure = load(folder / name, laws=laws), summary["failure"]
    if failure == files.UNENDED:
        failure = None if (folder / files.OUTCOME).exists() else _CUT_OFF
    # The explanation would run the laws, whose code a result does not hold.
    result = finalize(
        folder, scenario, summary, failure, True, (lambda _: []) if laws else explain, True
    )
    if not (folder / files.REPORT).exists():
        raise RunError(f"cannot write {folder}; free some space, and finish it again")
    if laws:
        result.summary["laws"] = summary["laws"]
        files.write_json(folder / files.SUMMARY, result.summary)
    return result
