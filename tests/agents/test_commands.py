"""How an agent guards itself against its commands, and against their absence."""

import numpy as np
import pytest
from helpers import on_grid, simulate, unit

SLOW_THEN_FAST = {"trace": [[0, 0.2], [0.15, 0.01]]}


def test_an_overtaken_command_is_discarded_but_only_on_its_own_subject():
    events = [
        {"at": 0.1, "dispatch": "inv", "mode": "gfm", "setpoint": {"id": 5}},
        {"at": 0.2, "dispatch": "inv", "mode": "statcom"},
    ]
    result = simulate(on_grid(unit(), events=events, communication=SLOW_THEN_FAST, duration=1.5))
    assert not result["inv.kappa_theta"].any()
    assert result["inv.id"][-1] == pytest.approx(5, abs=0.01)
    assert result.summary["inverters"][0]["discarded"] == 1


def test_a_repeated_command_does_not_restart_its_ramp():
    events = [{"at": 0.1, "dispatch": "inv", "mode": "gfm", "ramp": 0.2}]
    result = simulate(on_grid(unit(), events=events, communication={"duplicate": 1}))
    assert result.at("inv.kappa_v", 0.3) == 1
    assert result.summary["inverters"][0]["discarded"] == 1


def test_a_command_that_is_too_old_is_discarded():
    events = [
        {"at": 0.1, "dispatch": "inv", "kappa_v": 1},
        {"at": 0.2, "dispatch": "inv", "setpoint": {"id": 1}},
    ]
    result = simulate(
        on_grid(unit(commands={"max_age": 0.1}), events=events, communication=SLOW_THEN_FAST)
    )
    assert not result["inv.kappa_v"].any()
    assert result["inv.id"][-1] > 0.9


def test_kappa_and_its_rate_are_bounded():
    limits = {"max_kappa_v": 0.5, "max_rate": 4}
    result = simulate(
        on_grid(unit(commands=limits), events=[{"at": 0.1, "dispatch": "inv", "mode": "gfm"}])
    )
    assert result["inv.kappa_v"].max() == 0.5
    assert np.diff(result["inv.kappa_theta"]).max() == pytest.approx(4 * 0.05 * 1e-3)
    assert result.at("inv.kappa_theta", 0.35) == 0.05


def test_on_silence_an_agent_holds_its_mode_or_falls_back():
    falls = unit("falls", commands={"fallback": "gfm", "silence": 0.25, "fallback_ramp": 0})
    result = simulate(
        on_grid(
            unit("holds"),
            falls,
            communication={"delay": 0.02, "outages": [{"at": 0.55}]},
            duration=1.5,
        )
    )
    assert result.t[np.flatnonzero(result["falls.kappa_v"])[0]] == pytest.approx(0.5 + 0.02 + 0.25)
    assert not result["holds.kappa_v"].any()


def overtaken(first, second):
    """The last row, after the second command has arrived before the first."""
    events = [{"at": 0.1, "dispatch": "inv", **first}, {"at": 0.2, "dispatch": "inv", **second}]
    result = simulate(on_grid(unit(), events=events, communication=SLOW_THEN_FAST, duration=1.5))
    return {name.removeprefix("inv."): values[-1] for name, values in result.to_numpy().items()}


@pytest.mark.parametrize(
    ("first", "second", "p", "q"),
    [
        ({"p": 2000}, {"q": 800}, 2000, 800),
        ({"q": 800}, {"p": 2000}, 2000, 800),
        ({"p": 2000, "q": -500}, {"q": 800}, 2000, 800),
        ({"id": 20, "q": 800}, {"p": 1000}, 1000, 800),
    ],
)
def test_each_axis_of_the_set_point_follows_its_own_newest_command(first, second, p, q):
    last = overtaken({"setpoint": first}, {"setpoint": second})
    assert (last["p"], last["q"]) == pytest.approx((p, q), abs=5)


@pytest.mark.parametrize(
    ("first", "second", "kappa"),
    [
        ({"kappa_v": 0.5}, {"kappa_theta": 0.02}, (0.5, 0.02)),
        ({"mode": "gfm"}, {"kappa_v": 0.5}, (0.5, 0.05)),
        ({"mode": "gfm", "kappa_v": 0.3}, {"kappa_theta": 0.02}, (0.3, 0.02)),
        ({"kappa_theta": 0.02}, {"mode": "statcom"}, (1, 0)),
    ],
)
def test_each_kappa_follows_its_own_newest_command_and_a_mode_sets_both(first, second, kappa):
    last = overtaken(first, second)
    assert (last["kappa_v"], last["kappa_theta"]) == kappa
