"""Snapshots, `deepcopy` and `pickle` of an environment in mid-episode."""

import copy
import gc
import pickle
import random
import subprocess
import sys
import threading

import gymnasium
import numpy as np
import pytest
from helpers import busy

import kappagrid
from kappagrid import AgentPolicy, Command, Policy, Send

ACTIONS = np.random.default_rng(0).uniform(0, 0.5, (30, 8)).astype(np.float32)


class Wandering(Policy):
    def start(self, scenario):
        self.random, self.offsets = random.Random(scenario.seed), np.zeros(2)
        self.tail = self.offsets[1:]

    def step(self, seen):
        self.tail += self.random.gauss(0, 0.002)
        yield Command(inverter="inv1", voltage_offset=self.offsets.sum())


class Gossip(AgentPolicy):
    offset = 0.0

    def step(self, seen):
        gap = sum(self.offset - each.values["offset"] for each in seen.neighbours.values())
        self.offset += 0.05 * (60 - seen.own.f - gap)
        yield Command(frequency_offset=self.offset)
        yield Send(offset=self.offset)


def eventful():
    """Lossy links, a fault, breakers, a load profile, noise, and state in policies and reward."""
    scenario = busy(secondary={"period": "20.02 ms"})
    scenario["loads"][0]["profile"] = [[0, 1], [0.2, 1.2], [0.35, 0.8], [0.5, 1.1]]
    scenario["inverters"][0] |= {"sensors": {"noise": 0.002}, "clock_error": 50e-6}
    scenario["communication"]["links"] = [
        {"from": "inv1", "to": "inv2", "tamper": [{"value": "offset", "at": 0, "noise": 0.01}]},
        {"from": "inv3", "bandwidth": 20_000, "queue": 3},
    ]
    history = []

    def reward(seen):
        history.append(sum(report.p + report.f for report in seen.inverters.values()))
        return sum(history)

    return gymnasium.make(
        "kappagrid/Microgrid-v0",
        scenario=scenario,
        reward=reward,
        policy=Wandering,
        agent_policy=Gossip,
    )


def trace(environment, actions):
    """Every bit that the steps give. The reward holds the undelayed powers in full precision."""
    return [(seen.tobytes(), *rest) for seen, *rest in map(environment.step, actions)]


def started(ticks):
    environment = eventful()
    environment.reset(seed=3)
    trace(environment, ACTIONS[:ticks])
    return environment


@pytest.fixture(scope="module")
def undisturbed():
    return trace(started(0), ACTIONS)


# At the start, with a pole waiting for its current zero, and inside the fault.
@pytest.mark.parametrize("ticks", [0, 7, 15])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_and_its_original_both_go_on_bit_for_bit(undisturbed, ticks, clone):
    original = started(ticks)
    twin = clone(clone(original))
    assert trace(twin, ACTIONS[ticks:]) == undisturbed[ticks:]
    assert trace(original, ACTIONS[ticks:]) == undisturbed[ticks:]
    assert twin.reset()[0].tobytes() == original.reset()[0].tobytes()
    assert trace(twin, ACTIONS[:5]) == trace(original, ACTIONS[:5])


def test_a_snapshot_restores_again_and_again_and_into_another_environment(undisturbed):
    environment = started(15)
    snapshot = environment.unwrapped.snapshot()
    assert trace(environment, -ACTIONS[15:]) != undisturbed[15:]
    seeds = []
    for each in (environment.unwrapped, environment.unwrapped, eventful().unwrapped):
        seen, info = each.restore(snapshot)
        assert (seen.tobytes(), info) == (undisturbed[14][0], undisturbed[14][-1])
        assert trace(each, ACTIONS[15:]) == undisturbed[15:]
        seeds.append(each.np_random.integers(2**31))
    assert len(set(seeds)) == 1


def test_a_pickle_goes_on_in_a_process_that_lacks_the_policys_file(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "from kappagrid import Command, Policy\n"
        "class Rising(Policy):\n"
        "    offset = 0\n"
        "    def step(self, seen):\n"
        "        self.offset += 0.01\n"
        "        yield Command(inverter='inv1', frequency_offset=self.offset)\n"
    )
    environment = kappagrid.MicrogridEnv(busy(secondary={}), policy=f"{file}:Rising")
    environment.reset(seed=1)
    trace(environment, ACTIONS[:2])
    program = (
        "import pickle, sys; environment, actions = pickle.load(sys.stdin.buffer); "
        "print([environment.step(action)[1] for action in actions])"
    )
    data = pickle.dumps((environment, ACTIONS[2:6]))
    done = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
    rewards = [step[1] for step in trace(environment, ACTIONS[2:6])]
    assert done.stdout.decode() == f"{rewards}\n", done.stderr.decode()


def test_dropped_copies_leave_no_thread():
    before = set(threading.enumerate())
    environment = started(1)
    for _ in range(3):
        copy.deepcopy(environment).step(ACTIONS[1])
    environment.close()
    gc.collect()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert set(threading.enumerate()) <= before


def test_a_snapshot_with_other_actions_is_refused():
    environment = kappagrid.MicrogridEnv(busy(), actions="p")
    with pytest.raises(kappagrid.InputError, match="snapshot: the actions would be"):
        environment.restore(started(0).unwrapped.snapshot())
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.snapshot()
