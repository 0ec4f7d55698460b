"""The policies that ship."""

import math

import numpy as np
import pytest
from helpers import RATED, V0, between, island, on_grid, simulate, unit

import kappagrid
from kappagrid.agents.policies.restore import Restore


@pytest.mark.parametrize("law", [{"mode": "gfm"}, {"control": {"type": "droop"}}], ids=str)
def test_restore_closes_the_frequency_error_at_the_rate_ki(law):
    result = simulate(
        island(
            unit("a", **law),
            unit("b", **law),
            secondary={"policy": "restore", "period": 0.01, "parameters": {"ki": 0.5}},
            duration=5,
            power=300,
        )
    )
    error = 60 - result["pcc.f"]
    # The closed form takes the primary loop to be instantaneous.
    assert math.log(error[2000] / error[4000]) / 2 == pytest.approx(0.5, rel=0.05)


def test_restore_raises_a_unified_set_point_by_kappa_capped_at_its_support():
    events = [{"at": 0, "dispatch": name, "frequency_offset": 0.1} for name in ("half", "double")]
    inverters = unit("half", kappa_theta=0.025), unit("double", kappa_theta=0.1)
    result = simulate(island(*inverters, grid={"bus": "pcc"}, events=events, duration=3))
    assert [result[f"{name}.id"][-1] for name in ("half", "double")] == pytest.approx(
        np.array([0.025, 0.05]) * V0 * 2 * math.pi * 0.1, abs=0.01
    )


def test_restore_leaves_the_voltage_alone_unless_it_has_a_gain_for_it():
    scenario = kappagrid.load(
        "four-droop", {"secondary.policy": "restore", "duration": 12, "record.every": 0.01}
    )
    without = simulate(scenario)
    restored = simulate(scenario, {"secondary.parameters.voltage_ki": 1})
    assert np.mean([without[f"inv{n}.v"][-1] for n in range(1, 5)]) < 0.96
    assert np.mean([restored[f"inv{n}.v"][-1] for n in range(1, 5)]) == pytest.approx(1, abs=1e-4)
    assert restored["bus1.f"][-1] == pytest.approx(50, abs=1e-3)


def test_dapi_restores_the_frequency_and_keeps_the_droops_shares():
    secondary = {"policy": "dapi", "parameters": {"k": 0.8, "k_v": 0.5, "beta": 0, "b": 0.05}}
    result = simulate(
        "four-droop",
        {
            "secondary": secondary,
            "communication": {"delay": 0.05, "loss": 0.1},
            "duration": 14,
            "record.every": 0.01,
        },
    )
    last = {name: values[-1] for name, values in result.to_numpy().items()}
    assert last["bus1.f"] == pytest.approx(50, abs=1e-3)
    assert last["inv1.p"] * 9.4e-5 == pytest.approx(last["inv4.p"] * 12.5e-5, rel=2e-3)
    assert [last[f"inv{n}.q"] for n in (2, 3, 4)] == pytest.approx([last["inv1.q"]] * 3, rel=0.01)
    messages = result.messages()
    assert not any(message["kind"] == "command" for message in messages)
    assert {
        (m["from"], m["to"]) for m in messages if m["kind"] == "peer" and m["from"] == "inv1"
    } == {("inv1", "inv2"), ("inv1", "inv4")}


def mode(result, name, t):
    return result.scenario.inverter(name).mode_at(
        result.at(f"{name}.kappa_v", t), result.at(f"{name}.kappa_theta", t)
    )


@pytest.mark.parametrize("loss", [0, 0.3])
def test_ancillary_gives_support_while_the_grid_is_outside_its_band(loss):
    result = simulate(
        "ancillary-services", {"communication.loss": loss, "secondary.parameters.retry": 0.2}
    )
    for name in ("inv1", "inv2", "inv3"):
        assert [mode(result, name, t) for t in (0.9, 2.9, 5.9, 7.9, 12)] == [
            "gfl",
            "statcom",
            "gfl",
            "ess",
            "gfl",
        ]


def test_ancillary_keeps_its_support_inside_the_hysteresis():
    events = [
        {"at": 0.5, "set": "grid", "voltage": 0.96},
        {"at": 2, "set": "grid", "voltage": 0.9},
        {"at": 3, "set": "grid", "voltage": 0.96},
    ]
    result = simulate(
        "ancillary-services", {"events": events, "duration": 6, "grid": {"bus": "pcc"}}
    )
    assert [mode(result, "inv1", t) for t in (1.9, 2.9, 6)] == ["gfl", "statcom", "statcom"]


def test_economic_dispatches_in_merit_order_and_survives_losing_the_grid():
    result = simulate("economic-dispatch")
    assert result.at("solar.p", 3.2) == pytest.approx(3000, abs=30)
    assert result.at("fuel-cell.p", 3.2) == pytest.approx(0, abs=30)
    assert result.at("grid.p", 3.2) > 2500
    assert abs(result.at("pcc.f", 3.95) - 60) < 0.5
    assert abs(result.at("pcc.v", 3.95) - 1) < 0.1
    assert result.at("battery.p", 6.2) > 2500
    assert result.at("pcc.f", 6.2) == pytest.approx(60, abs=0.02)


@pytest.mark.parametrize("opens_at", [0.5, 1.13, 2.2])
@pytest.mark.parametrize("price", [0.01, 5])
def test_economic_can_island_at_any_time_whether_it_imports_or_exports(opens_at, price):
    changes = {
        "secondary.parameters.grid_price": price,
        "events": [{"at": opens_at, "open": "grid"}],
        "duration": opens_at + 1,
    }
    result = simulate("economic-dispatch", changes)
    # The limit is on the steady state, and the swing after a step of 8 kW takes 0.7 s to die.
    assert abs(between(result, "pcc.f", opens_at + 0.7) - 60).max() < 0.5
    assert abs(between(result, "pcc.v", opens_at + 0.5) - 1).max() < 0.1


def test_economic_spares_an_empty_battery():
    result = simulate(
        "economic-dispatch",
        {
            "inverters.battery.battery.soc": 0.01,
            "events": [{"at": 1.3, "open": "grid"}],
            "duration": 5,
        },
    )
    assert result["battery.p"][-1] <= 0.01 * 3.6e7 / 900 + 30
    assert result["fuel-cell.p"][-1] > 2000


@pytest.mark.parametrize("delay", [0, 0.15])
def test_resynchronise_recloses_gently_and_lets_go(delay):
    events = [
        {"at": 0.5, "open": "grid"},
        {"at": 1, "set": "grid", "phase_jump": 2.5, "voltage": 1.03},
    ]
    result = simulate(
        "resynchronise-island", {"communication.delay": delay, "events": events, "duration": 18}
    )
    (closing,) = result.summary["happenings"]
    assert 3 < closing["at"] < 13
    assert between(result, "inv1.i_bridge", 3).max() < 2 / 3 * RATED
    assert result["inv1.p"][-1] == pytest.approx(1500, abs=20)


def test_detect_and_switch_acts_one_tick_and_two_delays_after_islanding():
    result = simulate("islanding-under-delay", {"events.0.at": 0.21, "duration": 2.5})
    assert result.t[np.flatnonzero(result["inv1.kappa_v"])[0]] == 0.26
    assert result.verdict == "settled"


@pytest.mark.parametrize(
    ("secondary", "words"),
    [
        ({"policy": "restor"}, "did you mean 'restore'"),
        (
            {"policy": "restore", "parameters": {"kii": 1}},
            "secondary.parameters.kii: unknown key; did you mean 'ki'",
        ),
        (
            {"policy": "restore", "parameters": {"ki": -1}},
            "secondary.parameters.ki: must be 0 or more",
        ),
        (
            {"policy": "dapi", "parameters": {"graph": [["inv", "other"]]}},
            "secondary.agents.graph.0: there is no inverter 'other'",
        ),
        ({"policy": "resynchronise"}, "no grid, generator, line or transformer 'grid'"),
        ({"policy": "evil.py:Policy"}, "never runs code"),
    ],
)
def test_a_wrong_policy_or_parameter_is_named_before_the_run(secondary, words):
    with pytest.raises(kappagrid.InputError, match=words):
        simulate(island(unit(mode="gfm"), secondary=secondary))


def test_a_policy_that_lacks_its_dataclass_decorator_is_told_so():
    class Plain(kappagrid.Policy):
        gain: float = 1.0

        def step(self, seen):
            return []

    with pytest.raises(kappagrid.InputError, match="put @dataclass above the class Plain"):
        simulate(on_grid(unit(), secondary={"parameters": {"gain": 2}}), policy=Plain)


def test_an_error_in_a_shipped_policy_names_its_line():
    with pytest.raises(kappagrid.RunError, match=r"agents.policies.\w+\.py:\d+: TypeError"):
        simulate(on_grid(unit(mode="gfm"), duration=0.5), policy=Restore(ki=None))
