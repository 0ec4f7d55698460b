"""The paper's mode transitions on switched bridges, against the averaged ones."""

import numpy as np
import pytest
from helpers import RATED, simulate

import kappagrid

FASTER, ROWS = 20, 5
"""How much sooner everything happens than in the paper, and the rows in a switching period."""


def compressed(name):
    scenario = kappagrid.load(name)
    changes = {"duration": scenario.duration / FASTER, "record.every": 20e-6}
    for n, event in enumerate(scenario.events):
        changes[f"events.{n}.at"] = event.at / FASTER
        if ramp := getattr(event, "ramp", None):
            changes[f"events.{n}.ramp"] = ramp / FASTER
    return changes


@pytest.mark.parametrize("name", ["on-grid-transitions", "off-grid-transitions"])
def test_the_currents_agree_within_one_per_cent_of_rated_over_each_switching_period(name):
    changes = compressed(name)
    averaged = simulate(name, changes)
    switched = simulate(
        name, changes | {"inverters.*.switching": True, "record.every": 20e-6 / ROWS}
    )
    gaps = []
    for unit in ("inv1", "inv2", "inv3"):
        fine, coarse = (run[f"{unit}.id"] + 1j * run[f"{unit}.iq"] for run in (switched, averaged))
        means = np.convolve(fine, np.ones(ROWS) / ROWS, "same")[::ROWS]
        gaps.append(abs(means - coarse)[1:-1].max() / RATED)
        assert np.ptp(switched[f"{unit}.i_bridge"][: ROWS * 20]) > 0.005 * RATED
    print(gaps)
    assert max(gaps) < 0.01
