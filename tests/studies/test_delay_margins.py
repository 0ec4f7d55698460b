"""Delay margins by simulation and by linearisation, against closed forms."""

import json
import math

import pytest
from helpers import cli

import kappagrid

RING = {"graph": "ring", "k": 1.7}
CASES = {
    "integral": ("restore", {"ki": 1}, 0.05, math.pi / 2),
    "PI": ("restore", {"kp": 0.5, "ki": 5}, 0.01, math.acos(-0.5) * math.sqrt(1 - 0.5**2) / 5),
    "DAPI, all delayed": ("dapi", RING | {"delay_own": True}, 0.02, math.pi * 1.7 / (2 * 4)),
}


def case(policy, parameters, period):
    return kappagrid.load(
        "four-droop",
        {"secondary": {"policy": policy, "parameters": parameters, "period": period}, "events": []},
    )


@pytest.mark.parametrize("name", CASES)
def test_measured_and_predicted_margins_are_within_five_per_cent_of_the_closed_form(name):
    *settings, closed_form = CASES[name]
    measured = kappagrid.delay_margin(case(*settings), tolerance=0.02).loop_delay
    predicted = kappagrid.analyze(case(*settings)).delay_margin.loop_delay
    print(name, closed_form, measured, predicted)
    assert measured == pytest.approx(closed_form, rel=0.05)
    assert predicted == pytest.approx(closed_form, rel=0.01)
    assert measured == pytest.approx(predicted, rel=0.05)


def test_dapi_with_only_its_neighbours_delayed_has_no_margin():
    scenario = case("dapi", RING, 0.1)
    assert kappagrid.delay_margin(scenario, longest=1.5).unstable is None
    assert kappagrid.analyze(scenario).delay_margin.loop_delay is None


def test_one_command_finds_the_margin_of_unified_inverters_as_predicted():
    changes = "--set", "secondary.parameters.ki=4", "--set", "secondary.period=10ms"
    measured = json.loads(cli("margin", "restore-island", *changes, "--json").stdout)
    predicted = json.loads(
        cli("analyze", "restore-island", *changes, "--at", "10", "--json").stdout
    )["delay_margin"]
    assert measured["loop_delay"] == pytest.approx(predicted["loop_delay"], rel=0.05)
    assert measured["stable"] == pytest.approx(predicted["link_delay"], rel=0.05)
