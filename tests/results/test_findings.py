"""The frequency estimate, the trend and the violations."""

import math

import numpy as np
import pytest
from helpers import cli, feeder, island, large_unit, load, on_grid, simulate, unit, write

import kappagrid
from kappagrid.results.trend import trend_of


def first_event(result):
    return result.summary["metrics"]["events"][0]


@pytest.mark.parametrize("frequency", [50, 60, 400])
@pytest.mark.parametrize(
    "change",
    [{"voltage": [0.6, 1, 1]}, {"voltage": 0.6}, {"voltage": [1, 0.2, 0.7]}, {"phase_jump": 0.5}],
    ids=str,
)
def test_a_sag_or_a_jump_is_no_change_of_frequency(change, frequency):
    for at in (0.2, 0.2013, 0.2047):
        events = [{"at": at, "set": "grid", **change}]
        entry = first_event(simulate(feeder(ratio=50, frequency=frequency, events=events)))
        assert (entry["nadir"], entry["zenith"]) == pytest.approx((frequency,) * 2, abs=0.02)
        assert entry["rocof"] < 0.2


@pytest.mark.parametrize("format", [1, 2])
@pytest.mark.parametrize("inertia", [2, 6])
def test_after_a_machines_trip_the_frequency_falls_as_the_swing_equation_says(inertia, format):
    def machine(name, rating, power):
        keys = {"inertia": inertia, "governor_time": 50, "resistance": 0}
        return {"name": name, "bus": "pcc", "rating": rating, "power": power, **keys}

    scenario = feeder(
        generators=[machine("stays", 4e5, 2e5), machine("trips", 1e5, 4e4)],
        loads=[load(power=2.4e5, constant_power=True)],
        events=[{"at": 0.2, "open": "trips"}],
        duration=1,
        format=format,
    )
    expected = 60 * 4e4 / (2 * inertia * 4e5)
    assert first_event(simulate(scenario))["rocof"] == pytest.approx(expected, rel=0.1)


def test_a_calm_machine_on_another_island_hides_no_change_of_frequency():
    scenario = feeder(
        buses=["pcc", "far"],
        grid={"bus": "pcc"},
        generators=[{"name": "diesel", "bus": "far", "rating": 1e5}],
        events=[{"at": 0.1, "set": "grid", "frequency": 59, "ramp": 0.5}],
    )
    assert first_event(simulate(scenario))["rocof"] == pytest.approx(2, rel=0.02)


def test_the_plot_shows_the_nadir_of_the_table():
    events = [{"at": 0.2, "close": "extra"}, {"at": 0.2, "fault": "pcc", "duration": 0.1}]
    result = simulate(island(unit(mode="gfm"), events=events, duration=1.5))
    drawn = result.plot("pcc.f").axes[0].lines[0].get_ydata()
    entry = first_event(result)
    assert (np.nanmin(drawn), np.nanmax(drawn)) == (entry["nadir"], entry["zenith"])


def test_a_run_with_no_events_has_metrics():
    entry = first_event(simulate(on_grid(unit(), grid={"bus": "pcc", "voltage": 0.95})))
    assert (entry["nadir"], entry["voltage_min"]) == pytest.approx((60, 0.95))


def test_the_trend_of_a_swing_is_the_sign_of_its_rate():
    draw, t = np.random.default_rng(0), np.linspace(0, 10, 5000)
    for _ in range(100):
        rate, expected = [(-1, "decaying"), (0, "sustained"), (1, "growing")][draw.integers(3)]
        rate *= draw.uniform(0.03, 0.4)
        swing = np.exp(rate * t) * np.cos(math.tau * draw.uniform(0.7, 20) * t + draw.uniform(0, 6))
        assert trend_of(60 + 0.1 * swing, 60) == (expected, True)


@pytest.mark.parametrize(
    ("share", "expected"), [(0.05, "steady"), (0.9, "decaying"), (1.05, "growing")]
)
def test_a_loop_decays_below_its_delay_margin_and_grows_above(share, expected):
    """The margin of an integral loop is π/(2·ki) around the loop."""
    one_way = (share * math.pi / (2 * 2) - 0.02) / 2
    secondary = {"policy": "restore", "period": 0.01, "parameters": {"ki": 2}}
    changes = {"secondary": secondary, "communication.delay": one_way, "duration": 25}
    result = simulate("four-droop", changes | {"events": [], "record.every": 0.01})
    assert result.trend == expected


@pytest.mark.parametrize(("duration", "expected"), [(0.3, "too early to tell"), (4, "decaying")])
def test_a_slow_recovery_is_no_divergence(duration, expected):
    secondary = {"policy": "restore", "parameters": {"ki": 0.3}}
    events = [{"at": 0.2, "close": "extra"}]
    scenario = island(unit(mode="gfm"), secondary=secondary, events=events, duration=duration)
    result = simulate(scenario)
    assert (result.verdict, result.trend) == ("oscillating", expected)


def on_feeder(*inverters, **keys):
    return feeder(*inverters, **{"ratio": 100, "duration": 1, **keys})


def set_grid(*changes):
    return [{"at": at, "set": "grid", "voltage": voltage} for at, voltage in changes]


FAR = {"buses": ["pcc", "far"], "lines": [{"name": "line", "from": "pcc", "to": "far"}]}
TRANSFORMER = {
    "buses": ["pcc", "far"],
    "transformers": [{"name": "t", "from": "pcc", "to": "far", "rating": 1e4}],
    "loads": [load(bus="far", power=1.2e4)],
}
OUT_OF_STEP = [
    {"at": 0.1, "open": "grid"},
    {"at": 0.1, "set": "grid", "frequency": 61.5},
    {"at": 0.5, "close": "grid", "sync_check": True},
]


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (on_feeder(events=set_grid((0.1, 0.89))), []),
        (on_feeder(events=set_grid((0.1, 0.87))), [("voltage", ["pcc"])]),
        (on_feeder(events=set_grid((0.1, 1.11))), [("voltage", ["pcc"])]),
        (on_feeder(events=set_grid((0.1, [1, 0.85, 1]))), [("voltage", ["pcc"])]),
        (on_feeder(events=set_grid((0.1, 0.5), (0.6, 1))), []),
        (on_feeder(events=set_grid((0.1, 0.8), (2.6, 1)), duration=3), [("voltage", ["pcc"])]),
        (on_feeder(large_unit("gfl", 1e5)), []),
        (on_feeder(large_unit("gfl", 1.1e5)), [("overload", ["inv"])]),
        (on_feeder(**TRANSFORMER), [("overload", ["t"])]),
        (on_feeder(events=[{"at": 0.1, "open": "line"}], **FAR), [("dead bus", ["far"])]),
        (on_feeder(large_unit("gfl"), events=[{"at": 0.1, "open": "inv"}]), []),
        (
            on_feeder(large_unit("gfl", protection={}), events=set_grid((0.1, 0.2), (0.5, 1))),
            [("trip", ["inv"])],
        ),
        (on_feeder(large_unit(), events=OUT_OF_STEP), [("no closing", ["grid"])]),
    ],
)
def test_violations_name_their_kind_and_parts(scenario, expected):
    assert [(found["kind"], found["parts"]) for found in simulate(scenario).violations] == expected


def test_the_terminal_and_the_report_lead_with_them(tmp_path, page):
    path = write(tmp_path / "s.json", on_feeder(events=set_grid((0.1, 0.81))))
    lines = cli("run", path, "--coupling", "inprocess", "--out", tmp_path / "out").stdout.split(
        "\n"
    )
    assert "settled" in lines[0]
    assert lines[1] == "Trend: steady. Violations: 1."
    assert "0.810 pu" in lines[2]
    page.goto((tmp_path / "out" / "report.html").as_uri())
    text = page.inner_text("body")
    assert text.index("steady") < text.index("outside 0.88") < text.index("Time (s)")
    assert kappagrid.open_result(tmp_path / "out").violations[0]["kind"] == "voltage"
