"""Each event's figures and those of the whole run. A stiff grid gives signals that are known."""

import json
import math

import numpy as np
import pytest
from helpers import feeder, island, large_unit, load, microgrid, on_grid, simulate, unit

import kappagrid
from kappagrid.plant.scoring import keeper
from kappagrid.results.traffic import Traffic

POINT = 1 / 960
FAR = {
    "buses": ["pcc", "far"],
    "lines": [{"name": "cable", "from": "pcc", "to": "far", "resistance": 0.2, "inductance": 2e-4}],
}


def droop(name, p_droop, **keys):
    line = {"inductance": 2e-3, "resistance": 0.2}
    return unit(name, **{"control": {"type": "droop", "p_droop": p_droop}, "line": line, **keys})


def grid(at, **keys):
    return {"at": at, "set": "grid", **keys}


def metrics_of(scenario, **options):
    return simulate(scenario, **options).summary["metrics"]


def stiff(*events, **keys):
    return metrics_of(on_grid(**{"events": list(events), "duration": 3, "step": 1e-4, **keys}))


def pick(entry, *keys):
    return tuple(entry[key] for key in keys)


def test_a_swell_is_an_excursion_of_its_own_height():
    (swell,) = stiff(grid(0.1, voltage=1.08))["events"]
    assert pick(swell, "voltage_min", "voltage_max", "voltage_excursion") == pytest.approx(
        (1, 1.08, 0.08), abs=1e-5
    )


@pytest.mark.parametrize("at", [0.2, 0.2001, 0.2009, 0.2017])
def test_a_bus_with_only_a_load_counts_and_the_spike_of_its_switching_does_not(at):
    """A divider of 0.8 Ω and the cable's 0.2 + j0.075 Ω. Its first step is at a quarter of that."""
    pump = load("pump", bus="far", resistance=0.8, connected=False)
    (entry,) = stiff({"at": at, "close": "pump"}, loads=[pump], duration=0.5, **FAR)["events"]
    assert entry["voltage_min"] == pytest.approx(0.8 / abs(1 + 0.0754j), abs=0.008)


def test_a_bus_counts_for_as_long_as_it_is_live():
    events = [grid(0.2, voltage=0.9), grid(0.4, voltage=1), {"at": 0.6, "open": "cable"}]
    loads = [load(bus="far", resistance=3.8)]
    found = stiff(*events, {"at": 0.8, "close": "cable"}, loads=loads, duration=1.2, **FAR)
    lowest = [entry["voltage_min"] for entry in found["events"]]
    assert lowest == pytest.approx([0.855, 0.855, 1, 0.95], abs=1e-3)
    assert pick(found["run"], "nadir", "zenith") == pytest.approx((60, 60), abs=0.01)


def test_a_fault_counts_however_deep_it_is():
    scenario = feeder(ratio=10, events=[{"at": 0.1, "fault": "pcc", "duration": 0.05}])
    assert metrics_of(scenario | {"record": {"every": 0.25}})["run"]["voltage_min"] < 0.01


def test_what_comes_before_the_first_event_is_the_start():
    """The droop is 1 % at 100 kW, and the load is 60 kW above the set-point for a second."""
    town = load(power=3e4, constant_power=True, profile=[[0, 1], [1, 1], [1, 3], [2, 3], [2, 1]])
    scenario = feeder(large_unit("droop", 3e4), loads=[town], duration=4, step=1e-4)
    found = metrics_of(scenario | {"events": [{"at": 3.5, "open": "load"}]})
    assert found["start"]["nadir"] == found["run"]["nadir"] == pytest.approx(59.64, abs=0.03)
    assert [entry["event"] for entry in found["events"]] == ["open load"]
    assert found["events"][0]["nadir"] > 59.98


def test_an_event_reaches_from_its_own_time_to_the_next():
    events = [grid(2, frequency=61, ramp=0.5), grid(1, frequency=59, ramp=0.5)]
    first, second = stiff(*events)["events"]
    keys = "at", "nadir", "zenith", "rocof"
    assert pick(first, *keys) == pytest.approx((1, 59, 60, 2), rel=5e-3)
    assert pick(second, *keys) == pytest.approx((2, 59, 61, 4), rel=5e-3)


def test_events_at_one_time_are_one_entry_and_one_at_the_very_end_is_none():
    moments = [(0.5, "close", "extra"), (1, "open", "extra"), (1, "open", "base")]
    events = [{"at": at, verb: name} for at, verb, name in [*moments, (3, "close", "base")]]
    entries = stiff(*events, loads=island()["loads"])["events"]
    assert [entry["event"] for entry in entries] == ["close extra", "open extra, open base"]


def test_a_run_with_no_event_is_measured_whole():
    found = stiff(duration=0.05)
    (entry,) = found["events"]
    assert pick(entry, "event", "peak_current", "peak_current_pu") == ("whole run", 0, 0)
    assert found["start"] == entry | {"event": "start"}


def test_the_peak_in_per_unit_is_that_of_the_unit_nearest_its_own_rating():
    units = unit("large", rating=2e4, setpoint={"id": 60}), unit("small", setpoint={"id": 30})
    whole = metrics_of(on_grid(*units))["run"]
    rated = 5000 / (1.5 * 120 * math.sqrt(2 / 3))
    assert pick(whole, "peak_current", "peak_current_pu") == pytest.approx((60, 30 / rated), 2e-3)


@pytest.mark.parametrize(("volts", "nadir"), [(0.55, 59), (0.45, 60)])
def test_a_frequency_counts_only_above_half_voltage(volts, nadir):
    found = stiff(grid(0.5, voltage=volts), grid(1, frequency=59))
    assert found["run"]["nadir"] == pytest.approx(nadir, abs=0.02)


def test_with_no_live_bus_there_are_no_extremes():
    (entry,) = stiff({"at": 1, "open": "grid"}, loads=[load(power=1e3)])["events"]
    assert pick(entry, "nadir", "rocof", "voltage_min", "voltage_excursion") == (None,) * 4


@pytest.mark.parametrize("size", [0.02, 0.4])
@pytest.mark.parametrize("duration", [3, 40])
def test_a_ramp_settles_once_it_is_within_the_band_of_its_end(size, duration):
    (entry,) = stiff(grid(1, voltage=1 - size, ramp=1), duration=duration)["events"]
    assert entry["settling_time"] == pytest.approx(1 - 0.005 / size, abs=2 * POINT)


def test_an_integral_loop_settles_in_the_logarithm_of_its_error_over_the_band():
    secondary = {"policy": "restore", "period": 0.01, "parameters": {"ki": 0.5}}
    scenario = feeder(large_unit("droop"), secondary=secondary, duration=25, step=1e-4)
    scenario["loads"] = [load(power=5e4, constant_power=True, connected=False)]
    (entry,) = metrics_of(scenario | {"events": [{"at": 1, "close": "load"}]})["events"]
    assert entry["settling_time"] == pytest.approx(math.log(0.3 / 0.01) / 0.5, rel=0.02)


@pytest.mark.parametrize(("ramp", "settles"), [(1.7, True), (1.95, False)])
def test_what_still_moves_in_the_last_tenth_of_an_event_has_not_settled(ramp, settles):
    (entry,) = stiff(grid(1, voltage=0.6, ramp=ramp))["events"]
    assert (entry["settling_time"] is not None) == settles


def test_the_ripple_of_an_unbalanced_voltage_does_not_hide_when_a_ramp_has_settled():
    """A ramp of 0.05 pu/s is within 0.005 pu of its end 0.1 s early. The mean lags 25 ms."""
    ramp = [grid(0.1, voltage=[0.95, 0.89, 0.95], ramp=1)]
    scenario = microgrid(grid={"bus": "pcc", "voltage": [1, 0.94, 1]}, events=ramp, duration=2)
    assert metrics_of(scenario)["events"][0]["settling_time"] == pytest.approx(0.925, abs=0.003)


def test_the_integrals_are_those_of_the_mean_error_over_the_live_buses():
    """One island is off by 0.5 Hz and 0.1 pu, one is nominal, and one bus is dead."""
    grids = [{"name": "off", "bus": "pcc", "voltage": 0.9, "frequency": 59.5}]
    grids.append({"name": "true", "bus": "far"})
    whole = stiff(grid=grids, buses=["pcc", "far", "dead"])["run"]
    expected = 0.25 * 3, 0.25 * 3**2 / 2, 0.05 * 3
    assert pick(whole, "iae_f", "itae_f", "iae_v") == pytest.approx(expected, rel=1e-3)


def test_a_load_is_unserved_while_it_is_open_or_dead_from_when_it_was_first_connected():
    loads = [
        load("never", power=9e3, connected=False),
        load("late", power=3600, connected=False),
        load("rising", bus="far", power=7200, profile=[[0, 0], [3, 3]]),
    ]
    moments = (0.5, "close", "late"), (1, "open", "late"), (1.5, "close", "late")
    events = [{"at": at, verb: name} for at, verb, name in (*moments, (2, "open", "cable"))]
    whole = stiff(*events, loads=loads, **FAR)["run"]
    assert whole["unserved_kwh"] == pytest.approx((0.5 + 2 * (3**2 - 2**2) / 2) / 1000, rel=1e-3)


def step_on(*units, **keys):
    keys = {"events": [{"at": 0.1, "close": "extra"}], "duration": 2, **keys}
    return metrics_of(island(*units, **keys))


def test_droop_units_share_a_load_inversely_to_their_slopes():
    found = step_on(droop("a", 3e-4), droop("b", 9e-4))
    assert max(found["events"][0]["sharing_error"], found["run"]["final_sharing_error"]) < 1e-3


def test_unequal_set_points_leave_a_final_error_although_a_change_is_shared_well():
    """Equal slopes keep the gap of 900 W, in a load of 4500 W."""
    scenario = island(droop("a", 3e-4, setpoint={"p": 900}), droop("b", 3e-4))
    result = simulate(scenario | {"events": [{"at": 0.1, "close": "extra"}], "duration": 2})
    found, total = result.summary["metrics"], result["a.p"][-1] + result["b.p"][-1]
    assert found["events"][0]["sharing_error"] < 1e-3
    assert found["run"]["final_sharing_error"] == pytest.approx(450 / total, rel=1e-3)


@pytest.mark.parametrize("duration", [3, 3.002, 3.005, 3.008])
def test_the_ripple_of_unbalance_is_no_sharing_error(duration):
    loads = [load("town", power=[4e4, 1e4, 1e4], connection="delta")]
    loads.append(load("extra", power=1e4, connected=False))
    units = large_unit("gfm", 1e4, name="a"), large_unit("droop", 1e4, name="b")
    scenario = feeder(*units, loads=loads, step=1e-4, duration=duration)
    (entry,) = metrics_of(scenario | {"events": [{"at": 0.5, "close": "extra"}]})["events"]
    assert entry["sharing_error"] < 2e-3


def test_only_units_on_a_droop_throughout_and_on_one_island_share():
    units = [droop("a", 3e-4), droop("b", 6e-4), unit("follows"), droop("apart", 3e-4, bus="far")]
    events = [{"at": 0.1, "close": "extra"}, {"at": 0.1, "open": "leaves"}]
    found = step_on(*units, droop("leaves", 3e-4), events=events, buses=["pcc", "far"])
    assert max(found["events"][0]["sharing_error"], found["run"]["final_sharing_error"]) < 1e-3


def test_one_unit_alone_a_tiny_change_or_a_dispatch_has_no_sharing_error():
    units = droop("a", 3e-4), droop("b", 3e-4)
    tiny = [load("base", power=3e3), load("extra", power=40, connected=False)]
    dispatch = [{"at": 0.1, "close": "extra"}, {"at": 0.1, "dispatch": "a", "setpoint": {"p": 9}}]
    for found in (step_on(units[0]), step_on(*units, loads=tiny), step_on(*units, events=dispatch)):
        assert found["events"][0]["sharing_error"] is None


def flickering(count):
    """The last event but one is the worst in every way."""
    events = [grid(n / 100, voltage=1 - 0.01 * (n % 2)) for n in range(1, count)]
    events += [grid(count / 100, voltage=0.7, ramp=0.5), grid(count / 100 + 1, voltage=1)]
    return on_grid(events=events, duration=count / 100 + 2, step=1e-4)


def test_a_sweep_has_the_worst_of_hundreds_of_events(tmp_path):
    (row,) = kappagrid.sweep(flickering(250), {"seed": [0]}, out=tmp_path / "out")
    assert pick(row, "voltage_min", "settling_time") == pytest.approx((0.7, 0.4914), abs=2 * POINT)
    assert row["iae_v"] == pytest.approx(0.0125 + 0.155 * 0.5 + 0.3 * 0.5, rel=0.01)
    assert pick(row, "iae_f", "itae_f", "unserved_kwh") == pytest.approx((0, 0, 0), abs=1e-3)
    assert row["final_sharing_error"] is None


def test_events_beyond_the_limit_share_an_entry_with_their_worst_figures(monkeypatch):
    monkeypatch.setattr(keeper, "MOST_ENTRIES", 10)
    result = simulate(flickering(20))
    *_, last = entries = result.summary["metrics"]["events"]
    assert (len(entries), last["event"]) == (10, "grid voltage, and all later events")
    assert pick(last, "voltage_min", "settling_time") == pytest.approx((0.7, 0.4914), abs=2 * POINT)
    assert "share one entry" in result.summary["notes"][0]


def test_outages_tampering_trips_and_a_synchronised_closing_are_events():
    link = {"from": "inv", "to": "dispatcher", "outages": [{"at": 0.2, "duration": 0.1}]}
    links = {"links": [link], "partitions": [{"at": 0.4, "members": ["plant"], "duration": 0.1}]}
    links["tamper"] = [{"value": "f", "bias": 0.1}, {"value": "v", "at": 0.6, "gain": 2}]
    events = [{"at": 0.8, "open": "tie"}, {"at": 0.8, "set": "other", "phase_jump": 1}]
    events += [{"at": 0.9, "close": "tie", "sync_check": True}, grid(2, voltage=0.2)]
    events.append({"at": 1.2, "set": "other", "phase_jump": -1})
    scenario = feeder(
        large_unit("gfl", protection={}),
        buses=["pcc", "far"],
        grid=[{"name": "grid", "bus": "pcc"}, {"name": "other", "bus": "far", "resistance": 1}],
        lines=[{"name": "tie", "from": "pcc", "to": "far", "resistance": 1}],
        communication=links,
        events=events,
        duration=2.5,
    )
    entries = metrics_of(scenario)["events"]
    assert [entry["event"] for entry in entries] == [
        "outage of inv → dispatcher",
        "partition of plant",
        "tampering with v on all links",
        "open tie, other phase jump",
        "close tie",
        "other phase jump",
        "close tie in step",
        "grid voltage",
        "trip inv",
    ]
    assert entries[-1]["causes"] == [{"trip": "inv", "by": "uv2"}]
    assert entries[-1]["at"] == pytest.approx(2.16, abs=0.02)
    assert 1.2 < entries[-3]["at"] < 1.25


def test_the_scoreboard_does_not_grow_with_the_run():
    from kappagrid.model.simulation import Simulation

    def size(duration):
        plant = Simulation(kappagrid.load(island(unit(mode="gfm"), duration=duration))).plant
        return sum(np.size(array) for array in keeper.ScoreKeeper(plant).board.arrays)

    assert size(0.01) == size(1e5)


def message(sent, age, **keys):
    """As release 0.1.0 logs it, with no size."""
    link = {"from": "dispatcher", "to": "inv", "kind": "command"}
    return {**link, "sent": sent, "delivered": age and sent + age, "lost": age is None, **keys}


def traffic(folder, *messages, tail=""):
    (folder / "messages.jsonl").write_text("".join(f"{json.dumps(m)}\n" for m in messages) + tail)
    return Traffic(folder, [1, 2])


def test_a_message_is_counted_once_and_ages_the_event_in_which_it_was_sent(tmp_path):
    found = traffic(
        tmp_path,
        message(0.9, 0.4),
        message(1, 0.2),
        message(1.1, None),
        message(1.2, None),
        message(1.3, 0.9, duplicate=True),
        message(1.99, 0.05),
        message(2, 0.15),
    )
    assert found.longest_after == [0.2, 0.15]
    counts = pick(found.figures(3), "sent", "delivered", "lost", "duplicated", "bytes")
    assert counts == (6, 4, 2, 1, None)
    assert pick(found.figures(3), "mean_age", "max_age") == pytest.approx((0.2, 0.4))


def test_lost_messages_have_no_age(tmp_path):
    found = traffic(tmp_path, message(1.5, None))
    assert found.longest_after == [None, None]
    assert pick(found.figures(3), "mean_age", "max_age") == (None, None)


def test_a_message_that_a_crash_cut_short_is_not_counted(tmp_path):
    assert traffic(tmp_path, message(1, 0.2), tail='{"sent": 1.').figures(3)["sent"] == 1


def test_each_entry_has_the_age_of_its_own_messages():
    links = {"trace": [[0, 0.01], [1, 0.05], [2, 0.02]]}
    found = stiff(grid(1, voltage=1), grid(2, voltage=1), communication=links)
    ages = [entry["message_age"] for entry in (found["start"], *found["events"], found["run"])]
    assert ages == [0.01, 0.05, 0.02, 0.05]
