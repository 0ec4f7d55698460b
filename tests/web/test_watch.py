"""The figures that the dashboard works out from a run's messages."""

import json
import time

import pytest
from helpers import on_grid, unit

import kappagrid
from kappagrid.broker.mqtt.display import layout_of
from kappagrid.broker.mqtt.messages import Status, encode
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.model.simulation import Simulation
from kappagrid.web import history
from kappagrid.web.links import LinkMonitor
from kappagrid.web.watch import Watch


def test_a_links_age_counts_from_the_newest_message_that_has_arrived():
    """Ticks of 0.1 s, a delay of 0.25 s, and the last of every five messages lost."""
    links, ages = LinkMonitor(), []
    for tick in range(100):
        sent, lost = tick / 10, tick % 5 == 4
        line = {"from": "a", "to": "dispatcher", "kind": "telemetry", "sent": sent, "lost": lost}
        links.take(json.dumps(line | {"delivered": None if lost else sent + 0.25}))
        ages.append(links.figures("a", "dispatcher")["age"])
    assert ages[:9] == [None, None, None, 0.3, 0.3, 0.3, 0.3, 0.4, 0.3]
    assert links.figures("a", "dispatcher")["loss"] == 0.2
    assert links.figures("a", "b") == {"age": None, "loss": None}
    with pytest.raises(ValueError, match="not a line"):
        links.take("[1]")


def test_the_speed_is_measured_and_falls_when_the_run_stands_still(monkeypatch):
    kept, wall = history.History(), 0.0
    monkeypatch.setattr(history.time, "monotonic", lambda: wall)
    for tick in range(20):
        wall = tick * 0.1 / 0.09
        kept.tick(tick * 0.1)
    wall += 1
    assert kept.speed() == pytest.approx(0.09)
    wall += 60
    assert kept.speed() < 0.01


def test_a_power_stands_at_its_own_time_and_a_kappa_beyond_its_limit_is_named():
    """The inverter's message of each tick comes before the plant's."""
    step = {"at": 0.2, "dispatch": "inv", "setpoint": {"p": 2000}}
    scenario = kappagrid.load(on_grid(unit(commands={"max_kappa_v": 2}), events=[step]))
    run, watch = Simulation(scenario), Watch(topics := Topics("test"))
    take = watch.handlers()
    take[topics.plant_layout]("", encode(layout_of(scenario)))
    status = Status(state="running", run=run.dispatcher.run)
    take[topics.plant_status](topics.plant_status, encode(status))
    while not run.finished:
        seen = run.observe()
        take[topics.every("telemetry")](topics.telemetry("inv"), encode(seen.inverters["inv"]))
        take[topics.plant_telemetry]("", encode(seen.plant))
        run.advance([])
    powers = {point["t"]: point["p"]["inv"] for point in watch.snapshot(-1)["history"]}
    assert powers == pytest.approx({0: 0, 0.1: 0, 0.2: 0, 0.3: 2000}, abs=100)
    take[topics.every("command")](topics.command("inv"), b'{"mode": "vsi"}')
    assert [entry["text"] for entry in watch.journal.entries()[-2:]] == [
        "inv: mode vsi",
        "inv: kappa_v stops at its limit, `commands.max_kappa_v`",
    ]


def test_the_dashboard_waits_for_a_broker_but_not_for_a_plant_that_is_gone(monkeypatch):
    monkeypatch.setattr("kappagrid.web.watch._LOST_AFTER", 0.05)
    seen = Watch(Topics("test"))
    seen.status = Status(state="running", realtime=True)
    for has_broker in (False, True):
        time.sleep(0.1)
        assert seen.is_over(has_broker) == has_broker


def test_the_dashboard_does_not_end_at_once_on_an_earlier_runs_status(monkeypatch):
    monkeypatch.setattr("kappagrid.web.watch._LINGER", 0.0)
    seen = Watch(Topics("test"))
    seen.handlers()[seen.topics.plant_status](seen.topics.plant_status, b'{"state": "finished"}')
    assert not seen.is_over(True)
