"""Loads, generators and static units, against pandapower's power flows."""

import pandapower as pp
import pandas as pd
import pytest
from helpers import simulate
from interop.from_pandapower.nets import (
    GRID,
    LINE,
    ZERO,
    cable,
    carry,
    differences,
    network,
    noted,
    transformer,
)

from kappagrid.interop.importing.voltage_check import largest_difference, verdict


def last(result, name):
    return complex(result[f"{name}.p"][-1], result[f"{name}.q"][-1])


def solved(net, table, index=0):
    return 1e6 * complex(*net[f"res_{table}"].loc[index, ["p_mw", "q_mvar"]])


def test_static_units_give_their_power_at_the_bus():
    net = network(0.4, vm_pu=0.9)
    far = cable(net, km=0.05)
    pp.create_sgen(net, far, 0.1, 0.03, sn_mva=0.01, name="small")
    pp.create_sgen(net, far, 0.1, -0.02, scaling=0.5, sn_mva=0.06, name="fits")
    pp.create_storage(net, far, 0.02, 0.05, q_mvar=0.01, soc_percent=30, name="store")
    pp.create_storage(net, far, -0.03, 0.05, soc_percent=0, sn_mva=0.03, name="empty")
    pp.create_load(net, far, -0.01, 0.005)
    imported, scenario = carry(net, duration=0.3)
    assert differences(net, scenario) == pytest.approx(0, abs=1e-5)
    result = simulate(scenario)
    assert last(result, "grid") == pytest.approx(solved(net, "ext_grid"), rel=1e-4)
    assert (result.verdict, result["store.soc"][0]) == ("settled", pytest.approx(0.3))
    assert scenario.part("fits").rating == 60e3
    assert "small" in noted(imported, "sized to fit")
    assert noted(imported, "charge is moved") == ["empty"]


def test_mixes_shunts_wards_and_motors_draw_what_pandapower_says():
    net = network(vm_pu=0.95, **GRID)
    mix = {"const_z_p_percent": 30, "const_i_p_percent": 50, "const_i_q_percent": 40}
    pp.create_load(net, cable(net, km=20), 2, 1, scaling=0.8, **mix)
    pp.create_load(net, cable(net, km=20), 2, -1, const_z_p_percent=100, type="delta")
    pp.create_shunt(net, cable(net), -0.5, 0.01, vn_kv=22, step=3, max_step=3)
    pp.create_shunt(net, cable(net), 1, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-2.0, -3.0], "p_mw": 0.1}
    )
    pp.create_ward(net, cable(net), 1, 0.4, 0.5, -0.2)
    pp.create_xward(net, cable(net), 1, 0.4, 0.5, -0.2, 2, 15, 1.0)
    keys = {"efficiency_percent": 94, "loading_percent": 80, "lrc_pu": 5, "rx": 0.3}
    pp.create_motor(net, cable(net), 1.5, 0.85, name="pump", **keys)
    pp.create_motor(net, cable(net), 0.5, 1.0, name="ideal")
    pp.create_svc(net, cable(net), 20, -40, 0.955, 140)
    imported, scenario = carry(net, duration=0.3)
    assert differences(net, scenario) == pytest.approx(0, abs=2e-5)
    result = simulate(scenario)
    assert last(result, "pump") == pytest.approx(solved(net, "motor"), rel=5e-4)
    assert result["bus 1.v"][-1] == pytest.approx(net.res_bus.vm_pu[1], abs=2e-5)
    assert noted(imported, "no induction motor") == ["ideal"]


def test_constant_impedance_changes_the_reference_too():
    net = network(**GRID)
    pp.create_load(net, far := cable(net, km=20), 4, 1)
    pp.create_sgen(net, far, 1)
    imported, scenario = carry(net, True)
    assert largest_difference(imported, scenario).size < 1e-5
    assert differences(net, scenario)[far] > 1e-3
    net.load["in_service"] = False
    pp.create_shunt(net, far, 1, 4)
    assert differences(net, scenario) == pytest.approx(0, abs=1e-5)


def test_the_mean_mix_that_pandapower_gives_a_bus_is_named_as_the_cause():
    net = network()
    pp.create_load(net, far := cable(net, km=20), 4, const_z_p_percent=100)
    pp.create_switch(net, far, beside := pp.create_bus(net, 20), "b")
    pp.create_sgen(net, beside, 3)
    assert "mean mix" in verdict(*carry(net))


def test_generators_and_second_grids_keep_pandapowers_flow():
    net = network(**GRID)
    pp.create_load(net, middle := cable(net), 6, 2)
    pp.create_ext_grid(net, cable(net, middle), 1.01, -1, name="second", **GRID)
    pp.create_gen(net, cable(net, middle), 2, 1.0, name="absorbing")
    pp.create_gen(net, cable(net, middle), 3, 1.02, sn_mva=6, xdss_pu=0.3, name="giving")
    pp.create_ext_grid(net, middle, in_service=False)
    island = pp.create_bus(net, 20)
    pp.create_gen(net, island, 0, 1.03, slack=True, name="slack")
    pp.create_load(net, far := cable(net, island), 2, 0.5)
    pp.create_sgen(net, far, 0.3)
    _, scenario = carry(net, duration=0.5)
    assert differences(net, scenario) == pytest.approx(0, abs=2e-5)
    result = simulate(scenario)
    assert result.verdict == "settled"
    for index, name in net.gen.name.items():
        assert last(result, name) == pytest.approx(solved(net, "gen", index), rel=2e-3)
    assert last(result, "second") == pytest.approx(solved(net, "ext_grid", 1), rel=1e-3)


def unbalanced():
    net = network(**GRID | {"s_sc_max_mva": 20})
    keys = ZERO | {"vector_group": "Dyn", "shift_degree": 150, "mag0_percent": 100}
    far = cable(net, low := transformer(net, **keys), km=0.2, **LINE)
    pp.create_asymmetric_load(net, far, 0.03, 0.005, 0, 0.01, 0, 0.002)
    pp.create_asymmetric_load(net, low, 0.05, 0, 0.02, 0.01, type="delta")
    pp.create_asymmetric_sgen(net, far, 0, 0.008, 0.004, 0, 0.002)
    pp.create_load(net, far, 0.03, 0.01)
    pp.create_load(net, 0, 0.5, 0.2)
    return net


def test_asymmetric_loads_and_units_give_the_three_phase_flow():
    imported, scenario = carry(net := unbalanced())
    assert differences(net, scenario, three_phase=True) == pytest.approx(0, abs=2e-4)
    assert [unit.phases for unit in scenario.inverters] == ["b", "c"]
    assert largest_difference(imported, scenario).size < 2e-4


def test_the_three_phase_reference_has_what_runpp_3ph_passes_over():
    net = unbalanced()
    net.asymmetric_sgen["in_service"] = False
    net.line = net.line.drop(columns=list(LINE))
    pp.create_ward(net, 2, 0.02, 0.01, 0.02, 0)
    pp.create_shunt(net, 2, -0.03)
    assert largest_difference(*carry(net, True)).size < 2e-4


def test_an_unbalance_that_pandapower_cannot_solve_is_carried_and_said():
    net = unbalanced()
    net.asymmetric_sgen["in_service"] = False
    net.trafo["vector_group"] = "Yyn"
    imported, scenario = carry(net)
    assert scenario.part("asymmetric_load 0").power == pytest.approx((30e3, 5e3, 0))
    assert "three-phase flow fails" in imported.notes[0].text


def test_the_networks_own_options_of_the_power_flow_are_followed():
    net = network()
    far = cable(net, km=20, temperature_degree_celsius=80, alpha=0.004)
    pp.create_switch(net, far, behind := pp.create_bus(net, 20), "b", z_ohm=3)
    pp.create_load(net, behind, 4, 1)
    pp.create_sgen(net, far, 1, 2, max_q_mvar=0.5, min_q_mvar=0)
    pp.create_gen(net, far, 1, 1.05, max_q_mvar=0.3, min_q_mvar=0)
    options = {"consider_line_temperature": True, "enforce_q_lims": True, "switch_rx_ratio": 0.5}
    pp.set_user_pf_options(net, **options, trafo_model="pi")
    imported, scenario = carry(net)
    assert differences(net, scenario) == pytest.approx(0, abs=1e-5)
    assert noted(imported, "not followed") == ["trafo_model"]
