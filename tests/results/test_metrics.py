"""Each event's figures, from runs and from rows whose figures are known."""

import json
import math

import numpy as np
import pytest
from helpers import RATED, V0, island, microgrid, on_grid, simulate, unit

import kappagrid
from kappagrid.results.folder import COLUMNS, MESSAGES, STREAM
from kappagrid.results.metrics import measure
from kappagrid.results.signals import Stream

T = np.arange(3001) / 1000
STEP = [{"at": 1, "close": "extra"}]
TWO_STEPS = [*STEP, {"at": 2, "open": "extra"}]
AT_REST = {"id": 0, "iq": 0, "p": 0, "q": 0, "v": 1, "f": 60, "kappa_theta": 0, "i_bridge": 0}


def droop(name, p_droop, **keys):
    return unit(name, control={"type": "droop", "p_droop": p_droop}, **keys)


def step(before, after, at=1):
    """The row at an event's own time is the last that it has not acted on."""
    return np.where(at < T, after, before)


def through(*points):
    return np.interp(T, *zip(*points, strict=True))


@pytest.fixture
def metrics(tmp_path):
    """Measures three seconds of given rows. Whatever is not given is at rest."""

    def of(signals, *units, events=STEP, messages=(), tail="", buses=("pcc",)):
        units = units or [unit(mode="gfm")]
        scenario = island(*units, events=events, duration=3, buses=list(buses))
        columns = {"t": T}
        for bus in buses:
            columns |= {f"{bus}.v": 1, f"{bus}.f": 60}
        for one in units:
            columns |= {f"{one['name']}.{k}": v for k, v in (AT_REST | {"on": 1}).items()}
        columns |= signals
        (tmp_path / COLUMNS).write_text(json.dumps(dict.fromkeys(columns, "")))
        np.column_stack(np.broadcast_arrays(*columns.values())).tofile(tmp_path / STREAM)
        (tmp_path / MESSAGES).write_text("".join(f"{json.dumps(m)}\n" for m in messages) + tail)
        return measure(kappagrid.load(scenario), Stream(tmp_path), list(buses), tmp_path)

    return of


@pytest.fixture
def figures(metrics):
    return lambda *arguments, **keys: metrics(*arguments, **keys)["events"][0]


def pick(entry, *keys):
    return tuple(entry[key] for key in keys)


def test_a_sag_after_the_last_entry_of_many_events_is_still_found(metrics):
    events = [{"at": n / 100, ("open", "close")[n % 2]: "extra"} for n in range(1, 251)]
    entries = metrics({"pcc.v": through((2.7, 1), (2.8, 0.7), (2.9, 1))}, events=events)["events"]
    assert [entry["voltage_min"] for entry in entries] == pytest.approx([1] * 199 + [0.7])
    assert entries[-1]["event"].endswith("and all later events")
    assert pick(entries[-1], "at", "settling_time", "sharing_error") == (2, None, None)


def test_a_swell_is_an_excursion_of_its_own_height():
    result = simulate(on_grid(unit(), events=[{"at": 0.1, "set": "grid", "voltage": 1.08}]))
    (swell,) = result.summary["metrics"]["events"]
    assert pick(swell, "voltage_min", "voltage_max", "voltage_excursion") == pytest.approx(
        (1, 1.08, 0.08), abs=1e-5
    )


@pytest.mark.parametrize(("low", "high"), [(0.97, 1.08), (0.92, 1.03)])
def test_the_excursion_is_the_larger_of_sag_and_swell_on_any_bus(figures, low, high):
    signals = {"pcc.v": through((1, 1), (1.2, low), (1.4, 1)), "far.v": step(1, high)}
    entry = figures(signals, buses=("pcc", "far"))
    assert pick(entry, "voltage_min", "voltage_max", "voltage_excursion") == pytest.approx(
        (low, high, 0.08)
    )


def test_the_peak_in_per_unit_is_that_of_the_unit_nearest_its_own_rating(figures):
    signals = {"large.i_bridge": step(0, 2 * RATED), "small.i_bridge": step(0, 0.8 * RATED)}
    entry = figures(signals, unit("large", rating=20_000, mode="gfm"), unit("small"))
    assert pick(entry, "peak_current", "peak_current_pu") == pytest.approx((2 * RATED, 0.8))


def test_an_idle_bridge_has_no_peak(figures):
    assert pick(figures({}), "peak_current", "peak_current_pu") == (0, 0)


def test_an_event_reaches_from_its_own_time_to_the_next(metrics):
    """A row's `i_bridge` is the peak since the row before, so it belongs to what came earlier."""
    signals = {
        "pcc.f": through((0, 58), (1, 59), (2, 60), (3, 61)),
        "inv.i_bridge": through((0, 40), (1, 30), (2, 20), (3, 10)),
    }
    first, second = metrics(signals, events=TWO_STEPS[::-1])["events"]
    keys = "at", "nadir", "zenith", "peak_current"
    assert pick(first, *keys) == pytest.approx((1, 59, 60, 29.99))
    assert pick(second, *keys) == pytest.approx((2, 60, 61, 19.99))


def test_events_at_one_time_are_one_entry_and_one_at_the_very_end_is_none(metrics):
    events = [
        {"at": 0.5, "close": "extra"},
        {"at": 1, "open": "extra"},
        {"at": 1, "open": "base"},
        {"at": 2, "close": "base"},
        {"at": 3, "close": "extra"},
    ]
    entries = metrics({"pcc.f": 60 + T}, events=events)["events"]
    assert [pick(entry, "event", "nadir", "zenith") for entry in entries] == [
        ("close extra", 60.5, 61),
        ("open extra, open base", 61, 62),
        ("close base", 62, 63),
    ]


def test_a_grid_with_no_inverter_has_no_peak_current():
    (entry,) = simulate(on_grid(duration=0.05)).summary["metrics"]["events"]
    assert pick(entry, "event", "peak_current", "peak_current_pu") == ("whole run", 0, 0)


def test_a_run_with_no_event_is_measured_whole(figures):
    signals = {"pcc.f": through((0, 59), (1, 60)), "a.p": 100 * T**2, "b.p": 900 * T}
    entry = figures(signals, droop("a", 1e-3), droop("b", 1e-3), events=[])
    assert pick(entry, "at", "nadir", "zenith", "sharing_error") == pytest.approx((0, 59, 60, 0.25))
    assert entry["settling_time"] == pytest.approx(0.99, abs=1.1e-3)
    assert entry["message_age"] is None


@pytest.mark.parametrize("jump", [-0.3, 0.3])
@pytest.mark.parametrize("at", [1, 2.5])
def test_a_jump_in_frequency_is_spread_over_a_tenth_of_a_second(figures, jump, at):
    assert figures({"pcc.f": step(60, 60 + jump, at)})["rocof"] == pytest.approx(3)


def test_the_figures_do_not_depend_on_where_the_rows_are_cut_into_blocks(figures, monkeypatch):
    monkeypatch.setattr(Stream, "block_rows", 50)
    signals = {
        "pcc.f": through((1, 60), (1.25, 59.5), (1.75, 60.25), (2, 60)),
        "inv.i_bridge": through((1, 0), (1.1, 30), (1.2, 0)),
    }
    assert pick(figures(signals), "nadir", "zenith", "rocof", "peak_current") == pytest.approx(
        (59.5, 60.25, 2, 30)
    )
    assert figures(signals)["settling_time"] == pytest.approx(0.99, abs=1.1e-3)


@pytest.mark.parametrize(
    ("v", "f", "nadir"), [(0.51, 50, 50), (0.5, 50, 60), (1, 0, 60)], ids=["low", "lower", "unread"]
)
def test_a_frequency_counts_only_above_half_voltage(figures, v, f, nadir):
    fault = abs(T - 1.5) < 0.1
    entry = figures({"pcc.v": np.where(fault, v, 1), "pcc.f": np.where(fault, f, 60)})
    assert pick(entry, "nadir", "rocof") == pytest.approx((nadir, (60 - nadir) / 0.1))


def test_a_dead_bus_has_no_frequency(figures):
    entry = figures({"pcc.v": 0, "pcc.f": 0})
    assert pick(entry, "nadir", "zenith", "rocof", "voltage_excursion") == (None, None, None, 1)


@pytest.mark.parametrize(
    ("signal", "nominal", "band"), [("pcc.f", 60, 0.01), ("far.v", 1, 0.005)], ids=["f", "v"]
)
def test_an_exponential_settles_in_the_logarithm_of_its_size_over_the_band(
    figures, signal, nominal, band
):
    values = nominal - 0.1 * (1 - np.exp(-np.maximum(T - 1, 0) / 0.1))
    entry = figures({signal: values}, buses=("pcc", "far"))
    assert entry["settling_time"] == math.ceil(0.1 * math.log(0.1 / band) * 1000) / 1000


@pytest.mark.parametrize(("last", "settling"), [(0.5, 0), (2.7, 1.701), (2.9, None)])
def test_what_still_moves_in_the_last_tenth_of_an_event_has_not_settled(figures, last, settling):
    assert figures({"pcc.f": step(60, 59, last)})["settling_time"] == settling


def test_droop_units_share_a_load_inversely_to_their_slopes():
    line = {"inductance": 2e-3, "resistance": 0.2}
    units = droop("a", 3e-4, line=line), droop("b", 9e-4, line=line)
    result = simulate(island(*units, events=[{"at": 0.1, "close": "extra"}], duration=2))
    assert result.summary["metrics"]["events"][0]["sharing_error"] < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("a", "b", "error"), [(750, 250, 0), (500, 500, 0.25), (250, 750, 0.5)])
def test_a_third_of_the_slope_is_due_three_quarters_of_the_change(figures, sign, a, b, error):
    signals = {"a.p": step(900, 900 + sign * a), "b.p": step(2000, 2000 + sign * b)}
    entry = figures(signals, droop("a", 1e-3), droop("b", 3e-3))
    assert entry["sharing_error"] == pytest.approx(error)


def test_a_unified_unit_has_the_slope_of_its_kappa_beside_a_droop_unit(figures):
    """A fall of Δω takes Δω/mp from one, and the current κθ·v0·Δω from the other."""
    kappa = 0.05
    signals = {
        "a.p": step(100, 100 + 0.5 / 1e-3),
        "b.id": step(3, 3 + kappa * V0 * 0.5),
        "b.kappa_theta": kappa,
    }
    entry = figures(signals, droop("a", 1e-3), unit("b", kappa_theta=kappa))
    assert entry["sharing_error"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("other", "signals"),
    [
        (unit("c"), {}),
        (droop("c", 1e-3), {"c.on": step(1, 0)}),
        (droop("c", 1e-3), {"c.on": step(0, 1)}),
    ],
    ids=["follows the grid", "trips", "joins"],
)
def test_only_units_on_a_droop_throughout_have_a_share(figures, other, signals):
    signals = signals | {"c.id": step(0, 9), "c.p": step(0, 999)}
    signals |= {"a.p": step(0, 600), "b.p": step(0, 400)}
    entry = figures(signals, other, droop("a", 1e-3), droop("b", 1e-3))
    assert entry["sharing_error"] == pytest.approx(0.1)


@pytest.mark.parametrize(("watts", "error"), [(49, None), (51, 0.5)])
def test_a_change_below_one_per_cent_of_the_largest_rating_has_no_shares(figures, watts, error):
    entry = figures({"a.p": step(0, watts)}, droop("a", 1e-3), droop("b", 1e-3, rating=1000))
    assert entry["sharing_error"] == error


def test_one_unit_alone_or_a_dispatch_has_no_sharing_error(figures):
    signals, units = {"a.p": step(0, 1000)}, (droop("a", 1e-3), droop("b", 1e-3))
    dispatch = [*STEP, {"at": 1, "dispatch": "a", "setpoint": {"p": 1000}}]
    assert figures(signals, units[0])["sharing_error"] is None
    assert figures(signals, *units, events=dispatch)["sharing_error"] is None


def message(sent, age, **keys):
    """As release 0.1.0 logs it, with no size."""
    link = {"from": "dispatcher", "to": "inv", "kind": "command"}
    return {**link, "sent": sent, "delivered": age and sent + age, "lost": age is None, **keys}


def test_a_message_is_counted_once_and_ages_the_event_in_which_it_was_sent(metrics):
    messages = [
        message(0.9, 0.4),
        message(1, 0.2),
        message(1.1, None),
        message(1.2, None),
        message(1.3, 0.9, duplicate=True),
        message(1.99, 0.05),
        message(2, 0.15),
    ]
    found = metrics({}, events=TWO_STEPS, messages=messages)
    assert [entry["message_age"] for entry in found["events"]] == [0.2, 0.15]
    counts = pick(found["messages"], "sent", "delivered", "lost", "duplicated", "bytes")
    assert counts == (6, 4, 2, 1, None)
    assert pick(found["messages"], "mean_age", "max_age") == pytest.approx((0.2, 0.4))


def test_lost_messages_have_no_age(metrics):
    found = metrics({}, messages=[message(1.5, None)])
    assert found["events"][0]["message_age"] is None
    assert pick(found["messages"], "mean_age", "max_age") == (None, None)


def test_a_message_that_a_crash_cut_short_is_not_counted(metrics):
    assert metrics({}, messages=[message(1, 0.2)], tail='{"sent": 1.')["messages"]["sent"] == 1


def test_the_ripple_of_an_unbalanced_voltage_does_not_hide_when_a_ramp_has_settled():
    """A ramp of 0.05 pu/s is within 0.005 pu of its end 0.1 s early. The mean lags 25 ms."""
    ramp = [{"at": 0.1, "set": "grid", "voltage": [0.95, 0.89, 0.95], "ramp": 1}]
    grid = {"bus": "pcc", "voltage": [1, 0.94, 1]}
    (event,) = simulate(microgrid(grid=grid, events=ramp, duration=2)).summary["metrics"]["events"]
    assert event["settling_time"] == pytest.approx(0.925, abs=0.003)
