"""`kappagrid.sweep`: many runs side by side, gathered into one table."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.errors import InputError, RunError, first_few
from kappagrid.extras import require
from kappagrid.model.threads import usable_cores
from kappagrid.results.folder import SIGNALS, write_json, writing
from kappagrid.results.ownership import OwnFolder
from kappagrid.runtime.options import check_variables
from kappagrid.runtime.run import to_stderr
from kappagrid.scenarios.laws.catalogue import Laws
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

from . import saved_signals
from .case import Outcome, refuse_inside_a_case
from .cluster import on_cluster
from .metrics import FOLDER, Metrics, Row, by_name
from .plan import Axis, Case, Plan, plan
from .pool import on_this_machine
from .report import REPORT, as_note, write_report
from .table import TABLE, Layout, write_table

MANIFEST, CASES = "sweep.json", "cases"
_COMPARISON = "comparison.csv", "comparison.png"
_NOTES = "__notes__"
_MOST_NOTES = 10


def sweep(
    scenario: Source,
    vary: Mapping[str, Axis] | None = None,
    *,
    out: str | os.PathLike[str],
    seeds: Iterable[int] | None = None,
    policies: Sequence[PolicySource] | None = None,
    agent_policy: AgentPolicySource | None = None,
    agent_policies: Sequence[AgentPolicySource] | None = None,
    metrics: Metrics | None = None,
    keep: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    laws: Laws | None = None,
) -> list[Row]:
    """Run every combination of `vary`, `seeds` and the policies, and return a row for each.

    `agent_policy` runs in every case; `agent_policies` are compared, as `policies` are.
    `laws` are as for `load`, and an axis on a `control.type` compares them.
    `metrics` are functions from a `Result` to a number, listed or by name, and each adds a column.
    `keep` names signals, or patterns such as `*.p`; `open_result(row["folder"])` then has them.

    `out` gets `results.csv` and `report.html`. Called again, it runs only the cases that have not
    finished there. A case that fails is a row with its `reason`. `progress` gets (done, all).
    """
    refuse_inside_a_case()
    check_variables()
    base, folder = load(scenario, laws=laws), Path(out)
    if workers is not None and workers < 1:
        raise InputError("--workers must be 1 or more")
    if agent_policy is not None and agent_policies is not None:
        raise InputError("pass either agent_policy or agent_policies, not both")
    if not all(isinstance(pattern, str) for pattern in _listed(keep)):
        raise InputError('keep: name the signals, as in ["pcc.f", "*.p"], or write "*" for all')
    planned = plan(
        base,
        vary or {},
        seeds,
        _listed(policies),
        _listed(agent_policy) + _listed(agent_policies),
        by_name(metrics),
        _listed(keep),
    )
    if workers and scheduler:
        planned.notes["--workers has no effect with --scheduler, which has its own"] = None
    if scheduler:
        require("distributed", "sweep")
    with OwnFolder(folder, "sweep") as held:
        records = _claim(held, planned, overwrite)
        _say(list(planned.notes))
        try:
            _run(folder, planned, records, workers, scheduler, progress or (lambda *_: None))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The finished cases are in {folder}; the same call resumes.")
            raise
        finally:
            rows, notes = _write(held, base, planned, records)
    _say(notes)
    return [
        row | {FOLDER: str(folder.absolute() / row[FOLDER])} if row.get(FOLDER) else row
        for row in rows
    ]


def _run(
    folder: Path,
    planned: Plan,
    records: dict[str, Row],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
) -> None:
    """Add a record for each case that has none."""
    unique = {case.key: case for case in planned.cases}
    if not (waiting := [case for key, case in unique.items() if key not in records]):
        return
    with (
        on_cluster(scheduler, waiting)
        if scheduler
        else on_this_machine(workers or usable_cores(), waiting)
    ) as outcomes:
        progress(len(records), len(unique))
        for case, outcome in outcomes:
            records[case.key] = _store(folder, case, outcome)
            progress(len(records), len(unique))


def _write(
    held: OwnFolder, base: Scenario, planned: Plan, records: dict[str, Row]
) -> tuple[list[Row], list[str]]:
    """The table goes first and by itself, as it may fit on a disk where the page does not."""
    layout = planned.layout
    done = [case for case in planned.cases if case.key in records]
    rows = [_row(layout, case, records[case.key]) for case in done]
    counts = Counter(note for case in done for note in dict.fromkeys(records[case.key][_NOTES]))
    notes = [
        f"in {count} of {len(done)} cases: " * (count < len(done)) + note
        for note, count in counts.items()
    ]
    try:
        with held.replacing(keep_others=True) as drafts:
            write_table(drafts, layout, rows)
        with held.replacing(keep_others=True) as drafts:
            write_report(held.path, base, layout, rows, [*planned.notes, *notes], drafts)
    except InputError as error:
        raise RunError(
            f"{error}\nthe finished cases and the last complete {TABLE} are kept, "
            "and the same sweep without --overwrite resumes"
        ) from None
    return rows, notes


def units_of(folder: Path) -> dict[str, str]:
    """The units of the columns of a sweep's table."""
    return dict(json.loads((folder / MANIFEST).read_bytes())["units"])


def _listed(given: Any) -> list[Any]:
    one = isinstance(given, str) or hasattr(given, "step") or not isinstance(given, Iterable)
    return [] if given is None else [given] if one else list(given)


def _say(notes: list[str]) -> None:
    for note in notes[:_MOST_NOTES]:
        to_stderr(as_note(note))
    if len(notes) > _MOST_NOTES:
        to_stderr(f"The report has {len(notes) - _MOST_NOTES} more notes.")


def _row(layout: Layout, case: Case, record: Row) -> Row:
    return {name: (record | case.labels).get(name) for name in layout.header}


def _store(folder: Path, case: Case, outcome: Outcome) -> Row:
    """The record goes last, as it marks the case as done."""
    record: Row = outcome.row | {_NOTES: outcome.notes}
    with writing(folder):
        if outcome.kept:
            record[FOLDER] = f"{CASES}/{case.key}"
            saved_signals.unpack(outcome.kept, folder / record[FOLDER])
        write_json(folder / CASES / f"{case.key}.json", record)
    return record


def _claim(held: OwnFolder, planned: Plan, overwrite: bool) -> dict[str, Row]:
    """Make the folder this sweep's. Returns the records that an earlier attempt finished."""
    folder, keys, records = held.path, [case.key for case in planned.cases], {}
    earlier, digests, edited = None, planned.file_digests(), []
    with suppress(OSError, ValueError, KeyError, TypeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        earlier, then = set(manifest["cases"]), dict(manifest.get("files", ()))
        edited = [file for file, now in digests.items() if then.get(file, now) != now]
    if not overwrite and held.names() and (earlier is None or not earlier <= set(keys)):
        why = " (its scenario, axes, kept signals, or a policy's, law's or metric's code differ)"
        why = f" (you have edited {first_few(edited)})" if edited else why
        raise InputError(
            f"{folder} holds something other than this sweep{why if earlier else ''}; "
            "choose another --out, or pass --overwrite"
        )
    held.check([MANIFEST, TABLE, REPORT])
    old = [TABLE, REPORT, *_COMPARISON, *[CASES] * overwrite] if held.predates_ledgers else []
    with held.replacing(outdated=old, keep_others=True) as drafts:
        (drafts / CASES).mkdir()
        units = planned.layout.units
        write_json(
            drafts / MANIFEST, {"format": 1, "cases": keys, "units": units, "files": digests}
        )
    if overwrite:
        _forget(folder / CASES, {*keys, *(earlier or ())})
    for key in keys:
        with suppress(OSError, ValueError, KeyError):
            record = json.loads((folder / CASES / f"{key}.json").read_bytes())
            whole = FOLDER not in record or (folder / record[FOLDER] / SIGNALS).exists()
            if record["status"] == "finished" and whole:
                records[key] = record
    return records


def _forget(cases: Path, keys: set[str]) -> None:
    """Delete what a sweep wrote for these cases."""
    with writing(cases, InputError):
        for path in [path for path in cases.iterdir() if path.name.removesuffix(".json") in keys]:
            if path.is_dir():
                with OwnFolder(path, "run") as kept:
                    kept.clear()
            else:
                path.unlink()
