"""Loads that hold their power."""

import pytest
from feeders import network, rms
from helpers import simulate


@pytest.mark.parametrize("each_phase", [False, True])
@pytest.mark.parametrize(("power", "reactive"), [(1e-4, 3e4), (300, -3e4)])
def test_an_almost_reactive_load_keeps_its_power_through_a_sag(power, reactive, each_phase):
    keys = {"power": power, "reactive_power": reactive, "each_phase": each_phase}
    load = {"name": "load", "bus": "a", "constant_power": True} | keys
    grid = {"bus": "a", "resistance": 0.01, "inductance": 5e-5}
    sag = {"at": 0.03, "set": "grid", "voltage": 0.95}
    result = simulate(network(buses=["a"], grid=grid, loads=[load], events=[sag]))
    for start in (0, None):
        drawn = 3 * rms(result, "a.vb", start) * rms(result, "load.ib", start).conjugate()
        assert drawn == pytest.approx(complex(power, reactive), rel=5e-3)
