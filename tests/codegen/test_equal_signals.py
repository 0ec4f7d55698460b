"""C agents give the Python agents' signals, telemetry and messages."""

import numpy as np
import pytest
from helpers import between, feeder, load, simulate, unit

from kappagrid.scenarios.laws.catalogue import SHIPPED

LAWS = [*SHIPPED, "swing"]
ODD_NAME = 'süd "1" */ ??/ \\ %s #'
CLOCK = {"step": "50 us", "sample_period": "100 us"}
LINKS = {"delay": 0.013, "jitter": 0.012, "reorder": 0.1, "duplicate": 0.2}


def inverter(name, law="unified", **keys):
    return unit(name, **{"rating": 2e4, "control": {"type": law}, "setpoint": {"p": 5e3}} | keys)


def run_in_c(bench, but=()):
    """Returns the result, once it is found equal to that of Python agents."""
    roles = [bench.role("plant"), bench.role("dispatcher")]
    roles += [bench.role("agent", *but)] if but else []
    names = [unit.name for unit in bench.scenario.inverters if unit.name not in but]
    roles += [bench.c_agent(bench.build(name)) for name in names]
    expected = simulate(bench.scenario)
    assert [role.wait() for role in roles] == [0] * len(roles)

    found = bench.result
    assert found.units == expected.units
    for name in expected.units:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-9, err_msg=name)
    assert found.messages() == expected.messages()
    assert found.violations == expected.violations
    last = {report["name"]: report for report in found.summary["inverters"]}
    for report in expected.summary["inverters"]:
        same = {key: report[key] for key in report.keys() - {"run", "step", "t", "dropped"}}
        assert {key: last[report["name"]][key] for key in same} == pytest.approx(same, abs=1e-9)
    return found


def test_every_law_through_commands_faults_trips_and_unplugging_under_a_central_policy(bench):
    protection = {"uv1": {"level": 0.8, "time": 0.06}, "reconnect_after": 0.03}
    real = {
        "battery": {"capacity": "1 kWh", "power": 1e4},
        "protection": protection,
        "sensors": {"noise": "0.2 %", "offset": "0.1 %"},
    }
    units = [
        inverter(law, law, clock_error=f"{30 * n - 50} ppm", **real) for n, law in enumerate(LAWS)
    ]
    limits = {"max_rate": 20, "max_kappa_v": 50, "max_age": 0.03}
    units += [
        inverter(ODD_NAME, protection={"category": "III"}, commands=limits),
        inverter("nan", control={"type": "odd", "most": 6e3}),
    ]
    events = [
        {"at": 0.02, "dispatch": ODD_NAME, "mode": "gfm", "ramp": 0.01},
        {"at": 0.05, "dispatch": ODD_NAME, "setpoint": {"id": 8, "iq": -3}, "ramp": 0.2},
        {"at": 0.1, "dispatch": ODD_NAME, "mode": "vsi", "setpoint": {"q": 900}},
        {
            "at": 0.17,
            "dispatch": ODD_NAME,
            "kappa_theta": 0,
            "kappa_v": 0.1,
            "voltage_offset": 0.01,
        },
        {"at": 0.2, "fault": "pcc", "phases": "a", "resistance": 0.02, "duration": 0.03},
        {"at": 0.28, "set": "grid", "voltage": 0.35},
        {"at": 0.36, "set": "grid", "voltage": 1, "phase_jump": "20 deg"},
        {"at": 0.55, "dispatch": "nan", "setpoint": {"p": 7e3}, "ramp": 0.02},
        {"at": 0.6, "set": "grid", "frequency": 59.95, "voltage": [1.14, 1.08, 1.14]},
    ]
    for law in LAWS:
        events += [
            {"at": 0, "dispatch": law, "setpoint": {"p": 1.8e4, "q": 2e3}, "ramp": 0.03},
            {"at": 0.6, "open": law},
            {"at": 0.63, "close": law},
        ]
    scenario = feeder(
        *units,
        ratio=40,
        duration=0.8,
        **CLOCK,
        events=events,
        record={"every": "0.25 ms", "states": True},
        secondary={"policy": "restore", "period": "50 ms"},
        communication=LINKS,
    )
    result = run_in_c(bench(scenario))

    for law in LAWS:
        on = [result.at(f"{law}.on", t) for t in (0.02, 0.355, 0.59, 0.7, 0.74)]
        assert on == [1, 0, 1, 0, 1], law
    rated = 2e4 / (1.5 * 480 * (2 / 3) ** 0.5)
    assert between(result, "unified.i_bridge", 0.2, 0.36).max() > rated
    assert result["nan.high"].max() == result[f"{ODD_NAME}.limiting"].max() == 1
    assert result.at("unified.p", 0.19) < 1.2e4
    assert [result.at(f"{ODD_NAME}.on", t) for t in (0.35, 0.6, 0.79)] == [0, 1, 0]
    assert [result.at("nan.on", t) for t in (0.55, 0.79)] == [1, 0]
    assert result[f"{ODD_NAME}.kappa_v"].max() > 10
    assert abs(result[f"{ODD_NAME}.frequency_offset"]).max() > 0


def test_every_law_in_a_black_start_under_an_agent_policy_beside_a_python_agent(bench):
    sensitive = {"uf2": {"level": 59.9, "time": 0.05}}
    gfm = {"mode": "gfm", "black_start_ramp": 0.1, "setpoint": {}}
    units = [
        inverter("python", **gfm, rating=2e5),
        inverter("quiet", commands={"fallback": "gfm", "silence": 0.12}, protection={}, **gfm),
        inverter("late", bus="far", black_start_ramp=0.05, protection=sensitive, setpoint={}),
        *(inverter(law, law, black_start_ramp=0.1, protection={}, setpoint={}) for law in LAWS),
    ]
    scenario = feeder(
        *units,
        start="black",
        duration=0.48,
        **CLOCK,
        buses=["pcc", "far"],
        loads=[load(power=4e4), load("heavy", bus="far", power=1.8e4)],
        events=[
            {"at": 0.1, "dispatch": "quiet", "mode": "statcom"},
            {"at": 0.05, "dispatch": "late", "mode": "gfm"},
        ],
        secondary={"agents": {"policy": "dapi"}, "period": "50 ms"},
        communication=LINKS | {"outages": [{"at": 0.25, "duration": 0.2}]},
    )
    result = run_in_c(bench(scenario), but=["python"])

    assert (result["pcc.v"][0], result["pcc.v"][-1]) == pytest.approx((0, 1), abs=0.1)
    assert [result[f"{law}.on"][-1] for law in LAWS] == [1] * len(LAWS)
    assert result.at("quiet.kappa_theta", 0.3) == 0 < result["quiet.kappa_theta"][-1]
    assert [result.at("late.on", t) for t in (0.09, 0.15, 0.47)] == [0, 1, 0]
    assert result["swing.frequency_offset"][-1] > 0
