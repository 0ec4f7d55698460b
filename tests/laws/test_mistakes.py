"""A mistake in a law names the user's file and line, and what to write instead."""

import pytest
from helpers import island, unit

import kappagrid
from kappagrid.scenarios.laws import bound_law

LAW = """import math, random
from dataclasses import dataclass
import numpy as np
from kappagrid import ControlLaw
from kappagrid.maths import sqrt, where
@dataclass
class Own(ControlLaw):
    gain: float = 1.0
    states = {"speed": 0.0, "slow": 0j}
    def step(self, x, now):
        LINE
        return self.unit.v0, x.speed
"""
STEP, LINE = 10, 11


@pytest.fixture
def refusal(tmp_path):
    def load(source=LAW, line="pass", name="Own", **keys):
        (file := tmp_path / "own.py").write_text(source.replace("LINE", line))
        units = [unit(n, control={"type": "own", **keys}) for n in "ab"]
        with pytest.raises(kappagrid.InputError) as caught:
            kappagrid.load(island(*units), laws={"own": f"{file}:{name}"})
        return str(caught.value)

    return load


@pytest.mark.parametrize(
    ("line", "at", "words"),
    [
        ("if abs(now.i_g) > 1: x.speed = 0", LINE, "where(condition, a, b)"),
        ("x.speed = max(x.speed, 0)", LINE, "minimum and maximum"),
        ("x.speed = where(0 < x.speed < 1, 0, 1)", LINE, "& and |"),
        ("x.sped = 1", LINE, "did you mean 'speed'?"),
        ("x.speed = x.slo.real", LINE, "did you mean 'slow'?"),
        ("x.speed = now.vc.real", LINE, "did you mean 'v_c'?"),
        ("x.speed = self.unit.omega0", LINE, "did you mean 'omega_0'?"),
        ("x.speed = math.sin(x.speed)", LINE, "kappagrid.maths"),
        ("x.speed = np.arctan2(x.speed, 1)", LINE, "atan2 from kappagrid.maths"),
        ("x.speed = np.clip(x.speed, 0, 1)", LINE, "clip from kappagrid.maths"),
        ("x.slow = np.array([x.speed, 1]) @ [1, 1j]", LINE, "array cannot hold signals"),
        ("x.slow = complex(x.speed, 0)", LINE, "d + 1j * q"),
        ("x.speed = x.speed % 6.28", LINE, "remainder"),
        ("x.speed = now.v_c", LINE, "is real, and this value is complex"),
        ("x.speed = sqrt(now.v_c)", LINE, "takes a real number"),
        ("x.slow = now.v_c**0.5", LINE, "small whole number"),
        ("x.speed = where(now.v_c > 1, 0, 1)", LINE, "vectors cannot be compared"),
        ("self.last = now.v_c", LINE, "add 'last' to `states`"),
        ("x.speed = 1 / (self.gain - 1)", LINE, "ZeroDivisionError"),
        ("x.speed += random.random()", STEP, "something else on each call"),
        ("return now.v_c", STEP, "return v_star, delta_omega"),
        ("return", STEP, "`step` gave None"),
        ("return x.speed, now.v_c", STEP, "in this order"),
        ("yield now.v_c, 0", STEP, "return v_star, delta_omega"),
        ("x.speed = = 1", None, "SyntaxError"),
    ],
)
def test_a_line_that_cannot_be_traced_is_named_once(refusal, line, at, words):
    message = refusal(line=line)
    assert words in message
    assert f"own.py:{at}: " in message if at else f"line {LINE}" in message
    assert len(message.splitlines()) == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("@dataclass", "", "own.py:7: put @dataclass"),
        ('{"speed": 0.0, "slow": 0j}', '["speed"]', "own.py:9: write `states` as a dict"),
        ("0j}", "None}", "own.py:9: the state 'slow' needs a number"),
        ("gain: float", "type: float", "own.py:8: 'type' cannot name a parameter"),
        ("gain: float", "gain: np.ndarray", "use float, int, bool, str"),
        ("(self, x, now)", "(self, now)", "own.py:10: "),
        ("def step", "def stepp", "needs a `step` method"),
        ("(ControlLaw)", "", "derives from ControlLaw"),
        (" = 1.0", "", "control.gain: this key is required"),
    ],
)
def test_a_class_of_the_wrong_form_is_refused(refusal, old, new, words):
    assert words in refusal(LAW.replace(old, new))


def test_wrong_keys_and_names_are_refused_with_the_right_ones(refusal):
    assert "inverters.a.control.gian: unknown key; did you mean 'gain'?" in refusal(gian=2)
    assert "control.gain: 'nan' is not a number" in refusal(gain="nan")
    assert "did you mean 'Own'?" in refusal(name="own")
    assert "control.type: there is no law 'onw'; did you mean 'own'?" in refusal(type="onw")


def test_a_law_that_never_returns_is_given_up(refusal, monkeypatch):
    monkeypatch.setattr(bound_law, "_PATIENCE", 0.3)
    assert f"own.py:{LINE}; look for a loop" in refusal(line="while True: abs(1)")
