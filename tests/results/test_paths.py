"""A result is passed on, so it holds no absolute path that the user did not type."""

import shutil
import sys

import pytest
from helpers import ROOT, cli, island, load, unit, write

POLICY = """
from pathlib import Path
import helper

class Reads:
    def step(self, seen):
        if seen.t > 0.03:
            helper.read(Path(__file__).with_name("gains.txt"))

def missing(result):
    return (result.folder / "nothing").read_text()
"""
OWN_CODE = "--law", "swing=../lab/swing.py:Swing", "--policy", "../lab/policy.py:Reads"


@pytest.fixture
def leaks_of(tmp_path):
    """Runs a command in a project, and gives the files that name a folder of this machine."""
    project, lab, temporary = folders = [tmp_path / name for name in ("project", "lab", "temp")]
    for folder in folders:
        folder.mkdir()
    (lab / "policy.py").write_text(POLICY)
    (lab / "helper.py").write_text("def read(path):\n    return path.read_text()\n")
    shutil.copy(ROOT / "tests" / "laws" / "swing.py", lab)
    (lab / "day.csv").write_text("".join(f"{9 + t},{1 + t % 7}\n" for t in range(2500)))
    units = unit("inv1", control={"type": "swing"}), unit("inv2", mode="gfm")
    loads = [load(power=1000, profile="../lab/day.csv")]
    write(project / "s.json", island(*units, loads=loads, duration=0.3))

    def run(*words):
        done = cli(*words, "--out", "../out", cwd=project, env={"TMPDIR": str(temporary)})
        files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
        assert files, done.stderr
        secrets = [str(folder).encode() for folder in (tmp_path, ROOT, sys.prefix, sys.base_prefix)]
        return [path.name for path in files if any(map(path.read_bytes().__contains__, secrets))]

    return run


@pytest.mark.parametrize("coupling", ["inprocess", "shm"])
def test_a_failed_run_names_the_files_as_the_user_did(coupling, leaks_of, tmp_path):
    assert leaks_of("run", "s.json", *OWN_CODE, "--coupling", coupling) == []
    summary = (tmp_path / "out" / "summary.json").read_text()
    assert all(f"../lab/{name}" in summary for name in ("helper.py:2", "gains.txt", "day.csv"))


def test_a_sweep_names_no_folder_in_its_table_or_its_cases(leaks_of, tmp_path):
    more = "--policy", "none", "--metric", "../lab/policy.py:missing", "--keep", "pcc.v"
    assert leaks_of("sweep", "s.json", *OWN_CODE, *more, "--workers", 1) == []
    table = (tmp_path / "out" / "results.csv").read_text()
    assert all(words in table for words in ("helper.py:2", "policy.py:11", "nothing"))


def test_the_page_of_an_analysis_names_no_folder(leaks_of, tmp_path):
    assert leaks_of("analyze", "s.json", *OWN_CODE) == []
    assert "../lab/gains.txt" in (tmp_path / "out" / "report.html").read_text()
