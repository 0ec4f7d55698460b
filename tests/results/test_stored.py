"""Files that releases wrote still open, and give what they gave.

Each folder in `stored/` is a run of `site.yaml` by release 0.1.0 (d8e416c) or 0.2.0 (c0c8b79),
without its report. That of format 2 had `format=2` and a long trace as changes.
"""

import shutil
from pathlib import Path

import pytest
import yaml
from helpers import simulate

import kappagrid

STORED = Path(__file__).with_name("stored")
FOLDERS = ["0.1.0-format-1", "0.2.0-format-1", "0.2.0-format-2"]


def leaves(data, place=()):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, (*place, key))
    else:
        yield place, data


@pytest.mark.parametrize("name", FOLDERS)
def test_a_stored_result_opens_whole_and_its_scenario_gives_it_again(name, tmp_path):
    stored = kappagrid.open_result(STORED / name)
    assert (stored.summary["versions"]["kappagrid"], stored.status) == (name[:5], "finished")
    assert any(message["from"] == "battery" for message in stored.messages())
    again = simulate(STORED / name / "scenario.yaml")
    # Release 0.1.0 measured a policy's inputs in another way, which shows from the second tick.
    rows = stored.t < (0.1 if name.startswith("0.1.0") else 1)
    for unit in ("battery", "droop", "pll"):
        for signal in (f"{unit}.id", f"{unit}.iq", f"{unit}.f"):
            assert again[signal][rows] == pytest.approx(stored[signal][rows], abs=1e-3), signal
    assert (stored.save(tmp_path / "copy").folder / "report.html").exists()


@pytest.mark.parametrize("name", FOLDERS)
def test_a_file_gets_every_default_that_a_release_gave_its_format(name):
    stored = yaml.safe_load((STORED / name / "scenario.yaml").read_text(encoding="utf-8"))
    del stored["secondary"], stored["communication"]
    now = dict(leaves(kappagrid.load(STORED / "site.yaml", {"format": name[-1]}).data()))
    for place, value in leaves(stored):
        assert now[place] == (pytest.approx(value) if isinstance(value, float) else value), place


@pytest.mark.filterwarnings("error")
def test_a_stored_result_that_states_no_format_keeps_format_1(tmp_path):
    folder = shutil.copytree(STORED / FOLDERS[0], tmp_path / "result")
    text = (path := folder / "scenario.yaml").read_text(encoding="utf-8")
    path.write_text(text.replace("format: 1\n", ""), encoding="utf-8")
    assert "format" not in path.read_text(encoding="utf-8")
    expected = kappagrid.load(STORED / FOLDERS[0] / "scenario.yaml").fingerprint()
    assert kappagrid.open_result(folder).scenario.fingerprint() == expected
    assert kappagrid.load(path).fingerprint() == expected
