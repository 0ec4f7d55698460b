"""What the user is told of a scenario's profiles, traces and prices."""

from collections.abc import Iterable, Iterator
from itertools import combinations, islice

from kappagrid.errors import first_few

from ..schema.scenario import Scenario
from ..tables.series import Provenance

_MOST = 5


def _provenances(scenario: Scenario) -> dict[Provenance, list[str]]:
    """Each way in which a file was read, with the keys that use it."""
    found: dict[Provenance, list[str]] = {}
    for key, series in scenario.tables():
        if series.provenance:
            found.setdefault(series.provenance, []).append(key)
    return found


def table_lines(scenario: Scenario) -> Iterator[str]:
    """One for each table: its columns, units, span and range."""
    for provenance, keys in _provenances(scenario).items():
        yield f"{provenance.file}, for {first_few(keys, 1)}: {provenance.summary}"


def table_notes(scenario: Scenario) -> list[str]:
    """What was assumed of the files, and what was left out of them."""
    notes = (f"{table.file}: {text}" for table in _provenances(scenario) for text in table.notes)
    return list(dict.fromkeys(notes))


def on_tables(scenario: Scenario) -> Iterator[str]:
    provenances = _provenances(scenario)
    yield from dict.fromkeys(
        f"{table.file}: {text}" for table in provenances for text in table.warnings
    )
    origins = {table.origin: table.file for table in provenances if table.origin}
    if len({origin.removesuffix(" UTC") for origin in origins}) > 1:
        (one, first), (other, second), *_ = origins.items()
        yield (
            f"{first} begins at {one} and {second} at {other}, but both are 0 s of the run; "
            "to keep them in step, give both the same `start`"
        )
    yield from islice(_on_zones(provenances), 1)
    yield from [*_on_spans(scenario)][:_MOST]


def _on_zones(provenances: Iterable[Provenance]) -> Iterator[str]:
    """One `start` with no zone is a different moment on each table's clock."""
    starts = {table.start: table.file for table in provenances if table.start}
    for one, other in combinations(starts, 2):
        zones = {one.zone, other.zone}
        # Local times on different days may differ by summer time, and still be meant alike.
        is_apart = "UTC" in zones or (one.day == other.day and None not in zones)
        if one.clock == other.clock and len(zones) > 1 and is_apart:
            yield (
                f"`start` is {one.clock} in {one.zone or 'no known zone'} for {starts[one]}, "
                f"and in {other.zone or 'no known zone'} for {starts[other]}; "
                "to keep them in step, give both the site's `time_zone`"
            )


def _on_spans(scenario: Scenario) -> Iterator[str]:
    for key, series in scenario.tables():
        if len(series) == 1 and series.provenance and series.provenance.is_cut:
            yield f"{key} has no row after its `start`, so it is constant; check that `start`"
        elif len(series) == 1:
            yield f"{key} has one row in all, so it is constant; check that it is whole"
        elif series.times[0] >= scenario.duration:
            yield (
                f"{key} begins at {series.times[0]:.9g} s, and the run ends at "
                f"{scenario.duration:g} s, so it is constant; check its times"
                + ", or give it a `start`"
                * bool(series.provenance)
            )
