"""The bundled microgrid on the IEEE 13-node feeder."""

import pytest
from helpers import assert_same_bits, between, simulate

import kappagrid

NAME = "ieee13-microgrid"


@pytest.fixture(scope="module")
def result():
    return simulate(NAME)


def test_it_starts_flat_and_at_its_set_points(result):
    """Under unbalance every signal ripples. 50 ms is a whole number of both rows and cycles."""
    for name in result.units:
        if name.endswith((".v", ".speed")):
            first, later = (between(result, name, t - 1e-6, t + 0.0499) for t in (0, 0.9))
            assert first == pytest.approx(later, abs=1e-4), name
    for unit in result.scenario.inverters:
        power = between(result, f"{unit.name}.p", 0, 0.0499).mean()
        assert power == pytest.approx(unit.setpoint.p, rel=2e-3)


def test_it_islands_with_no_order_and_its_batteries_share_by_rating(result):
    assert (result.verdict, result.summary["violations"]) == ("settled", [])
    assert [event.open for event in result.scenario.events] == ["regulator"]
    assert between(result, "grid.p", 0, 1).mean() > 1e6
    assert abs(between(result, "grid.p", 1.1)).max() < 1
    added = [
        (between(result, f"{unit.name}.p", 3).mean() - unit.setpoint.p) / unit.rating
        for unit in result.scenario.inverters[:2]
    ]
    assert added[0] > 0.2
    assert added[0] == pytest.approx(added[1], rel=0.02)


def test_separate_processes_give_the_same_bits():
    short = kappagrid.load(NAME, {"duration": 0.2, "events": [{"at": 0.05, "open": "regulator"}]})
    assert_same_bits(kappagrid.run(short), simulate(short))
