"""The Gymnasium environment."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import busy, on_grid, unit

import kappagrid


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checker():
    check_env(kappagrid.MicrogridEnv(busy()), skip_render_check=True)


def play(environment, action):
    environment.reset(seed=0)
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


def test_an_episode_ends_when_the_island_is_lost_and_support_prevents_that():
    environment = kappagrid.MicrogridEnv(
        "islanding-under-delay", reward=lambda seen: seen.plant.buses["pcc"].v
    )
    assert play(environment, [-1, -1, 0.2, 0] * 3)[2]
    _, voltage, terminated, _ = play(environment, [1, 1, 0.2, 0] * 3)
    assert (terminated, voltage) == (False, pytest.approx(1, abs=0.03))
