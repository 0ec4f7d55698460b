"""The bundled CIGRE feeder, against the voltages of pandapower's power flow."""

import pytest
from helpers import simulate

CIGRE = {
    "R1": 0.98255,
    "R11": 0.96531,
    "R15": 0.92767,
    "R16": 0.94259,
    "R17": 0.93643,
    "R18": 0.93303,
}


def test_the_bundled_cigre_feeder_matches_pandapower_and_islands():
    bare = simulate("cigre-residential", {"inverters": [], "events": [], "duration": 0.1})
    assert {bus: bare[f"{bus}.v"][-1] for bus in CIGRE} == pytest.approx(CIGRE, rel=1e-4)
    islanded = simulate("cigre-residential")
    assert islanded.verdict == "settled"
    assert abs(islanded["grid.p"][-1]) < 1
    assert min(islanded[f"{bus}.v"][-1] for bus in CIGRE) > 0.9
