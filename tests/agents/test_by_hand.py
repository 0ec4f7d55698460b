"""What other clients may ask of the dispatcher: reclosing in step, and cutting links."""

import cmath
import math

import pytest
from helpers import WEAK_GRID, island, subscriber, unit, write

import kappagrid
from kappagrid.agents.dispatcher.operator_commands import OperatorCommands
from kappagrid.agents.hosting.runner import Runner
from kappagrid.broker.mqtt.messages import LinkCommand, Reclose
from kappagrid.model.simulation import Simulation

CUT_OFF = {
    "duration": 99,
    "grid": WEAK_GRID | {"connected": False},
    "events": [{"at": 0, "set": "grid", "phase_jump": "120 deg"}],
}


class Steered:
    """A run in one process, ticked as the dispatcher's process does."""

    def __init__(self, *inverters, **keys):
        scenario = kappagrid.load(island(*inverters, **CUT_OFF | keys))
        self.run, self.policy, self.refusals = Simulation(scenario), Runner(scenario, None), []
        self.hand = OperatorCommands(self.run.dispatcher, self.refusals.append)
        self.seen = None

    def until(self, condition):
        while not (self.seen and condition()):
            assert not self.run.finished
            self.before, self.seen = self.seen, self.run.observe()
            decided = [] if self.hand.pauses_policy else self.policy.decide(self.seen)
            self.run.advance(self.hand.add_to(self.seen, decided))

    def wait(self, seconds):
        end = (self.seen.t if self.seen else 0) + seconds
        self.until(lambda: self.seen.t >= end)

    @property
    def closed(self):
        return self.seen.plant.breakers["grid"].closed


@pytest.mark.parametrize("policy", [None, "restore"])
def test_an_island_is_steered_into_step_and_its_offsets_go_back(policy):
    """Under `restore` the island has the grid's frequency, so it would never drift into step."""
    steered = Steered(unit(mode="gfm", setpoint={"p": 2000}), secondary={"policy": policy})
    steered.wait(6)
    offset = steered.seen.inverters["inv"].frequency_offset
    steered.hand.take(Reclose(reclose="grid"))
    steered.until(lambda: steered.closed)
    one, other = (cmath.rect(s.v, s.angle) for s in steered.before.plant.breakers["grid"].sides)
    assert abs(one - other) < 0.015
    steered.wait(6)
    report = steered.seen.inverters["inv"]
    assert report.frequency_offset == pytest.approx(offset, abs=0.01 if policy else 0)
    assert (report.voltage_offset, steered.refusals, steered.hand.reclosing) == (0, [], {})


def test_a_reclosing_that_is_cancelled_never_closes():
    steered = Steered(unit(mode="gfm", setpoint={"p": 2000}))
    steered.wait(0.3)
    steered.hand.take(Reclose(reclose="grid"))
    with pytest.raises(ValueError, match="'grid' is being reclosed"):
        steered.hand.take(Reclose(reclose="grid"))
    steered.until(lambda: steered.run.plant.armed)
    steered.hand.take(Reclose(reclose="grid", cancel=True))
    steered.wait(6)
    assert (steered.closed, steered.run.plant.armed) == (False, [])
    assert steered.seen.inverters["inv"].frequency_offset == 0


def test_an_island_that_does_not_follow_is_given_up_with_a_reason():
    generator = {"name": "diesel", "bus": "pcc", "rating": 5e4}
    steered = Steered(unit(), generators=[generator])
    steered.wait(0.3)
    steered.hand.take(Reclose(reclose="grid"))
    steered.until(lambda: steered.refusals)
    assert "does not follow the offsets" in steered.refusals[0]
    assert not steered.closed


def test_a_reclosing_that_fails_for_a_cut_link_names_that_link():
    steered = Steered(unit(mode="gfm", setpoint={"p": 2000}))
    steered.wait(0.3)
    steered.hand.take(LinkCommand(link="inv", cut=True))
    steered.hand.take(Reclose(reclose="grid"))
    steered.until(lambda: steered.refusals)
    assert steered.refusals[0].endswith("from 'inv', so check the links")


LISTENER = """
from kappagrid import AgentPolicy, Send

class Listener(AgentPolicy):
    def step(self, seen):
        ages = {name: seen.t - heard.sent for name, heard in seen.neighbours.items()}
        yield Send(t=seen.t, **ages)
"""


def test_neighbours_do_not_hear_each_other_over_a_cut_link(mosquitto, start, tmp_path):
    (tmp_path / "own.py").write_text(LISTENER)
    scenario = island(
        *(unit(name, mode="gfm") for name in "abc"),
        secondary={"agents": {"graph": "ring", "forget_after": None}},
    )
    options = "--realtime --until-stopped --processes 2 --agent-policy own.py:Listener"
    root = "kappagrid/test"
    with (
        subscriber(mosquitto.port, f"{root}/inverters/a/peer") as heard_by_a,
        subscriber(mosquitto.port, f"{root}/dispatcher/refusal") as refusal,
    ):
        path = write(tmp_path / "s.json", scenario)
        start("kappagrid", "run", path, "--broker", mosquitto.url, *options.split())

        def ages(condition):
            return heard_by_a(
                lambda said: condition(**{"b": math.nan, "c": math.nan} | said["values"])
            )

        ages(lambda b, c, t: b + c < 1)
        mosquitto.publish(f"{root}/dispatcher/command", {"link": "b", "to": "a", "cut": True})
        ages(lambda b, c, t: b > 1 and c < 0.5)
        mosquitto.publish(f"{root}/dispatcher/command", {"link": "a", "to": "b", "cut": False})
        ages(lambda b, c, t: b < 0.5)
        mosquitto.publish(f"{root}/dispatcher/command", {"link": "a", "to": "plant", "cut": True})
        assert refusal() == {"reason": "there is no link between 'a' and 'plant'"}
