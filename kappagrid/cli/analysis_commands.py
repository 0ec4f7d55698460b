"""Commands that judge a scenario without running it: check, analyze and design."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kappagrid.errors import InputError

from . import options, output

if TYPE_CHECKING:
    from kappagrid.analysis.microgrid import Analysis
    from kappagrid.analysis.stability import Growth

_KAPPA_PLANE = (0, 0.01, 0.1, 1, 10, 100, 1000)
_MOST_MAP_POINTS = 10_000
_MOST_PRINTED_COLUMNS = 8


def check(
    scenario: options.ScenarioName,
    changes: options.Changes = None,
    laws: options.Laws = None,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
) -> None:
    """Check a scenario, and warn of instability or of an island without support."""
    from kappagrid.agents.hosting.runner import Runner, check_agent_policy
    from kappagrid.scenarios.advice.general import advice, input_notes
    from kappagrid.scenarios.advice.tables import table_lines

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    Runner(chosen, policy).close()
    check_agent_policy(chosen, agent_policy)
    for text in table_lines(chosen):
        print(f"table: {text}")

    from kappagrid.analysis.forecast import island_warnings, start_forecast
    from kappagrid.analysis.secondary.forecast import loop_forecast
    from kappagrid.model.linear.operating_point import Policies
    from kappagrid.runtime.kernels import warm_up

    warm_up(False, output.note)
    loop = loop_forecast(chosen, Policies(policy, agent_policy))
    start = start_forecast(chosen)
    warnings = [*advice(chosen), *start.warnings, *loop.warnings, *island_warnings(chosen)]
    for text in warnings:
        print(f"warning: {text}")
    for text in dict.fromkeys((*input_notes(chosen), *start.notes, *loop.notes)):
        print(f"note: {text}")
    counts = (f"{key}: {len(getattr(chosen, key))}" for key in ("buses", "inverters", "events"))
    verdict = "valid, with warnings" if warnings else "valid"
    caveat = "" if loop.complete else "; the stability of its secondary loop is not known"
    print(f"{chosen.name} is {verdict} ({', '.join(counts)}, {chosen.duration:g} s){caveat}")


def analyze(
    scenario: options.ScenarioName,
    changes: options.Changes = None,
    laws: options.Laws = None,
    at: Annotated[
        str, Option(metavar="TIME", help="Take the breakers, κ and set-points of this time.")
    ] = "0",
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Where report.html goes. Default: a new folder in results/, or none with --json.",
        ),
    ] = None,
    max_deviation: Annotated[
        str, Option(metavar="HZ", help="Δω_max of the sector bound.")
    ] = "0.1 Hz",
    path: Annotated[
        str | None,
        Option(metavar="[INVERTER:]MODE:MODE", help="Find how fast κ may move along this path."),
    ] = None,
    kappa_map: Annotated[
        bool, Option("--kappa-map", help="Map stability over the (κv, κθ) plane.")
    ] = False,
    axes: Annotated[
        list[str] | None,
        Option("--map", metavar="KEY=VALUES", help="Given twice: map stability over two keys."),
    ] = None,
    limit: Annotated[
        str | None, Option(metavar="KEY=FROM:TO", help="Find the value at which stability is lost.")
    ] = None,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find a microgrid's poles, with its secondary loop, and each unified inverter's margins."""
    from kappagrid.analysis import microgrid, report
    from kappagrid.analysis.stability import Growth
    from kappagrid.model.linear.operating_point import Policies
    from kappagrid.results.folder import REPORT, fresh_folder
    from kappagrid.results.ownership import OwnFolder
    from kappagrid.runtime.kernels import warm_up
    from kappagrid.scenarios.advice.secondary import on_secondary

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    for text in on_secondary(chosen):
        output.note(f"Note: {text}.")
    deviation = options.quantity("--max-deviation", max_deviation, "Hz")
    if deviation <= 0:
        raise InputError("--max-deviation must be above 0")
    warm_up(False, output.note)
    analysis = microgrid.analyze(
        chosen, options.quantity("--at", at, "s"), policy=policy, agent_policy=agent_policy
    )
    policies = Policies(policy, agent_policy)
    data = analysis.data(deviation)
    if path:
        data["transition"] = _transition(analysis, path, deviation)
    if limit:
        data["limit"] = _limit(Growth(chosen, analysis.at, policies), limit)
    if kappa_map or axes:
        data["map"] = _map(analysis, Growth(chosen, analysis.at, policies), axes)
    if out or not as_json:
        folder = out or fresh_folder(Path("results"), f"{chosen.name}-analysis")
        with OwnFolder(folder, "analyze") as held, held.replacing(overwrite) as drafts:
            (drafts / REPORT).write_text(report.render(analysis, data), encoding="utf-8")
        page = folder / REPORT
    if as_json:
        print(json.dumps(data, indent=1, ensure_ascii=False))
        return
    print(f"{chosen.name}: {analysis.verdict}; {report.reason(analysis)}.")
    if analysis.modes:
        output.print_table(*report.mode_table(analysis, 4))
    if analysis.closed_loop_poles is not None:
        print()
        output.print_table(*report.closed_loop_table(analysis, 4))
    if "map" in data and len(data["map"]["x_values"]) <= _MOST_PRINTED_COLUMNS:
        print("\nThe real part of the rightmost pole, in 1/s:")
        output.print_table(*report.map_table(data["map"]))
    _print_inverters(analysis, data)
    print("\n".join(["", *report.findings(analysis, data), f"The report is {page.absolute()}"]))


def _print_inverters(analysis: "Analysis", data: dict[str, Any]) -> None:
    from kappagrid.analysis import inverter_report as words

    groups = words.alike(analysis, data)
    for group in groups[: words.MOST_SHOWN]:
        lines = words.title(group), words.margins(group), words.caveat(analysis, group)
        print("\n" + "\n".join(filter(None, lines)))
        output.print_table(*words.condition_table(group))
    if len(groups) > words.MOST_SHOWN:
        print(
            f"\nThese are {words.MOST_SHOWN} of {len(groups)} different loops; the report has all."
        )
    if groups:
        print(f"\n{words.tally(groups)}")
    if (failures := words.failure_table(groups))[1]:
        output.print_table(*failures)


def _transition(analysis: "Analysis", path: str, deviation: float) -> dict[str, Any]:
    words = path.rsplit(":", 2)
    if len(words) < 2 or not analysis.inverters:
        raise InputError(
            "--path needs a unified inverter and two modes, as in gfl:gfm or inv2:gfl:gfm"
        )
    name = words[0] if len(words) > 2 else next(iter(analysis.inverters))
    start, end = (word.lower() for word in words[-2:])
    return {"inverter": name} | asdict(analysis.transition(name, start, end, deviation))


def _limit(growth: "Growth", limit: str) -> dict[str, Any]:
    from kappagrid.scenarios.files.changes import ends, split_pairs

    ((key, span),) = split_pairs([limit]).items()
    start, _, stop = span.partition(":")
    return {
        "key": key,
        "value": growth.limit(key, start, stop),
        "unit": ends(key, start, stop)[2],
        "not_included": growth.not_included,
        "notes": growth.notes,
    }


def _map(analysis: "Analysis", growth: "Growth", axes: list[str] | None) -> dict[str, Any]:
    from kappagrid.scenarios.files.changes import parse_values, split_pairs

    spans: dict[str, list[object]] = {
        key: parse_values(key, text) for key, text in split_pairs(axes or []).items()
    }
    if not axes and analysis.inverters:
        support = analysis.scenario.inverter(next(iter(analysis.inverters))).support
        spans = {
            key: [float(f"{k * size:.6g}") for k in _KAPPA_PLANE]
            for key, size in support.model_dump().items()
        }
    if len(spans) != 2 or math.prod(map(len, spans.values())) > _MOST_MAP_POINTS:
        raise InputError(
            "a map needs a unified inverter, or --map for each of two keys, and has at most "
            f"{_MOST_MAP_POINTS} points"
        )
    (x, x_values), (y, y_values) = spans.items()
    rows: list[list[float]] = []
    with output.progress_bar("stability map", "rows") as update:
        for value in y_values:
            update(len(rows), len(y_values))
            rows.append(growth.map(x, x_values, y, [value])[0].tolist())
        update(len(rows), len(y_values))
    rates = [[value if math.isfinite(value) else None for value in row] for row in rows]
    return {
        "x": x,
        "x_values": x_values,
        "y": y,
        "y_values": y_values,
        "growth": rates,
        "not_included": growth.not_included,
        "notes": growth.notes,
    }


def design(
    scenario: options.ScenarioName,
    wanted: Annotated[
        list[str],
        Argument(
            metavar="KEY=VALUE...",
            help=(
                "Any of frequency_droop, voltage_droop, shares, inertia, phase_margin and "
                "sample_rate."
            ),
        ),
    ],
    changes: options.Changes = None,
    laws: options.Laws = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the designed scenario here.")
    ] = None,
    as_json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Work out controller values from a specification."""
    from kappagrid.agents.hosting.choice import NONE
    from kappagrid.analysis import microgrid, specification
    from kappagrid.runtime.kernels import warm_up
    from kappagrid.scenarios.files.changes import parse_changes
    from kappagrid.scenarios.saved_files import saved_files

    chosen = options.read(scenario, changes, laws=laws)
    warm_up(False, output.note)
    designed = specification.design(chosen, parse_changes(wanted))
    values = {
        name: designed.inverter(name).support.model_dump()
        | loop.control.model_dump(
            include={"inertia_bandwidth", "d_bandwidth", "q_bandwidth", "lead"}
        )
        | {"phase_margin": min(loop.margins(axis).phase_margin or 180.0 for axis in "dq")}
        for name, loop in microgrid.analyze(
            designed, policy=NONE, agent_policy=NONE
        ).inverters.items()
    }
    if out:
        from kappagrid.results.folder import replacing

        with output.new_file(out, overwrite):
            for name, content in saved_files(designed, out.name).items():
                with replacing(out.with_name(name)) as draft:
                    draft.write_bytes(content)
        output.note(f"Wrote {out}")
    if as_json:
        print(json.dumps(values, indent=1, ensure_ascii=False))
    else:
        output.print_table(
            ["inverter", *next(iter(values.values()))],
            [[name, *row.values()] for name, row in values.items()],
        )
