"""A mistake in a component's code is named with its file, and never gives a wrong number."""

import importlib
import random
import sys

import pytest
from helpers import ROOT, on_grid, simulate
from project.manual import blocks

import kappagrid
from kappagrid.plant import components
from kappagrid.plant.components.motor import Motor
from kappagrid.plant.components.wiring import GROUND, Branch, Node, are_balanced, between
from kappagrid.scenarios.schema.microgrid import KINDS
from kappagrid.scenarios.schema.sections import further_sections

FILES = {name: text for _, name, text in blocks(ROOT / "docs" / "extending.md")}
A, B, C = (Node("pcc", letter) for letter in "abc")


def with_motor(*events):
    motors = [{"name": "m", "bus": "pcc", "rating": 3000, "load": "constant"}]
    return on_grid(motors=motors, events=list(events), format=2, duration=1.5)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("heater", '    section = "heaters"', "", "add a line like `section ="),
        ("heater", '"heaters"', '"loads"', "has the key 'loads' already"),
        ("heater", "connected: bool", "closed: bool", "add `connected: bool = True`"),
        ("heater", "def wire", "def wires", "it lacks wire"),
        ("heater", "Name, Ohms", "Name, Ohm", "own.py:3: ImportError"),
        (
            "heater",
            "class H",
            "import dataclasses\n@dataclasses.dataclass\nclass H",
            "remove @data",
        ),
        ("synchronous_motor", "def steady_state", "def steady", "it lacks steady_state"),
        ("synchronous_motor", '("load",)', '"load"', "write a tuple"),
        ("shedder", '{"sheds": "part"}', '("sheds",)', "write `reads` as a dict"),
        ("shedder", '{"sheds": "part"}', '{"shed": "part"}', "'shed' in `reads` is not one of"),
        ("shedder", "def act", "def action", "`alarm` and `act` go together"),
    ],
)
def test_a_class_of_the_wrong_form_is_refused(tmp_path, monkeypatch, file, old, new, words):
    (tmp_path / "own.py").write_text(FILES[f"plant/components/{file}.py"].replace(old, new))
    monkeypatch.setattr(components, "__path__", [*components.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    with pytest.raises(kappagrid.InputError) as caught:
        further_sections(KINDS.values(), taken=KINDS)
    sys.modules.pop(f"{components.__name__}.own", None)
    assert str(caught.value).startswith(str(tmp_path.resolve() / "own.py"))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("method", "wrong", "words"),
    [
        ("wire", lambda self, wiring: wiring.add([Branch(between(A, B), 1)]), "add_poles"),
        ("wire", lambda self, wiring: wiring.record("abc", [0]), "one letter for each branch"),
        ("derive", lambda self, system: self.ratng, "no attribute 'ratng'"),
        ("step", lambda self, x, *_: setattr(x, "sped", 1), "did you mean 'speed'"),
        ("step", lambda self, x, *_: None, "must return the inner voltage"),
        ("step", lambda self, x, *_: setattr(x, "load_torque", 1) or 0, "changes a `settable`"),
        ("step", lambda self, x, *_: max(x.speed, 0), "minimum and maximum"),
        ("signals", lambda *_: dict.fromkeys([*Motor.units, "slip"], 0), "'slip' is in only one"),
        ("signals", lambda *_: dict.fromkeys(Motor.units, 1j), "must be real"),
        ("steady_state", lambda self, x, *_: setattr(x, "sped", 1), "did you mean 'speed'"),
    ],
)
def test_a_wrong_method_is_refused_with_its_file(monkeypatch, method, wrong, words):
    monkeypatch.setattr(Motor, method, wrong)
    with pytest.raises(kappagrid.InputError, match=rf"motor\.py.*{words}"):
        simulate(with_motor())


def test_a_set_key_acts_also_where_the_code_reads_it_from_self(monkeypatch):
    monkeypatch.setattr(Motor, "_braking", lambda self, x: self.load_torque)
    scenario = with_motor({"at": 0.1, "set": "m", "to": {"load_torque": 0.3}})
    assert simulate(scenario)["m.torque"][[0, -1]] == pytest.approx([0.8, 0.3], abs=1e-3)
    assert kappagrid.analyze(scenario, at=1.5).verdict == "stable"


def test_an_event_that_would_change_an_impedance_is_refused(monkeypatch):
    monkeypatch.setattr(Motor, "settable", ("stator_reactance",))
    with pytest.raises(kappagrid.InputError, match="would change a node or an impedance of 'm'"):
        kappagrid.load(with_motor({"at": 0.1, "set": "m", "to": {"stator_reactance": 0.1}}))


@pytest.mark.parametrize(
    ("push", "factor", "words"), [(0.1, 1, "the state 'speed' moves"), (0, 1.01, "inner voltage")]
)
def test_a_step_that_leaves_its_steady_state_is_reported(monkeypatch, push, factor, words):
    def step(self, x, now, system, right=Motor.step):
        x.speed += push * now.h
        return factor * right(self, x, now, system)

    monkeypatch.setattr(Motor, "step", step)
    analysis = kappagrid.analyze(with_motor())
    assert analysis.verdict == "no steady state"
    for notes in (analysis.notes, simulate(with_motor()).summary["notes"]):
        assert any(words in note for note in notes)


def test_a_right_step_is_never_reported():
    draw = random.Random(1)
    for _ in range(12):
        motor = {
            "name": "m",
            "bus": "pcc",
            "rating": 10 ** draw.uniform(3, 6),
            "inertia": 10 ** draw.uniform(-2, 1),
            "load_torque": draw.uniform(0, 1),
            "load": draw.choice(["constant", "linear", "quadratic"]),
        }
        hertz = draw.choice([16.7, 50, 60, 400])
        scenario = on_grid(
            motors=[motor],
            system={"voltage": draw.choice([208, 690, 11e3]), "frequency": hertz},
            grid={"bus": "pcc", "frequency": hertz * draw.uniform(0.98, 1.02)},
            format=2,
        )
        assert kappagrid.analyze(scenario).verdict != "no steady state"


@pytest.mark.parametrize(
    ("terminals", "balanced"),
    [
        ([between(A, GROUND), between(B, GROUND), between(C, GROUND)], True),
        ([between(A, B), between(B, C), between(A, C)], True),
        ([[(A, 1), (B, 1), (C, 1), (GROUND, -3)]] * 3, True),
        ([between(A, B)] * 3, False),
        ([between(A, GROUND), between(B, GROUND), between(B, C)], False),
        ([between(A, GROUND), between(B, GROUND), [(C, 0.9), (GROUND, -0.9)]], False),
    ],
    ids=["star", "delta", "zigzag", "all on two phases", "mixed", "one other weight"],
)
def test_equal_branches_are_balanced_only_if_their_terminals_are(terminals, balanced):
    assert are_balanced([Branch(ends, 1.0) for ends in terminals]) == balanced
