"""The scenario's policies beside a learner."""

import gymnasium
import numpy as np
import pytest
from helpers import island, on_grid, unit

import kappagrid
from kappagrid import AgentPolicy, Command, Policy, Setpoint, Switch

pytestmark = pytest.mark.filterwarnings("error")
DROOP = {"type": "droop", "p_droop": 2 * np.pi / 5000}
"""1 Hz at the rating."""


def pair(**secondary):
    """Two units that share 3 kW, and so run 0.3 Hz low unless something restores them."""
    units = (unit(name, control=DROOP) for name in ("a", "b"))
    return island(*units, duration=3, format=2, secondary=secondary)


def last(environment, action, **changes):
    environment.reset(seed=0, options=changes)
    while True:
        seen, _, terminated, truncated, _ = environment.step(np.array(action, np.float32))
        if terminated or truncated:
            return dict(zip(environment.observation_names, seen.tolist(), strict=True))


CENTRAL = {"policy": "restore", "parameters": {"ki": 3}}
AGENTS = {"agents": {"policy": "dapi", "parameters": {"k": 0.3}}}


@pytest.mark.parametrize(
    ("secondary", "keys", "hertz"),
    [
        (CENTRAL, {}, 0),
        (CENTRAL, {"policy": "none"}, -0.3),
        (AGENTS, {}, 0),
        (AGENTS, {"agent_policy": "none"}, -0.3),
        ({"parameters": {"ki": 3}}, {"policy": "restore"}, 0),
        ({"policy": "external"}, {}, -0.3),
    ],
)
def test_a_policy_restores_the_frequency_beside_the_learner(secondary, keys, hertz):
    environment = kappagrid.MicrogridEnv(pair(**secondary), actions="q", **keys)
    assert 0.6 * last(environment, [0, 0])["a.f"] == pytest.approx(hertz, abs=0.005)


def test_options_change_a_policys_parameters():
    environment = kappagrid.MicrogridEnv(pair(), actions="q", policy="restore")
    seen = last(environment, [0, 0], **{"secondary.parameters.ki": 0.2})
    assert 0.6 * seen["a.f"] == pytest.approx(-0.3 * np.exp(-0.2 * 3), rel=0.03)


def test_options_cannot_replace_a_policy_that_was_passed():
    environment = kappagrid.MicrogridEnv(pair(), actions="q", policy="restore")
    with pytest.raises(kappagrid.InputError, match="options"):
        environment.reset(options={"secondary.policy": "ancillary"})


class Idle(Policy):
    def __init__(self, names):
        self.names = names

    def step(self, seen):
        return []


def test_parameters_that_are_left_out_get_a_warning_and_unsaved_arguments_do_not():
    with pytest.warns(UserWarning, match="Idle runs in place of restore") as caught:
        kappagrid.MicrogridEnv(pair(**CENTRAL), actions="q", policy=Idle({"a", "b"}))
    assert len(caught) == 1


class Everything(Policy):
    def step(self, seen):
        yield Command(inverter="inv", mode="gfm", setpoint=Setpoint(id=30, q=1000))


class OwnEverything(AgentPolicy):
    def step(self, seen):
        yield Command(mode="gfm", setpoint=Setpoint(id=30, q=1000))


@pytest.mark.parametrize("keys", [{"policy": Everything}, {"agent_policy": OwnEverything}])
def test_where_both_command_one_thing_the_learner_is_obeyed_and_told_once(keys):
    scenario = on_grid(unit(), duration=2, communication={"delay": 0.05, "jitter": 0.04})
    environment = kappagrid.MicrogridEnv(scenario, actions=["kappa_v", "p"], **keys)
    with pytest.warns(UserWarning, match=f"kappa_v and p of 'inv'.*{next(iter(keys))}=") as caught:
        seen = last(environment, [-1, 0.1])
    assert len(caught) == 1
    assert [seen[f"inv.{key}"] for key in ("p", "q", "kappa_v", "kappa_theta")] == pytest.approx(
        [0.1, 0.2, 0, 1], abs=2e-3
    )


class Counting(Policy):
    ticks = 0

    def step(self, seen):
        self.ticks += 1
        if self.ticks == 3:
            yield Switch(close="extra")


def test_an_instance_starts_every_episode_afresh_and_may_switch():
    environment = kappagrid.MicrogridEnv(pair(), actions="q", policy=Counting())
    powers = [last(environment, [0, 0], duration=1)["a.p"] for _ in range(2)]
    assert powers == pytest.approx([4500 / 2 / 5000] * 2, rel=0.02)


class Failing(Policy):
    def step(self, seen):
        raise ValueError("no idea")


def test_a_policy_that_fails_ends_the_episode_with_its_line():
    environment = kappagrid.MicrogridEnv(pair(), actions="q", policy=Failing)
    environment.reset()
    with pytest.raises(kappagrid.RunError, match=r"policies.py:\d+: ValueError: no idea"):
        environment.step(np.zeros(2))
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step(np.zeros(2))
