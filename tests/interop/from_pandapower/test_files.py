"""Whole networks, and files that are odd, wrong or hostile."""

import json
import math
import sys

import pandapower as pp
import pytest
from helpers import simulate
from interop.from_pandapower.nets import cable, carry, differences, network, noted, transformer
from pandapower import networks

import kappagrid
from kappagrid.errors import InputError
from kappagrid.interop.importing.importer import read, write
from kappagrid.interop.importing.pandapower.network_file import shipped


def imported_file(source, folder):
    """The scenario as `check` reads it, and the lines that the import printed."""
    said = []
    write(read(str(source), False), str(source), folder / "out.yaml", said.append)
    return kappagrid.load(folder / "out.yaml"), said


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def test_a_network_is_imported_by_its_released_name(tmp_path):
    scenario, said = imported_file("case33bw", tmp_path)
    assert said[-1].startswith("Checked against pandapower")
    result = simulate(scenario, {"duration": 0.05})
    # Baran and Wu's lowest voltage, at their bus 18.
    assert result["17.v"][-1] == pytest.approx(0.9131, abs=1e-4)


def test_networks_are_known_by_name_if_they_need_no_arguments():
    assert {"cigre_lv", "cigre_mv", "lv_schutterwald", "kerber_dorfnetz"} <= shipped().keys()
    assert not {"create_dickert_lv_feeders", "create_empty_network", "runpp"} & shipped().keys()


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda: networks.create_cigre_network_mv("all"), 1e-5),
        (networks.example_multivoltage, 1e-3),
    ],
)
def test_a_shipped_network_agrees_and_stays_there(tmp_path, monkeypatch, make, most):
    # The example solves itself when it is made, which would compile pandapower's solver.
    monkeypatch.setattr("pandapower.networks.create_examples.runpp", lambda *_, **__: None)
    scenario, said = imported_file(saved(net := make(), tmp_path), tmp_path)
    assert said[-1].startswith("Checked against pandapower")
    assert differences(net, scenario).max() < most
    assert simulate(scenario, {"duration": 0.3}).verdict == "settled"


def test_a_file_never_runs_code_and_keeps_the_tables_that_name_a_module(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\nclass X: pass")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "X", "_object": "{}"}
    net = network()
    pp.create_load(net, cable(net), 1, name="pv_module 1", remark="MARK")
    document = json.loads(pp.to_json(net))
    entries = document["_object"]
    entries["load"]["_object"] = entries["load"]["_object"].replace('"MARK"', json.dumps(planted))
    entries["extra"] = entries["std_types"]["line"]["x"] = entries["name"] = planted
    entries["line"] |= {"_module": "planted"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    imported = read(str(tmp_path / "net.json"), False)
    assert not (tmp_path / "ran").exists()
    assert "planted" not in sys.modules
    assert [load["name"] for load in imported.scenario["loads"]] == ["pv_module 1"]
    assert "extra" in noted(imported, "an object")


def test_odd_data_still_give_a_valid_file(tmp_path):
    net = network(s_sc_max_mva=0.5)
    names = ["grid", "plant", "é", "e\u0301", " a\nb ", "x" * 90, "x" * 90, "1e3", "no", 7, "# {"]
    for name in names:
        pp.create_load(net, cable(net, name=name, km=1), 0.1, name=name)
    net.bus["name"] = ["", *names]
    net.line.loc[0, "length_km"] = 0
    net.line.loc[1, "r_ohm_per_km"] = net.line.loc[2, "x_ohm_per_km"] = -0.01
    net.line.loc[3, "c_nf_per_km"] = -20
    net.line.loc[4, "c_nf_per_km"] = net.load.loc[0, "q_mvar"] = math.nan
    net.line.loc[5, ["r_ohm_per_km", "x_ohm_per_km"]] = 0
    net.line.loc[6, "x_ohm_per_km"] = 0
    cable(net, 1, 1)
    cable(net, in_service=False, r_ohm_per_km=math.nan)
    pp.create_switch(net, 1, pp.create_bus(net, 10), "b")
    transformer(net, vkr_percent=-0.1, shift_degree=150)
    transformer(net, vkr_percent=6)
    pp.create_sgen(net, 1, 0, name="dispatcher")
    pp.create_storage(net, 2, 0.01, 1, soc_percent=140, min_e_mwh=2)
    pp.create_gen(net, 8, -0.05, 0.9999)
    pp.create_load(net, 3, 0)
    scenario, said = imported_file(saved(net, tmp_path), tmp_path)
    assert said[-1].startswith("Checked against pandapower")
    assert sum(load.power for load in scenario.loads) == pytest.approx(1.1e6)
    for words in ("negative resistance", "no q_mvar", "becomes a switch", "on one bus", "too low"):
        assert sum(words in line for line in said) >= 1, words


def test_notes_of_one_kind_are_one_line_and_the_serious_ones_come_first():
    net = network()
    for _ in range(5):
        cable(net)
    cable(net, x_ohm_per_km=-1)
    notes = [str(note) for note in carry(net)[0].notes]
    assert notes[0] == "line 5: its negative resistance or reactance is taken as zero"
    assert notes[1].startswith("line 0, line 1, line 2 and 3 more: it has no zero-sequence")


def test_a_network_with_no_power_flow_is_imported_and_says_so():
    net = network()
    pp.create_load(net, cable(net), 900)
    imported, scenario = carry(net)
    assert (imported.voltages, scenario.loads[0].power) == ({}, 900e6)
    assert "power flow fails" in imported.notes[0].text


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("line", "r_ohm_per_km", math.nan, "line 0 needs a number as its r_ohm_per_km"),
        ("line", "to_bus", 99, "to_bus that is not in the table bus"),
        ("line", "parallel", 0, "above 0 as its parallel"),
        ("line", "c_nf_per_km", "many", "needs a number as its c_nf_per_km"),
        ("bus", "vn_kv", -20, "bus 0 needs a number above 0"),
        ("bus", "in_service", False, "no bus in service"),
        ("trafo", "vkr_percent", 7, "above its vk_percent"),
        ("trafo", "vector_group", "Qx", "vector_group 'Qx'"),
        ("trafo", "tap_pos", -200, "far too large"),
        ("trafo", "tap_dependency_table", True, "no row in trafo_characteristic_table"),
        ("ext_grid", "vm_pu", 400, "vm_pu"),
    ],
)
def test_a_wrong_cell_is_named(table, column, value, words):
    net = network()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1, "tap_changer_type": "Ratio"}
    transformer(net, cable(net), **tap)
    net[table][column] = value
    with pytest.raises(InputError, match=words):
        carry(net)


@pytest.mark.parametrize("text", ["", "[]", '{"_class": "pandapowerNet", "_object": 3}'])
def test_another_kind_of_file_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match="not a pandapower network"):
        read(str(tmp_path / "net.json"), False)
