"""A user's law gets all that a shipped one has, from its `step` alone."""

import copy
import json
import math
import pickle
import subprocess
import sys
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from helpers import (
    KAPPAGRID,
    OMEGA,
    ROOT,
    V0,
    add_entry_point,
    between,
    busy,
    feeder,
    island,
    load,
    on_grid,
    thorough,
    unit,
)
from laws.swing import Swing

import kappagrid
from kappagrid.agents.laws.droop import Droop
from kappagrid.blocks import PLL, CurrentLoop, capacitor_current, limit_current
from kappagrid.maths import sqrt, where

FILE = ROOT / "tests" / "laws" / "swing.py"
SWING = {"type": "swing"}


def simulate(scenario, changes=None, law=Swing):
    return kappagrid.run(
        kappagrid.load(scenario, changes, laws={"swing": law}), coupling="inprocess"
    )


def large(name="inv", p=5e4, **keys):
    return unit(name, rating=1e5, control=SWING, setpoint={"p": p}, **keys)


def test_it_gives_the_same_bits_under_every_coupling_and_at_every_vector_width(monkeypatch):
    scenario = busy(record={"states": ["inv1", "inv3"]})
    scenario["inverters"][0] = unit("inv1", control=SWING | {"inertia": 3})
    laws = {"swing": f"{FILE}:Swing"}
    expected = kappagrid.run(scenario, laws=laws, coupling="inprocess").to_numpy()
    assert np.ptp(expected["inv1.speed"]) > 1e-3
    for coupling, lanes in (("shm", 1), ("tcp", 2), ("inprocess", 4), ("inprocess", 8)):
        monkeypatch.setenv("KAPPAGRID_LANES", str(lanes))
        found = kappagrid.run(scenario, laws=laws, coupling=coupling).to_numpy()
        assert list(found) == list(expected)
        assert all(np.array_equal(found[name], expected[name]) for name in expected)


@pytest.mark.parametrize(
    "scenario",
    [
        on_grid(unit(control=SWING, setpoint={"p": 2000})),
        island(unit(control=SWING), unit("b", mode="gfm"), unit("c", control={"type": "pll"})),
        feeder(large(), large("b", 2e4, clock_error=1e-4), ratio=3, frequency=50),
        feeder(large(pv={"power": 3e4}), ratio=5),
        feeder(large(), large("b", connected=False), loads=[load(power=7e4, reactive_power=2e4)]),
    ],
    ids=["grid", "island", "weak", "curtailed", "unplugged"],
)
def test_it_starts_flat(scenario):
    result = simulate(scenario)
    assert np.ptp(result["inv.p"]) < 1e-5 * result.scenario.inverter("inv").rating
    assert np.ptp(result["inv.f"]) < 1e-4


def test_an_island_settles_on_its_droop_line_and_shares_by_it():
    units = unit(control=SWING), unit("b", control=SWING | {"droop": 0.04})
    result = simulate(island(*units, duration=3, events=[{"at": 0.1, "close": "extra"}]))
    assert result["inv.f"][-1] == pytest.approx(60 * (1 - 0.02 * result["inv.p"][-1] / 5000))
    assert result["inv.p"][-1] == pytest.approx(2 * result["b.p"][-1], rel=1e-4)
    assert result.summary["metrics"]["events"][0]["sharing_error"] < 1e-3


@pytest.mark.parametrize("policy", ["restore", "dapi"])
def test_the_secondary_layer_restores_its_frequency(policy):
    units = unit(control=SWING), unit("b", control=SWING)
    result = simulate(island(*units, duration=14, secondary={"policy": policy}))
    assert result["inv.f"][0] < 59.7
    assert result["inv.f"][-1] == pytest.approx(60, abs=1e-3)


def test_its_swing_mode_is_that_of_the_closed_form_and_bears_its_own_state_names():
    scenario = on_grid(unit(control=SWING | {"inertia": 8, "droop": 0.05}))
    mode = kappagrid.analyze(scenario, laws={"swing": Swing}).modes[0]
    synchronising = 1.5 * V0**2 / (OMEGA * 2e-3) / 5000
    assert abs(mode.pole) == pytest.approx(math.sqrt(OMEGA * synchronising / 16), rel=0.02)
    assert set(list(mode.participation)[:2]) == {"inv.speed", "inv.theta"}


def test_it_raises_a_dead_bus_along_the_ramp():
    result = simulate(island(unit(control=SWING), start="black"))
    assert result.at("inv.v", 0.1) == pytest.approx(0.5, abs=0.05)
    assert result["inv.v"][-1] == pytest.approx(1, abs=0.02)


def test_protection_trips_it_and_it_restarts_without_a_bump():
    relay = {"uv1": {"level": 0.9, "time": 0.1}, "reconnect_after": 0.2}
    sag = [{"at": 0.1, "set": "grid", "voltage": 0.8}, {"at": 0.4, "set": "grid", "voltage": 1}]
    result = simulate(feeder(large(protection=relay), ratio=20, duration=3, events=sag))
    assert result.at("inv.on", 0.35) == 0
    restart = result.t[(result.t > 0.35) & (result["inv.on"] == 1)][0]
    rated = 1e5 / (1.5 * 480 * math.sqrt(2 / 3))
    assert between(result, "inv.i_bridge", restart, restart + 0.01).max() < 0.1 * rated
    assert result["inv.p"][-1] == pytest.approx(5e4, rel=1e-3)


@pytest.mark.parametrize("ratio", [2, 5, 50])
@pytest.mark.parametrize("inertia", [0.5, 2, 4])
def test_the_dc_sides_loop_is_stable_around_it(inertia, ratio):
    scenario = feeder(large(pv={"power": 3e4}), ratio=ratio)
    scenario = kappagrid.load(
        scenario, {"inverters.inv.control.inertia": inertia}, laws={"swing": Swing}
    )
    assert kappagrid.analyze(scenario).verdict == "stable"


def test_its_dc_side_holds_it_to_the_available_power():
    more = [{"at": 0.2, "dispatch": "inv", "setpoint": {"p": 6e4}}]
    result = simulate(feeder(large(p=2e4, pv={"power": 3e4}), ratio=5, duration=8, events=more))
    assert not result.violations
    assert between(result, "inv.p", 7) == pytest.approx(3e4, rel=0.005)


@pytest.mark.parametrize("ratio", [2, 20])
@pytest.mark.parametrize("inertia", [0.5, 5])
def test_its_rotor_does_not_drain_a_battery_at_its_limit_when_the_frequency_falls(inertia, ratio):
    battery = {"capacity": 1e9, "power": 3e4}
    falling = [{"at": 0.1, "set": "grid", "frequency": 59.5, "ramp": 0.5}]
    scenario = feeder(large(p=2e4, battery=battery), ratio=ratio, duration=5, events=falling)
    result = simulate(scenario, {"inverters.inv.control.inertia": inertia})
    assert not result.violations
    assert between(result, "inv.p", 4.5) == pytest.approx(3e4, rel=0.005)


def test_a_state_that_only_counts_leaves_the_start_and_the_poles_as_they_were():
    class Metered(Swing):
        states = Swing.states | {"energy": 0.0}

        def step(self, x, now):
            x.energy += self.unit.h * 1.5 * (now.v_c * now.i_g.conjugate()).real
            return super().step(x, now)

    scenario = feeder(large(), ratio=5, record={"states": True})
    result = simulate(scenario, law=Metered)
    assert result["inv.energy"] == pytest.approx(5e4 * result.t, abs=10)
    one, other = (kappagrid.analyze(scenario, laws={"swing": law}) for law in (Swing, Metered))
    assert other.poles[:4] == pytest.approx(one.poles[:4], rel=1e-4)


def test_a_replay_with_an_edited_law_says_so(tmp_path):
    class Edited(Swing):
        def step(self, x, now):
            return 1.01 * super().step(x, now)[0], 0.0

    kappagrid.run(
        island(unit(control=SWING)), laws={"swing": Swing}, out=tmp_path, coupling="inprocess"
    )
    for law, changes, is_said in ((Swing, {}, 0), (Swing, {"step": 1e-5}, 0), (Edited, {}, 1)):
        said = " ".join(simulate(tmp_path / "scenario.yaml", changes, law).summary["advice"])
        assert ("has changed since" in said) == is_said
    assert "an angle belongs in Δω" in said


def test_a_law_that_no_policy_can_restore_is_named_and_one_that_gives_omega_is_refused():
    @dataclass
    class Deaf(Swing):
        shift: Annotated[float, "rad/s"] = 0.0

        def step(self, x, now):
            v_star, delta_omega = super().step(x, now._replace(omega_offset=0.0))
            return v_star, delta_omega + self.shift

    scenario = island(unit(control=SWING), secondary={"policy": "restore"})
    assert "no policy restores" in " ".join(simulate(scenario, law=Deaf).summary["advice"])
    with pytest.raises(kappagrid.InputError, match="return the deviation"):
        simulate(scenario, {"inverters.inv.control.shift": "60 Hz"}, Deaf)


def test_an_inverted_condition_means_the_same_on_plain_numbers():
    flags = [True, False]
    assert [where(~int(flag), 1, 0) for flag in flags] == [0, 1]


@pytest.mark.parametrize("keys", [{}, {"step": 1e-5, "sample_period": 8e-5}])
def test_its_states_are_signals_on_request(keys):
    scenario = island(unit(control=SWING), events=[{"at": 0.1, "close": "extra"}], **keys)
    assert "inv.speed" not in simulate(scenario)
    result = simulate(scenario, {"record.states": True})
    assert 60 * (1 + result["inv.speed"]) == pytest.approx(result["inv.f"], abs=5e-4)
    assert np.ptp(result["inv.f"]) > 0.3
    assert {"inv.slow_d", "inv.slow_q"} <= result.units.keys()


def test_a_policy_cannot_log_over_a_recorded_state():
    class Logging(kappagrid.AgentPolicy):
        def step(self, seen):
            yield kappagrid.Log(speed=1)

    scenario = island(unit(control=SWING), unit("b", control=SWING), record={"states": True})
    with pytest.raises(kappagrid.RunError, match=r"would hide the signal inv\.speed"):
        kappagrid.run(scenario, laws={"swing": Swing}, agent_policy=Logging, coupling="inprocess")


def test_a_state_never_hides_a_signal_of_the_same_name():
    class Counting(Swing):
        states = Swing.states | {"p": 7.0}

    result = simulate(island(unit(control=SWING), record={"states": True}), law=Counting)
    assert result["inv.p_state"][-1] == 7
    assert result["inv.p"][-1] > 2900


class Resolved(Droop):
    """Its own `step` makes the closed forms of its parent void."""

    def step(self, x, now):
        return super().step(x, now)


@pytest.mark.parametrize("format", [1, 2])
def test_a_steady_state_solved_from_step_is_that_of_the_closed_forms(format):
    events = [{"at": 0.1, "close": "extra"}]
    scenario = island(unit(control=SWING), unit("b", mode="gfm"), format=format, events=events)
    solved, closed = simulate(scenario, law=Resolved), simulate(scenario, law=Droop)
    assert solved.scenario.inverter("inv").law.program.equations
    for name in ("inv.p", "inv.q", "pcc.f"):
        assert solved[name] == pytest.approx(closed[name], rel=2e-5, abs=0.05)


@dataclass
class Follower(kappagrid.ControlLaw):
    states = {"pll": 0.0, "loop": 0j, "limiting": False}

    def step(self, x, now):
        u = self.unit
        delta_omega, x.pll = PLL(u, 10)(now.v_c, x.pll)
        omega = u.omega_0 + delta_omega
        asked = now.i0 + capacitor_current(u, now.v_c, omega)
        current, x.limiting = limit_current(asked, u.current_limit)
        v_star, x.loop = CurrentLoop(u, 3e3 * u.l_i, 3e5 * u.l_i, 0.6)(current, now, omega, x.loop)
        return v_star, delta_omega


def test_a_following_law_from_the_blocks_starts_on_its_set_point_and_waits_on_a_dead_bus():
    follower = unit(rating=1e5, control=SWING, setpoint={"p": 6e4, "q": -2e4})
    result = simulate(feeder(follower, ratio=4), law=Follower)
    assert result["inv.p"] == pytest.approx(6e4, rel=1e-4)
    assert result["inv.q"] == pytest.approx(-2e4, rel=1e-4)
    assert not simulate(island(unit(control=SWING), start="black"), law=Follower)["inv.on"].any()


def test_a_law_that_reads_kappa_has_modes():
    class Moded(Swing):
        def step(self, x, now):
            v_star, delta_omega = super().step(x, now)
            return v_star * where(now.kappa_v > 0, 1.05, 1.0), delta_omega

    events = [{"at": 0.1, "dispatch": "inv", "mode": "gfm"}]
    result = simulate(island(unit(control=SWING), events=events), law=Moded)
    assert result["inv.v"][-1] / result["inv.v"][0] == pytest.approx(1.05, rel=1e-3)
    assert result.summary["inverters"][0]["mode"] == "gfm"
    with pytest.raises(kappagrid.InputError, match="has no mode"):
        simulate(island(unit(control=SWING), events=events))


@pytest.mark.parametrize(
    ("coupling", "most"),
    [("inprocess", 40.0), ("inprocess", -1.0), ("shm", 40.0), *thorough([("shm", -1.0)])],
)
def test_a_law_that_gives_nan_blocks_its_bridge_and_is_named(coupling, most):
    class Root(Swing):
        states = Swing.states | {"root": 0.0}

        def step(self, x, now):
            v_star, delta_omega = super().step(x, now)
            x.root = sqrt(most - abs(now.i_g))
            return v_star + 1e-9 * x.root, delta_omega

    more = [{"at": 0.1, "dispatch": "inv", "setpoint": {"p": 7000}}]
    units = unit(control=SWING), unit("b", setpoint={"p": 1000})
    scenario = on_grid(*units, duration=2, events=more, record={"states": ["inv"]})
    result = kappagrid.run(scenario, laws={"swing": Root}, coupling=coupling)
    assert result.at("inv.on", 0.05) == (most > 0)
    assert result["inv.on"][-1] == 0
    assert result["b.p"][-1] == pytest.approx(1000, rel=1e-3)
    assert math.isnan(result["inv.root"][-1])
    assert (
        "'inv' was tripped by NaN or infinity from its law 'swing'" in result.violations[0]["text"]
    )


def test_an_edit_to_a_law_or_to_what_it_imports_is_never_missed(tmp_path):
    file, sibling = tmp_path / "edited.py", tmp_path / "edited_gains.py"
    source = "from edited_gains import GAIN\n" + FILE.read_text().replace("u.v0 -", "GAIN * u.v0 -")
    voltages = []
    for factor, gain in (("1.00", "1.00"), ("1.02", "1.00"), ("1.02", "1.03")):
        file.write_text(source.replace("GAIN *", f"{factor} * GAIN *"))
        sibling.write_text(f"GAIN = {gain}")
        result = simulate(island(unit(control=SWING), duration=0.02), law=f"{file}:Swing")
        voltages.append(result["inv.v"][-1])
    assert np.array(voltages) / voltages[0] == pytest.approx([1, 1.02, 1.02 * 1.03], rel=1e-4)


def test_two_laws_each_get_the_module_beside_them_though_it_has_one_name(tmp_path):
    source = "from own_gains import GAIN\n" + FILE.read_text().replace("u.v0 -", "GAIN * u.v0 -")
    for folder, gain in (("a", 1.0), ("b", 1.04)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "law.py").write_text(source)
        (tmp_path / folder / "own_gains.py").write_text(f"GAIN = {gain}")
    scenario = island(unit(control=SWING), duration=0.02)
    a, b, again = (
        simulate(scenario, law=f"{tmp_path}/{f}/law.py:Swing")["inv.v"][-1] for f in "aba"
    )
    assert (b / a, again) == (pytest.approx(1.04, rel=1e-4), a)


def test_a_learner_steers_it_and_a_copy_of_the_environment_goes_on_alike():
    scenario = kappagrid.load(
        island(unit(control=SWING), duration=4), laws={"swing": f"{FILE}:Swing"}
    )
    environment = kappagrid.MicrogridEnv(scenario, actions=["frequency_offset"])
    before, _ = environment.reset(seed=0)
    action = 0.1 * environment.action_space.high
    twin = pickle.loads(pickle.dumps(environment))
    for _ in range(5):
        seen = environment.step(action)[0]
        assert twin.step(action)[0].tolist() == seen.tolist() != before.tolist()


def test_an_edit_changes_the_fingerprint_by_which_roles_know_each_other():
    class Other(Swing):
        def step(self, x, now):
            return 1.01 * super().step(x, now)[0], 0.0

    same, again, other = (
        kappagrid.load(island(unit(control=SWING)), laws={"swing": law}).fingerprint()
        for law in (Swing, Swing, Other)
    )
    assert same == again != other


def test_its_result_opens_without_the_code_and_replays_with_it(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(island(unit(control=SWING | {"inertia": 3}))))
    law = ["--law", f"swing={FILE}:Swing", "--coupling", "inprocess"]

    def command(*words):
        return subprocess.run([*KAPPAGRID, *words], cwd=tmp_path, capture_output=True, text=True)

    assert command("run", "s.json", "--out", "first", *law).returncode == 0
    first = kappagrid.open_result(tmp_path / "first")
    assert first.scenario.inverter("inv").control.inertia == 3
    assert first.plot().axes
    with pytest.raises(kappagrid.InputError, match=r"--law swing=.* It was swing.py:Swing"):
        kappagrid.run(first.scenario)
    refused = command("run", "first/scenario.yaml")
    assert (refused.returncode, "--law swing=" in refused.stderr) == (2, True)
    again = kappagrid.run(first.scenario, laws={"swing": Swing}, coupling="inprocess")
    assert np.array_equal(again["inv.p"], first["inv.p"])


def test_a_scenario_carries_its_law_into_another_process():
    scenario = kappagrid.load(island(unit(control=SWING)), laws={"swing": f"{FILE}:Swing"})
    program = (
        "import kappagrid, pickle, sys; s = pickle.load(sys.stdin.buffer);"
        "s = kappagrid.load(s, {'inverters.inv.control.droop': 0.05});"
        "print(s.inverters[0].law.program.slope)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(scenario))
    assert float(printed) == pytest.approx(5000 / (0.05 * OMEGA))
    assert copy.deepcopy(scenario).fingerprint() == scenario.fingerprint()


def test_an_installed_law_is_found_by_its_entry_point(tmp_path, monkeypatch):
    add_entry_point(tmp_path, "kappagrid.laws", "swing = laws.swing:Swing")
    monkeypatch.syspath_prepend(tmp_path)
    result = kappagrid.run(island(unit(control=SWING)), coupling="inprocess")
    assert result["inv.f"][-1] == pytest.approx(60 * (1 - 0.02 * result["inv.p"][-1] / 5000))


def test_what_a_law_does_not_use_is_named():
    ignoring = unit(control=SWING, mode="gfm", setpoint={"q": 500})
    secondary = {"policy": "restore", "parameters": {"voltage_ki": 1}}
    scenario = kappagrid.load(
        island(ignoring, secondary=secondary), laws={"swing": Swing, "spare": Swing}
    )
    summary = kappagrid.run(scenario, coupling="inprocess").summary
    said = " ".join(summary["advice"] + summary["notes"])
    for words in ("the mode of", "reactive set-point of", "voltage_offset of", "law 'spare'"):
        assert words in said


def test_parameters_of_any_plain_type_and_name_are_read_and_saved():
    @dataclass
    class Many(Swing):
        copy: int = 1
        json: str = "a"
        flag: bool = False
        gains: tuple[float, float] = (1.0, 2.0)
        cap: float | None = 3.0

    keys = {"copy": "4", "json": "b", "flag": "true", "gains": ["5e-1", 6], "cap": None}
    scenario = kappagrid.load(island(unit(control=SWING | keys)), laws={"swing": Many})
    expected = {"copy": 4, "json": "b", "flag": True, "gains": [0.5, 6.0], "cap": None}
    assert (
        scenario.data()["inverters"][0]["control"]
        == SWING | {"inertia": 2, "droop": 0.02} | expected
    )
