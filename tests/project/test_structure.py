"""The lint of the code's structure finds each kind of fault that it is there for."""

import pytest
from project.structure import faults, sources

OURS = sources()
NEW = "kappagrid.results.new"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("if unit.law.name == 'vsm': pass", "checks for the name 'vsm'"),
        ("known = policy in ('other', 'dapi')", "checks for the name 'dapi'"),
        ("match name:\n  case 'economic': pass", "checks for the name 'economic'"),
        ("from ..agents.laws.unified.limit import AntiWindup", "imports kappagrid.agents.laws"),
        ("from kappagrid.agents.policies import restore", "imports kappagrid.agents.policies"),
        ("import kappagrid.plant.components.motor", "imports kappagrid.plant.components.motor"),
        ("speeds = scenario.motors", "reads the section 'motors'"),
        ("def late():\n  from . import other", "these import each other"),
    ],
)
def test_a_planted_fault_is_found(text, complaint):
    needed = dict.fromkeys(OURS, "")
    (found,) = faults(needed | {NEW: text, "kappagrid.results.other": "from .new import x"})
    assert NEW in found
    assert complaint in found
