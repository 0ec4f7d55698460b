"""Files in and out, read by other tools."""

import comtrade
import numpy as np
import pandas as pd
import pytest
from helpers import busy, cli, on_grid, simulate, unit
from scipy.io import loadmat

import kappagrid
from kappagrid.interop.export import write_comtrade

CIGRE = {
    "R1": 0.98255,
    "R11": 0.96531,
    "R15": 0.92767,
    "R16": 0.94259,
    "R17": 0.93643,
    "R18": 0.93303,
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return simulate(
        busy(record={"every": "200 us", "waveforms": True}), out=tmp_path_factory.mktemp("result")
    )


def test_csv_holds_every_bit(result):
    assert cli("export", result.folder).returncode == 0
    assert (
        pd.read_csv(result.folder / "signals.csv", float_precision="round_trip")
        .set_index("t")
        .equals(result.to_pandas())
    )


def test_matlab_gets_a_column_vector_for_each_signal(result, tmp_path):
    assert (
        cli("export", result.folder, "--out", tmp_path / "x.mat", "--signal", "inv1.*").returncode
        == 0
    )
    variables = loadmat(tmp_path / "x.mat")
    assert np.array_equal(variables["inv1_kappa_v"], result["inv1.kappa_v"][:, None])
    assert [cell[0] for cell in variables["signal_names"][1]] == ["inv1_id", "inv1.id", "A"]


def test_comtrade_is_read_back_by_the_comtrade_package(result):
    assert cli("export", result.folder, "--format", "comtrade").returncode == 0
    record = comtrade.load(str(result.folder / "signals.cfg"))
    assert (record.frequency, record.analog_channel_ids) == (60, list(result.units)[1:])
    assert np.allclose(record.time, result.t, atol=1e-7)
    for channel, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        assert np.allclose(values, result[channel.name], rtol=1e-6)
        assert channel.uu == result.units[channel.name]


def test_names_that_collide_once_made_safe_get_distinct_comtrade_ids(tmp_path):
    names = ["a,b,c", "a_b_c", "a,b_c"]
    units = [unit(name, setpoint={"p": 1000 * n}) for n, name in enumerate(names, 1)]
    result = simulate(on_grid(*units, duration=0.05))
    write_comtrade(result, [f"{name}.p" for name in names], tmp_path / "s.cfg")
    record = comtrade.load(str(tmp_path / "s.cfg"))
    by_id = dict(zip(record.analog_channel_ids, (own[-1] for own in record.analog), strict=True))
    assert list(by_id.values()) == pytest.approx([1000, 2000, 3000], rel=0.01)
    assert by_id["a_b_c.p"] == pytest.approx(2000, rel=0.01)


def test_the_bundled_cigre_feeder_matches_pandapower_and_islands():
    bare = simulate("cigre-residential", {"inverters": [], "events": [], "duration": 0.1})
    assert {bus: bare[f"{bus}.v"][-1] for bus in CIGRE} == pytest.approx(CIGRE, rel=1e-4)
    islanded = simulate("cigre-residential")
    assert islanded.verdict == "settled"
    assert abs(islanded["grid.p"][-1]) < 1
    assert min(islanded[f"{bus}.v"][-1] for bus in CIGRE) > 0.9


@pytest.mark.parametrize("count", [1, 7])
def test_a_new_scenario_is_clean_and_survives_islanding(tmp_path, count):
    assert cli("new", "mine.yaml", "--inverters", count, cwd=tmp_path).returncode == 0
    assert cli("check", "mine.yaml", cwd=tmp_path).stdout.startswith("mine is valid (")
    assert len(kappagrid.load(tmp_path / "mine.yaml").inverters) == count
    assert simulate(tmp_path / "mine.yaml").verdict == "settled"
    assert cli("new", "mine.yaml", cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run on-grid", "neither a file nor a bundled scenario"),
        ("run four-droop --set duration", "not KEY=VALUE"),
        ("run four-droop --set inverters.inv9.mode=gfm", "no item 'inv9'"),
        ("run four-droop --broker http://x", "mqtt://HOST:PORT"),
        (
            "run four-droop --coupling inprocess --broker mqtt://127.0.0.1:1",
            "needs separate processes",
        ),
        ("run four-droop --policy nothing.py:X", "FILE.py:CLASS"),
        ("run four-droop --out /dev/null/x", "cannot write"),
        ("check .", "not a plain file"),
        ("plot .", "no readable summary.json"),
        ("import nothing.json", "neither a file nor a known network"),
        ("sweep four-droop --vary step=1:x:3", "not a number"),
        ("sweep four-droop --seeds many", "write a count"),
        ("margin four-droop", "needs inverters and a policy"),
        ("analyze four-droop --at 5", "outside the scenario"),
        ("analyze line-to-ground --at 1", "unbalance"),
        ("design bench-circuit inertia=2V", "wrong unit"),
        ("validate inertya", "did you mean 'inertia'"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, arguments, words):
    done = cli(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
