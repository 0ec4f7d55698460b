"""Policies inside the agents, against closed forms."""

import copy
import math
import sys

import numpy as np
import pytest
from helpers import ROOT, assert_same_bits, between, busy, island, simulate, unit

import kappagrid
from kappagrid import AgentPolicy, Command, Log, Send
from kappagrid.agents.hosting.runner import BUILT_IN_SIGNALS

AVERAGING = f"{ROOT / 'examples' / 'my_agent_policy.py'}:Averaging"
NAMES = ["inv1", "inv2", "inv3"]


def trio(duration=12, law=None, period=0.05, **keys):
    """Three equal units, and a load step at 0.5 s."""
    kind = {"control": {"type": law}} if law else {"mode": "gfm"}
    agents = {"policy": "dapi", "parameters": {"k": 0.5}} | keys.pop("agents", {})
    return island(
        *(unit(name, **kind, setpoint={"p": 1000}) for name in NAMES),
        **{
            "format": 2,
            "duration": duration,
            "sample_period": 1e-4,
            "record": {"every": 0.01},
            "secondary": {"period": period, "agents": agents},
            "events": [{"at": 0.5, "close": "extra"}],
            **keys,
        },
    )


def last(result, signal, names=NAMES):
    return [result[f"{name}.{signal}"][-1] for name in names]


def peers(result):
    return [message for message in result.messages() if message["kind"] == "peer"]


class Listener(AgentPolicy):
    """Sends the time, and logs how much it hears."""

    def step(self, seen):
        yield Send(t=seen.t)
        yield Log(
            heard=len(seen.neighbours), weights=sum(m.weight for m in seen.neighbours.values())
        )
        for name, message in seen.neighbours.items():
            assert message.sent == message.values["t"]
            yield Log(**{f"age_{name}": seen.t - message.sent})


def listen(duration=0.5, agents=None, **keys):
    scenario = trio(duration, agents={"parameters": {}, **(agents or {})}, events=[], **keys)
    return simulate(scenario, agent_policy=Listener)


@pytest.mark.parametrize("law", [None, "droop"])
@pytest.mark.parametrize("source", [None, AVERAGING])
def test_a_bias_on_one_link_shifts_the_frequency_by_a_b_over_n(source, law):
    graph = [["inv1", "inv2", 1.5], ["inv2", "inv3"]]
    links = [{"from": "inv1", "to": "inv2", "tamper": [{"value": "offset", "bias": 0.04}]}]
    scenario = trio(law=law, agents={"graph": graph}, communication={"links": links})
    result = simulate(scenario, agent_policy=source)
    assert result["pcc.f"][-1] - 60 == pytest.approx(1.5 * 0.04 / 3, rel=0.02)


def test_a_dead_link_is_forgotten_and_the_rest_of_the_ring_shares_equally():
    result = simulate("link-failure")
    assert result["pcc.f"][-1] == pytest.approx(50, abs=1e-3)
    powers = last(result, "p", [*NAMES, "inv4"])
    assert powers == pytest.approx([np.mean(powers)] * 4, rel=1e-3)


def test_the_short_form_forgets_a_dead_link_too():
    dead = [{"from": a, "to": b, "outages": [{"at": 0.3}]} for a, b in [NAMES[::2], NAMES[::-2]]]
    secondary = {"policy": "dapi", "parameters": {"graph": "ring", "k": 0.5}}
    result = simulate(trio(secondary=secondary, communication={"links": dead}))
    assert result["pcc.f"][-1] == pytest.approx(60, abs=1e-3)
    assert np.ptp(last(result, "p")) < 2
    assert (result.summary["policy"], result.summary["agent_policy"]) == (None, "dapi")


def test_a_unit_that_is_unplugged_leaves_its_share_and_takes_it_again():
    result = simulate("plug-and-play")
    for t, names in [(10.9, NAMES), (20, [*NAMES, "inv4"])]:
        powers = [result.at(f"{name}.p", t) for name in names]
        assert powers == pytest.approx([80e3 / len(names)] * len(names), rel=0.02)
        assert np.ptp(powers) < 20
        assert result.at("pcc.f", t) == pytest.approx(50, abs=2e-3)


def test_bidrams_units_follow_their_leader_and_share_by_their_droops():
    result, names = simulate("bidram-four"), [*NAMES, "inv4"]
    assert result.at("inv1.f", 0.59) < 49.8
    assert last(result, "f", names) == pytest.approx([50] * 4, abs=1e-3)
    assert last(result, "v", names) == pytest.approx([1] * 4, abs=1e-3)
    slides = np.array(last(result, "p", names)) * [9.4e-5, 9.4e-5, 12.5e-5, 12.5e-5]
    assert slides == pytest.approx([slides[0]] * 4, rel=2e-3)


def test_event_triggering_restores_the_frequency_with_a_fraction_of_the_messages():
    parameters = {"k": 0.5, "threshold": "5 mHz"}
    result = simulate(trio(agents={"policy": "event-triggered", "parameters": parameters}))
    assert result["pcc.f"][-1] == pytest.approx(60, abs=1e-3)
    assert len(peers(result)) < 0.2 * 6 * 12 / 0.05
    told = [m["values"]["offset"] for m in peers(result) if m["from"] == "inv1"][-1]
    assert abs(result["inv1.frequency_offset"][-1] - told) <= 0.005


@pytest.mark.parametrize(("delay", "age"), [(0, 0.05), (0.05, 0.05), (0.051, 0.1), (0.12, 0.15)])
def test_a_message_is_seen_at_the_first_later_tick_that_it_has_reached(delay, age):
    result = listen(communication={"delay": delay})
    assert result["inv1.age_inv2"][-1] == pytest.approx(age)
    assert np.isnan(between(result, "inv1.age_inv2", 0, age - 1e-6)).all()


def test_on_a_directed_graph_only_the_second_of_an_edge_hears():
    result = listen(agents={"graph": [["inv1", "inv2", 3], ["inv3", "inv2"]], "directed": True})
    assert last(result, "weights") == [0, 4, 0]
    assert {(m["from"], m["to"]) for m in peers(result)} == {("inv1", "inv2"), ("inv3", "inv2")}


@pytest.mark.parametrize(("forget_after", "heard"), [(0.2, [2, 0, 2]), (None, [2, 2, 2])])
def test_a_silent_neighbour_drops_out_and_comes_back(forget_after, heard):
    outages = [{"at": 0.2, "duration": 0.5}]
    result = listen(1, {"forget_after": forget_after}, communication={"outages": outages})
    assert [result.at("inv1.heard", t) for t in (0.44, 0.45, 0.75)] == heard
    saved = kappagrid.open_result(result.folder).scenario
    assert saved.secondary.agents.forget_after == forget_after


def test_the_policy_waits_for_its_start():
    result = listen(agents={"start": 0.3})
    assert min(m["sent"] for m in peers(result)) == 0.3
    assert result.t[np.isfinite(result["inv1.heard"])][0] == pytest.approx(0.3)


def test_each_agent_has_its_own_instance_and_its_own_parameters():
    class Counter(AgentPolicy):
        def __init__(self, by: float = 1):
            self.by, self.counts = by, []

        def step(self, seen):
            self.counts.append(self.by)
            return Log(total=sum(self.counts))

    scenario = trio(0.5, agents={"policy": None, "parameters": {}}, events=[])
    assert last(simulate(scenario, agent_policy=Counter(2)), "total") == [20] * 3
    changes = {"secondary.agents.overrides": {"inv2": {"by": 3}}}
    assert last(simulate(scenario, changes, agent_policy=Counter), "total") == [10, 30, 10]


def test_a_central_policy_runs_above_the_agents_and_logs_too():
    class Raise(kappagrid.Policy):
        def step(self, seen):
            yield Command(inverter="inv1", setpoint={"p": 1600})
            yield Log(seen=len(seen.inverters))

    result = simulate(trio(), policy=Raise)
    assert result["pcc.f"][-1] == pytest.approx(60, abs=1e-3)
    assert result["inv1.p"][-1] - result["inv2.p"][-1] == pytest.approx(600, rel=0.02)
    assert (result["policy.seen"] == 3).all()


def test_an_offset_is_a_signal_from_the_moment_that_it_arrives():
    events = [{"at": 0.41, "dispatch": "inv2", "frequency_offset": 0.1, "voltage_offset": -0.02}]
    result = simulate(trio(0.5, secondary={}, events=events, communication={"delay": 0.03}))
    assert result.t[np.flatnonzero(result["inv2.frequency_offset"])[0]] == pytest.approx(0.44)
    assert last(result, "voltage_offset") == [0, -0.02, 0]
    assert result.units["inv2.frequency_offset"] == "Hz"


def test_no_signal_of_an_inverter_can_be_hidden_by_a_log():
    scenario = island(unit(mode="gfm", battery={"capacity": 1e7}), record={"waveforms": True})
    units = simulate(scenario, {"duration": 0.01}).units
    assert {name[4:] for name in units if name.startswith("inv.")} == BUILT_IN_SIGNALS


class Chatty(AgentPolicy):
    """Sends all kinds of values at irregular ticks, and changes what it is given."""

    def start(self, scenario, name):
        self.offset = 0.0

    def step(self, seen):
        for message in seen.neighbours.values():
            message.values["trail"].append(1.5)
            self.offset += 0.1 * (message.values["offset"] - self.offset)
            self.offset += 1e-5 * sum(message.values["trail"]) * len(message.values["mode"])
        self.offset += 0.02 * (60 - seen.own.f)
        yield Command(frequency_offset=self.offset)
        yield Log(heard=len(seen.neighbours), x=np.float32(self.offset))
        if math.sin(1e4 * seen.own.p) > -0.5:
            yield Send(offset=np.float64(self.offset), trail=np.arange(2))
            yield Send(mode=seen.own.mode)


class Watching(kappagrid.Policy):
    def step(self, seen):
        for name, report in seen.inverters.items():
            assert type(report) is kappagrid.Telemetry
            yield Command(inverter=name, voltage_offset=(1 - report.v) / 2)
        yield Log(count=len(seen.inverters))


def test_a_users_policy_gives_the_same_bits_and_log_under_every_coupling(monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path, str(ROOT)])  # The roles import this module by name.
    scenario = busy(secondary={"period": 0.02, "agents": {"forget_after": 0.05}})
    scenario["communication"] |= {
        "bandwidth": 64_000,
        "tamper": [
            {"value": "offset", "at": 0.1, "duration": 0.2, "noise": 0.01},
            {"value": "v", "at": 0.2, "gain": 1.01},
            {"value": "voltage_offset", "at": 0.3, "replay": 0.1},
        ],
    }
    policies = {"policy": Watching, "agent_policy": Chatty}
    reference = simulate(scenario, **policies)
    assert np.ptp(reference["inv1.heard"]) == 2
    for options in ({}, {"coupling": "tcp", "processes": 2}):
        result = kappagrid.run(copy.deepcopy(scenario), **policies, **options)
        assert_same_bits(result, reference)
        assert result.messages() == reference.messages()
