"""The environment in PettingZoo's parallel form."""

import copy

import numpy as np
import pytest
from helpers import busy, on_grid, unit
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import kappagrid

ALL = {"actions": ["kappa", "p", "voltage_offset"]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [{}, ALL])
def test_it_passes_pettingzoos_checks(keys):
    parallel_api_test(kappagrid.MicrogridParallelEnv(busy(), **keys))
    parallel_seed_test(lambda: kappagrid.MicrogridParallelEnv(busy(), **keys))


@pytest.mark.filterwarnings("ignore::UserWarning")  # Advice on names and spaces.
def test_it_converts_to_the_form_in_which_agents_take_turns():
    api_test(parallel_to_aec(kappagrid.MicrogridParallelEnv(busy())))


def test_it_is_the_single_environment_split_by_inverter():
    whole, split = (
        kappagrid.MicrogridEnv(busy(), **ALL),
        kappagrid.MicrogridParallelEnv(busy(), **ALL),
    )
    whole.reset(seed=5)
    split.reset(seed=5)
    assert [split.action_space(name).shape for name in split.agents] == [(4,), (4,), (2,)]
    for a in np.random.default_rng(0).uniform(0, 0.5, (10, 10)):
        seen, reward, *_ = whole.step(a)
        parts, rewards, *_ = split.step({"inv3": a[8:], "inv1": a[:4], "inv2": a[4:8]})
        assert np.concatenate(list(parts.values())).tolist() == seen.tolist()
        assert split.state().tolist() == seen.tolist()
        assert rewards == dict.fromkeys(["inv1", "inv2", "inv3"], reward)


def test_each_learner_may_have_its_own_reward_and_copies_end_alike():
    environment = kappagrid.MicrogridParallelEnv(
        on_grid(unit("a"), unit("b")),
        actions="p",
        reward=lambda seen: {name: report.p for name, report in seen.inverters.items()},
    )

    def finish(each):
        while each.agents:
            rewards = each.step({"a": [0.2], "b": [0.4]})[1]
        return rewards

    environment.reset()
    start, twin = environment.snapshot(), copy.deepcopy(environment)
    rewards = finish(environment)
    assert rewards == pytest.approx({"a": 1000, "b": 2000}, rel=0.01)
    end = environment.snapshot()
    environment.restore(start)
    assert finish(environment) == finish(twin) == rewards
    environment.restore(end)
    assert environment.agents == []


def test_wrong_actions_options_and_rewards_are_named():
    environment = kappagrid.MicrogridParallelEnv(busy(), actions="p", reward=lambda _: {"inv1": 0})
    with pytest.raises(kappagrid.InputError, match="did you mean 'duration'"):
        environment.reset(options={"duraton": 1})
    environment.reset()
    actions = {"inv1": [0], "inv2": [0], "inv3": [0]}
    with pytest.raises(kappagrid.InputError, match="one for each of inv1, inv2, inv3"):
        environment.step({"inv1": [0]})
    with pytest.raises(kappagrid.InputError, match=r"numbers: inv2\.p"):
        environment.step(actions | {"inv2": [0, 0]})
    with pytest.raises(kappagrid.RunError, match="one for each of inv1, inv2, inv3"):
        environment.step(actions)
