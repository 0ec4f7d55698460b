"""Result folders, their figures and their verdicts."""

import gc
import json
import math
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import assert_same_bits, busy, cli, island, on_grid, simulate, unit, write

import kappagrid

FILES = {"signals.parquet", "messages.jsonl", "summary.json", "scenario.yaml", "report.html"}
FILES |= {".kappagrid-files.json"}
HOSTILE = [
    '<img src=x onerror="alert(1)">',
    "a/+/#b",
    "=1+1",
    "$HOME ${X} $\\frac$",
    "../..",
    "</script>,'",
]


def test_a_run_writes_its_folder_and_its_scenario_gives_the_same_again(tmp_path):
    done = cli(
        "run",
        write(tmp_path / "s.json", busy()),
        "--set",
        "inverters.inv2.setpoint.p=0.5kW",
        cwd=tmp_path,
    )
    folder = tmp_path / "results" / "test"
    assert done.returncode == 0
    assert "100%" in done.stderr
    assert str(folder / "report.html") in done.stdout
    assert {path.name for path in folder.iterdir()} == FILES
    table = pq.read_table(folder / "signals.parquet")
    assert {f"inv1.{s}" for s in ("id", "iq", "p", "q", "v", "f", "kappa_v", "kappa_theta")} | {
        "t",
        "pcc.v",
        "pcc.f",
    } <= set(table.column_names)
    assert table.schema.field("inv1.q").metadata == {b"unit": b"var"}
    assert table["t"].to_pylist() == [n / 1000 for n in range(601)]
    assert table["inv2.p"][0].as_py() == pytest.approx(500)
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["status"]) == (1, "finished")
    assert_same_bits(simulate(folder / "scenario.yaml"), kappagrid.open_result(folder))


def test_a_result_is_never_overwritten_unasked(tmp_path):
    scenario = write(tmp_path / "s.json", on_grid())
    flags = ("--coupling", "inprocess")
    for _ in range(2):
        assert cli("run", scenario, *flags, cwd=tmp_path).returncode == 0
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["test", "test-2"]
    (notes := tmp_path / "results" / "test" / "notes.txt").write_text("mine")
    refused = cli("run", scenario, *flags, "--out", notes.parent)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    assert cli("run", scenario, *flags, "--out", notes.parent, "--overwrite").returncode == 0
    assert notes.read_text() == "mine"


def test_a_result_gives_arrays_a_frame_and_a_saved_copy(tmp_path):
    result = simulate(busy())
    frame = result.to_pandas()
    assert frame.loc[0.07, "inv1.id"] == result["inv1.id"][70] == result.at("inv1.id", 0.0705)
    assert frame.attrs["units"]["pcc.f"] == "Hz"
    with pytest.raises(KeyError, match=r"did you mean 'inv1\.id'"):
        result["inv1.idd"]
    copy, temporary = result.save(tmp_path / "kept"), result.folder
    assert_same_bits(copy, result)
    assert {path.name for path in copy.folder.iterdir()} == FILES
    del result
    gc.collect()
    assert not temporary.exists()


def test_an_events_figures_are_those_of_an_imposed_ramp_and_sag():
    events = [
        {"at": 0.5, "set": "grid", "frequency": 59, "ramp": 0.5},
        {"at": 2, "set": "grid", "voltage": 0.93},
    ]
    scenario = on_grid(
        unit(setpoint={"id": 10}), events=events, duration=3, communication={"delay": 0.03}
    )
    ramp, sag = simulate(scenario).summary["metrics"]["events"]
    assert (ramp["nadir"], ramp["zenith"]) == pytest.approx((59, 60), abs=1e-3)
    # The estimator holds each value for a sixteenth of a cycle, of the window's six cycles.
    assert ramp["rocof"] == pytest.approx(2, rel=1 / 16 / 6)
    # The estimator is three and a quarter cycles late, and the band is 0.01 Hz.
    assert ramp["settling_time"] == pytest.approx(0.5 - 0.01 / 2 + 3.25 / 60, abs=2e-3)
    assert (sag["voltage_excursion"], sag["message_age"]) == pytest.approx((0.07, 0.03), abs=1e-6)
    assert 10 < sag["peak_current"] < 20


@pytest.mark.parametrize(
    ("keys", "error"),
    [({"kappa_theta": 0.15}, 0), ({"pv": {"power": 1000}}, 0.5)],
    ids=["each takes its droop's share", "a spent array takes none of its half"],
)
def test_the_sharing_error_is_the_gap_between_shares_and_droops(keys, error):
    units = unit("a", mode="gfm"), unit("b", mode="gfm", **keys)
    result = simulate(island(*units, events=[{"at": 0.1, "close": "extra"}], duration=5))
    measured = result.summary["metrics"]["events"][0]["sharing_error"]
    # The voltage falls a little, so the array's constant power takes a little more current.
    assert measured == pytest.approx(error, abs=1e-3 + 0.02 * error)


@pytest.mark.parametrize(("delay", "verdict"), [(0.05, "settled"), (0.22, "oscillating")])
def test_a_loop_past_its_delay_margin_is_a_finished_run_that_oscillates(delay, verdict):
    secondary = {
        "policy": "restore",
        "period": 0.02,
        "parameters": {"ki": 4, "max_frequency_offset": 0.5},
    }
    result = simulate(
        "four-droop", {"secondary": secondary, "communication.delay": delay, "duration": 8}
    )
    assert (result.status, result.verdict) == ("finished", verdict)


def test_the_ripple_of_an_unbalanced_load_is_no_oscillation():
    result = simulate(island(unit(mode="gfm"), duration=3), {"loads.base.power": [1500, 1000, 500]})
    assert np.ptp(result["inv.p"][-100:]) > 500
    assert result.verdict == "settled"


def test_a_step_that_is_too_long_is_warned_of(tmp_path):
    done = cli(
        "run",
        "off-grid-transitions",
        "--coupling",
        "inprocess",
        "--set",
        "step=100us",
        cwd=tmp_path,
    )
    assert done.returncode == 0
    assert "100 us is long for a 600 Hz controller. With `format: 2`" in done.stderr
    assert "settled" not in done.stdout


def test_plot_writes_each_format_and_overlays_runs(tmp_path):
    for name, seed in (("first", 1), ("second", 2)):
        simulate(busy(seed=seed), out=tmp_path / name)
    for ending, start in ((".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        done = cli(
            "plot",
            "first",
            "second",
            "--signal",
            "pcc.f",
            "--signal",
            "inv*.p",
            "--from",
            "100 ms",
            "--out",
            f"figure{ending}",
            cwd=tmp_path,
        )
        assert done.returncode == 0, done.stderr
        assert (tmp_path / f"figure{ending}").read_bytes().startswith(start)
    words = {
        text.strip() for text in ElementTree.parse(tmp_path / "figure.svg").getroot().itertext()
    }
    assert {"first", "second", "inv1, second", "Power (W)", "open grid"} <= words
    assert cli("plot", "first", "--out", "figure.png", cwd=tmp_path).returncode == 2


def test_names_stay_text_in_topics_paths_pages_and_figures(tmp_path, page):
    scenario = on_grid(
        *(unit(name) for name in HOSTILE),
        name="../../<b>x",
        events=[{"at": 0.1, "dispatch": name, "mode": "gfm"} for name in HOSTILE[:2]],
    )
    assert cli("run", write(tmp_path / "s.json", scenario), cwd=tmp_path).returncode == 0
    (folder,) = (tmp_path / "results").iterdir()
    result = kappagrid.open_result(folder)
    assert_same_bits(result, simulate(scenario))
    assert cli("plot", folder).returncode == cli("export", folder).returncode == 0
    assert ",'=1+1.id," in (folder / "signals.csv").read_text()
    page.goto((folder / "report.html").as_uri())
    assert page.text_content("h1") == "../../<b>x"
    assert page.locator(".legendtext").all_text_contents()[: len(HOSTILE)] == HOSTILE
    assert page.locator("img, b").count() == 0


def test_the_report_draws_itself_in_a_notebook_with_modes_and_events(page):
    result = simulate("on-grid-transitions")
    page.set_content(result._repr_html_())
    report = page.frame_locator("iframe")
    report.locator(".annotation-text").first.wait_for()
    assert report.locator(".annotation-text").all_text_contents() == [
        "inv3 → statcom",
        "grid frequency",
        "inv2 → ess",
        "open grid",
        "inv1 → gfm",
    ]
    assert report.locator(".bartext").all_text_contents() == [
        "gfl",
        "gfm",
        "gfl",
        "ess",
        "gfl",
        "statcom",
    ]
    assert math.isclose(float(report.locator("td").nth(2).text_content()), 60, abs_tol=0.01)
