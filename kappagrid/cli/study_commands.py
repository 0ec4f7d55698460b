"""Commands that make many runs: sweep, margin and validate."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from kappagrid.errors import InputError, RunError

from . import options, output

_MOST_ROWS = 30


def sweep(
    source: Annotated[
        str,
        Argument(
            metavar="SCENARIO|STUDY", help="A scenario, or a study that names one and its axes."
        ),
    ],
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="An axis: a,b,c or LOW:HIGH:COUNT, with an optional :log. May be repeated.",
        ),
    ] = None,
    seeds: Annotated[
        str | None, Option(metavar="N|A,B,...", help="Seeds 0 to N - 1, or those listed.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            metavar="NAME|FILE.py:CLASS",
            help="A policy to try, or `none`. May be repeated.",
        ),
    ] = None,
    agent_policies: Annotated[
        list[str] | None,
        Option(
            "--agent-policy",
            metavar="NAME|FILE.py:CLASS",
            help="A policy to try inside the agents, or `none`. May be repeated.",
        ),
    ] = None,
    metrics: Annotated[
        list[str] | None,
        Option(
            "--metric",
            metavar="FILE.py:FUNCTION",
            help="Add a column: a function from a result to a number. May be repeated.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        Option(
            metavar="SIGNAL",
            help="Keep and plot a signal of each case, or a pattern such as *.p. May be repeated.",
        ),
    ] = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="Default: results/NAME-sweep. The same command again resumes there."
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Local workers. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler, and no local workers.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a scenario over keys, seeds and policies, and write one table with plots."""
    from kappagrid.extras import require
    from kappagrid.results.folder import file_name
    from kappagrid.scenarios.files.changes import split_pairs
    from kappagrid.scenarios.laws.catalogue import law_name, parse_laws
    from kappagrid.scenarios.loader import revised
    from kappagrid.studies.comparison import entrants
    from kappagrid.studies.study import find_study
    from kappagrid.studies.sweeps import sweep as sweeping
    from kappagrid.studies.sweeps.metrics import by_name

    study = find_study(source)
    base = options.read(study.scenario if study else source, changes, laws=laws)
    if study:
        base = revised(base, {"name": study.name, "description": study.description}, listed={})
    if len(varied := split_pairs(vary or [])) < len(vary or []):
        raise InputError("--vary names a key twice; give all its values at once, as in KEY=1,2,3")
    axes = (study.vary if study else {}) | varied
    kept = [*(study.keep if study else []), *(keep or [])]
    if compared := study.compare if study else None:
        require("matplotlib", "plot")
        user_laws = map(law_name, parse_laws(laws or []))
        axes = entrants.with_user_laws(base, compared, axes, user_laws, output.note)
        kept += entrants.signals(base, compared)
        base = entrants.with_fine_rows(base, output.note)
    _note_overridden(list(split_pairs(changes or [])), axes)
    folder = out or Path("results", f"{file_name(base.name)}-sweep")
    with output.progress_bar(base.name, "cases") as update:
        try:
            rows = sweeping.sweep(
                base,
                axes,
                out=folder,
                seeds=_seeds(seeds) if seeds else study.seeds if study else None,
                policies=policies,
                agent_policies=agent_policies,
                metrics=metrics,
                keep=kept,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=update,
            )
        except KeyboardInterrupt:
            raise RunError(
                "the sweep was interrupted; "
                f"its finished cases are in {folder}, and the same command resumes it"
            ) from None
    if compared:
        _show_comparison(folder, rows, compared, list(by_name(metrics)))
    else:
        _show_sweep(folder, rows, list(by_name(metrics)))
    if failed := [row for row in rows if row["status"] == "failed"]:
        raise RunError(
            f"{len(failed)} of {len(rows)} cases failed, the first because {failed[0]['reason']}"
        )


def _note_overridden(keys: list[str], axes: Mapping[str, Any]) -> None:
    for key in keys:
        if key in axes:
            output.note(f"Note: --set {key} has no effect, as that key is an axis.")
        labels = [
            f"'{label}'"
            for axis in axes.values()
            if isinstance(axis, Mapping)
            for label, changes in axis.items()
            if any(f"{key}.".startswith(f"{changed}.") for changed in changes)
        ]
        if labels:
            output.note(
                f"Note: --set {key} has no effect on {', '.join(labels)}, where the study sets it."
            )


def _axes_of(rows: list[dict[str, Any]]) -> list[str]:
    return list(rows[0])[: list(rows[0]).index("status")]


def _show_sweep(folder: Path, rows: list[dict[str, Any]], metrics: list[str]) -> None:
    from kappagrid.studies.sweeps import sweep as sweeping
    from kappagrid.studies.sweeps.metrics import with_unit
    from kappagrid.studies.sweeps.report import REPORT
    from kappagrid.studies.sweeps.table import TABLE

    header = [*_axes_of(rows), "verdict", "voltage_min", "nadir", "settling_time", *metrics]
    units = sweeping.units_of(folder)
    output.print_table(
        [with_unit(name, units.get(name, "")) for name in header],
        [[row[name] for name in header] for row in rows[:_MOST_ROWS]],
    )
    if len(rows) > _MOST_ROWS:
        print(f"These are the first {_MOST_ROWS} of {len(rows)} cases.")
    words = ("failed" if row["status"] == "failed" else row["verdict"] for row in rows)
    print(", ".join(f"{count} {word}" for word, count in Counter(words).items()) + ".")
    print(f"The table is {folder.absolute() / TABLE}, and the plots are in {REPORT} beside it.")


def _show_comparison(
    folder: Path, rows: list[dict[str, Any]], inverter: str, metrics: list[str]
) -> None:
    from kappagrid.results.ownership import OwnFolder
    from kappagrid.studies.comparison.figure import FIGURE, write_figure
    from kappagrid.studies.comparison.scores import TABLE, write_table
    from kappagrid.studies.sweeps.metrics import with_unit
    from kappagrid.studies.sweeps.sweep import units_of

    axes, units = _axes_of(rows), units_of(folder)
    metric_headings = {name: with_unit(name, units.get(name, "")) for name in metrics}
    with OwnFolder(folder, "sweep", RunError) as held, held.replacing(keep_others=True) as drafts:
        header, *lines = write_table(drafts, axes, rows, inverter, metric_headings)
        write_figure(drafts, axes, units, rows, inverter, output.note)
    output.print_table(header, lines)
    print(f"The table is {folder.absolute() / TABLE}, and the figure is {FIGURE} beside it.")


def _seeds(text: str) -> range | list[int]:
    with suppress(ValueError):
        if "," in text:
            return [int(word) for word in text.split(",") if word]
        if int(text) > 0:
            return range(min(int(text), 10**6))
    raise InputError(f"--seeds: write a count such as 5, or a list such as 1,2,3, not '{text}'")


def margin(
    scenario: options.ScenarioName,
    changes: options.Changes = None,
    laws: options.Laws = None,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    longest: Annotated[
        str, Option(metavar="TIME", help="The longest one-way delay to try.")
    ] = "3 s",
    tolerance: Annotated[
        str, Option(metavar="SHARE", help="The relative accuracy of the margin.")
    ] = "1 %",
    as_json: options.Json = False,
) -> None:
    """Search by simulation for the delay at which the secondary loop becomes unstable."""
    from kappagrid.runtime.kernels import warm_up
    from kappagrid.studies.margin import delay_margin

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    reach = options.quantity("--longest", longest, "s")
    share = options.quantity("--tolerance", tolerance, "pu")
    warm_up(False, output.note)

    def tell(delay: float, stable: bool) -> None:
        output.note(f"{delay:8.4f} s each way: {'stable' if stable else 'unstable'}")

    found = delay_margin(
        chosen,
        policy=policy,
        agent_policy=agent_policy,
        longest=reach,
        tolerance=share,
        progress=tell,
    )
    if as_json:
        print(json.dumps(asdict(found)))
    elif found.unstable is None:
        print(f"{chosen.name} is stable with every delay tried, up to {found.stable:g} s each way.")
    else:
        print(
            f"The margin lies between {found.stable:.4g} and {found.unstable:.4g} s each way: "
            f"{found.loop_delay:.4g} s around the loop."
        )


def validate(
    names: Annotated[
        list[str] | None, Argument(metavar="[EXPERIMENT]...", help="Default: all of them.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep each experiment's result folder, with its plots, here."),
    ] = None,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Run the paper's experiments and the outside checks, and compare with the expected figures."""
    from kappagrid import validation

    chosen, claims = validation.choose(names), []
    with output.progress_bar("validate", "experiments") as update:
        for n, name in enumerate(chosen):
            update(n, len(chosen))
            claims += validation.check(name, out, overwrite)
        update(len(chosen), len(chosen))
    rows = [
        [
            claim.experiment,
            claim.text,
            claim.expected,
            claim.measured,
            "pass" if claim.holds else "FAIL",
        ]
        for claim in claims
    ]
    header = ["experiment", "claim", "expected", "measured", "verdict"]
    if as_json:
        print(
            json.dumps(
                [dict(zip(header, row, strict=True)) for row in rows], indent=1, ensure_ascii=False
            )
        )
    else:
        output.print_table(header, rows)
        print(f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold.")
    if failed := [claim for claim in claims if not claim.holds]:
        raise RunError(
            f"{len(failed)} claims failed, the first in {failed[0].experiment}: {failed[0].text}"
        )
