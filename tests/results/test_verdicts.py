"""Runs that look calm and are not, and runs that move and are sound."""

import math

import numpy as np
import pytest
from helpers import feeder, large_unit, load, simulate

import kappagrid


def kinds(result):
    return [found["kind"] for found in result.violations]


def site(*units, **keys):
    keys = {"frequency": 50, "step": 1e-4, "duration": 12, "loads": [load(power=2e4)], **keys}
    return feeder(*units, **keys)


def weak_grid(count, bandwidth, **keys):
    control = {"type": "pll", "pll_bandwidth": bandwidth}
    units = [large_unit("pll", 8e4, name=f"inv{n}", control=control) for n in range(count)]
    grid = {"bus": "pcc", "short_circuit_ratio": 2, "x_over_r": 5}
    system = {"voltage": 400, "frequency": 50}
    return feeder(*units, **{"grid": grid, "system": system, "duration": 0.3, **keys})


@pytest.mark.parametrize("count", [1, 15, 70])
def test_a_run_that_rests_on_an_unstable_point_is_unstable(count):
    """Equal units on a grid that grows with them have the poles of one: here +15.7 1/s."""
    assert kappagrid.analyze(weak_grid(1, 56)).poles[0].real == pytest.approx(15.7, abs=0.05)
    result = simulate(weak_grid(count, 56))
    assert (result.verdict, result.trend) == ("unstable", "growing")
    assert ("+15.7" if count < 70 else "a nudge grows at about +1") in result.summary[
        "verdict_reason"
    ]
    assert simulate(weak_grid(count, 45)).verdict == "settled"


def test_it_is_the_last_state_that_counts_with_the_commands_of_a_policy():
    class Loader(kappagrid.Policy):
        def __init__(self, watts):
            self.watts = watts

        def step(self, seen):
            if not seen.t:
                yield kappagrid.Command(inverter="inv0", setpoint={"p": self.watts}, ramp=0.3)

    def verdict(first, last):
        changes = {"inverters.inv0.setpoint.p": first, "duration": 1}
        return simulate(weak_grid(1, 56), changes, policy=Loader(last)).verdict

    assert verdict(8e4, 4e4) == "settled"
    assert verdict(4e4, 8e4) != "settled"


@pytest.mark.parametrize(("delay", "verdict"), [(0.5, "settled"), (0.9, "unstable")])
def test_a_secondary_mode_that_equal_units_never_excite_is_found(delay, verdict):
    """A ring of four under `dapi` has a margin of π·k/8 = 0.668 s, in their differences."""
    units = [large_unit("droop", 5e3, name=name) for name in "abcd"]
    agents = {"policy": "dapi", "graph": "ring", "parameters": {"delay_own": True}}
    scenario = site(*units, secondary={"agents": agents}, communication={"delay": delay})
    assert simulate(scenario).verdict == verdict


class WrongSign(kappagrid.Policy):
    """Ω' = f - 50 Hz has a pole at +1/s, and runs into the policy's own limit."""

    def __init__(self, most=3.0):
        self.most = most

    def start(self, scenario):
        self.offset = 0.0

    def step(self, seen):
        self.offset += 0.1 * (seen.inverters["inv"].f - 50)
        self.offset = max(-self.most, min(self.most, self.offset))
        yield kappagrid.Command(inverter="inv", frequency_offset=self.offset)


@pytest.mark.parametrize(("kind", "most"), [("gfm", 3.0), ("gfm", 0.4), ("droop", 0.4)])
@pytest.mark.parametrize("watts", [1e4, 3e4])
def test_an_integrator_of_the_wrong_sign_is_unstable_at_its_rail(kind, most, watts):
    scenario = site(large_unit(kind, watts))
    result = simulate(scenario, policy=WrongSign(most))
    assert (result.verdict, "saturated" in kinds(result)) == ("unstable", True)
    assert "inv.frequency_offset has run away" in result.summary["verdict_reason"]
    with pytest.raises(kappagrid.RunError, match="even with no delay, as 'inv' is saturated"):
        kappagrid.delay_margin(site(large_unit(kind, watts), events=[]), policy=WrongSign(most))


def test_an_offset_that_creeps_away_is_unstable_before_it_is_large():
    scenario = site(large_unit("droop", 2e4), duration=5)
    result = simulate(
        scenario | {"loads": [load(power=19_960, constant_power=True)]}, policy=WrongSign
    )
    assert np.ptp(result["pcc.f"]) < 0.01
    assert result.verdict == "unstable"


def test_modes_that_beat_as_they_decay_are_no_growth():
    assert kappagrid.analyze("bidram-four", 4).verdict == "stable"
    result = simulate("bidram-four")
    assert (result.verdict, result.trend) == ("settled", "steady")


def offset(at, hertz):
    return {"at": at, "dispatch": "inv", "frequency_offset": hertz}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([offset(1, 0.5)], []),
        ([offset(1, 2)], ["at the end"]),
        ([offset(1, 2), offset(2, 0)], []),
        ([offset(1, 2), offset(4, 0)], ["for 3 s, until 4.1 s"]),
    ],
)
def test_an_offset_whose_effect_the_current_limit_cuts_is_saturated(events, expected):
    result = simulate(site(large_unit("gfm", 2e4), events=events, duration=6))
    found = [entry["text"] for entry in result.violations if entry["kind"] == "saturated"]
    assert found == [
        f"'inv': its current limit holds back its set-point and offsets {e}" for e in expected
    ]
    assert result.verdict == "settled"


def test_a_policys_own_limit_and_a_cut_kappa_are_saturated():
    secondary = {"policy": "restore", "parameters": {"max_frequency_offset": 0.05}}
    (found,) = simulate(site(large_unit("droop"), secondary=secondary, duration=3)).violations
    assert found["text"] == "'inv': its frequency offset stands at its limit of +0.05 Hz at the end"
    unit = large_unit("gfl", commands={"max_kappa_v": 1})
    events = [{"at": 0.1, "dispatch": "inv", "kappa_v": 2}]
    (found,) = simulate(feeder(unit, ratio=20, events=events)).violations
    assert (found["kind"], found["parts"]) == ("saturated", ["inv"])


def profiles():
    draw, t = np.random.default_rng(0), np.arange(41)
    noisy = 1 + draw.uniform(0, 1, len(t))
    return {
        "ramp": [[0, 1], [40, 2]],
        "wave": np.c_[t, 1.5 + 0.5 * np.sin(t / 2)].tolist(),
        "noise": np.c_[t, noisy].tolist(),
        "stairs": np.c_[np.repeat(t, 2)[1:], np.repeat(noisy, 2)[:-1]].tolist(),
    }


@pytest.mark.parametrize("shape", profiles())
@pytest.mark.parametrize("policy", [None, "restore"])
def test_a_microgrid_that_only_follows_its_load_is_settled(shape, policy):
    scenario = site(large_unit("vsm", 3e4), loads=[load(power=3e4, profile=profiles()[shape])])
    scenario |= {"generators": [{"name": "diesel", "bus": "pcc", "rating": 1e5}], "duration": 39.7}
    result = simulate(scenario, policy=policy)
    assert (result.verdict, result.trend, result.violations) == ("settled", "steady", [])


@pytest.mark.parametrize("shape", ["ramp", "wave"])
def test_a_profile_hides_no_oscillation(shape):
    loads = [load(power=3e4, profile=profiles()[shape])]
    result = simulate(site(large_unit("gfm", 3e4), loads=loads, duration=39), policy=swinging(4))
    assert result.verdict == "oscillating"


@pytest.mark.parametrize(("gain", "verdict"), [(1, "settled"), (2, "oscillating")])
@pytest.mark.parametrize("period", [1, 3])
def test_a_dispatch_in_steps_follows_the_load_unless_it_hunts(gain, verdict, period):
    """Each step takes this share of the error, so with 2 the error only changes its sign."""

    class Stepper(kappagrid.Policy):
        def start(self, scenario):
            self.watts = 2e4

        def step(self, seen):
            self.watts += gain * (seen.inverters["inv"].p - self.watts)
            yield kappagrid.Command(inverter="inv", setpoint={"p": self.watts})

    loads = [load(power=1e4, constant_power=True, profile=[[0, 1], [40, 10]])]
    scenario = site(
        large_unit("droop", 2e4), loads=loads, duration=40, secondary={"period": period}
    )
    assert simulate(scenario, policy=Stepper).verdict == verdict


def test_a_policy_that_sheds_and_restores_a_load_for_ever_is_oscillating():
    class Shedder(kappagrid.Policy):
        def step(self, seen):
            is_low = seen.plant.buses["pcc"].f < 49.8
            yield kappagrid.Switch(open="load") if is_low else kappagrid.Switch(close="load")

    scenario = site(large_unit("droop"), loads=[load(power=5e4)], secondary={"period": 2})
    result = simulate(scenario | {"duration": 19.9}, policy=Shedder)
    assert (result.verdict, result.trend) == ("oscillating", "sustained")
    assert result.summary["verdict_reason"] == "'open load' comes back every 4 s"


def swinging(omega):
    class Swinging(kappagrid.Policy):
        def step(self, seen):
            yield kappagrid.Command(inverter="inv", frequency_offset=0.1 * math.sin(omega * seen.t))

    return Swinging


def test_a_tiny_profile_explains_no_large_swing_however_many_corners_it_has():
    ripple = [[n / 2, 1 + 0.001 * (n % 2)] for n in range(80)]
    scenario = site(large_unit("gfm", 3e4), loads=[load(power=3e4, profile=ripple)], duration=30)
    assert simulate(scenario).verdict == "settled"
    assert simulate(scenario, policy=swinging(1)).verdict == "oscillating"


def test_a_jump_of_the_price_explains_no_swing_before_it():
    unit = large_unit("gfm", 3e4, price=[[0, 0.1], [28, 0.1], [28, 0.2]])
    scenario = site(unit, loads=[load(power=3e4)], duration=30)
    assert simulate(scenario, policy=swinging(1.5)).verdict == "oscillating"


def test_a_late_event_hides_no_oscillation():
    """The run ends at a crest of the offset, where nothing moves for a moment."""
    scenario = site(large_unit("gfm", 3e4), loads=[load(power=3e4)], duration=26.8)
    scenario["communication"] = {"outages": [{"at": 26.65, "duration": 0.01}]}
    result = simulate(scenario, policy=swinging(1))
    assert result.verdict == "oscillating"
    assert "up to the last event" in result.summary["verdict_reason"]
    assert result.summary["metrics"]["run"]["settling_time"] is None


def test_outages_do_not_restart_the_clock_of_a_load_step():
    loads = [load(power=3e4), load("extra", power=3e4, connected=False)]
    scenario = site(large_unit("gfm", 3e4), loads=loads, duration=20)
    scenario["events"] = [{"at": 1, "close": "extra"}]
    # These fall between two ticks, and so lose nothing.
    outages = [{"at": at, "duration": 0.001} for at in (1.52, 2.02, 2.52)]
    plain, cut = (
        simulate(scenario | more, policy="restore").summary["metrics"]
        for more in ({}, {"communication": {"outages": outages}})
    )
    assert len(cut["events"]) == 4 and plain["run"]["settling_time"] > 1.6
    assert cut["run"]["settling_time"] == pytest.approx(plain["run"]["settling_time"])


def test_a_little_noise_on_the_sensors_is_no_oscillation():
    unit = large_unit("gfm", sensors={"noise": "0.2 %"})
    assert simulate(site(unit, ratio=50, duration=10)).verdict == "settled"


@pytest.mark.parametrize(("phases", "expected"), [("abc", []), ("a", ["overload"])])
def test_a_generator_is_as_loaded_as_its_worst_phase(phases, expected):
    """Half its rating on one phase is one and a half times its rated current."""
    scenario = site(loads=[load(power=5e4, phases=phases)], duration=3)
    scenario["generators"] = [{"name": "diesel", "bus": "pcc", "rating": 1e5, "power": 5e4}]
    assert kinds(simulate(scenario)) == expected


def test_a_load_on_the_one_dead_phase_is_not_served():
    loads = [load(power=36e3, phases="a"), load("other", power=1e4, phases="b")]
    events = [{"at": 1, "set": "grid", "voltage": [0, 1, 1]}]
    result = simulate(site(ratio=50, loads=loads, events=events, duration=4))
    assert result.summary["metrics"]["run"]["unserved_kwh"] == pytest.approx(0.03, rel=0.01)


def test_powers_that_cancel_have_no_shares():
    units = [large_unit("gfm", 4e4), large_unit("gfm", -3.7e4) | {"name": "other"}]
    result = simulate(site(*units, ratio=50, duration=1))
    assert result.summary["metrics"]["run"]["final_sharing_error"] is None


def test_a_profile_does_not_explain_the_transient_of_an_event():
    loads = [load(power=3e4, profile=[[0, 1], [9, 2]]), load("extra", power=3e4, connected=False)]
    scenario = site(large_unit("gfm"), loads=loads, events=[{"at": 3, "close": "extra"}])
    verdicts = [simulate(scenario | {"duration": end}).verdict for end in (3.1, 3.9)]
    assert verdicts == ["oscillating", "settled"]


def test_pv_at_night_is_no_overload_even_in_a_run_that_fails():
    pv = large_unit("gfl", pv={"power": 5e4, "profile": [[0, 0], [9, 0]]})
    events = [{"at": 0.1, "set": "grid", "frequency": 56, "ramp": 2}]
    result = simulate(feeder(pv, ratio=20, events=events, duration=3))
    assert (result.verdict, kinds(result)) == ("collapsed", ["frequency"])


@pytest.mark.parametrize(
    ("hertz", "expected"), [(49.1, []), (48.9, ["frequency"]), (51.1, ["frequency"])]
)
def test_a_frequency_that_is_off_by_over_two_per_cent_is_a_violation(hertz, expected):
    events = [
        {"at": 0.5, "set": "grid", "frequency": hertz},
        {"at": 3, "set": "grid", "frequency": 50},
    ]
    for count in (1, 2):
        assert (
            kinds(simulate(site(ratio=20, events=events[:count], duration=2 * count))) == expected
        )


@pytest.mark.parametrize("coupling", ["inprocess", "shm"])
@pytest.mark.parametrize("seconds", [1, 2.5])
def test_momentary_cessation_is_no_trip_but_may_end_in_one(seconds, coupling):
    """IEEE 1547, category III: below 0.5 pu it ceases at once, and trips within 2 s."""
    events = [{"at": at, "set": "grid", "voltage": v} for at, v in ((0.5, 0.3), (0.5 + seconds, 1))]
    unit = large_unit("pll", 8e4, protection={"category": "III"})
    scenario = feeder(unit, ratio=100, events=events, duration=3.5, step=1e-4)
    result = kappagrid.run(scenario, coupling=coupling)
    assert result.summary["happenings"] == [{"at": pytest.approx(0.51, abs=0.01), "ceased": "inv"}]
    trips = [entry for entry in result.summary["metrics"]["events"] if "trip" in entry["event"]]
    assert [entry["at"] for entry in trips] == pytest.approx([2.49] * (seconds > 2), abs=0.01)
    texts = [found["text"] for found in result.violations if found["kind"] == "trip"]
    assert [text[:31] for text in texts] == ["'inv' was tripped by uv2 at 2.4"] * len(trips)


def test_a_dead_run_has_no_trend_and_its_report_nothing_green(tmp_path, page):
    scenario = site(large_unit("gfm"), events=[{"at": 0.1, "open": "inv"}], duration=1)
    result = simulate(scenario, out=tmp_path / "out")
    assert (result.verdict, result.trend, kinds(result)) == ("collapsed", None, ["dead bus"])
    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert page.locator(".badge").all_inner_texts() == ["collapsed", "dead bus"]
    assert page.locator(".badge.good").count() == 0
