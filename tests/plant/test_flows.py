"""The power and the current of every part, as signals and as telemetry, and rows that are means."""

import math

import numpy as np
import pytest
from feeders import E, network
from helpers import between, feeder, large_unit, load, phasor, simulate

import kappagrid


def with_telemetry(scenario, changes=None):
    """The result, and the breakers as a policy saw them at each tick."""
    seen = []

    class Listener(kappagrid.Policy):
        def step(self, now):
            seen.append(now)

    return simulate(scenario, changes, policy=Listener), seen


def test_each_line_is_measured_at_its_from_end_and_a_load_on_one_phase_has_no_ripple():
    current = E / 10.5
    lines = [{"name": "out", "from": "a", "to": "b"}, {"name": "back", "from": "c", "to": "b"}]
    scenario = network(
        buses=["a", "b", "c"],
        lines=[line | {"resistance": 0.25} for line in lines],
        loads=[
            {"name": "oven", "bus": "c", "resistance": 10, "phases": "b"},
            {"name": "off", "bus": "c", "resistance": 10, "connected": False},
        ],
    )
    result, seen = with_telemetry(scenario, {"secondary.period": 0.0033})
    ohms = {"grid": 10.5, "out": 10.5, "back": -10, "oven": 10, "off": 0}
    for now in seen:
        for name, breaker in now.plant.breakers.items():
            expected = ohms[name] * current**2, 0, current * bool(ohms[name])
            assert (breaker.p, breaker.q, breaker.i) == pytest.approx(expected, rel=1e-3, abs=0.5)
    assert result["out.i"] == pytest.approx(current, rel=1e-3)
    assert (result["oven.on"].min(), result["off.on"].max()) == (1, 0)


def test_a_transformer_takes_a_constant_power_load_and_its_copper_loss_at_any_tap():
    transformer = {"name": "t", "from": "a", "to": "b", "rating": 1e5, "connection": "Dyn1"}
    scenario = network(
        transformers=[transformer | {"resistance": 0.05, "reactance": 0.001, "tap": 0}],
        loads=[{"name": "drive", "bus": "b", "power": 8e4, "constant_power": True}],
        events=[{"at": 0.1, "set": "t", "to": {"tap": 16}}],
    )
    result = simulate(scenario, {"duration": 0.5, "record.waveforms": True})
    for t, ratio in ((0.09, 1), (0.5, 1.1)):
        # In per unit, with a resistance r and nearly no reactance: v² - ratio·v + r·p = 0.
        v = (ratio + (ratio**2 - 4 * 0.05 * 0.8) ** 0.5) / 2
        powers = [result.at(f"{name}.p", t) for name in ("grid", "t", "drive")]
        assert powers == pytest.approx([8e4 * ratio / v] * 2 + [8e4], rel=1e-3)
        assert result.at("t.from_ia", t) == pytest.approx(result.at("grid.ia", t))


def lopsided(frequency):
    """Every kind of part, on a weak grid with a heavy load between two phases and one to ground."""
    small = {"rating": 2e4, "setpoint": {"p": 5e3, "q": 3e3}}
    return feeder(
        large_unit("gfl", name="three", **small),
        large_unit("gfl", name="four", neutral=True, **small),
        large_unit("gfl", name="single", phases="b", **small),
        grid={"bus": "pcc", "resistance": 0.05, "reactance": 0.3, "frequency": frequency},
        buses=["pcc", "far", "low"],
        generators=[{"name": "diesel", "bus": "far", "rating": 5e4, "power": 1e4}],
        lines=[{"name": "line", "from": "pcc", "to": "far", "resistance": 0.05, "reactance": 0.1}],
        transformers=[{"name": "t", "from": "pcc", "to": "low", "rating": 1e5}],
        motors=[{"name": "motor", "bus": "pcc", "rating": 2e4}],
        loads=[
            load("heater", bus="far", phases="a", connection="delta", power=3e4),
            load("coil", phases="c", power=1e4, reactive_power=1e4, constant_power=True),
            load("bank", bus="low", power=[1e3, 0, 9e3], reactive_power=[-8e3, 0, 0]),
        ],
        record={"waveforms": True, "every": 2e-4},
        duration=3,
    )


@pytest.mark.parametrize("frequency", [60, 58.59375])
def test_q_of_every_kind_of_part_is_the_sum_over_its_phases(frequency):
    """That sum is of V times conj(I), from the run's own waveforms over 30 whole cycles."""
    result, seen = with_telemetry(lopsided(frequency))
    span = 2.9 - 30 / frequency, 2.9 - 1e-6
    for name, breaker in seen[-1].plant.breakers.items():
        part = result.scenario.part(name)
        is_unit = name in seen[-1].inverters
        where, current = name if is_unit else part.buses[0], "from_i" if name == "t" else "i"
        letters = [p for p in "abc" if f"{name}.{current}{p}" in result]
        v = np.array([phasor(result, f"{where}.v{p}", frequency, *span) for p in letters])
        if name == "heater":
            v = v - np.roll(v, -1)
        i = np.array([phasor(result, f"{name}.{current}{p}", frequency, *span) for p in letters])
        power, near = (v * i.conj()).sum() / 2, 2e-3 * abs(v * i).sum()
        signals = complex(*(between(result, f"{name}.{s}", *span).mean() for s in "pq"))
        assert signals == pytest.approx(power, abs=near), name
        assert complex(breaker.p, breaker.q) == pytest.approx(power, abs=near), name
        assert breaker.i == pytest.approx(abs(i).max() / math.sqrt(2), rel=4e-3), name
        if name in ("three", "single"):
            assert seen[-1].inverters[name].q == pytest.approx(power.imag, abs=near), name
    assert seen[-1].plant.breakers["heater"].q == pytest.approx(0, abs=20)


def many_loads(count, **record):
    loads = [load(f"l{n}", power=100) for n in range(count)]
    return simulate(feeder(ratio=50, loads=loads, duration=0.01, record=record))


def test_flows_are_recorded_for_up_to_200_parts_or_as_asked():
    assert "l199.i" in many_loads(200)
    assert "l0.p" not in many_loads(201)
    assert "l200.q" in many_loads(201, flows=True)
    assert [*many_loads(3, flows=False).units] == [
        "t",
        "pcc.v",
        "pcc.f",
        "grid.p",
        "grid.q",
        "grid.f",
    ]
    assert [*many_loads(3, flows=["l1"]).units][6:] == ["l1.p", "l1.q", "l1.i", "l1.on"]
    with pytest.raises(kappagrid.InputError, match=r"record\.flows.*'l7'"):
        many_loads(3, flows=["l7"])


@pytest.mark.parametrize("every", [0.005, 0.0125, 0.1])
def test_rows_that_are_far_apart_hold_the_mean_since_the_last(every):
    events = [{"at": 0.2, "dispatch": "inv", "setpoint": {"p": 6e4}, "ramp": 0.3}]
    loads = [load(power=3e4, phases="a")]
    scenario = feeder(
        large_unit("gfm"), ratio=20, loads=loads, events=events, step=5e-5, duration=1
    )
    fine, coarse = (simulate(scenario, {"record.every": period}) for period in (5e-5, every))
    for name in (
        "grid.p",
        "grid.q",
        "load.p",
        "load.i",
        "inv.id",
        "inv.p",
        "inv.f",
        "pcc.v",
        "pcc.f",
    ):
        pairs = (fine[name][1:] + fine[name][:-1]) / 2
        means = pairs.reshape(len(coarse.t) - 1, -1).mean(axis=1)
        assert coarse[name][0] == fine[name][0]
        assert coarse[name][1:] == pytest.approx(
            means, rel=1e-5, abs=1e-4 / every * np.ptp(fine[name])
        )
    peaks = fine["inv.i_bridge"][1:].reshape(len(coarse.t) - 1, -1).max(axis=1)
    assert coarse["inv.i_bridge"][1:] == pytest.approx(peaks)


def test_a_mean_row_has_no_half_open_breaker_and_no_frequency_of_a_dead_bus():
    events = [{"at": 0.25, "open": "grid"}]
    result = simulate(
        feeder(ratio=20, loads=[load(power=1e3)], events=events, record={"every": 0.1})
    )
    assert result["grid.on"].tolist() == [1, 1, 1, 0, 0, 0]
    assert result["pcc.f"] == pytest.approx([60, 60, 60, 60, 0, 0], abs=0.01)
    assert result["load.p"][3] == pytest.approx(540, abs=40)


def test_waveforms_get_rows_that_are_fine_enough_for_their_harmonics():
    harmonics = {11: 0.04, 13: 0.03, 19: 0.02}
    scenario = feeder(frequency=50, grid={"bus": "pcc", "harmonics": harmonics}, step=1e-4)
    result = simulate(scenario | {"record": {"waveforms": True}})
    for order in range(1, 30):
        size = abs(phasor(result, "pcc.va", 50 * order, 0.1, 0.3 - 1e-6)) / (480 * math.sqrt(2 / 3))
        assert size == pytest.approx(({1: 1} | harmonics).get(order, 0), abs=1e-3)
    assert kappagrid.load(scenario).record.every == 1e-3


def test_the_analysis_closes_a_loop_through_the_power_of_a_tie():
    """An integral loop that holds a tie's power at zero has its pole at -ki."""

    class Balancer(kappagrid.Policy):
        def start(self, scenario):
            self.watts = 0.0

        def step(self, seen):
            self.watts += 0.5 * 0.02 * seen.plant.breakers["tie"].p
            yield kappagrid.Command(inverter="inv", setpoint={"p": self.watts})

    scenario = feeder(
        large_unit("gfl", bus="far"),
        ratio=50,
        buses=["pcc", "far"],
        lines=[{"name": "tie", "from": "pcc", "to": "far", "resistance": 0.002}],
        loads=[load(bus="far", power=3e4, constant_power=True)],
        secondary={"period": 0.02},
    )
    assert kappagrid.analyze(scenario, policy=Balancer).closed_loop_poles[0] == pytest.approx(
        -0.5, 0.03
    )
