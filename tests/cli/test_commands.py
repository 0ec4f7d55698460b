"""A new scenario, and bad input to each command."""

import pytest
from helpers import cli, simulate

import kappagrid


@pytest.mark.parametrize("count", [1, 7])
def test_a_new_scenario_is_clean_and_survives_islanding(tmp_path, count):
    assert cli("new", "mine.yaml", "--inverters", count, cwd=tmp_path).returncode == 0
    assert cli("check", "mine.yaml", cwd=tmp_path).stdout.startswith("mine is valid (")
    assert len(kappagrid.load(tmp_path / "mine.yaml").inverters) == count
    assert simulate(tmp_path / "mine.yaml").verdict == "settled"
    assert cli("new", "mine.yaml", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run on-grid", "neither a file nor a bundled scenario"),
        ("run four-droop --set duration", "not KEY=VALUE"),
        ("run four-droop --set inverters.inv9.mode=gfm", "no item 'inv9'"),
        ("run four-droop --broker http://x", "mqtt://HOST:PORT"),
        (
            "run four-droop --coupling inprocess --broker mqtt://127.0.0.1:1",
            "needs separate processes",
        ),
        ("run four-droop --policy nothing.py:X", "FILE.py:CLASS"),
        ("run four-droop --out /dev/null/x", "cannot write"),
        ("check .", "not a plain file"),
        ("plot .", "no readable summary.json"),
        ("import nothing.json", "neither a file nor a known network"),
        ("sweep four-droop --vary step=1:x:3", "not a number"),
        ("sweep four-droop --seeds many", "write a count"),
        ("margin four-droop", "needs inverters and a policy"),
        ("analyze four-droop --at 5", "outside the scenario"),
        ("analyze line-to-ground --at 1", "unbalance"),
        ("design bench-circuit inertia=2V", "wrong unit"),
        ("validate inertya", "did you mean 'inertia'"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, arguments, words):
    done = cli(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
