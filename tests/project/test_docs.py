"""The manual's commands and code work, its links lead somewhere, and its reference is current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from laws.swing import Swing

import kappagrid
from kappagrid.scenarios.files.document import parse_yaml

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Fenced blocks as (language, file name or nothing, text). `console` blocks are only shown."""
    return re.findall(
        r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```',
        page.read_text(encoding="utf-8"),
        re.DOTALL | re.MULTILINE,
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("sh", "python") for kind, _, _ in blocks(page))],
    ids=lambda page: page.name,
)
def test_a_pages_commands_and_code_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif kind in ("sh", "python"):
            command = ["sh", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(
                command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=250
            )
            assert done.returncode == 0, text + done.stderr


def test_every_whole_scenario_in_the_manual_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, name, text in (block for page in PAGES for block in blocks(page)):
        if kind == "csv" and name:
            Path(name).write_text(text, encoding="utf-8")
    examples = [
        text
        for page in PAGES
        for kind, _, text in blocks(page)
        if kind == "yaml" and "system:" in text
    ]
    loaded = [kappagrid.load(parse_yaml(text, "").data, laws={"swing": Swing}) for text in examples]
    assert loaded
    assert all(scenario.duration > 0 for scenario in loaded)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text(encoding="utf-8")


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
