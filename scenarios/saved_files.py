"""A scenario as files that give the same scenario again."""

import math
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from .files.document import dump_yaml
from .schema.microgrid import SECTIONS
from .schema.profile import IN_PLACE_OF_TABLES
from .schema.scenario import Scenario
from .tables.series import TimeSeries
from .tables.timing.times import epoch_unit

_MOST_ROWS_IN_PLACE = 2000
"""The most rows of all tables together that are written into the scenario itself."""
_FEWEST_ROWS_IN_A_FILE = 20
_TABLE = re.compile(r"table-[0-9a-f]{16}\.parquet")


def saved_data(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Its plain data, and by their names the files of the tables that are too long for that."""
    lengths = sorted(len(series) for _, series in scenario.tables())
    totals = zip(lengths, accumulate(lengths), strict=True)
    too_long = next((length for length, total in totals if total > _MOST_ROWS_IN_PLACE), math.inf)
    files: dict[str, bytes] = {}

    def stand_in(series: TimeSeries) -> object:
        if len(series) < max(too_long, _FEWEST_ROWS_IN_A_FILE):
            return None
        from .tables.formats.parquet import as_parquet

        if (name := f"table-{series.digest}.parquet") not in files:
            files[name] = as_parquet(series)
        # With these keys nothing is left to a guess, and no time is taken for a date.
        keys = {"file": name, "unit": series.unit, "time": "time"}
        return keys | ({"start": "1970-01-01"} if epoch_unit(series.times[0], "s") else {})

    data = scenario._dumped({IN_PLACE_OF_TABLES: stand_in})
    # An installation that lacks a kind of component can still read a file that has none of it.
    return {key: value for key, value in data.items() if value or key not in SECTIONS}, files


def saved_files(scenario: Scenario, name: str) -> dict[str, bytes]:
    """The scenario's file under that name, and the tables that must stand beside it."""
    data, tables = saved_data(scenario)
    return tables | {name: dump_yaml(data).encode()}


def saved_tables(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if _TABLE.fullmatch(path.name)]
