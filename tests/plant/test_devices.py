"""Devices read other parts and raise events. `project/test_extending.py` adds one as a file."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_same_bits, load, on_grid, simulate, unit

import kappagrid
from kappagrid.marks import GIVEN
from kappagrid.maths import sqrt, where
from kappagrid.model.simulation import Simulation
from kappagrid.model.snapshot import Snapshot
from kappagrid.plant.components.device import Device
from kappagrid.plant.components.motor import Motor
from kappagrid.plant.plant import Plant
from kappagrid.scenarios.schema.microgrid import Microgrid

VOLTS, POINT = 120 / math.sqrt(3), 1 / (16 * 60)
WAVES = {"every": 1e-4, "waveforms": True}


@pytest.fixture
def add(monkeypatch):
    """Lets every scenario have these devices, as if it listed them."""

    def adding(*devices, listed=Microgrid.entries):
        more = [(("devices", n), device) for n, device in enumerate(devices)]
        monkeypatch.setattr(Microgrid, "entries", lambda self: listed(self) + more)

    return adding


class Probe(Device):
    reads = {"parts": "part", "bus": "bus"}
    states = {"first": 0.0}
    units = dict.fromkeys(
        ["first", "p", "q", "ground", "va", "v", "f", "inner", "of_inverter"], "1"
    )
    parts: list[str] = ["load", "grid", "inv"]
    bus: str = "pcc"

    def initialise(self, x, now, system):
        x.first = now.parts[0].i

    def signals(self, x, now, system):
        (part, grid, inverter), bus = now.parts, now.bus
        values = x.first, part.p, part.q, abs(sum(part.phasors)), abs(bus.phasors[0]), bus.v, bus.f
        return dict(zip(self.units, (*values, grid.inner.v, inverter.p), strict=True))


class Relay(Device):
    reads = {"part": "part"}
    states = {"timer": 0.0}
    part: str = "load"
    delay: float = 0.05

    def step(self, x, now, system):
        x.timer = where(now.part.on & (now.part.bus.v < 0.75), x.timer + now.h, 0.0)

    def alarm(self, x, now, system):
        return x.timer > self.delay

    def act(self, x, now, system):
        yield {"open": self.part, "cause": "undervoltage"}


class Fuse(Relay):
    every, trips = "step", True

    def alarm(self, x, now, system):
        return now.part.on & (abs(now.part.currents[0]) > 10)

    def act(self, x, now, system):
        yield {"open": self.part, "instant": True, "cause": "overcurrent"}


def sagging(*names, **keys):
    sag = {"at": 0.1, "set": "grid", "voltage": 0.5}
    loads = [load(name, power=1000) for name in names or ["load"]]
    return on_grid(**{"loads": loads, "events": [sag], "duration": 0.3, "format": 2, **keys})


def test_a_device_reads_what_ohms_law_gives_from_the_first_step_on(add):
    add(Probe(name="probe"))
    single = load(phases="a", resistance=4, inductance=3 / (120 * math.pi))
    scenario = on_grid(unit(setpoint={"p": 2000}), loads=[single], format=2, duration=0.05)
    result, amperes = simulate(scenario, {"grid.voltage": 0.9}), 0.9 * VOLTS / 5
    wanted = amperes, 4 * amperes**2, 3 * amperes**2, amperes, 0.9 * VOLTS, 0.9, 60, 0.9, 2000
    for signal, value in zip(Probe.units, wanted, strict=True):
        assert result[f"probe.{signal}"] == pytest.approx(value, rel=2e-3), signal


def test_a_devices_event_is_logged_and_acts_like_a_scheduled_one(add):
    add(Relay(name="relay"))
    result = simulate(scenario := sagging(record=WAVES))
    (logged,) = result.summary["happenings"]
    # The phasor of one cycle is half way down after half a cycle.
    at = pytest.approx(0.1 + 0.5 / 60 + 0.05, abs=2 * POINT)
    assert logged == {"at": at, "open": "load", "by": "relay", "cause": "undervoltage"}

    add()
    scenario["events"].append({"at": logged["at"], "open": "load"})
    assert_same_bits(result, scheduled := simulate(scenario))
    ours, theirs = (run.summary["metrics"]["events"][1] for run in (result, scheduled))
    assert ours["event"] == "open load by relay"
    assert ours | {key: theirs[key] for key in ("event", "causes")} == theirs


def test_alike_devices_share_their_code_and_keep_their_own_numbers(add):
    delays = {f"load{n}": 0.011 * (n + 1) for n in range(11)}
    add(*(Relay(name=f"of {name}", part=name, delay=delay) for name, delay in delays.items()))
    assert len(Plant(kappagrid.load(sagging(*delays))).circuit.devices) == 1
    opened = {
        entry["open"]: entry["at"] for entry in simulate(sagging(*delays)).summary["happenings"]
    }
    wanted = {name: 0.1 + 0.5 / 60 + delay for name, delay in delays.items()}
    assert opened == pytest.approx(wanted, abs=2 * POINT)


def test_a_device_that_runs_at_every_step_cuts_a_wave_within_two_steps(add):
    add(Fuse(name="fuse"))
    heavy = load(resistance=VOLTS * math.sqrt(2) / 20, connected=False)
    result = simulate(on_grid(loads=[heavy], events=[{"at": 0.25 / 60, "close": "load"}], format=2))
    # The current of 20 A peak begins at its zero, and is 10 A after 30°.
    assert 0 < result.summary["happenings"][0]["at"] - (90 + 30) / 360 / 60 <= 2 * 20e-6
    assert "'load' was tripped by overcurrent" in result.summary["violations"][0]["text"]


def test_a_copy_of_a_simulation_has_its_own_timer(add):
    add(Relay(name="relay", delay=0.12))
    first = Simulation(kappagrid.load(sagging()))

    def tick(simulation):
        simulation.observe()
        simulation.advance([])
        return simulation.plant.event_log

    assert tick(first) == tick(first) == []
    second = pickle.loads(pickle.dumps(Snapshot(first))).restore()
    assert len(tick(first)) == 1
    assert second.plant.is_closed("load")
    assert tick(second) == first.plant.event_log


def test_no_device_acts_before_the_start_or_in_the_analysis(add):
    add(Relay(name="relay"))
    scenario = sagging(
        events=[],
        grid={"bus": "pcc", "voltage": [0.7, 0.7, 0.6]},
        motors=[load("m", rating=1000, load_torque=0.1)],
    )
    assert simulate(scenario).summary["happenings"][0]["at"] == pytest.approx(0.05, abs=2 * POINT)
    assert kappagrid.analyze(scenario).verdict == "stable"


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda *_: None, "32 alarms in .* let `act` end the alarm"),
        (lambda *_: [{"open": "load"}], "32 alarms"),
        (lambda *_: ["open"], "gave 'open', which is no event"),
        (lambda *_: [{"dispatch": "inv"}], "which is no event"),
        (lambda *_: {"open": "load"}, "yield each event"),
        (lambda *_: [{"open": "lode"}], "no part with a breaker 'lode'; did you mean 'load'"),
        (lambda *_: [{"open": "load", "instnt": True}], "did you mean 'instant'"),
        (lambda *_: iter(lambda: {"open": "load"}, None), "over 1000 events"),
        (lambda self, x, *_: x.timr, "did you mean 'timer'"),
    ],
)
def test_a_wrong_act_ends_the_run_with_the_devices_name_and_file(add, monkeypatch, act, words):
    monkeypatch.setattr(Fuse, "alarm", lambda *_: True)
    monkeypatch.setattr(Fuse, "act", act)
    add(Fuse(name="fuse"))
    with pytest.raises(kappagrid.RunError, match=rf"'fuse' failed.*test_devices\.py.*{words}"):
        simulate(sagging())


@pytest.mark.parametrize(
    ("method", "wrong", "words"),
    [
        ("alarm", lambda self, x, *_: x.timer, "return a comparison"),
        ("step", lambda self, x, *_: x.timer > 1, "return the condition from `alarm`"),
        ("step", lambda self, x, now, _: now.part.volts, "no attribute 'volts'"),
    ],
)
def test_a_wrong_traced_method_is_refused_with_its_file(add, monkeypatch, method, wrong, words):
    monkeypatch.setattr(Relay, method, wrong)
    add(Relay(name="relay"))
    with pytest.raises(kappagrid.InputError, match=rf"test_devices\.py.*{words}"):
        simulate(sagging())


def test_a_components_timer_may_follow_a_reading_but_its_voltage_then_has_no_poles(monkeypatch):
    scenario = on_grid(motors=[load("m", rating=1000)], format=2)
    poles = kappagrid.analyze(scenario).poles

    def step(self, x, now, system, right=Motor.step):
        x.hours += now.h * now.bus.v
        return right(self, x, now, system)

    changes = {"states": Motor.states | {"hours": 0.0}, "reads": {"bus": "bus"}, "step": step}
    for key, value in (changes | {"marks": {"hours": GIVEN}}).items():
        monkeypatch.setattr(Motor, key, value)
    assert np.sort(kappagrid.analyze(scenario).poles) == pytest.approx(np.sort(poles))
    monkeypatch.setattr(Motor, "marks", {})
    with pytest.raises(kappagrid.InputError, match="'m' has no linear model"):
        kappagrid.analyze(scenario)


def test_a_state_that_is_no_number_ends_the_run_and_does_not_silence_the_alarm(add, monkeypatch):
    def step(self, x, now, system):
        x.timer += now.h * sqrt(0.75 - now.part.bus.v)

    monkeypatch.setattr(Relay, "step", step)
    add(Relay(name="relay"))
    with pytest.raises(kappagrid.RunError, match=r"'relay' failed.*'timer' is not a number"):
        simulate(sagging())


def test_an_event_may_have_numpys_numbers(add, monkeypatch):
    def act(self, x, now, system):
        yield {"set": "grid", "voltage": [np.float32(1)] * 3, "frequency": np.int64(60)}
        x.timer = -1.0

    monkeypatch.setattr(Relay, "act", act)
    add(Relay(name="relay"))
    (event,) = simulate(sagging()).summary["happenings"]
    assert (event["voltage"], event["frequency"]) == ([1, 1, 1], 60)
