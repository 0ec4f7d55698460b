"""Under slight unbalance a balanced twin is linearised. Runs of the real network judge it."""

import math

import numpy as np
import pytest
from feeders import A, E, W, network, rms
from helpers import between, simulate
from unbalanced import GAIN, ringing, swing, village

import kappagrid
from kappagrid.analysis.forecast import start_forecast
from kappagrid.model.linear.operating_point import operating_point

WEAK = {"bus": "a", "resistance": 0.1, "inductance": 1e-3}
UNIT = {"name": "inv", "bus": "a", "rating": 1e4}
HOUSE = {"name": "house", "bus": "a", "phases": "a", "power": 6e3}


def site(*units, **keys):
    inverters = [UNIT | unit for unit in units]
    return network(**{"buses": ["a"], "step": 1e-4, "grid": WEAK, "inverters": inverters} | keys)


@pytest.mark.parametrize(
    ("scenario", "tolerance"),
    [(village(4, skew=6, roof=0), 0.002), (village(7, skew=4, islanded=True, roof=3e4), 0.01)],
    ids=["on a grid", "island with a single-phase unit"],
)
def test_the_twin_rings_like_the_real_run_and_turns_unstable_at_the_same_gain(scenario, tolerance):
    gains = 3.6e-4, 4.0e-4
    real = [ringing(scenario, {GAIN: gain}) for gain in gains]
    twin = [swing(kappagrid.analyze(kappagrid.load(scenario, {GAIN: gain}))) for gain in gains]
    assert twin == pytest.approx(real, rel=2 * tolerance)
    limits = [np.polyfit(np.real(poles), gains, 1)[1] for poles in (real, twin)]
    assert limits[1] == pytest.approx(limits[0], rel=2 * tolerance)


def unit_on(conductors, **keys):
    usual = {"name": conductors, "from": "a", "to": "b", "rating": 3e4, "conductors": conductors}
    return usual | {"resistance": 0.02} | keys


def line(conductors, **keys):
    return {"lines": [{"name": "line", "from": "a", "to": "b", "conductors": conductors} | keys]}


_COUPLED = {"resistance": 0.1, "reactance": [[0.3], [0.2, 0.3]]}
_GROUNDED = {"buses": ["a", {"name": "b", "grounding": 0.1}]}


@pytest.mark.parametrize(
    ("keys", "load"),
    [
        (line("bn", **_COUPLED), {}),
        (line("bn", **_COUPLED) | _GROUNDED, {}),
        (line("ac", **_COUPLED), {}),
        (line("abc", resistance=0.1, reactance=[[0.3], [0.2, 0.3], [0.1, 0.15, 0.3]]), {}),
        (line("abc", resistance=0.01), {"phases": "ab", "connection": "floating"}),
        ({"transformers": [unit_on("ab", to_conductors="an", magnetising={})]}, {}),
        ({"transformers": [unit_on("ab"), unit_on("cb")]}, {"connection": "delta"}),
        ({"transformers": [unit_on(p + "n", tap=2 * n) for n, p in enumerate("abc")]}, {}),
    ],
    ids=["lateral", "earth return", "two phases", "flat", "floating", "unit", "open delta", "bank"],
)
def test_a_part_and_its_equivalent_draw_the_same_power_from_the_grid(keys, load):
    loads = [{"name": "load", "bus": "b", "power": 1e4, "reactive_power": 4e3} | load]
    scenario = kappagrid.load(network(loads=loads, step=1e-4, duration=0.04, **keys))
    result = simulate(scenario)
    real = E * sum(
        turn * rms(result, f"grid.i{p}").conjugate() for p, turn in zip("abc", A, strict=True)
    )
    grid = operating_point(scenario, 0).reporter.report().breakers["grid"]
    assert complex(grid.p, grid.q) == pytest.approx(real, rel=1.5e-3)


def test_the_unbalance_is_that_of_the_real_run_and_every_output_names_the_twin(tmp_path):
    events = [{"at": 0.05, "close": "house"}, {"at": 0.05, "set": "grid", "harmonics": {5: 0.01}}]
    loads = [HOUSE | {"connected": False}]
    scenario = site({"mode": "gfm", "setpoint": {"p": 1e3}}, loads=loads, events=events, duration=1)
    result = simulate(scenario)
    phasors = np.array([rms(result, f"a.v{p}") for p in "abc"])
    analysis = kappagrid.analyze(scenario, 0.05)
    assert analysis.unbalance == pytest.approx(abs(phasors @ A / (phasors @ A.conj())), rel=0.02)
    analysis.write_report(tmp_path / "report.html")
    for text in (str(analysis.data()["notes"]), (tmp_path / "report.html").read_text("utf-8")):
        assert all(words in text for words in ("V2/V1", "harmonics are left out", "loads are"))
    before = kappagrid.analyze(scenario)
    assert (before.unbalance, before.notes) == (None, [])


@pytest.mark.parametrize(("phases", "volts"), [("b", E), ("ac", 400)])
def test_a_single_phase_unit_has_the_poles_and_droops_of_its_per_unit_values(phases, volts):
    def scenario(phases, volts, wires):
        ohms, amperes = wires * volts**2 / 1e4, 2**0.5 * 1e4 / wires / volts
        unit = {"phases": phases, "mode": "gfm", "pv": {"power": 4e3}}
        unit["line"] = {"inductance": 0.08 * ohms / W, "resistance": 0.01 * ohms}
        unit["control"] = {"damping_resistance": 0.07 * ohms}
        command = {"setpoint": {"id": 0.5 * amperes, "iq": 0.2 * amperes}, "kappa_v": 10 / ohms}
        return site(unit, grid={"bus": "a"}, events=[{"at": 0, "dispatch": "inv", **command}])

    single, three = (
        kappagrid.analyze(scenario(*arguments), 0.1)
        for arguments in ((phases, volts, 1), ("abc", E, 3))
    )
    assert single.poles[:8] == pytest.approx(three.poles[:8], rel=2e-3)
    droop = single.inverter("inv").droop()
    assert droop["voltage_percent"] == pytest.approx(100 * (math.hypot(0.08, 0.01) + 0.1))
    assert droop["frequency_percent"] == pytest.approx(1.84, rel=0.01)


def test_a_policy_commands_and_reads_a_single_phase_unit_in_its_real_amperes():
    class Integrator(kappagrid.Policy):
        current = 0.0

        def step(self, seen):
            self.current += (
                0.02 * (10.0 - seen.inverters["inv"].id) + 0.002 * seen.inverters["inv"].p / E
            )
            return [kappagrid.Command(inverter="inv", setpoint={"id": self.current})]

    analysis = kappagrid.analyze(site({"phases": "a"}, grid={"bus": "a"}), policy=Integrator)
    # An ampere of peak current is E/√2 watts.
    assert analysis.closed_loop_poles[0] == pytest.approx(-(0.02 - 0.002 / 2**0.5) / 0.1, rel=0.03)


def test_a_single_phase_unit_is_designed_and_moved_in_its_own_per_unit():
    wanted = {"frequency_droop": "1 %", "voltage_droop": "20 %", "inertia": "2 s"}
    with pytest.warns(UserWarning, match="twin"):
        designed = kappagrid.design(site({"phases": "ab", "mode": "gfm"}, duration=1.5), wanted)
    line = designed.inverter("inv").line
    swings = math.sqrt(W / (4 * math.hypot(line.resistance, W * line.inductance) / 16))
    assert designed.inverter("inv").control.inertia_bandwidth == pytest.approx(swings / math.tau)
    result = simulate(designed, {"grid": {"bus": "a", "frequency": 49.9}})
    assert between(result, "inv.p", 1.3).mean() == pytest.approx(0.2 * 1e4, rel=0.01)


def test_a_switched_unit_beside_a_single_phase_load_has_the_impedance_of_an_averaged_one():
    clock = {"step": 2.5e-5, "sample_period": 1e-4}
    spread = HOUSE | {"phases": "abc"}
    real, plain = (
        kappagrid.scan(site(unit, loads=[load], **clock), frequencies=[200])
        for unit, load in (({"switching": True}, HOUSE), ({}, spread))
    )
    assert real.impedance == pytest.approx(plain.impedance, rel=1e-3)
    assert "bridges are averaged" in real.notes[1]


def test_check_finds_the_unstable_start_of_an_unbalanced_microgrid():
    scenario = kappagrid.load(village(0, roof=0), {GAIN: 5e-4, "step": 1e-4})
    assert np.ptp(between(simulate(scenario), "store.p", 1)) > 5e4
    forecast = start_forecast(scenario)
    assert "is unstable" in forecast.warnings[0]
    assert "balanced twin" in forecast.notes[0]


_FAULT = [{"at": 0.02, "fault": "a", "phases": "a", "resistance": 20, "duration": 0.1}]
_FLOATING = {"bus": "a", "grounded": False}
_FEEBLE = {"bus": "a", "resistance": 3, "inductance": 0.045}


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (site(grid={"bus": "a", "voltage": [1, 1, 0.7]}), r"V2/V1 is 11\.11 %"),
        (site(grid=_FLOATING, loads=[HOUSE]), "V0/V1 is 100 %"),
        (site(events=_FAULT), "unbalanced fault is on at 'a'"),
        (site({"phases": "a", "mode": "gfm"}, grid=None), "only single-phase inverters"),
        (site({"phases": "a", "setpoint": {"p": 500}}, grid=_FEEBLE, step=2e-4), "not settle"),
        (
            site(
                {"setpoint": {"p": 1.3e4}},
                grid={"bus": "a", "voltage": [1, 1, 0.88], "harmonics": {5: 0.1}},
            ),
            "'inv' into a limit",
        ),
    ],
)
def test_no_twin_stands_for_a_microgrid_that_it_would_misrepresent(scenario, words):
    with pytest.raises(kappagrid.InputError, match=words):
        kappagrid.analyze(scenario, 0.05)


def test_a_map_is_blank_where_the_unbalance_is_too_large():
    scenario = site(loads=[HOUSE | {"reactive_power": 1e3}])
    with pytest.warns(UserWarning, match="V2/V1"):
        found = kappagrid.stability_map(scenario, "loads.house.power", [6e3, 6e4], "seed", [0])
    z = 3 * E**2 / complex(6e3, -1e3)
    assert found[0, 0] == pytest.approx(-(z.real + 0.1) / (z.imag / W + 1e-3), rel=0.03)
    assert np.isnan(found[0, 1])


def test_a_single_phase_unit_may_change_its_mode_as_fast_as_a_three_phase_one(monkeypatch):
    monkeypatch.setattr("kappagrid.analysis.transitions.lyapunov_ramp", lambda *_: None)
    single, three = (
        kappagrid.analyze(site({"phases": phases, "support": {"kappa_v": 0.25}})).transition("inv")
        for phases in ("ab", "abc")
    )
    assert single.simulated_ramp == three.simulated_ramp == 0
