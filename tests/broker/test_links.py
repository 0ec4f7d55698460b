"""Queues, repeating outages, tampering and the age of information, against closed forms."""

import numpy as np
import pytest
from helpers import on_grid, simulate, unit

import kappagrid
from kappagrid import Command, InputError, Log
from kappagrid.broker.channel import ChannelModel
from kappagrid.figures.panels import link_spans


def scenario(duration=1, period=0.01, events=(), **communication):
    return on_grid(
        unit(),
        format=2,
        sample_period=2e-4,
        duration=duration,
        record={"every": 0.01},
        secondary={"period": period},
        communication=communication,
        events=list(events),
    )


def uplink(**keys):
    return {"links": [{"from": "inv", **keys}]}


def sent_up(result):
    return [message for message in result.messages() if message["from"] == "inv"]


@pytest.mark.parametrize(("delay", "loss"), [(0, 0), (0.033, 0), (0.02, 0.3), (0.005, 0.5)])
def test_the_mean_age_of_information_under_loss(delay, loss):
    result = simulate(scenario(100 if loss else 2, delay=delay, loss=loss))
    age = result.summary["metrics"]["messages"]["age_of_information"]
    assert age == pytest.approx(delay + 0.01 * (1 + loss) / (2 * (1 - loss)), rel=0.02)


def test_a_full_link_delivers_exactly_its_bandwidth():
    result = simulate(scenario(10, **uplink(bandwidth="9.6 kbit/s", message_size=64, queue=16)))
    arrived = [m for m in sent_up(result) if not m["lost"] and m["delivered"] <= 10]
    assert 8 * sum(m["bytes"] for m in arrived) == 512 * (10 * 9600 // 512)
    longest = max(m["delivered"] - m["sent"] for m in arrived)
    assert longest == pytest.approx(16 * 512 / 9600, abs=1e-3)
    counts = result.summary["metrics"]["messages"]
    assert (counts["sent"], counts["bytes"]) == (2000, 1000 * (64 + 128))


def test_an_idle_link_adds_only_the_time_to_send():
    result = simulate(scenario(**uplink(bandwidth=128_000, delay=0.02)))
    assert {round(m["delivered"] - m["sent"], 9) for m in sent_up(result)} == {0.02 + 0.008}


def test_a_planned_command_takes_its_turn_in_the_queue_at_its_own_time():
    class Busy(kappagrid.Policy):
        def step(self, seen):
            return Command(inverter="inv", voltage_offset=0.0)

    events = [{"at": 0.15, "dispatch": "inv", "mode": "gfm"}]
    result = simulate(scenario(0.3, 0.1, events, bandwidth=3200), policy=Busy)
    down = [(m["sent"], m["delivered"]) for m in result.messages() if m["to"] == "inv"]
    assert down == [(0, 0.08), (0.1, 0.18), (0.15, 0.26), (0.2, 0.34)]


def test_an_outage_repeats():
    keys = uplink(outages=[{"at": 0.2, "duration": "30 ms", "every": 0.3}])
    lost = [round(100 * m["sent"]) for m in sent_up(simulate(scenario(**keys))) if m["lost"]]
    assert lost == [20, 21, 22, 50, 51, 52, 80, 81, 82]
    spans = link_spans(kappagrid.load(scenario(**keys)), 0.81)
    assert np.ravel(spans["outage"]) == pytest.approx([0.2, 0.23, 0.5, 0.53, 0.8, 0.81])


def tampered(count=10, **rule):
    """What arrives of the values 0, 1, 2 and so on, sent once a second."""
    loaded = kappagrid.load(scenario(**uplink(tamper=[{"value": "p", **rule}])))
    tampering = ChannelModel(loaded, "inv", "dispatcher").tampering
    return [tampering.changes(t, {"p": float(t)}).get("p", t) for t in range(count)]


@pytest.mark.parametrize(
    ("rule", "middle"),
    [
        ({"bias": 0.5}, [4.5, 5.5, 6.5]),
        ({"gain": -2, "bias": 1}, [-7, -9, -11]),
        ({"ramp": 10}, [4, 15, 26]),
        ({"resolution": 3}, [3, 6, 6]),
        ({"freeze": True}, [3, 3, 3]),
        ({"replay": 3}, [1, 2, 3]),
    ],
)
def test_each_kind_of_tampering_acts_only_in_its_span(rule, middle):
    assert tampered(at=4, duration=3, **rule) == pytest.approx([0, 1, 2, 3, *middle, 7, 8, 9])


def test_noise_has_its_deviation_and_moves_no_other_draw():
    noise = np.array(tampered(10_000, noise=0.3)) - np.arange(10_000)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.3), abs=0.01)
    plain, noisy = (
        [m["delivered"] for m in sent_up(simulate(scenario(jitter=0.02, loss=0.3, tamper=rules)))]
        for rules in ([], [{"value": "f", "noise": 1}])
    )
    assert plain == noisy


def test_telemetry_and_commands_arrive_as_they_were_changed():
    class Echo(kappagrid.Policy):
        def step(self, seen):
            yield Log(own=seen.inverters["inv"].f, bus=seen.plant.buses["pcc"].f)
            yield Command(inverter="inv", setpoint={"p": 1000}, voltage_offset=0.1)

    rules = [
        {"value": "f", "bias": 1},
        {"value": "pcc.f", "bias": -2},
        {"value": "voltage_offset", "gain": 50},
    ]
    links = [{"to": "inv", "tamper": [{"value": "p", "gain": 2}, rules[2]]}]
    result = simulate(scenario(2, tamper=rules, links=links), policy=Echo)
    assert (result["policy.own"][-1], result["policy.bus"][-1]) == pytest.approx((61, 58), abs=0.01)
    assert result["inv.p"][-1] == pytest.approx(2000, rel=0.01)
    assert result.messages()[-1]["tampered"] == {"p": 2000, "voltage_offset": 1}


def test_tampering_that_finds_nothing_is_noted():
    result = simulate(scenario(0.1, tamper=[{"value": "soc", "bias": 1}]))
    assert "communication.tamper.0 changed nothing" in result.summary["notes"][-1]


@pytest.mark.parametrize(
    ("communication", "words"),
    [
        (
            uplink(to="dispatcher", tamper=[{"value": "ff", "bias": 1}]),
            "no message here has 'ff'; did you mean 'f'",
        ),
        ({"tamper": [{"value": "f"}]}, "say how"),
        ({"outages": [{"at": 0, "duration": 2, "every": 1}]}, "shorter"),
        ({"bandwidth": "9600 Hz"}, "bit/s"),
    ],
)
def test_a_wrong_link_is_refused(communication, words):
    with pytest.raises(InputError, match=words):
        kappagrid.load(scenario(**communication))


def test_rules_that_meet_on_a_link_are_checked_together_and_both_named():
    links = [{"from": "inv", "burst": 2}, {"to": "dispatcher", "loss": 0.9}]
    with pytest.raises(InputError) as caught:
        kappagrid.load(scenario(links=links))
    places = [line.split(": ")[1] for line in str(caught.value).splitlines()]
    assert places == ["communication.links.0.burst", "communication.links.1.loss"]


def test_a_rule_that_switches_a_common_value_off_is_saved():
    loaded = kappagrid.load(scenario(bandwidth=100, **uplink(bandwidth=None)))
    assert (
        kappagrid.load(loaded.data()).communication.channel("inv", "dispatcher").bandwidth is None
    )
