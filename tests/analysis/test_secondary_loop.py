"""The closed secondary loop, against closed forms and against simulation."""

import json
import math
import random
import threading
from collections import deque

import numpy as np
import pytest
from helpers import cli, island, on_grid, thorough, unit

import kappagrid
from kappagrid import AgentPolicy, Command, Policy, Send, Setpoint

DROOP = {"type": "droop"}
PERIOD = 0.05


def pair(secondary=None, **keys):
    """Two unequal droop units at 60 Hz, near their set-points, with a small load step."""
    units = (
        unit(name, control=DROOP, rating=rating, setpoint={"p": 1500})
        for name, rating in (("a", 5000), ("b", 8000))
    )
    scenario = island(*units, format=2, step=1e-4, duration=8, **keys)
    scenario["loads"][1]["power"] = 50
    return kappagrid.load(
        {"events": [{"at": 0, "close": "extra"}], **scenario},
        {"secondary": {"period": PERIOD, **(secondary or {})}},
    )


def restore(ki, **keys):
    return pair({"policy": "restore", "parameters": {"ki": ki}}, **keys)


def simulated_growth(scenario, signal="a.f", **policies):
    """In 1/s, from the motion in two late windows."""
    result = kappagrid.run(scenario, coupling="inprocess", **policies)
    motion = np.diff(np.interp(np.arange(2, 8, PERIOD), result.t, result[signal])) ** 2
    window = np.hanning(len(motion) // 2)
    earlier, later = motion[: len(window)] @ window, motion[-len(window) :] @ window
    return math.log(later / earlier) / 2 / ((len(motion) - len(window)) * PERIOD)


class Smoothed(Policy):
    """A soft integrator on a moving mean of the bus's frequency. It keeps a log, too."""

    def __init__(self, gain: float = 3.0):
        self.gain = gain

    def start(self, scenario):
        self.errors, self.offset, self.log = deque(maxlen=6), np.zeros(1), []

    def step(self, seen):
        if seen.plant:
            self.errors.append(60 - seen.plant.buses["pcc"].f)
            self.offset += self.gain * PERIOD * 0.1 * np.tanh(np.mean(self.errors) / 0.1)
            self.log.append((seen.t, self.errors[-1]))
            for name in "ab":
                yield Command(inverter=name, frequency_offset=float(self.offset[0]))


class Hearsay(AgentPolicy):
    """Integrates its neighbours' error. Its messages hold a list, a counter and a time."""

    def __init__(self, gain: float = 4.0):
        self.gain = gain

    def start(self, scenario, name):
        self.offset, self.count, self.heard = 0, 0, {}

    def step(self, seen):
        for name, message in seen.neighbours.items():
            if message.values["count"] > self.heard.get(name, -1):
                self.heard[name] = message.values["count"]
                error, offset = message.values["state"]
                self.offset += PERIOD * (self.gain * error + 4 * (offset - self.offset))
        self.count += 1
        yield Command(frequency_offset=self.offset)
        yield Send(state=[60 - seen.own.f, self.offset], count=self.count, t=seen.t)


class Balance(Policy):
    """Moves unit a's set-point along ramps, until a carries 1.5 kW."""

    def __init__(self, gain: float = 6.0):
        self.gain, self.p = gain, 0.0

    def step(self, seen):
        if report := seen.inverters.get("a"):
            self.p += self.gain * PERIOD * (1500 - report.p)
            yield Command(inverter="a", setpoint=Setpoint(p=self.p), ramp=0.15)


@pytest.mark.parametrize(
    ("policies", "secondary", "delay"),
    [
        ({"policy": Smoothed}, {}, 0.17),
        ({"agent_policy": Hearsay}, {}, 0.2),
        ({"policy": Balance}, {"agents": {"policy": "dapi"}}, 0.12),
        *thorough([({"policy": Smoothed}, {}, 0.02), ({"agent_policy": Hearsay}, {}, 0.35)]),
    ],
)
def test_a_users_policy_loses_stability_within_five_per_cent_of_the_predicted_gain(
    policies, secondary, delay
):
    key = f"secondary{'.agents' * ('agent_policy' in policies)}.parameters.gain"
    scenario = pair(secondary, communication={"delay": delay})
    limit = kappagrid.stability_limit(scenario, key, 2, 16, **policies)
    below, above = (
        simulated_growth(kappagrid.load(scenario, {key: share * limit}), "a.p", **policies)
        for share in (0.95, 1.05)
    )
    assert below < 0 < above


class BusIntegral(Policy):
    def __init__(self, gain: float = 1.0):
        self.gain, self.offset = gain, 0.0

    def start(self, scenario):
        self.period = scenario.secondary.period

    def step(self, seen):
        if seen.plant:
            self.offset += self.gain * self.period * (60 - seen.plant.buses["pcc"].f)
            yield from (Command(inverter=name, frequency_offset=self.offset) for name in "ab")


@pytest.mark.parametrize("delay", [0.138, 0.146, *thorough([0.12, 0.17])])
def test_the_limit_holds_wherever_the_jolt_of_a_command_falls_in_the_bus_meters_window(delay):
    """A unified inverter answers an offset with a jump in the bus's angle."""
    changes = {"inverters.*.control": {}, "inverters.*.mode": "gfm", "secondary.period": 0.1}
    scenario = kappagrid.load(pair(communication={"delay": delay}), changes)
    key = "secondary.parameters.gain"
    limit = kappagrid.stability_limit(scenario, key, 2, 8, policy=BusIntegral)
    below, above = (
        simulated_growth(kappagrid.load(scenario, {key: share * limit}), policy=BusIntegral)
        for share in (0.95, 1.05)
    )
    assert below < 0 < above


def test_a_slow_integral_loop_has_its_pole_at_minus_ki_and_the_other_poles_stay():
    held, closed = kappagrid.analyze(pair()), kappagrid.analyze(restore(0.1))
    assert held.closed_loop_poles is None
    assert closed.closed_loop_poles[0] == pytest.approx(-0.1, rel=0.01)
    assert closed.poles == pytest.approx(held.poles)
    assert closed.data()["closed_loop_poles"][0] == pytest.approx([-0.1, 0], rel=0.01)


def test_a_map_over_delay_and_gain_changes_sign_where_the_loop_delay_is_pi_over_two_ki():
    delays, gains = [0.1, 0.2, 0.4], [1, 3, 5, 9]
    found = kappagrid.stability_map(
        restore(1), "communication.delay", delays, "secondary.parameters.ki", gains
    )
    around = 2 * np.array(delays) + PERIOD
    assert ((found > 0) == (np.outer(gains, around) > math.pi / 2)).all()


@pytest.mark.parametrize(
    ("link", "up"),
    [
        ({"trace": [[0, 0.1], [2, 0.3]]}, 0.25),
        ({"delay": 0.2, "loss": 0.5}, 0.2 + PERIOD),
        ({"delay": 0.2, "bandwidth": 10240, "message_size": 64}, 0.25),
        ({"delay": 0.15, "bandwidth": 5120, "message_size": 64, "queue": 1}, 0.275),
    ],
    ids=["trace", "loss", "bandwidth", "full queue"],
)
def test_a_link_counts_as_the_constant_delay_with_the_same_mean_age(link, up):
    """Droop follows an offset at once, and the sixth tick after a command first reports that."""
    analysis = kappagrid.analyze(restore(2.5, communication=link))
    s, around = analysis.closed_loop_poles[0], up + 6 * PERIOD
    assert s == pytest.approx(-2.5 * np.exp(-s * around), rel=0.02)
    assert "mean age" in analysis.notes[0]


def test_what_integrators_conserve_is_no_instability():
    """With no neighbours, the difference of two local integrators stays at any value."""
    alone = kappagrid.analyze(pair({"agents": {"policy": "dapi", "graph": "none"}}))
    assert alone.verdict == "stable"
    assert alone.closed_loop_poles[0] == pytest.approx(-1 / 1.7, rel=0.05)
    tied = kappagrid.analyze(on_grid(unit(mode="gfm"), secondary={"policy": "restore"}))
    assert (tied.verdict, tied.not_included) == ("stable", [])


def test_the_loop_is_linearised_where_the_policy_has_settled():
    """At the start the error is far out on the tanh, where that has almost no slope."""
    analysis = kappagrid.analyze(pair(power=9000), policy=Smoothed(gain=0.1))
    assert analysis.closed_loop_poles[0] == pytest.approx(-0.1, rel=0.03)


def test_a_slow_loop_on_a_bus_voltage_rests_far_from_the_start_with_its_pole_at_minus_ki():
    class Voltage(Policy):
        offset = 0.0

        def step(self, seen):
            self.offset += 0.1 * PERIOD * (1.03 - seen.plant.buses["pcc"].v)
            return [Command(inverter=name, voltage_offset=self.offset) for name in "ab"]

    for at in (0, 1):
        analysis = kappagrid.analyze(pair(), at, policy=Voltage)
        assert analysis.closed_loop_poles[0] == pytest.approx(-0.1, rel=0.03)


class Integral(Policy):
    def __init__(self):
        self.offset = 0.0

    def error(self, seen):
        return 60 - seen.inverters["a"].f

    def step(self, seen):
        self.offset += PERIOD * self.error(seen)
        return [Command(inverter=name, frequency_offset=self.offset) for name in "ab"]


class DeadBand(Integral):
    def error(self, seen):
        return error if abs(error := super().error(seen)) > 0.01 else 0.0


class Lopsided(Integral):
    def error(self, seen):
        return max(error := super().error(seen), 3 * error)


class Random(Integral):
    def error(self, seen):
        return super().error(seen) * random.random()


class Seeded(Integral):
    def start(self, scenario):
        self.random = random.Random(1)

    def error(self, seen):
        return super().error(seen) * self.random.random()


class EveryFifth(Integral):
    def error(self, seen):
        return super().error(seen) * (round(seen.t / PERIOD) % 5 == 0)


class Locked(Integral):
    def start(self, scenario):
        self.lock = threading.Lock()


@pytest.mark.parametrize("policy", [DeadBand, Lopsided, Random, Seeded, EveryFifth, Locked])
def test_a_policy_with_no_linear_model_is_left_out_and_named(policy):
    analysis = kappagrid.analyze(pair(), policy=policy)
    assert (analysis.closed_loop_poles, analysis.delay_margin) == (None, None)
    assert analysis.verdict == "stable"
    assert f"{policy.__name__} is not included" in analysis.not_included[0]


class Hangs(Integral):
    def error(self, seen):
        while seen.t > 0:
            pass
        return super().error(seen)


def test_a_policy_that_hangs_in_the_analysis_is_left_out_with_its_line():
    analysis = kappagrid.analyze(pair({"timeout": 1}), policy=Hangs)
    assert analysis.closed_loop_poles is None
    assert "did not return within 1 s" in analysis.not_included[0]
    assert "test_secondary_loop.py:" in analysis.not_included[0]


def test_no_number_is_given_for_the_delay_of_a_loop_that_is_left_out():
    scenario, key = pair({"agents": {"policy": "event-triggered"}}), "communication.delay"
    with pytest.warns(UserWarning, match="event-triggered is not included"):
        assert np.isnan(kappagrid.stability_map(scenario, key, [0], "seed", [0])).all()
    with pytest.raises(kappagrid.InputError, match="kappagrid margin"):
        kappagrid.stability_limit(scenario, key, 0, 1)


@pytest.mark.parametrize("key", ["secondary.parameters.ki", "secondary.agents.parameters.k"])
def test_a_forgotten_policy_gives_no_all_clear(key):
    with pytest.raises(kappagrid.InputError, match="has no effect without"):
        kappagrid.stability_limit(pair(), key, 1, 100)
    with pytest.warns(UserWarning, match="has no effect without"):
        assert np.isnan(kappagrid.stability_map(pair(), key, [1], "seed", [0])).all()


def test_the_agents_stay_in_the_loop_under_a_central_policy_that_is_left_out():
    changes = {"secondary.agents": {"policy": "dapi", "parameters": {"k": 10}}}
    analysis = kappagrid.analyze(kappagrid.load("restore-island", changes), policy="ancillary")
    assert "ancillary is not included" in analysis.not_included[0]
    assert analysis.closed_loop_poles[0] == pytest.approx(-1 / 10, rel=0.03)


def test_a_policy_that_waits_for_its_time_is_included():
    class Late(Integral):
        def step(self, seen):
            return super().step(seen) if seen.t > 2 else None

    analysis = kappagrid.analyze(pair(), policy=Late)
    assert analysis.closed_loop_poles[0] == pytest.approx(-1, rel=0.05)


def test_an_integrator_that_fights_the_grid_has_no_steady_state():
    grid = {"bus": "pcc", "frequency": 59.9}
    analysis = kappagrid.analyze(
        on_grid(unit("a", control=DROOP), unit("b", control=DROOP), grid=grid), policy=Integral
    )
    assert analysis.verdict == "no steady state"


def test_check_warns_of_a_loop_that_only_diverges_once_the_grid_has_gone(tmp_path):
    file = tmp_path / "s.json"
    scenario = restore(
        8,
        grid={"bus": "pcc"},
        events=[{"at": 1, "open": "grid"}],
        communication={"delay": 0.2},
    )
    file.write_text(json.dumps(scenario.data()))
    said = cli("check", str(file)).stdout
    assert "warning: at 1.5 s the secondary loop is unstable" in said
    assert "valid, with warnings" in said
    assert "loop" not in cli("check", str(file), "--set", "secondary.parameters.ki=1").stdout
    assert "loop is not known" in cli("check", "economic-dispatch").stdout
