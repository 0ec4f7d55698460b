"""Delay margins by simulation and by linearisation, against closed forms."""

import json
import math

import numpy as np
import pytest
from helpers import cli, thorough

import kappagrid

RING = {"graph": "ring", "k": 1.7}
LARGEST_EIGENVALUE = 4
"""Of the Laplacian of a ring of four."""
CASES = {
    "integral": ("restore", {"ki": 1}, 0.05, math.pi / 2),
    "PI": ("restore", {"kp": 0.5, "ki": 5}, 0.01, math.acos(-0.5) * math.sqrt(1 - 0.5**2) / 5),
    "DAPI, all delayed": (
        "dapi",
        RING | {"delay_own": True},
        0.02,
        math.pi * 1.7 / (2 * LARGEST_EIGENVALUE),
    ),
}


def case(policy, parameters, period, **changes):
    secondary = {"policy": policy, "parameters": parameters, "period": period}
    changes |= {"secondary": secondary, "events": [], "step": "50 us"}
    return kappagrid.load("four-droop", changes)


def alternating_mode_grows(scenario):
    """Start the ring's offsets along the Laplacian's last eigenvector, and watch that mode."""
    signs = {f"inv{n}": (-1) ** n for n in range(1, 5)}
    events = [
        {"at": 0, "dispatch": name, "frequency_offset": 1e-3 * sign} for name, sign in signs.items()
    ]
    changes = {"events": events, "communication.links": [{"from": "dispatcher", "delay": 0}]}
    result = kappagrid.run(kappagrid.load(scenario, changes), coupling="inprocess")
    mode = abs(sum(sign * result[f"{name}.frequency_offset"] for name, sign in signs.items()))
    third = len(mode) // 3
    return mode[-third:].max() > mode[third:-third].max()


@pytest.mark.parametrize("name", ["PI", "DAPI, all delayed", *thorough(["integral"])])
def test_measured_and_predicted_margins_are_within_five_per_cent_of_the_closed_form(name):
    *settings, closed_form = CASES[name]
    measured = kappagrid.delay_margin(case(*settings), tolerance=0.02)
    predicted = kappagrid.analyze(case(*settings)).delay_margin
    print(name, closed_form, measured, predicted)
    assert measured.loop_delay == pytest.approx(closed_form, rel=0.05)
    assert predicted.loop_delay == pytest.approx(closed_form, rel=0.02)
    assert measured.stable == pytest.approx(predicted.link_delay, rel=0.05)


def test_dapi_with_only_its_neighbours_delayed_has_no_margin():
    scenario = case("dapi", RING, 0.1)
    assert kappagrid.delay_margin(scenario, longest=1.5).unstable is None
    assert kappagrid.analyze(scenario).delay_margin.loop_delay is None


def test_dapi_needs_a_tick_shorter_than_two_k_over_the_largest_eigenvalue():
    """Each tick multiplies the alternating mode by 1 - T·λmax/k."""
    closed_form = 2 * 1.7 / LARGEST_EIGENVALUE
    limit = kappagrid.stability_limit(case("dapi", RING, 0.1), "secondary.period", 0.1, 1.5)
    print(limit)
    assert limit == pytest.approx(closed_form, rel=0.02)
    for period, grows in ((0.82, False), (0.88, True)):
        assert alternating_mode_grows(case("dapi", RING, period, duration=9)) == grows


def test_the_one_way_margin_counts_the_wait_for_the_next_tick():
    """The loop's delay is ⌈d/T⌉·T + d + (T + C)/2, and d lies between one tick and two."""
    changes = {"secondary.parameters.ki": 4, "loads.extra.power": 300}
    scenario = kappagrid.load("restore-island", changes)
    margin = kappagrid.analyze(scenario).delay_margin
    assert margin.loop_delay == pytest.approx(0.2 + margin.link_delay + 0.05 + 1 / 120, rel=1e-3)
    for share in (0.95, 1.05):
        delayed = kappagrid.load(scenario, {"communication.delay": share * margin.link_delay})
        result = kappagrid.run(delayed, coupling="inprocess")
        middle, last = (abs(third - 60).max() for third in np.array_split(result["inv1.f"], 3)[1:])
        assert (last > middle) == (share > 1)


def test_one_command_finds_the_margin_of_unified_inverters_as_predicted():
    changes = "--set", "secondary.parameters.ki=4", "--set", "secondary.period=10ms"
    measured = json.loads(cli("margin", "restore-island", *changes, "--json").stdout)
    predicted = json.loads(
        cli("analyze", "restore-island", *changes, "--at", "10", "--json").stdout
    )["delay_margin"]
    assert measured["loop_delay"] == pytest.approx(predicted["loop_delay"], rel=0.05)
    assert measured["stable"] == pytest.approx(predicted["link_delay"], rel=0.05)


def test_the_command_takes_an_agent_policy_from_a_file(tmp_path):
    (tmp_path / "local.py").write_text(
        "from kappagrid import AgentPolicy, Command\n"
        "class Local(AgentPolicy):\n"
        "    def step(self, seen):\n"
        "        yield Command(frequency_offset=0.2 * (60 - seen.own.f))\n"
    )
    options = "--policy", "none", "--agent-policy", f"{tmp_path}/local.py:Local"
    found = cli("margin", "restore-island", *options, "--longest", "0.1", "--json").stdout
    assert json.loads(found) == {"stable": 0.1, "unstable": None, "loop_delay": None}
