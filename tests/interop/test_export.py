"""Exported results, read by other tools."""

import comtrade
import numpy as np
import pandas as pd
import pytest
from helpers import busy, cli, on_grid, simulate, unit
from scipy.io import loadmat

from kappagrid.interop.export import write_comtrade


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
    by_id = dict(
        zip(record.analog_channel_ids, (channel[-1] for channel in record.analog), strict=True)
    )
    assert list(by_id.values()) == pytest.approx([1000, 2000, 3000], rel=0.01)
    assert by_id["a_b_c.p"] == pytest.approx(2000, rel=0.01)
