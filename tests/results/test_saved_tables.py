"""Whatever a run writes opens again, however long its tables are."""

import numpy as np
import pytest
import yaml
from helpers import assert_same_bits, load, on_grid, simulate, unit

import kappagrid
from kappagrid.scenarios import limits
from kappagrid.scenarios.files.document import dump_yaml
from kappagrid.studies.sweeps import saved_signals


def test_eight_loads_that_share_a_day_store_it_once_and_give_the_same_bits(tmp_path):
    watts = 1000 + np.arange(86_400) % 977
    day = tmp_path / "day.csv"
    day.write_text("time,P (W)\n" + "".join(f"{t},{p}\n" for t, p in enumerate(watts)))
    loads = [load(f"l{n}", power=700, profile=str(day)) for n in range(8)]
    trace = [[n / 7, n % 5 / 300] for n in range(3000)]
    scenario = on_grid(unit(), loads=loads, duration=0.05, communication={"trace": trace})
    first = simulate(scenario, out=tmp_path / "out")
    day.unlink()
    saved_signals.unpack(saved_signals.pack(first, ["grid.p"])[0], tmp_path / "kept")
    for folder in (tmp_path / "out", tmp_path / "kept"):
        saved = kappagrid.open_result(folder).scenario
        assert np.allclose(700 * saved.loads[7].profile.values, watts, rtol=1e-15)
        assert saved.communication.trace == [tuple(pair) for pair in trace]
        assert saved.fingerprint() == first.scenario.fingerprint()
        assert len([*folder.glob("table-*")]) == 2
    assert_same_bits(simulate(saved), first)
    simulate(on_grid(duration=0.05), out=tmp_path / "out", overwrite=True)
    assert [*(tmp_path / "out").glob("table-*")] == []


def test_a_short_table_stays_in_the_scenario():
    result = simulate(on_grid(loads=[load(power=1, profile=[[0, 1], [1, 0.5]])], duration=0.05))
    saved = yaml.safe_load((result.folder / "scenario.yaml").read_text())
    assert saved["loads"][0]["profile"] == [[0, 1], [1, 0.5]]


def test_a_result_with_all_its_tables_in_place_opens_past_the_limits(tmp_path, monkeypatch):
    """Release 0.1.0 wrote them so. Smaller limits stand for its files of many megabytes."""
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    monkeypatch.setattr(limits, "VALUES", 200)
    pairs = [(t, 0.5) for t in range(300)]
    data = kappagrid.load(on_grid(loads=[load(power=1, profile=pairs)])).data()
    (tmp_path / "scenario.yaml").write_text(dump_yaml(data))
    with pytest.raises(kappagrid.InputError, match="larger than the limit"):
        kappagrid.load(tmp_path / "scenario.yaml")
    (tmp_path / "summary.json").write_text('{"format": 1, "status": "finished"}')
    assert kappagrid.open_result(tmp_path).scenario.loads[0].profile == pairs
