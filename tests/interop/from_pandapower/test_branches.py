"""Lines, switches and transformers, against pandapower's power flow."""

import pandapower as pp
import pandas as pd
import pytest
from helpers import simulate
from interop.from_pandapower.nets import cable, carry, differences, network, noted, transformer

from kappagrid.interop.importing.voltage_check import verdict

TAP = {"tap_side": "hv", "tap_neutral": 1, "tap_pos": 4, "tap_step_percent": 2.5}
RATIO = TAP | {"tap_changer_type": "Ratio"}
SECOND = {key.replace("tap", "tap2"): value for key, value in RATIO.items()} | {"tap2_side": "lv"}
TABLE = TAP | {"tap_changer_type": "Tabular", "tap_dependency_table": True}
TRANSFORMERS = [
    RATIO,
    RATIO | {"tap_side": "lv", "vn_lv_kv": 0.42, "vn_hv_kv": 21, "parallel": 2},
    RATIO | SECOND | {"tap2_pos": -1, "tap2_step_degree": 20},
    RATIO | {"tap_step_degree": 60, "shift_degree": 150},
    TAP | {"tap_changer_type": "Symmetrical", "tap_step_degree": 90, "tap_side": "lv"},
    TAP | {"tap_changer_type": "Ideal"},
    TAP | {"tap_changer_type": "Ideal", "tap_step_percent": 0, "tap_step_degree": -35},
    TABLE | {"id_characteristic_table": 0},
    TABLE | {"id_characteristic_table": 1, "tap_side": "lv"},
    TAP | {"tap_changer_type": "Tabular"},
    RATIO | {"pfe_kw": 5, "i0_percent": 4, "tap_side": "lv"},
    {"pfe_kw": 5, "i0_percent": 0.1},
    {"vector_group": "Dyn", "shift_degree": 0},
    {"vector_group": "Yzn", "shift_degree": -30},
    {"vector_group": "YNd", "shift_degree": 157},
    {"vector_group": "Dd", "shift_degree": 180, "vkr_percent": 5.9},
]


def test_every_kind_of_tap_core_and_shift_gives_pandapowers_voltage():
    net = network()
    for keys in [RATIO, RATIO, *TRANSFORMERS]:
        pp.create_load(net, transformer(net, **keys), 0.4, 0.2)
    net.trafo.loc[0, "tap_pos"] = net.trafo.loc[1, "tap_neutral"] = float("nan")
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": [0, 0, 1], "step": [3, 4, 4], "voltage_ratio": [1, 1.06, 0.95]}
        | {"angle_deg": [0, 3, 5], "vk_percent": [6, 8, 5], "vkr_percent": [1, 2, 1]}
    )
    imported, scenario = carry(net)
    assert differences(net, scenario) == pytest.approx(0, abs=2e-5)
    assert noted(imported, "no position or no neutral") == ["trafo 0", "trafo 1"]
    assert noted(imported, "no type or no table") == ["trafo 11"]
    drawn = simulate(scenario)["grid.p"][-1]
    assert drawn == pytest.approx(1e6 * net.res_ext_grid.p_mw[0], rel=1e-4)


def test_switches_open_ends_and_parts_out_of_service_give_pandapowers_flow():
    net = network(va_degree=25, vm_pu=1.02)
    hub = cable(net, km=10, g_us_per_km=40, parallel=2)
    pp.create_switch(net, hub, behind := pp.create_bus(net, 20), "b", z_ohm=8)
    pp.create_load(net, behind, 2, 1)
    pp.create_switch(net, cable(net, hub, behind, km=30), 1, "l", closed=False, name="tie")
    cable(net, hub, unused := pp.create_bus(net, 20, in_service=False), km=20)
    pp.create_load(net, unused, 5)
    pp.create_sgen(net, cable(net, hub, in_service=False), 1, name="unfed")
    pp.create_switch(net, transformer(net, hub, pfe_kw=9, i0_percent=5), 0, "t", closed=False)
    pp.create_load(net, cable(net, hub, pp.create_bus(net, 21)), 1, 0.5)
    for kv in (20, 10):
        far = pp.create_bus(net, kv)
        pp.create_impedance(net, hub, far, 0.02, 0.05, 2, gf_pu=0.01, bf_pu=-0.02, bt_pu=0.1)
        pp.create_load(net, far, 0.5)
    pp.create_load(net, hub, 9, in_service=False)
    imported, scenario = carry(net)
    assert differences(net, scenario) == pytest.approx(0, abs=1e-5)
    result, grid = simulate(scenario), 1e6 * net.res_ext_grid.loc[0]
    assert [result["grid.p"][-1], result["grid.q"][-1]] == pytest.approx(list(grid), rel=2e-4)
    assert not scenario.part("tie").connected
    assert noted(imported, "no slack feeds") == ["unfed"]


def three_windings(net, vk=(10, 11, 12), **keys):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    ratings = 110, 21, 10, 40, 25, 15
    pp.create_transformer3w_from_parameters(
        net, 0, middle, low, *ratings, *vk, 0.3, 0.4, 0.35, 30, 0.5, **keys
    )
    pp.create_load(net, middle, 15, 5)
    pp.create_load(net, low, 8, 3)


def test_a_three_winding_transformer_with_a_passive_star_is_exact():
    net = network(110)
    three_windings(net, shift_lv_degree=150, **RATIO)
    three_windings(net, shift_mv_degree=330, shift_lv_degree=330, vector_group="Dynyn")
    for side in ("hv", "mv"):
        three_windings(
            net, **RATIO | {"tap_side": side, "tap_step_degree": 9}, tap_at_star_point=True
        )
    three_windings(net, **RATIO | {"tap_side": "lv"})
    pp.create_switch(net, net.trafo3w.mv_bus[4], 4, "t3", closed=False)
    imported, scenario = carry(net)
    assert differences(net, scenario) == pytest.approx(0, abs=2e-5)
    assert not noted(imported, "negative")


def test_a_negative_arm_is_made_passive_and_its_cost_is_told():
    net = network(110)
    three_windings(net, vk=(10, 6, 15), name="T")
    net.load.loc[1, "in_service"] = False
    net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
    imported, scenario = carry(net)
    assert differences(net, scenario)[1] < 1e-5
    # On 15 MVA the arms are 7.5, -1.5 and 7.5 %. Between mv and lv, 6 % becomes 9 %.
    (name,) = noted(imported, "negative arm")
    assert float(name.removeprefix("T (by ").removesuffix("%)")) == pytest.approx(50, abs=0.5)
    assert "negative arm" in verdict(imported, scenario)
