"""A loaded scenario keeps its tables and its law, whatever happens to their files."""

import copy
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, island, load, simulate, unit, write

import kappagrid
from kappagrid.deploy.packages import Requirements
from kappagrid.deploy.stack import Stack
from kappagrid.runtime.options import Options

WATTS = 2000
"""The load's rating times its profile. It draws that at any voltage."""
SWING = ROOT / "tests" / "laws" / "swing.py"


@pytest.fixture
def scenario(tmp_path):
    table, law = tmp_path / "town.csv", Path(shutil.copy(SWING, tmp_path))
    table.write_text("time (s),summer (pu),winter (pu)\n0,0.5,0.75\n9,0.5,0.75\n")
    profile = {"file": table.name, "column": "summer"}
    town = load("town", power=2 * WATTS, constant_power=True, profile=profile)
    units = unit(control={"type": "swing"}), unit("other", mode="gfm")
    path = write(tmp_path / "s.json", island(*units, loads=[town], format=2, duration=0.1))
    loaded = kappagrid.load(path, laws={"swing": f"{law}:Swing"})
    table.write_text("time (s),summer (pu),winter (pu)\n0,2,2\n9,2,2\n")
    law.write_text("raise RuntimeError('the law was read again')")
    path.unlink()
    return loaded


def drawn(result):
    return result["town.p"][-1]


def test_another_policy_in_every_role_and_the_stored_result(scenario, tmp_path):
    result = kappagrid.run(scenario, policy="restore", agent_policy="dapi", out=tmp_path / "out")
    assert drawn(result) == pytest.approx(WATTS, rel=1e-3)
    stored = kappagrid.open_result(tmp_path / "out").scenario
    assert stored.loads[0].profile == [(0, 0.5), (9, 0.5)]


@pytest.mark.parametrize(
    ("changes", "share"),
    [
        ({"inverters.inv.control.inertia": 3}, 1),
        ({"loads.town.profile.column": "winter"}, 1.5),
        ({"loads.town.profile.scale": 0.5, "format": 1}, 0.5),
    ],
)
def test_a_changed_key_also_of_the_table_and_in_a_copy(scenario, changes, share, tmp_path):
    for name in ("town.csv", "swing.py"):
        (tmp_path / name).unlink()
    for same in (scenario, pickle.loads(pickle.dumps(scenario)), copy.deepcopy(scenario)):
        assert drawn(simulate(same, changes)) == pytest.approx(share * WATTS, rel=1e-3)


def test_a_sweep(scenario, tmp_path):
    vary = {"loads.town.profile.column": ["summer", "winter"]}
    rows = kappagrid.sweep(
        scenario, vary, policies=["restore"], metrics=[drawn], workers=1, out=tmp_path / "out"
    )
    assert [row["drawn"] for row in rows] == pytest.approx([WATTS, 1.5 * WATTS], rel=1e-3)


def test_a_delay_margin(scenario):
    """With the edited table the island would collapse."""
    assert kappagrid.delay_margin(scenario, policy="restore", longest=0.01).stable == 0.01


def test_an_environment(scenario):
    def supplied(seen):
        return sum(report.p for report in seen.inverters.values())

    env = kappagrid.MicrogridEnv(scenario, ["other"], supplied, actions=["p"], policy="restore")
    env.reset(seed=0, options={"duration": 1})
    assert env.step(np.zeros(1))[1] == pytest.approx(WATTS, rel=0.02)


def test_an_analysis(scenario):
    analysis = kappagrid.analyze(scenario, policy="restore")
    assert analysis.scenario.loads[0].profile == [(0, 0.5), (9, 0.5)]
    growth = kappagrid.stability_map(scenario, "kappa_v", [10], "loads.town.power", [4000])
    assert growth[0, 0] < 0


def test_a_compose_stack(scenario, tmp_path):
    Stack(scenario, None, None, None, Options("shm"), 1, Requirements()).write(
        folder := tmp_path / "stack", False
    )
    (law,) = (folder / "user-code").rglob("swing.py")
    assert law.read_bytes() == SWING.read_bytes()
    written = kappagrid.load(folder / "scenario.yaml", laws={"swing": f"{law}:Swing"})
    assert written.fingerprint() == scenario.fingerprint()


def test_values_from_python_are_kept_as_they_were_given():
    pairs = np.array([[0, 0.5], [1, 0.5]])
    changes = {"loads.base.profile": pairs, "loads.extra.profile": zip((0, 1), (1, 2), strict=True)}
    scenario = kappagrid.load(island(unit()), changes)
    pairs[:, 1] = 2
    base, extra = kappagrid.load(scenario, {"seed": 1}).loads
    assert (base.profile, extra.profile) == ([(0, 0.5), (1, 0.5)], [(0, 1), (1, 2)])


def test_a_choice_of_policy_validates_only_its_section_and_equals_a_file_that_names_it():
    keys = {"secondary.agents.policy": "dapi", "secondary.policy": "restore"}
    first = kappagrid.load(plain := island(unit("a"), unit("b")))
    assert (first.graph, bool(first.fingerprint())) == ({}, True)
    chosen, written = kappagrid.load(first, keys), kappagrid.load(plain, keys)
    assert (chosen.fingerprint(), chosen.graph) == (written.fingerprint(), written.graph)
    assert chosen.inverters[0] is first.inverters[0]
    with pytest.raises(kappagrid.InputError, match=r"graph\.0: there is no inverter 'c'"):
        kappagrid.load(chosen, {"secondary.agents.graph": [["a", "c"]]})
