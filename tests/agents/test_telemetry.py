"""What agents and the plant report at a tick."""

import pytest
from helpers import ROOT, WEAK_GRID, between, island, load, on_grid, simulate, unit

import kappagrid


class Listener(kappagrid.Policy):
    def __init__(self):
        self.seen = []

    def step(self, seen):
        self.seen.append(seen)


def unbalanced(**keys):
    inverter = unit(mode="gfm", setpoint={"p": 2000})
    return on_grid(inverter, grid=WEAK_GRID, loads=[load(power=3000, phases="a")], **keys)


@pytest.mark.parametrize("frequency", [50, 60, 400])
def test_under_unbalance_a_report_is_the_mean_and_not_a_point_of_the_ripple(frequency):
    keys = {"system": {"voltage": 120, "frequency": frequency}, "duration": 3}
    listener = Listener()
    scenario = kappagrid.load(unbalanced(**keys), {"grid.inductance": 0.03 / frequency})
    result = simulate(scenario, {"format": 2, "record.every": 1e-4}, policy=listener)
    assert between(result, "inv.p", 2.9).std() > 100
    report, plant = listener.seen[-1].inverters["inv"], listener.seen[-1].plant
    assert report.f == pytest.approx(frequency, abs=1e-3)
    assert report.p == pytest.approx(between(result, "inv.p", 2.8, 2.9).mean(), abs=2)
    assert plant.breakers["grid"].p == pytest.approx(1000, abs=120)


def test_an_unbalanced_load_gives_restore_nothing_to_do_on_a_healthy_grid():
    result = simulate(unbalanced(secondary={"policy": "restore"}, duration=10))
    assert between(result, "inv.p", 9.9, 10).mean() == pytest.approx(2000, abs=20)


@pytest.mark.parametrize("law", [{"mode": "gfm"}, {"control": {"type": "pll"}}], ids=str)
def test_a_blocked_unit_keeps_its_last_frequency(law):
    grid, events = {"bus": "pcc", "frequency": 59.8}, [{"at": 0.2, "open": "inv"}]
    result = simulate(on_grid(unit(**law), grid=grid, events=events, duration=1))
    (last,) = result.summary["inverters"]
    assert last["state"] == "blocked"
    assert (last["f"], result["inv.f"][-1]) == pytest.approx((59.8, 59.8), abs=0.02)


def test_the_example_policy_restores_an_island_with_a_unit_unplugged():
    units = (unit(name, mode="gfm") for name in "abc")
    scenario = island(*units, events=[{"at": 0.5, "open": "c"}], duration=10)
    result = simulate(scenario, policy=f"{ROOT / 'examples' / 'my_policy.py'}:Integral")
    assert result["pcc.f"][-1] == pytest.approx(60, abs=0.005)
