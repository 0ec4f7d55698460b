"""The gallery's examples run, and the manual builds as a site that needs no network."""

import re
import runpy
import sys
from html import unescape
from urllib.parse import unquote

import pytest
from helpers import ROOT, thorough
from project.manual import run

import kappagrid

EXAMPLES = runpy.run_path(ROOT / "docs" / "gallery.py")["EXAMPLES"]
SEARCHES = {
    "Study delay": ["latency", "communication latency"],
    "Sweep it": ["Monte Carlo", "parameter sweep"],
    "Links": ["packet loss", "dropout", "denial of service", "DoS"],
    "Tampering": ["cyber attack", "cyberattack", "false data injection", "replay attack"],
    "The whole microgrid": ["eigenvalues", "eigenvalue", "small-signal", "participation factor"],
    "PV and batteries": ["BESS", "energy storage", "solar"],
    "Models": ["genset", "diesel"],
    "vsm: a virtual synchronous machine": ["VSG", "virtual inertia"],
    "restore": ["AGC"],
    "economic": ["EMS"],
    "Ride-through": ["LVRT"],
    "Learning": ["reinforcement learning"],
    "Write a policy": ["policy", "load shedding"],
    "Write a control law": ["control law"],
    "kappagrid": ["install", "getting started"],
}
"""What a newcomer types, by the heading that the first result must lead to."""


def test_each_example_asks_a_question_and_checks_its_answer():
    for example in EXAMPLES:
        assert example.question.endswith("?"), example.name
        assert any("assert " in text for kind, text in example.cells if kind == "code"), (
            example.name
        )


@pytest.mark.parametrize(
    "name", ["sharing", *thorough(one.name for one in EXAMPLES if one.name != "sharing")]
)
def test_an_example_gets_its_answer_and_draws_its_figure(name, tmp_path):
    (example,) = (one for one in EXAMPLES if one.name == name)
    drawn = example.run(tmp_path).read_bytes()
    shown = (ROOT / "docs" / "images" / "gallery" / f"{example.name}.png").read_bytes()
    assert drawn[:24] == shown[:24]  # A PNG of the same width and height.


def search(page, words):
    """The links of the results, in their order."""
    page.evaluate("document.getElementById('search-results').replaceChildren()")
    page.evaluate("words => Search.performSearch(words)", words)
    page.wait_for_function("Search.title.innerText === 'Search Results'")
    return page.eval_on_selector_all("#search-results a", "links => links.map((a) => a.href)")


def assert_search_finds_the_words_of_the_field(page, site):
    page.goto((site / "search.html").as_uri())
    for heading, queries in SEARCHES.items():
        for words in queries:
            path, _, anchor = (
                search(page, words)[0].removeprefix(f"{site.as_uri()}/").partition("#")
            )
            text = (site / path).read_text(encoding="utf-8").partition(f'id="{anchor}"')[2]
            first = re.search(r'<h\d>(.*?)<a class="headerlink"', text)[1]
            assert re.sub("<.*?>", "", first) == heading, words
    assert "policies.html" in search(page, "dropout jitter")[0]
    for words in ("run", "Policy", "Result", "harmonics", "stability_map"):
        is_api = ["api.html" in link for link in search(page, words)]
        assert is_api == sorted(is_api), words
        assert set(is_api) == {False, True}, words


def assert_every_link_and_anchor_exists(site):
    texts = {path: path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    anchors = {path: {"", *re.findall(r' id="(.+?)"', text)} for path, text in texts.items()}
    links = {
        (path, *unquote(unescape(link)).partition("#")[::2])
        for path, text in texts.items()
        for link in re.findall(r' (?:href|src)="(?!\w+:)(.*?)"', text)
    }
    assert any(file and anchor for _, file, anchor in links)
    for path, file, anchor in links:
        target = (path.parent / file.partition("?")[0]).resolve() if file else path
        assert target.exists(), f"{path.name} links to {file}"
        assert anchor in anchors.get(target, {""}), f"{path.name} links to {file}#{anchor}"


def assert_the_menu_has_every_page_under_its_title(page, site):
    listed = page.eval_on_selector_all(
        ".sidebar-tree a", "links => links.map((a) => [a.href, a.textContent])"
    )
    titles = {"docs/api": "API reference"}
    titles |= {f"docs/gallery/{example.name}": example.question for example in EXAMPLES}
    for path in {*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")} - {ROOT / "README.md"}:
        name = path.relative_to(ROOT).with_suffix("").as_posix()
        titles[name] = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    assert sorted(listed) == sorted([f"{site.as_uri()}/{n}.html", t] for n, t in titles.items())
    parts = page.locator(".sidebar-tree .caption-text").all_text_contents()
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## The manual")[2]
    assert parts == re.findall(r"^\| (.+?) \| \[", table, re.MULTILINE)


def test_the_site_has_links_a_menu_search_equations_and_every_public_name(page, tmp_path):
    """The `page` fails the test if the site asks for anything from a network."""
    run([sys.executable, ROOT / "docs" / "site" / "build.py", tmp_path], tmp_path)
    loaded = re.compile(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//')
    assert [path.name for path in tmp_path.rglob("*.html") if loaded.search(path.read_text())] == []

    assert_every_link_and_anchor_exists(tmp_path)

    page.goto((tmp_path / "index.html").as_uri())
    assert_the_menu_has_every_page_under_its_title(page, tmp_path)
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

    assert_search_finds_the_words_of_the_field(page, tmp_path)

    page.goto((tmp_path / "docs" / "api.html").as_uri())
    for name in set(kappagrid.__all__) - {"__version__"}:
        assert page.locator(f"[id='kappagrid.{name}'] + dd").inner_text().strip(), name
