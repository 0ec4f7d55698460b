"""The circuit against closed forms."""

import cmath
import math

import numpy as np
import pytest
from helpers import (
    OMEGA,
    RATED,
    V0,
    WEAK_GRID,
    assert_same_bits,
    between,
    island,
    load,
    microgrid,
    on_grid,
    phasor,
    simulate,
    unit,
)

WAVES = {"every": 20e-6, "waveforms": True}


@pytest.mark.parametrize("frequency", [50, 60])
def test_400_volts_on_16_ohms_a_phase_draws_10_kilowatts(frequency):
    result = simulate(
        on_grid(loads=[load(resistance=16)], system={"voltage": 400, "frequency": frequency})
    )
    assert result["grid.p"] == pytest.approx(10_000, rel=1e-6)
    assert result["pcc.f"] == pytest.approx(frequency, abs=1e-9)


@pytest.mark.parametrize("connection", ["grounded", "floating", "delta"])
@pytest.mark.parametrize(("p", "q"), [(2000, 500), (2000, -800), (0, -1000), (0, 1000)])
def test_a_load_draws_its_given_power_at_nominal_voltage(connection, p, q):
    result = simulate(on_grid(loads=[load(power=p, reactive_power=q, connection=connection)]))
    assert result["grid.p"] == pytest.approx(p, abs=0.05)
    assert result["grid.q"] == pytest.approx(q, abs=0.05)


def test_a_floating_star_moves_as_millmans_theorem_says():
    ohms = np.array([2.0, 4.0, 8.0])
    result = simulate(
        on_grid(
            loads=[load(resistance=list(ohms), connection="floating")], record=WAVES, duration=0.05
        )
    )
    e = V0 * np.exp(-2j * np.pi / 3 * np.arange(3))
    expected = (e - (e / ohms).sum() / (1 / ohms).sum()) / ohms
    assert [phasor(result, f"load.i{p}", 60, 0, 0.05) for p in "abc"] == pytest.approx(
        expected, abs=1e-4
    )


def test_a_single_phase_load_draws_its_power_from_that_phase():
    result = simulate(on_grid(loads=[load(power=900, phases="b")], record=WAVES, duration=0.05))
    assert [abs(phasor(result, f"grid.i{p}", 60, 0, 0.05)) for p in "abc"] == pytest.approx(
        [0, 2 * 900 / V0, 0], abs=1e-4
    )


@pytest.mark.parametrize("reactive", [0, 900, -900])
def test_a_constant_power_load_holds_its_power_down_to_seven_tenths(reactive):
    sags = [{"at": 0.3, "set": "grid", "voltage": 0.8}, {"at": 0.6, "set": "grid", "voltage": 0.5}]
    result = simulate(
        on_grid(
            loads=[load(power=2000, reactive_power=reactive, constant_power=True)],
            events=sags,
            duration=0.9,
        )
    )
    for t, share in ((0, 1), (0.29, 1), (0.59, 1), (0.9, (0.5 / 0.7) ** 2)):
        assert (result.at("grid.p", t), result.at("grid.q", t)) == pytest.approx(
            (2000 * share, reactive * share), abs=0.2
        )


def test_a_load_follows_its_profile_in_straight_lines():
    points = [[0.1, 1], [0.2, 3], [0.3, 0], [0.35, 0], [0.35, 2], [0.45, 0.1]]
    result = simulate(on_grid(loads=[load(power=1000, profile=points)]))
    away_from_the_jump = result.t != 0.35
    expected = 1000 * np.interp(result.t, *np.transpose(points))
    assert result["grid.p"][away_from_the_jump] == pytest.approx(
        expected[away_from_the_jump], abs=0.05
    )


def test_an_open_cable_rises_by_the_ferranti_effect():
    cable = {
        "name": "cable",
        "from": "pcc",
        "to": "far",
        "resistance": 0.1,
        "inductance": 5e-3,
        "capacitance": 100e-6,
    }
    result = simulate(on_grid(buses=["pcc", "far"], lines=[cable]))
    assert result["far.v"] == pytest.approx(
        abs(1 / (1 + complex(0.1, OMEGA * 5e-3) * 1j * OMEGA * 50e-6)), rel=1e-5
    )


@pytest.mark.parametrize(
    ("connection", "hour"),
    [("YNyn0", 0), ("YNyn6", 6), ("Dyn1", 1), ("Dyn3", 3), ("Dyn5", 5), ("Dyn11", 11)],
)
def test_a_transformer_divides_the_voltage_and_turns_it_by_its_clock_number(connection, hour):
    transformer = {
        "name": "t",
        "from": "high",
        "to": "pcc",
        "rating": 1e4,
        "connection": connection,
        "ratio": 1.05,
    }
    buses = ["pcc", {"name": "high", "voltage": 4160}]
    result = simulate(
        microgrid(
            buses=buses,
            grid={"bus": "high"},
            transformers=[transformer],
            loads=[load(power=1e4)],
            record=WAVES,
            duration=0.05,
        )
    )
    v = 1.05 * V0 / (1 + 0.01 + 0.04j)
    assert phasor(result, "pcc.va", 60, 0, 0.05) == pytest.approx(
        v * cmath.exp(-1j * math.pi / 6 * hour), rel=1e-5
    )
    assert result["grid.p"] == pytest.approx(1e4 * abs(v / V0) ** 2 * 1.01, rel=1e-4)


def test_a_delta_winding_keeps_zero_sequence_current_from_the_grid():
    transformer = {"name": "t", "from": "high", "to": "pcc", "rating": 1e4}
    buses = ["pcc", {"name": "high", "voltage": 480}]
    result = simulate(
        microgrid(
            buses=buses,
            grid={"bus": "high"},
            transformers=[transformer],
            loads=[load(power=3e3, phases="a")],
            record=WAVES,
            duration=0.05,
        )
    )
    assert abs(result["grid.ia"] + result["grid.ib"] + result["grid.ic"]).max() < 1e-4
    assert abs(result["grid.ia"]).max() > 5


EVERYTHING = microgrid(
    buses=["pcc", "far", {"name": "high", "voltage": 480}],
    transformers=[{"name": "t", "from": "high", "to": "pcc", "rating": 3e4}],
    lines=[
        {
            "name": "line",
            "from": "pcc",
            "to": "far",
            "resistance": 0.05,
            "inductance": 2e-4,
            "capacitance": 2e-6,
        }
    ],
    generators=[{"name": "diesel", "bus": "high", "rating": 1e4, "power": 2000, "voltage": 1.03}],
    loads=[
        load(power=6000, reactive_power=1000),
        {"name": "bank", "bus": "pcc", "reactive_power": -1500, "constant_power": True},
        {"name": "drive", "bus": "far", "power": 2000, "constant_power": True},
    ],
    inverters=[
        unit("gfm", mode="gfm", setpoint={"p": 1000, "q": 200}),
        unit(
            "triangular", mode="ess", control={"shaping": "triangular", "resonant": [{"gain": 5}]}
        ),
        unit("pv", bus="far", mode="gfm", setpoint={"p": 3000}, pv={"power": 800}),
        unit("droop", bus="far", control={"type": "droop"}),
        unit("pll", control={"type": "pll"}, setpoint={"id": 5, "iq": -2}),
        unit("spare", connected=False),
    ],
)


@pytest.mark.parametrize(
    "scenario",
    [
        EVERYTHING,
        EVERYTHING
        | {"grid": {"bus": "high", "inductance": 2e-3, "frequency": 59.8, "voltage": 0.97}},
        EVERYTHING
        | {
            "grid": {
                "bus": "high",
                "inductance": 2e-3,
                "resistance": 0.2,
                "inertia": 3,
                "rating": 5e4,
            }
        },
        island(unit(mode="vsi")),
        island(
            unit("a", mode="statcom"),
            unit("b", mode="ess"),
            system={"voltage": 400, "frequency": 50},
        ),
    ],
    ids=["island", "grid", "grid with inertia", "vsi", "statcom and ess"],
)
def test_a_run_with_no_events_is_flat_from_the_first_row(scenario):
    result = simulate(scenario)
    assert result.summary["notes"] == []
    rated = {"A": RATED / 4, "W": 5000, "var": 5000, "pu": 1, "Hz": 1}
    for name, symbol in result.units.items():
        if symbol in rated:
            assert np.ptp(result[name]) < 1e-4 * rated[symbol], name


def test_where_there_is_no_steady_state_the_run_says_so_and_starts_from_nominal():
    result = simulate(island(unit(setpoint={"id": 10, "iq": -10})))
    assert "no steady state" in result.summary["notes"][0]
    assert result["inv.v"][0] == pytest.approx(1)


@pytest.mark.parametrize("keys", [{"mode": "gfm"}, {"mode": "vsi"}, {"control": {"type": "droop"}}])
def test_one_inverter_with_no_load_runs_at_nominal(keys):
    result = simulate(microgrid(inverters=[unit(**keys)], record={"waveforms": True}))
    assert result["pcc.v"] == pytest.approx(1, abs=1e-5)
    assert result["inv.f"] == pytest.approx(60, abs=1e-5)
    assert result["pcc.va"] == pytest.approx(result["inv.va"], abs=1e-6)


def test_a_disconnected_load_or_a_fault_that_never_happens_changes_nothing():
    plain = on_grid(
        unit(mode="gfm"),
        grid=WEAK_GRID,
        loads=[load(power=2000)],
        events=[{"at": 0.2, "open": "grid"}],
    )
    idle = {
        "name": "idle",
        "bus": "pcc",
        "power": 1e5,
        "reactive_power": 1e4,
        "connection": "floating",
        "connected": False,
    }
    padded = plain | {
        "loads": [*plain["loads"], idle],
        "events": [*plain["events"], {"at": 0.5, "fault": "pcc"}],
    }
    assert_same_bits(*(simulate(case, {"record.flows": ["grid"]}) for case in (plain, padded)))


def test_energy_balances_through_a_fault():
    """What the grid and the inverter deliver is what resistors burn plus what coils store."""
    result = simulate(
        on_grid(
            unit(mode="gfm", setpoint={"id": 15}, line={"resistance": 0.1}),
            grid=WEAK_GRID,
            loads=[load(resistance=[2, 3, 4], inductance=2e-3)],
            events=[{"at": 0.02, "fault": "pcc", "phases": "a", "resistance": 0.5}],
            record=WAVES,
            duration=0.1,
        )
    )
    v, v_c, grid, drawn, inverter = (
        np.array([result[f"{name}{p}"] for p in "abc"])
        for name in ("pcc.v", "inv.v", "grid.i", "load.i", "inv.i")
    )

    def work(voltage, current):
        """The trapezoidal rule conserves exactly this product of mid-step values."""
        return (
            20e-6
            / 4
            * (
                (voltage[..., 1:] + voltage[..., :-1]) * (current[..., 1:] + current[..., :-1])
            ).sum()
        )

    burnt = (
        work(np.array([[2], [3], [4]]) * drawn, drawn)
        + work(0.1 * inverter, inverter)
        + work(v[0] * (result.t > 0.02) / 0.5, v[0])
    )
    stored = 0.5 * (2e-3 * drawn**2 + 1e-3 * inverter**2).sum(axis=0)
    assert work(v, grid) + work(v_c, inverter) == pytest.approx(
        burnt + stored[-1] - stored[0], rel=1e-4
    )


def test_a_sag_a_phase_jump_and_a_frequency_ramp_give_the_waveform_that_they_describe():
    events = [
        {"at": 0.02, "set": "grid", "voltage": [0.5, 1, 0.8]},
        {"at": 0.04, "set": "grid", "phase_jump": "30 deg"},
        {"at": 0.06, "set": "grid", "frequency": 58, "ramp": 0.1},
    ]
    result = simulate(on_grid(events=events, record=WAVES, duration=0.25))
    t = result.t
    ramping = np.clip(t - 0.06, 0, 0.1)
    angle = (
        OMEGA * t
        + np.pi / 6 * (t > 0.04)
        - 2 * np.pi * (10 * ramping**2 + 2 * np.maximum(t - 0.16, 0))
    )
    assert result["pcc.va"] == pytest.approx(
        V0 * np.where(t > 0.02, 0.5, 1) * np.cos(angle), abs=1e-4
    )
    assert result["pcc.vc"] == pytest.approx(
        V0 * np.where(t > 0.02, 0.8, 1) * np.cos(angle + 2 * np.pi / 3), abs=1e-4
    )
    assert between(result, "pcc.f", 0.16 + 4 / 60) == pytest.approx(58, abs=0.02)


def test_harmonics_have_their_amplitude_and_natural_sequence():
    result = simulate(
        on_grid(
            grid={"bus": "pcc", "harmonics": {3: 0.02, 5: "4 %", 7: 0.03}},
            record=WAVES,
            duration=0.3,
        )
    )
    for order, size in ((3, 0.02), (5, 0.04), (7, 0.03)):
        assert phasor(result, "pcc.vb", 60 * order, 0.05, 0.1) == pytest.approx(
            size * V0 * cmath.exp(-2j * math.pi / 3 * order), abs=1e-4
        )
    assert between(result, "pcc.f", 0.05) == pytest.approx(60, abs=1e-3)
    assert result.verdict == "settled"


def test_a_machine_swings_by_its_inertia_and_settles_on_its_droop():
    machine = {
        "name": "diesel",
        "bus": "pcc",
        "rating": 1e4,
        "power": 3000,
        "inertia": 4,
        "resistance": 0,
        "inductance": 1e-6,
    }
    result = simulate(
        island(generators=[machine], events=[{"at": 0.1, "close": "extra"}], duration=15)
    )
    assert (result.at("diesel.f", 0.11) - 60) / 0.01 == pytest.approx(
        -60 * 0.15 / (2 * 4), rel=0.01
    )
    assert result["pcc.f"][-1] == pytest.approx(60 * (1 - 0.05 * 0.15), abs=1e-4)


def test_ess_adds_its_droop_to_that_of_a_grid_with_inertia():
    result = simulate("weak-grid-support")
    without, _, _, supported = result.summary["metrics"]["events"]
    assert 60 - supported["nadir"] < 0.75 * (60 - without["nadir"])
    grid = 30e3 / (0.05 * 60)
    support = 1.5 * V0**2 * 0.05 * 2 * math.pi
    assert (60 - result["pcc.f"][-1]) * (grid + support) == pytest.approx(
        3000 * result["pcc.v"][-1] ** 2, rel=0.05
    )
