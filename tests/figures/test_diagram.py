"""The one-line diagram of large and meshed networks, in a real browser."""

import os
from itertools import combinations
from pathlib import Path

from helpers import cli, on_grid, unit

import kappagrid
from kappagrid.broker.mqtt.display import layout_of
from kappagrid.figures import page as pages
from kappagrid.figures.diagram import drawings

BOXES = """selector => [...document.querySelectorAll(selector)].map((element) => {
  const { left, right, top, bottom } = element.getBoundingClientRect();
  return [left, right, top, bottom];
})"""


def meshed():
    """A ring of five, three lines side by side, a second grid, and a bus that nothing reaches."""
    ends = ["ab", "bc", "cd", "de", "ea", "cf", "cf", "fc"]
    return on_grid(
        unit(bus="f"),
        buses=list("abcdefg"),
        grid=[{"name": "north", "bus": "a"}, {"name": "south", "bus": "d", "resistance": 1}],
        lines=[
            {"name": f"line{n}", "from": one, "to": other, "resistance": 0.1}
            for n, (one, other) in enumerate(ends)
        ],
    )


def networks(folder):
    yield from ("cigre-residential", meshed(), on_grid(*(unit(f"inv{n}") for n in range(100))))
    if feeders := os.environ.get("KAPPAGRID_IEEE_FEEDERS"):
        cli("import", Path(feeders, "123Bus", "IEEE123Master.dss"), "--out", folder / "123.yaml")
        yield folder / "123.yaml"


def test_every_bus_and_breaker_is_in_view_and_none_covers_another(page, tmp_path):
    scenarios = [kappagrid.load(source) for source in networks(tmp_path)]
    parts = [
        pages.drawn_by_script("diagram", {"drawings": drawings(layout_of(scenario)), "state": {}})
        for scenario in scenarios
    ]
    (tmp_path / "page.html").write_text(pages.document("all", parts), encoding="utf-8")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((tmp_path / "page.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == width
        for n, scenario in enumerate(scenarios, 1):
            diagram = f".diagram:nth-of-type({n})"
            (frame,), buses, breakers, symbols = (
                page.evaluate(BOXES, f"{diagram} {selector}")
                for selector in ("svg", ".bus", ".breaker", ".part .symbol")
            )
            assert len(buses) == len(scenario.buses)
            assert len(breakers) == len(scenario.components) + len(scenario.inverters)
            assert frame[3] - frame[2] <= 1000
            for left, right, top, bottom in (*buses, *breakers, *symbols):
                assert frame[0] <= left <= right <= frame[1]
                assert frame[2] <= top <= bottom <= frame[3]
            for a, b in (*combinations(breakers + symbols, 2), *combinations(buses, 2)):
                assert a[1] < b[0] or b[1] < a[0] or a[3] < b[2] or b[3] < a[2]
