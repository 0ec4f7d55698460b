"""Reading a page's charts as a user does, by hovering."""

import re
from pathlib import Path

import numpy as np
import pytest

_READ = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
_PREFIXES = {"μ": 1e-6, "": 1, "k": 1e3, "M": 1e6}
"""Those that a reader will see as such. `222f` for 2.22e-13 A passes for 222 A."""


def numbers(text):
    found = re.findall(r"([-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)([μkM]?)", text.replace("−", "-"))
    return [float(digits.replace(",", "")) * _PREFIXES[prefix] for digits, prefix in found]


def assert_hovers(page, truth, charts):
    """Hover over three points of each trace of each chart, and compare what shows with `truth`.

    `truth(chart, name, x, y)` gets the chart's title or that of its y axis, the trace's name, and
    where the point is drawn. It gives the text that must show, or the numbers in that text.
    """
    readings = page.evaluate(_READ)
    assert sum(map(bool, readings)) == charts
    wrong = []
    for reading in (reading for chart in readings for reading in chart):
        text = reading.pop("text")
        expected = truth(**reading)
        if isinstance(expected, str):
            is_right = text == expected
        else:
            is_right = numbers(text) == pytest.approx(np.ravel(expected), rel=1e-3, abs=1e-9)
        if not is_right:
            wrong.append(f"{reading} shows '{text}' for {expected}")
    assert not wrong, "\n".join(wrong)
