"""Signals that a sweep keeps: a small result folder for each case."""

import io
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from kappagrid.agents.hosting.runner import CENTRAL_PART
from kappagrid.errors import InputError, RunError
from kappagrid.plant.circuit.assembly import Assembly
from kappagrid.result import Result
from kappagrid.results import folder as files
from kappagrid.results.ownership import OwnFolder
from kappagrid.results.signals import matching, parquet_batch, parquet_schema
from kappagrid.scenarios.saved_files import saved_tables
from kappagrid.scenarios.schema.scenario import Scenario


def unknown_patterns(patterns: dict[str, str], scenarios: Iterable[Scenario]) -> dict[str, str]:
    """The patterns that match no signal of these scenarios, each with its error message.

    What a policy logs is known only once it runs, so a pattern that may match that passes.
    """
    unknown = dict(patterns)
    for scenario in scenarios:
        if not unknown:
            break
        (assembly := Assembly(scenario)).build()
        logging = [*scenario.graph, *[CENTRAL_PART] * bool(scenario.secondary.policy)]
        offsets = (
            f"{unit.name}.{kind}_offset"
            for unit in scenario.inverters
            for kind in ("frequency", "voltage")
        )
        states = (
            f"{unit.name}.{signal}"
            for unit in scenario.inverters
            if scenario.records_states(unit.name)
            for names in unit.law.signals.values()
            for signal in names
        )
        signals = assembly.columns | dict.fromkeys([*offsets, *states], "")
        for pattern in list(unknown):
            try:
                if not any(fnmatchcase(part, pattern.rpartition(".")[0]) for part in logging):
                    matching([pattern], signals)
                del unknown[pattern]
            except InputError as error:
                unknown[pattern] = f"--keep: {error}"
    return unknown


def pack(result: Result, patterns: Sequence[str]) -> tuple[dict[str, bytes], list[str]]:
    """The files of a result with only these signals, and a note on each pattern that has none."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    names, notes = ["t"], []
    for pattern in patterns:
        try:
            names += matching([pattern], result.units)
        except InputError as error:
            notes.append(f"--keep: {error}")
    units = {name: result.units[name] for name in names}
    batch = parquet_batch((result[name] for name in units), parquet_schema(units))
    pq.write_table(pa.Table.from_batches([batch]), signals := io.BytesIO(), use_dictionary=False)
    tables = (path.name for path in saved_tables(result.folder))
    copied = (files.SUMMARY, files.SCENARIO, files.MESSAGES, *tables)
    packed = {name: (result.folder / name).read_bytes() for name in copied}
    return packed | {files.SIGNALS: signals.getvalue()}, notes


def unpack(packed: dict[str, bytes], folder: Path) -> None:
    with OwnFolder(folder, "run", RunError) as held, held.replacing() as drafts:
        for name, data in packed.items():
            (drafts / name).write_bytes(data)
