"""What a result says of the commands that were given by hand."""

import json

import pytest
from helpers import WEAK_GRID, island, unit

import kappagrid
from kappagrid.results.operator_commands import failed_reclosings


@pytest.mark.parametrize(
    ("switched", "when"),
    [
        ([], None),
        ([(1, False)], "2, 5 s"),
        ([(1, False), (7, True)], "2 s"),
        ([(1, False), (3, True), (4, False)], "5 s"),
        ([(1, False), (3, True), (6, False)], None),
    ],
)
def test_a_reclosing_that_closed_nothing_is_noted(tmp_path, switched, when):
    asked = [{"at": at, "dispatcher": {"reclose": "grid"}} for at in (2, 5)]
    (tmp_path / "commands.jsonl").write_text("".join(json.dumps(entry) + "\n" for entry in asked))
    scenario = kappagrid.load(island(unit(), grid=WEAK_GRID))
    notes = failed_reclosings(scenario, tmp_path, [(t, "grid", state) for t, state in switched])
    assert [note.partition("t = ")[2] for note in notes] == ([when] if when else [])
