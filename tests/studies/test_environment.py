"""The Gymnasium environment."""

import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import busy, island, on_grid, unit

import kappagrid

ID = "kappagrid/Microgrid-v0"
DROOP, PLL = {"type": "droop"}, {"type": "pll"}
MIXED = on_grid(unit("a"), unit("b", control=DROOP), unit("c", control=PLL))


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [{}, {"actions": ["setpoint", "offsets"], "policy": "none"}])
def test_it_passes_gymnasiums_checker(keys):
    check_env(gymnasium.make(ID, scenario=busy(), **keys).unwrapped)


@pytest.mark.parametrize(
    "program",
    [
        f"import gymnasium, kappagrid; print(gymnasium.spec('{ID}').id)",
        "import sys, kappagrid; assert not {'gymnasium', 'numpy'} & set(sys.modules); "
        f"import gymnasium; print(gymnasium.spec('{ID}').id)",
        f"import gymnasium; print(gymnasium.make('kappagrid:{ID}').spec.id)",
    ],
)
def test_the_id_is_registered_in_any_order_of_imports(program):
    assert python("-c", program) == f"{ID}\n"


def test_kappagrid_imports_without_gymnasium_and_names_the_extra():
    program = """
import sys
sys.modules["gymnasium"] = None
import kappagrid
print([name for name in kappagrid.__all__ if "Env" in name])
try:
    kappagrid.MicrogridEnv
except kappagrid.RunError as error:
    print(error)
"""
    assert re.fullmatch(r"\[\]\nthis needs gymnasium.*\[gym\]'\n", python("-c", program))


def play(environment, action, **changes):
    environment.reset(seed=0, options=changes)
    while True:
        observation, reward, terminated, truncated, info = environment.step(
            np.array(action, np.float32)
        )
        if terminated or truncated:
            return observation, reward, terminated, info["t"]


def test_an_action_sets_kappa_and_power_across_the_links():
    environment = kappagrid.MicrogridEnv(on_grid(unit(), duration=2, communication={"delay": 0.15}))
    observation, reward, terminated, t = play(environment, [-1, 0, 0.5, -0.2])
    assert observation[[0, 1, 4, 5, 6]] == pytest.approx([0.5, -0.2, 0, 0.5, 0.2], abs=1e-3)
    assert (reward, terminated, t) == (pytest.approx(1), False, 2)


@pytest.mark.filterwarnings("ignore:the policy and the learner")
def test_an_episode_ends_when_the_island_is_lost_and_support_prevents_that():
    environment = kappagrid.MicrogridEnv(
        "islanding-under-delay", reward=lambda seen: seen.plant.buses["pcc"].v
    )
    assert play(environment, [-1, -1, 0.2, 0] * 3)[2]
    _, voltage, terminated, _ = play(environment, [1, 1, 0.2, 0] * 3)
    assert (terminated, voltage) == (False, pytest.approx(1, abs=0.03))


@pytest.mark.parametrize("law", [{"mode": "gfm"}, {"control": DROOP}])
@pytest.mark.parametrize(
    ("actions", "hertz"), [("frequency_offset", 1.0), ({"frequency_offset": "400 mHz"}, 0.4)]
)
def test_a_frequency_offset_lifts_an_island_by_as_much(law, actions, hertz):
    system = {"voltage": 400, "frequency": 50}
    scenario = island(unit(setpoint={"p": 3000}, **law), duration=2, system=system, format=2)
    environment = kappagrid.MicrogridEnv(scenario, actions=actions)
    rest, lifted = (play(environment, [action])[0] for action in (0, 0.5))
    assert 0.5 * (lifted - rest)[3] == pytest.approx(0.5 * hertz, rel=0.02)
    assert lifted[7] == pytest.approx(0.5)


def test_a_voltage_offset_lifts_a_droop_unit_by_as_much():
    scenario = island(unit(control=DROOP), power=100, duration=1)
    environment = kappagrid.MicrogridEnv(scenario, actions="offsets")
    assert 0.1 * play(environment, [0, 0.4])[0][2] == pytest.approx(0.04, abs=1e-3)


def test_set_points_reach_every_law_and_follow_a_changed_rating():
    environment = kappagrid.MicrogridEnv(MIXED, actions=["q", "p"])
    changes = {"duration": 2, "inverters.a.rating": 8000}
    seen = play(environment, [0, 0.5, 0, 0.3, -0.1, 0.2], **changes)[0].reshape(3, 7)
    assert [*seen[:, 0], seen[2, 1]] == pytest.approx([0.5, 0.3, 0.2, -0.1], abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({}, "a.kappa_v a.kappa_theta a.p a.q"),
        ({"inverters": ["c", "a"]}, "c.p c.q a.kappa_v a.kappa_theta a.p a.q"),
        ({"actions": ["kappa_v", "voltage_offset"]}, "a.kappa_v a.voltage_offset b.voltage_offset"),
        ({"scenario": on_grid(unit("b", control=DROOP))}, "b.p b.q"),
    ],
)
def test_each_unit_gets_the_actions_that_its_law_follows(keys, names):
    environment = kappagrid.MicrogridEnv(**{"scenario": MIXED} | keys)
    assert environment.action_names == names.split()
    assert environment.action_space.shape == (len(names.split()),)
    assert environment.reset()[0].shape == (len(environment.observation_names),)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"actions": ["offset"]}, "did you mean 'offsets'"),
        ({"actions": []}, "at least one"),
        ({"actions": ["setpoint", "p"]}, "p is there twice"),
        ({"actions": {"offsets": 1}}, "a size each"),
        ({"actions": {"p": -1}}, "actions.p"),
        ({"actions": {"p": 1e4}}, "too large for 'a'"),
        ({"actions": {"frequency_offset": 11}}, "too large for 'a'"),
        ({"actions": "offsets", "inverters": ["c"]}, "'c' has a pll controller"),
        ({"actions": ["kappa", "p"], "inverters": ["b"]}, "none of b follows kappa_v"),
        ({"inverters": ["A"]}, "did you mean 'a'"),
        ({"inverters": ["a", "a"]}, "twice"),
        ({"inverters": []}, "no inverter to act on"),
        ({"render_mode": "rgb"}, "render_mode"),
        ({"reward": 1}, "reward"),
        ({"policy": "restor"}, "did you mean 'restore'"),
    ],
)
def test_wrong_arguments_are_named(keys, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.MicrogridEnv(MIXED, **keys)


def test_wrong_options_actions_and_rewards_are_named():
    environment = kappagrid.MicrogridEnv(MIXED, reward=lambda seen: float("nan"))
    with pytest.raises(kappagrid.InputError, match="options: the actions would be"):
        environment.reset(options={"inverters.b.control": {"type": "unified"}})
    with pytest.raises(gymnasium.error.ResetNeeded):
        environment.step(np.zeros(4))
    environment.reset()
    for action in ([0, 0, 0], [0, 0, 0, np.nan], "fast", None):
        with pytest.raises(kappagrid.InputError, match=r"4 finite numbers: a\.kappa_v"):
            environment.step(action)
    with pytest.raises(kappagrid.RunError, match=r"reward at t = 0\.1 s is nan"):
        environment.step(np.zeros(4))


def test_the_table_shows_true_values_while_the_links_are_dead():
    scenario = on_grid(unit(setpoint={"p": 2000}), communication={"loss": 1})
    environment = kappagrid.MicrogridEnv(scenario, render_mode="ansi")
    assert play(environment, [0] * 4)[0].tolist() == [0] * 6 + [10]
    title, _, row = environment.render().splitlines()
    assert title == "test at 0.5 s of 0.5 s"
    assert row.split()[:5] == ["inv", "gfl", "running", "2.000", "0.000"]


def test_the_picture_grows_with_the_episode():
    environment = kappagrid.MicrogridEnv(on_grid(unit()), render_mode="rgb_array")
    environment.reset(seed=0)
    first = environment.render()
    play(environment, [0, 0, 0.5, 0])
    blue = [(each[..., 2] > each[..., 0] + 80.0).sum() for each in (first, environment.render())]
    assert first.shape == (480, 640, 3)
    assert blue[1] > blue[0] + 4 * 400  # Four curves, each over 400 pixels long.


def test_a_vector_environment_on_threads_gives_what_its_cases_give_one_by_one():
    scenario, seen = busy(duration=0.05, secondary={"period": 0.02}, events=[]), []
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (6, 3, 8))
    for mode in (None, "sync"):
        envs = gymnasium.make_vec(ID, 3, mode, scenario=scenario)
        envs.reset(seed=5)
        seen.append([envs.step(action)[:4] for action in actions])
        envs.close()
    assert [step[3].all() for step in seen[0]] == [False, False, True, False, False, False]
    np.testing.assert_equal(*seen)
