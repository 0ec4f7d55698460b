"""Commands that read and write files: list, new, schema, plot, export and import."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from kappagrid.errors import InputError, suggest

from . import options, output

Signals = Annotated[
    list[str] | None,
    Option(
        "--signal", metavar="PATTERN", help="A signal, or a pattern such as '*.p'. May be repeated."
    ),
]


def list_() -> None:
    """List the bundled scenarios, studies, control laws, policies and components."""
    from kappagrid.agents.policies import SHIPPED, SHIPPED_AGENT_POLICIES
    from kappagrid.scenarios.files.document import read_document
    from kappagrid.scenarios.laws import catalogue
    from kappagrid.scenarios.loader import bundled
    from kappagrid.scenarios.schema.microgrid import KINDS
    from kappagrid.studies.study import bundled_studies

    for title, paths in (("Scenario", bundled()), ("Study", bundled_studies())):
        output.print_table(
            [title, ""],
            [[name, read_document(path).data["description"]] for name, path in paths.items()],
        )
        print()
    laws = {name: catalogue.shipped(name) for name in catalogue.SHIPPED}
    for title, kinds in (
        ("Law", laws),
        ("Policy", SHIPPED),
        ("Agent policy", SHIPPED_AGENT_POLICIES),
        ("Component", KINDS),
    ):
        output.print_table(
            [title, ""], [[name, str(kind.__doc__).splitlines()[0]] for name, kind in kinds.items()]
        )
        print()


def new(
    file: Annotated[Path, Argument(help="The scenario file to write.")] = Path("microgrid.yaml"),
    inverters: Annotated[
        int, Option("--inverters", "-n", min=1, max=10_000, metavar="N", help="How many inverters.")
    ] = 3,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented scenario, with a JSON Schema beside it for editors."""
    from kappagrid.interop.schemas import json_schema
    from kappagrid.results.folder import replacing
    from kappagrid.scenarios.template import SCHEMA_FILE, template

    if not file.name:
        raise InputError("name the file to write, such as microgrid.yaml")
    file = file if file.suffix.lower() in (".yaml", ".yml") else file.with_name(f"{file.name}.yaml")
    beside = file.with_name(SCHEMA_FILE)
    if beside.is_file() and b'"title": "Scenario"' not in beside.read_bytes():
        raise InputError(f"{beside} is not kappagrid's schema; move it, or name another folder")
    with output.new_file(file, overwrite), replacing(file) as draft, replacing(beside) as schema:
        draft.write_text(template(file.stem[:64], inverters), encoding="utf-8")
        schema.write_text(json.dumps(json_schema("scenario"), indent=1), encoding="utf-8")
    print(f"Wrote {file}. Next: kappagrid run {file}")


def schema(
    name: Annotated[
        str, Argument(help="`scenario`, or an MQTT payload such as `inverter-command`.")
    ] = "scenario",
) -> None:
    """Print a JSON Schema."""
    from kappagrid.interop.schemas import NAMES, json_schema

    if name not in NAMES:
        raise InputError(f"there is no schema '{name}'; {suggest(name, NAMES)}")
    print(json.dumps(json_schema(name), indent=1))


def plot(
    results: Annotated[
        list[Path], Argument(metavar="RESULT...", help="One result folder, or several to overlay.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .png, .svg or .pdf. Default: plot.png in the first result."),
    ] = None,
    signals: Signals = None,
    labels: Annotated[
        list[str] | None, Option("--label", help="A name for each run. Default: its folder's.")
    ] = None,
    start: Annotated[str, Option("--from", metavar="TIME", help="The first time shown.")] = "0",
    stop: Annotated[
        str | None, Option("--to", metavar="TIME", help="The last time shown. Default: the end.")
    ] = None,
    width: Annotated[
        float, Option(min=2, max=40, metavar="INCHES", help="3.5 fits one column of a paper.")
    ] = 7.0,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw results as a figure for a paper."""
    from kappagrid.figures.paper import FORMATS, Run, draw, save
    from kappagrid.result import open_result
    from kappagrid.results.folder import replacing
    from kappagrid.results.signals import open_signals

    path = out or results[0] / "plot.png"
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name ends in {', '.join(FORMATS)}")
    opened = [open_result(folder) for folder in results]
    names = labels or [result.folder.name for result in opened]
    names = (
        names if labels or len(set(names)) == len(names) else [str(folder) for folder in results]
    )
    if len(set(names)) != len(opened):
        raise InputError("give each result once, and with --label a different label for each")
    end = max(float(result.t.max(initial=0)) for result in opened)
    span = (
        options.quantity("--from", start, "s"),
        min(options.quantity("--to", stop, "s"), end) if stop else end,
    )
    if span[0] >= span[1] or not len(opened[0].t):
        raise InputError(
            f"there is nothing to draw from {span[0]:g} to {span[1]:g} s; "
            f"the signals end at {end:g} s"
        )
    runs = [Run(result.scenario, open_signals(result.folder), result.summary) for result in opened]
    with output.new_file(path, overwrite), replacing(path) as draft:
        save(draw(dict(zip(names, runs, strict=True)), signals or [], width, span), draft)
    print(f"Wrote {path}")


def export(
    result: Annotated[Path, Argument(help="A result folder.")],
    form: Annotated[
        Literal["csv", "mat", "comtrade"] | None,
        Option("--format", case_sensitive=False, help="Default: by the ending of --out, or csv."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Default: signals.csv, .mat or .cfg in the result."),
    ] = None,
    signals: Signals = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a result's signals as CSV, MATLAB or COMTRADE."""
    from kappagrid.interop.export import WRITERS, is_exported_comtrade
    from kappagrid.result import open_result
    from kappagrid.results.folder import ALL
    from kappagrid.results.signals import matching

    opened = open_result(result)
    by_ending = {ending: name for name, (ending, _) in WRITERS.items()}
    if not (chosen := form or (by_ending.get(out.suffix.lower()) if out else "csv")):
        raise InputError(f"{out}: end the name in {', '.join(by_ending)}, or give --format")
    if not len(opened.t):
        raise InputError(f"{result} has no signals, as its run failed before the first step")
    ending, write = WRITERS[chosen]
    path = out or result / f"signals{ending}"
    path, companion = (
        (path.with_suffix(ending), path.with_suffix(".dat"))
        if chosen == "comtrade"
        else (path, path)
    )
    if companion != path and companion.exists() and not is_exported_comtrade(path):
        raise InputError(f"{companion} is not from an earlier export; choose another --out")
    source = result / path.name if path.name in ALL else None
    with output.new_file(path, overwrite, source), output.new_file(companion, overwrite):
        write(
            opened, [name for name in matching(signals or ["*"], opened.units) if name != "t"], path
        )
    print(f"Wrote {path}" + (f" and {companion}" if companion != path else ""))


def import_(
    network: Annotated[
        str,
        Argument(
            help="An OpenDSS .dss file, a pandapower .json file, or a pandapower network's name."
        ),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The scenario to write. Default: NAME.yaml.")
    ] = None,
    constant_impedance: Annotated[
        bool, Option("--constant-impedance", help="Make every load a constant impedance.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Turn an OpenDSS or pandapower network into a scenario, and check it against that tool."""
    from kappagrid.interop.importing.importer import read, write

    path = out or Path(f"{Path(network).stem[:64]}.yaml")
    with output.new_file(path, overwrite, network):
        write(read(network, constant_impedance), network, path, partial(print, flush=True))
