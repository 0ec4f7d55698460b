"""The manual's commands and code work, its links lead somewhere, and its reference is current."""

import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from laws.swing import Swing
from project.manual import blocks, follow, has_code, run

import kappagrid
from kappagrid.scenarios.files.document import parse_yaml

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [*filter(has_code, PAGES)], ids=lambda page: page.name)
def test_a_pages_commands_and_code_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(page, tmp_path)


def test_a_law_an_agent_policy_and_a_component_are_each_one_new_file(clone, tmp_path):
    own = shutil.copytree(clone, tmp_path / "clone", symlinks=True)
    follow(ROOT / "docs" / "extending.md", own)
    added = run(["git", "status", "--porcelain", "*.py"], own).splitlines()
    assert [line[:3] for line in added] == ["?? "] * 6

    python = ["env", f"PYTHONPATH={own}", sys.executable]
    run([*python, "-m", "kappagrid", "run", "three.yaml", "--out", "three"], own)
    (own / "read.py").write_text(
        "import kappagrid\n"
        "result = kappagrid.open_result('three')\n"
        "print(*(result[name][-1] for name in ('pcc.v', 'pcc.f', 'inv.p', 'inv.frequency_offset')))"
    )
    v, f, p, offset = map(float, run([*python, "read.py"], own).split())
    assert p == pytest.approx(v**2 * (20e3 + 400**2 * (1 / (16 + 2j * math.pi)).real), rel=0.01)
    assert f == pytest.approx(50, abs=1e-3)
    assert offset == pytest.approx(0.02 * 50 * (p - 20e3) / 50e3, abs=1e-3)
    assert ": stable" in run([*python, "-m", "kappagrid", "analyze", "three.yaml"], own)

    # A result that uses none of the new files opens in an installation that lacks them.
    run([*python, "-m", "kappagrid", "run", "four-droop", "--out", "plain"], own)
    assert kappagrid.open_result(own / "plain").scenario.name == "four-droop"

    # At 50 Hz the motor takes its load, and the loss in 0.03 pu of resistance.
    (own / "pump.py").write_text(
        "import kappagrid\n"
        "events = [{'at': 0.5, 'set': 'pump', 'to': {'load': 0.8}}]\n"
        "changes = {'synchronous_motors.pump.connected': True, 'events': events}\n"
        "result = kappagrid.run(kappagrid.load('three.yaml', changes), coupling='inprocess')\n"
        "assert not any('disagree' in note for note in result.summary['notes'])\n"
        "print(result['pump.p'][-1], result['pump.speed'][-1])"
    )
    p, speed = map(float, run([*python, "pump.py"], own).split())
    assert (p / 10e3, speed) == pytest.approx((0.8 + 0.03 * 0.8**2, 1), rel=0.01)

    check = [*python, "-m", "kappagrid", "check", "three.yaml", "--set"]
    for change, wanted in (
        ("buses.shed.voltage=20kV", b"reactors.coil: its buses have different voltages"),
        ("reactors.coil.inductance=20", b"you may mean `20 mH`"),
    ):
        done = subprocess.run([*check, change], cwd=own, capture_output=True)
        assert wanted in done.stdout + done.stderr

    # The tests that take every shipped law accept the new one.
    tests = ["tests/laws/test_compiled.py", "tests/figures/test_reports.py"]
    chosen = "power-synchronisation or every_state_of_the_shipped_laws"
    assert "2 passed" in run([*python, "-m", "pytest", *tests, "-k", chosen], own)

    run([*python, "docs/generate.py"], own)
    keys = (own / "docs" / "scenario-keys.md").read_text(encoding="utf-8")
    assert "The resistance of each phase" in keys
    assert "The fall in frequency at rated power" in keys
    assert "### `local-integral`" in (own / "docs" / "policies.md").read_text(encoding="utf-8")


def test_every_whole_scenario_in_the_manual_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, name, text in (block for page in PAGES for block in blocks(page)):
        if kind == "csv" and name:
            Path(name).write_text(text, encoding="utf-8")
    examples = [
        text
        for page in PAGES
        for kind, _, text in blocks(page)
        if kind == "yaml" and "system:" in text and page.name != "extending.md"
    ]
    loaded = [kappagrid.load(parse_yaml(text, "").data, laws={"swing": Swing}) for text in examples]
    assert loaded
    assert all(scenario.duration > 0 for scenario in loaded)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    menu = PAGES[0].read_text(encoding="utf-8").partition("## The manual")[2]
    assert page == PAGES[0] or f"({page.relative_to(ROOT).as_posix()})" in menu


def test_the_generated_reference_is_current():
    done = subprocess.run(
        [sys.executable, ROOT / "docs" / "generate.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_python_page_names_the_whole_public_interface():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [
        name for name in kappagrid.__all__ if not getattr(kappagrid, name) or f"`{name}" not in text
    ] == []
