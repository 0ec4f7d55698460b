"""Parts of a network that must not spoil the start or the analysis of the rest."""

import numpy as np
import pytest
from helpers import feeder, large_unit, load, simulate, thorough

import kappagrid


@pytest.mark.parametrize("connection", ["floating", "delta", "grounded"])
def test_a_capacitor_banks_star_point_is_no_mode(connection):
    bank = load("bank", power=30, reactive_power=-15e3, connection=connection)
    loads = [load(power=50e3, reactive_power=24216), bank]
    analysis = kappagrid.analyze(feeder(large_unit("gfm", 50e3), ratio=10, loads=loads, format=1))
    assert analysis.verdict == "stable"
    assert min(abs(analysis.poles - (-7.3 + 3.5j))) < 0.1


@pytest.mark.parametrize(
    ("kind", "loaded"), [("gfl", False), ("pll", True), *thorough([("gfl", True), ("pll", False)])]
)
def test_an_unfed_follower_costs_the_rest_nothing(kind, loaded):
    scenario = feeder(
        large_unit("gfm", 50e3),
        large_unit(kind, 20e3, name="unfed", bus="far"),
        ratio=10,
        buses=["pcc", "far"],
        lines=[{"name": "tie", "from": "pcc", "to": "far", "connected": False}],
        loads=[load(bus="far", power=5e3)] * loaded,
    )
    result = simulate(scenario)
    assert np.allclose(result["inv.p"], 50e3, rtol=1e-4)
    assert ["unfed" in note for note in result.summary["notes"]] == [True]
    assert kappagrid.analyze(scenario).verdict == "stable"
