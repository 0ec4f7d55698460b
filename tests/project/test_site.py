"""The gallery's examples run, and the manual builds as a site that needs no network."""

import re
import runpy
import sys

import pytest
from helpers import ROOT
from project.manual import run

import kappagrid

EXAMPLES = runpy.run_path(ROOT / "docs" / "gallery.py")["EXAMPLES"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_checks_its_answer_and_draws_its_figure(example, tmp_path):
    assert example.question.endswith("?")
    assert any("assert " in text for kind, text in example.cells if kind == "code")
    drawn = example.run(tmp_path).read_bytes()
    shown = (ROOT / "docs" / "images" / "gallery" / f"{example.name}.png").read_bytes()
    assert drawn[:24] == shown[:24]  # A PNG of the same width and height.


def test_the_site_has_search_equations_the_diagram_and_every_public_name(page, tmp_path):
    """The `page` fails the test if the site asks for anything from a network."""
    run([sys.executable, ROOT / "docs" / "site" / "build.py", tmp_path], tmp_path)
    loaded = re.compile(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//')
    assert [path.name for path in tmp_path.rglob("*.html") if loaded.search(path.read_text())] == []

    page.goto((tmp_path / "index.html").as_uri())
    page.fill("input.sidebar-search", "anti-windup")
    page.keyboard.press("Enter")
    page.locator("#search-results a", has_text="The controller").first.click()
    page.wait_for_url("**/controller.html*")
    assert page.locator("img[src$='controller.svg']").evaluate("image => image.naturalWidth") > 0
    written = (ROOT / "docs" / "controller.md").read_text(encoding="utf-8").count("```math")
    assert page.locator(".equation svg").count() == written > 10
    assert page.locator("article sub").first.inner_text() == "L"  # Of i_L.
    for path in (tmp_path / "docs").glob("*.html"):
        heights = re.findall(r'class="equation".*?<svg[^>]* height="([\d.]+)"', path.read_text())
        assert max(map(float, heights), default=0) < 200, path.name

    page.goto((tmp_path / "docs" / "api.html").as_uri())
    for name in set(kappagrid.__all__) - {"__version__"}:
        assert page.locator(f"[id='kappagrid.{name}'] + dd").inner_text().strip(), name
