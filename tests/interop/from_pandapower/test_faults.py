"""Fault currents, against pandapower's short-circuit module with IEC 60909's factors taken out."""

import math

import pandapower as pp
import pytest
from helpers import phasor, simulate
from interop.from_pandapower.nets import GRID, LINE, ZERO, cable, carry, network, transformer
from pandapower.shortcircuit import calc_sc

C = 1.1


def fault_current(net, bus, phases, through):
    """RMS, once the offset has gone."""
    events = [{"at": 0.005, "fault": f"bus {bus}", "phases": phases, "resistance": 1e-6}]
    record = {"every": 1e-3, "waveforms": [through]}
    _, scenario = carry(net, events=events, record=record, duration=0.3, step=1e-4)
    result = simulate(scenario)
    currents = [phasor(result, f"{through}.i{letter}", 50, 0.2, 0.3) for letter in "abc"]
    return abs(sum(currents) if phases == "a" else currents[0]) / math.sqrt(2)


def short_circuit(net, bus, fault):
    """The module multiplies transformers' impedances by K_T, so it gets them divided by it."""
    if len(net.trafo):
        x = math.sqrt(6**2 - 1**2) / 100
        k = 0.95 * C - 0.6 * x
        columns = ["vk_percent", "vkr_percent", "vk0_percent", "vkr0_percent"]
        net.trafo[columns] = net.trafo[columns] / k
        net.trafo["mag0_percent"] *= k
    calc_sc(net, bus=bus, fault=fault, case="max")
    return 1e3 * net.res_bus_sc.ikss_ka[bus] / C


@pytest.mark.parametrize(
    "keys",
    [
        {"vector_group": "Dyn", "shift_degree": 150, "vk0_percent": 4.5, "vkr0_percent": 1.2},
        {"vector_group": "Dyn", "shift_degree": 0, "vk0_percent": 9, "rn_ohm": 2.0, "xn_ohm": 3.0},
        {"vector_group": "Yyn", "mag0_percent": 700, "mag0_rx": 0.3},
        {"vector_group": "YNyn", "vk0_percent": 8, "vkr0_percent": 1.5, "xn_ohm": 20.0},
    ],
)
def test_an_earth_fault_behind_a_transformer_draws_pandapowers_current(keys):
    net = network(110, **GRID)
    low = transformer(net, kv=20, mva=25, **ZERO | keys)
    far = cable(net, low, km=2, **LINE | {"c_nf_per_km": 0, "c0_nf_per_km": 0})
    ours = fault_current(net, far, "a", "line 0")
    assert ours == pytest.approx(short_circuit(net, far, "1ph"), rel=2e-3)


def test_a_star_on_the_high_side_feeds_an_earth_fault_there():
    net = network(110, **GRID | {"x0x_max": 8})
    keys = {"vector_group": "YNd", "shift_degree": 150, "vk0_percent": 5, "xn_ohm": 4.0}
    transformer(net, kv=20, mva=25, **ZERO | keys, vn_hv_kv=115)
    far = cable(net, km=1, **LINE | {"c_nf_per_km": 0, "c0_nf_per_km": 0})
    ours = fault_current(net, far, "a", "line 0")
    assert ours == pytest.approx(short_circuit(net, far, "1ph"), rel=2e-3)


def test_behind_a_delta_an_earth_fault_draws_only_the_cables_charging_current():
    net = network(110, **GRID)
    low = pp.create_bus(net, 20)
    pp.create_transformer(net, 0, low, "25 MVA 110/20 kV")
    pp.create_load(net, cable(net, low, km=16, **LINE), 0.2)
    pp.create_shunt(net, low, 0.2)
    fault = pp.create_bus(net, 20)
    pp.create_switch(net, low, fault, "b", name="probe")
    assert carry(net)[1].transformers[0].connection == "YNd5"
    charging = math.sqrt(3) * 20e3 * math.tau * 50 * 16 * 170e-9
    assert fault_current(net, fault, "a", "probe") == pytest.approx(charging, rel=0.01)


def test_a_grid_gives_its_short_circuit_power():
    net = network(**GRID | {"rx_max": 0.3})
    assert fault_current(net, 0, "abc", "grid") == pytest.approx(
        short_circuit(net, 0, "3ph"), rel=1e-3
    )
