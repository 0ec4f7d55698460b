"""How a sweep's page orders, names and scales what it draws, from rows that are made up."""

import itertools
import json
import re

import pytest
from helpers import busy

import kappagrid
from kappagrid.figures.scale import Scale
from kappagrid.scenarios.files.changes import parse_values
from kappagrid.studies.sweeps.metrics import FIGURES, Figure, failed
from kappagrid.studies.sweeps.report import write_report
from kappagrid.studies.sweeps.table import Layout

SCENARIO = kappagrid.load(busy())


def swept(folder, axes, figures, user_figures=None):
    """The page's text and its charts. `figures` gives a row's values from those of its axes."""
    rows = [
        failed("")
        | {"status": "finished", "verdict": "settled"}
        | dict(zip(axes, values, strict=True))
        | figures(*values)
        for values in itertools.product(*axes.values())
    ]
    write_report(folder, SCENARIO, Layout(axes, user_figures or {}, keeps=False), rows, [])
    text = (folder / "report.html").read_text(encoding="utf-8").partition("</main>")[0]
    found = re.findall(r'class="chart"><script type="application/json">(.*?)</script>', text)
    return text, list(map(json.loads, found))


def legend(chart):
    return [trace["name"] for trace in chart["data"] if trace["showlegend"]]


@pytest.mark.parametrize(
    ("values", "kind", "places", "title"),
    [
        ([3, 1, 2.5], "linear", [1, 2.5, 3], "x"),
        (["30 deg", "-10 deg", "5 deg"], "linear", [-10, 5, 30], "x (deg)"),
        (["1 s", 0, "400 ms"], "linear", [0, 0.4, 1], "x (s)"),
        ([100, 1, 1000, 10], "log", [1, 10, 100, 1000], "x"),
        ([100, 0, 0.01, 0.1, 1], "category", ["0", "0.01", "0.1", "1", "100"], "x"),
        (["1 s", "20 ms", "outage"], "category", ["1 s", "20 ms", "outage"], "x"),
        (["2 s", "1 kW"], "category", ["2 s", "1 kW"], "x"),
        (["1 s", "1000 ms"], "category", ["1 s", "1000 ms"], "x"),
        ([True, False], "category", ["True", "False"], "x"),
    ],
)
def test_quantities_are_drawn_in_order_and_to_scale(values, kind, places, title, tmp_path):
    _, (chart,) = swept(tmp_path, {"x": values}, lambda x: {"nadir": values.index(x)})
    axis, line = chart["layout"]["xaxis"], chart["data"][0]
    assert (axis["type"], line["x"], axis["title"]["text"]) == (kind, places, title)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (parse_values("x", "0:100ms:4"), ["0 s", "0.03333 s", "0.06667 s", "0.1 s"]),
        ([60.00002, 60.00001], ["60.00001", "60.00002"]),
        ([1e5 / 3, 1e5, 1234567], ["33333", "100000", "1234567"]),
        ([2e-10, 1e-9 / 3], ["2e-10", "3.333e-10"]),
    ],
)
def test_a_label_has_no_more_digits_than_tell_it_from_the_others(values, labels):
    assert list(Scale("x", values).labels.values()) == labels


def test_a_heat_map_is_in_order_and_each_cell_keeps_its_value(tmp_path):
    axes = {"x": [1 / 3, 0.1], "y": [20, 3, 100]}
    text, (lines, heat) = swept(tmp_path, axes, lambda x, y: {"nadir": round(30 * x) * y})
    (cells,) = heat["data"]
    assert (cells["x"], cells["y"]) == (["0.1", "0.3333"], ["3", "20", "100"])
    assert cells["z"] == [[9, 30], [60, 200], [300, 1000]]
    assert legend(lines) == ["y = 3", "y = 20", "y = 100"]
    assert "<td>0.3333</td>" in text


@pytest.mark.parametrize(
    ("axes", "first"),
    [
        ({"loads.base.power": [1, 2], "loads.extra.power": [3, 4]}, "extra.power = 3 W"),
        (
            {"x": [1, 2], "inverters.a.mode": ["gfm", "gfl"], "inverters.b.mode": ["ess", "gfl"]},
            "a.mode = gfm, b.mode = ess",
        ),
        (
            {"x": [1, 2], "policy": ["none", "restore"], "agent_policy": ["none", "dapi"]},
            "policy = none, agent_policy = none",
        ),
    ],
)
def test_a_legend_tells_two_keys_apart(axes, first, tmp_path):
    _, (chart, *_) = swept(tmp_path, axes, lambda x, *_: {"nadir": x})
    assert legend(chart)[0] == first


def test_rounding_noise_is_not_drawn_as_a_trend(tmp_path):
    def figures(x, y):
        noise = 1e-8 * x * y
        return {"hum": 7 + noise, "leak": 100 * noise, "nadir": 59.5 + 2e-4 * x} | {
            "zenith": None if x == y == 1 else 60 + noise
        }

    user_figures = {"hum": Figure("hum"), "leak": Figure("leak", "W")}
    text, charts = swept(tmp_path, {"x": [1, 2], "y": [1, 2]}, figures, user_figures)
    assert re.search(r"flat: hum at 7; leak \(W\) at 1e-06\.", text)
    spans = [chart["layout"]["yaxis"]["range"] for chart in charts[:2]]
    spans += [[chart["data"][0][end] for end in ("zmin", "zmax")] for chart in charts[2:]]
    for (low, high), middle in zip(spans, [59.5003, 60] * 2, strict=True):
        assert low + 1e-3 < middle < high - 1e-3


@pytest.mark.parametrize(("count", "drawn"), [(13, 13), (24, 24), (60, 24)])
def test_many_lines_are_drawn_or_counted_in_a_note(count, drawn, tmp_path):
    axes = {"x": [1, 2], "y": list(range(count))}
    text, (chart, _) = swept(tmp_path, axes, lambda x, y: {"nadir": x * y})
    lines = [trace for trace in chart["data"] if trace["showlegend"]]
    assert len({(line["line"]["color"], line["line"]["dash"]) for line in lines}) == drawn
    assert len({line["legendgroup"] for line in lines}) == drawn
    assert (lines[0]["name"], lines[-1]["name"]) == ("y = 0", f"y = {count - 1}")
    assert (f"{drawn} of {count} lines" in text) == (drawn < count)


def test_every_figure_is_drawn_and_any_verdict_is_marked(tmp_path):
    verdicts = ["settled", "unstable", "unheard of"]

    def figures(x, y):
        return dict.fromkeys(FIGURES, x + y) | {"verdict": verdicts[x], "trend": "unheard of"}

    text, charts = swept(tmp_path, {"x": [0, 1, 2], "y": [1, 2]}, figures)
    assert len(charts) == 2 * len(FIGURES)
    assert "● settled, △ unstable, □ unheard of" in text
    assert len(set(charts[0]["data"][1]["marker"]["symbol"])) == 3
    assert charts[-1]["data"][0]["text"][0] == ["1", "2 △", "3 □"]
