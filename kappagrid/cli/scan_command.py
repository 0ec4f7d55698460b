"""The command that measures an inverter's impedance."""

import csv
import json
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from kappagrid.errors import InputError

from . import options, output

if TYPE_CHECKING:
    from kappagrid.analysis.impedance.scan import Scan

_TABLE, _SUMMARY, _FIGURE, _REPORT = _FILES = (
    "impedance.csv",
    "impedance.json",
    "impedance.png",
    "report.html",
)


def scan(
    scenario: options.ScenarioName,
    inverter: Annotated[
        str | None,
        Argument(metavar="[INVERTER]", help="The inverter to scan, if there are several."),
    ] = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    at: Annotated[
        str, Option(metavar="TIME", help="Take the breakers, κ and set-points of this time.")
    ] = "0",
    start: Annotated[
        str, Option("--from", metavar="HZ", help="The lowest frequency, in the dq frame.")
    ] = "1 Hz",
    stop: Annotated[
        str | None,
        Option(
            "--to", metavar="HZ", help="The highest frequency. Default: 1/20 of the sample rate."
        ),
    ] = None,
    points: Annotated[
        int, Option(min=2, max=1000, metavar="N", help="How many frequencies, on a log scale.")
    ] = 40,
    amplitude: Annotated[
        str, Option(metavar="PU", help="The injected voltage, as a share of the nominal one.")
    ] = "0.01 %",
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Where the files go. Default: a new folder in results/, or none with --json.",
        ),
    ] = None,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure an inverter's dq impedance by injection, and find where it is not passive."""
    import numpy as np

    from kappagrid.analysis.impedance import scan
    from kappagrid.results.folder import fresh_folder
    from kappagrid.results.ownership import OwnFolder
    from kappagrid.runtime.kernels import warm_up

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    lowest, highest = options.quantity("--from", start, "Hz"), scan.default_highest(chosen)
    highest = highest if stop is None else options.quantity("--to", stop, "Hz")
    if not 0 < lowest < highest:
        raise InputError(
            f"--from must be above 0 and below --to; they are {lowest:g} and {highest:g} Hz"
        )
    moment, size = (
        options.quantity("--at", at, "s"),
        options.quantity("--amplitude", amplitude, "pu"),
    )
    if out and out.exists():
        with OwnFolder(out, "scan") as held:
            held.check(_FILES, overwrite)
    warm_up(False, output.note)
    with output.progress_bar("scan", "points") as update:
        found = scan.scan(
            chosen,
            inverter,
            moment,
            frequencies=np.geomspace(lowest, highest, points).tolist(),
            amplitude=size,
            policy=policy,
            agent_policy=agent_policy,
            progress=update,
        )
    if out or not as_json:
        out = out or fresh_folder(Path("results"), f"{chosen.name}-{found.inverter}-scan")
        with OwnFolder(out, "scan") as held, held.replacing(overwrite) as drafts:
            _write(found, drafts)
    for text in found.warnings:
        output.note(f"warning: {text}")
    if out and not as_json:
        _print(found, out)
    else:
        print(_as_json(found))


def _as_json(found: "Scan") -> str:
    return json.dumps(found.data(), indent=1, ensure_ascii=False)


def _write(found: "Scan", folder: Path) -> None:
    from kappagrid.analysis.impedance.report import render
    from kappagrid.figures.paper import save

    rows = found.rows()
    with (folder / _TABLE).open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    for name, text in ((_SUMMARY, _as_json(found) + "\n"), (_REPORT, render(found))):
        (folder / name).write_text(text, encoding="utf-8")
    if find_spec("matplotlib"):
        save(found.plot(), folder / _FIGURE)
    else:
        output.note(
            f"Note: {_REPORT} has the plots, but {_FIGURE} needs matplotlib; "
            "in kappagrid's folder, run: pip install '.[plot]'"
        )


def _print(found: "Scan", folder: Path) -> None:
    from kappagrid.analysis.impedance import words
    from kappagrid.analysis.impedance.result import CONVENTIONS

    print(f"{found.inverter} in {found.scenario.name}: {found.verdict}; {words.reason(found)}.")
    if found.bands:
        output.print_table(*words.band_table(found))
    notes = (f"Note: {text}." for text in found.notes)
    print("\n".join(["", words.agreement(found), f"{words.setting(found)}.", CONVENTIONS, *notes]))
    print(f"\nThe table and the plots are in {folder.absolute()}")
