"""The page on extending works as it is written, in a fresh clone."""

import math
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT
from project.manual import follow, run

import kappagrid


def test_a_law_an_agent_policy_a_component_and_a_device_are_each_one_new_file(clone, tmp_path):
    tree = shutil.copytree(clone, tmp_path / "clone", symlinks=True)
    follow(ROOT / "docs" / "extending.md", tree)
    added = run(["git", "status", "--porcelain", "*.py"], tree).splitlines()
    assert [line[:3] for line in added] == ["?? "] * 6

    python = ["env", f"PYTHONPATH={tree}", sys.executable]
    run([*python, "-m", "kappagrid", "run", "three.yaml", "--out", "three"], tree)
    (tree / "read.py").write_text(
        "import kappagrid\n"
        "result = kappagrid.open_result('three')\n"
        "print(*(result[name][-1] for name in ('pcc.v', 'pcc.f', 'inv.p', 'inv.frequency_offset')))"
    )
    v, f, p, offset = map(float, run([*python, "read.py"], tree).split())
    assert p == pytest.approx(v**2 * (20e3 + 400**2 * (1 / (16 + 2j * math.pi)).real), rel=0.01)
    assert f == pytest.approx(50, abs=1e-3)
    assert offset == pytest.approx(0.02 * 50 * (p - 20e3) / 50e3, abs=1e-3)
    assert ": stable" in run([*python, "-m", "kappagrid", "analyze", "three.yaml"], tree)

    # A result that uses none of the new files opens in an installation that lacks them.
    run([*python, "-m", "kappagrid", "run", "four-droop", "--out", "plain"], tree)
    assert kappagrid.open_result(tree / "plain").scenario.name == "four-droop"

    # At 50 Hz the motor takes its load, and the loss in 0.03 pu of resistance.
    (tree / "pump.py").write_text(
        "import kappagrid\n"
        "events = [{'at': 0.5, 'set': 'pump', 'to': {'load': 0.8}}]\n"
        "changes = {'synchronous_motors.pump.connected': True, 'events': events}\n"
        "result = kappagrid.run(kappagrid.load('three.yaml', changes), coupling='inprocess')\n"
        "assert not any('disagree' in note for note in result.summary['notes'])\n"
        "print(result['pump.p'][-1], result['pump.speed'][-1])"
    )
    p, speed = map(float, run([*python, "pump.py"], tree).split())
    assert (p / 10e3, speed) == pytest.approx((0.8 + 0.03 * 0.8**2, 1), rel=0.01)

    # The boiler takes the frequency to 49.8 Hz, which the shedder minds once its level is set.
    (tree / "shed.py").write_text(
        "import kappagrid\n"
        "events = [{'at': 0.2, 'set': 'guard', 'to': {'level': '49.9 Hz'}}]\n"
        "events += [{'at': 0.5, 'close': 'boiler'}]\n"
        "scenario = kappagrid.load('three.yaml', {'duration': 1, 'events': events})\n"
        "one, other = (kappagrid.run(scenario, coupling=c) for c in ('inprocess', 'shm'))\n"
        "assert all(one[name].tobytes() == other[name].tobytes() for name in one.units)\n"
        "assert (logged := one.summary['happenings']) == other.summary['happenings']\n"
        "assert [(entry['open'], entry['by']) for entry in logged] == [('boiler', 'guard')]\n"
        "print(logged[0]['at'] - one.t[one['shed.f'] < 49.9][0])"
    )
    assert float(run([*python, "shed.py"], tree)) == pytest.approx(0.1, abs=3e-3)

    check = [*python, "-m", "kappagrid", "check", "three.yaml", "--set"]
    for change, wanted in (
        ("buses.shed.voltage=20kV", b"reactors.coil: its buses have different voltages"),
        ("reactors.coil.inductance=20", b"you may mean `20 mH`"),
        ("shedders.guard.sheds=boilr", b"shedders.guard.sheds: there is no part 'boilr'"),
    ):
        done = subprocess.run([*check, change], cwd=tree, capture_output=True)
        assert wanted in done.stdout + done.stderr

    # The tests that take every shipped law accept the new one.
    tests = ["tests/laws/test_compiled.py", "tests/figures/test_reports.py"]
    chosen = "power-synchronisation or every_state_of_the_shipped_laws"
    assert "2 passed" in run([*python, "-m", "pytest", *tests, "-k", chosen], tree)

    run([*python, "docs/generate.py"], tree)
    keys = (tree / "docs" / "scenario-keys.md").read_text(encoding="utf-8")
    assert "The resistance of each phase" in keys
    assert "The fall in frequency at rated power" in keys
    assert "### `local-integral`" in (tree / "docs" / "policies.md").read_text(encoding="utf-8")
