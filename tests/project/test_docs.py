"""The manual's commands and code print what it shows, and its reference is current."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from laws.swing import Swing
from project.manual import as_in_a_terminal, blocks, follow, has_code
from warm_python import run_forked

import kappagrid
from kappagrid.scenarios.files.document import parse_yaml

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def in_a_fork(command, folder):
    if command[0] == "sh":
        return as_in_a_terminal(command, folder)
    done = run_forked(command, folder, joined=True)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}"
    return done.stdout


@pytest.mark.parametrize("page", [*filter(has_code, PAGES)], ids=lambda page: page.name)
def test_a_pages_commands_and_code_print_what_it_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(page, tmp_path, in_a_fork)


SHOWN = """
```python
print("inv1 ends at 49.6872 Hz, after 1.3 s")
print("Law   Peak\\ndroop 0.79")
```

```text
inv1 ends at 49.687 Hz, after … s
```

It falls to 49.7<!-- ends at # Hz --> Hz.

<!-- printed -->

| Law | Peak |
| --- | --- |
| `droop` | 0.79 |
"""


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("49.687 ", "49.688 "), ("\ninv1", "\ninv2"), ("49.7<", "49.6<"), ("0.79 |", "-0.79 |")],
)
def test_a_page_fails_if_it_shows_another_number_than_is_printed(right, wrong, tmp_path):
    (page := tmp_path / "page.md").write_text(SHOWN, encoding="utf-8")
    follow(page, tmp_path)
    page.write_text(SHOWN.replace(right, wrong), encoding="utf-8")
    with pytest.raises(AssertionError, match="the page shows"):
        follow(page, tmp_path)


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
