"""The programs, scenario files and result folders of release 0.1.0 work with the present code."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, assert_same_bits, busy, cli, simulate, write
from project.manual import follow, has_code, run
from typer.main import get_command

import kappagrid
from kappagrid.cli.main import app

QUIET = {"secondary": {}, "events": [{"at": 0.1, "open": "grid"}, {"at": 0.3, "close": "extra"}]}
PAGES = ["analysis", "python", "results", "scenario", "write-a-policy"]
"""Those with programs, apart from slow sweeps."""


@pytest.fixture
def tree(first_release):
    return Path(first_release["PYTHONPATH"])


@pytest.mark.parametrize("name", PAGES)
def test_the_programs_and_commands_of_its_manual_run(name, tree, tmp_path):
    page = tree / "docs" / f"{name}.md"
    assert has_code(page)
    shutil.copytree(tree / "examples", tmp_path / "examples")
    follow(page, tmp_path)


def test_its_example_policy_and_its_mqtt_program_agree(tree, mosquitto, start):
    examples = tree / "examples"
    address = "127.0.0.1", mosquitto.port, "restore-island"
    program = start(sys.executable, examples / "external_dispatcher.py", *address)
    scenario = kappagrid.load(
        tree / "scenarios/bundled/secondary/restore-island.yaml", {"duration": 2}
    )
    outside = kappagrid.run(scenario, policy="external", broker=mosquitto.url)
    assert_same_bits(outside, simulate(scenario, policy=f"{examples / 'my_policy.py'}:Integral"))
    assert outside.summary["inverters"][0]["frequency_offset"] > 0.1
    assert program.wait(30) == 0


STUDY = """
import json
import kappagrid

scenario = kappagrid.load("off-grid-transitions", {"duration": 1, "events": []})
env = kappagrid.MicrogridEnv(scenario, ["inv1"], lambda seen: seen.plant.buses["pcc"].v)
env.reset(seed=0, options={"communication.delay": 0.01})
observation, reward, *_ = [env.step([1, 1, 0.3, 0]) for _ in range(8)][-1]
analysis = kappagrid.analyze(scenario)
designed = kappagrid.design(scenario, {"frequency_droop": 0.01, "voltage_droop": 0.3})
print(json.dumps([
    *observation.tolist(),
    reward,
    max(pole.real for pole in analysis.poles),
    *kappagrid.stability_map(scenario, "kappa_v", [1.0], "kappa_theta", [0.02, 0.05]).ravel(),
    designed.inverter("inv1").support.kappa_theta,
]))
"""


def test_a_program_that_learns_analyses_and_designs_prints_what_it_did(first_release, tmp_path):
    command = [sys.executable, "-c", STUDY]
    old = run(["env", f"PYTHONPATH={first_release['PYTHONPATH']}", *command], tmp_path)
    assert json.loads(run(command, tmp_path)) == pytest.approx(json.loads(old), rel=1e-3, abs=1e-4)


def test_every_option_of_its_commands_is_still_there(tree):
    present = get_command(app).commands
    page = (tree / "docs" / "command-line.md").read_text(encoding="utf-8")
    sections = re.findall(r"^## kappagrid (\w+)(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE)
    old = {(name, flag) for name, text in sections for flag in re.findall(r"\| `(--[\w-]+)", text)}
    assert len(old) > 50
    assert old <= {
        (name, flag) for name in present for own in present[name].params for flag in own.opts
    }


def test_every_key_of_its_messages_and_scenarios_is_still_there(tree):
    def keys(path):
        found = set()
        json.loads(
            path.read_bytes(),
            object_hook=lambda own: found.update(own.get("properties", ())) or own,
        )
        return found

    schemas = sorted((tree / "docs" / "schemas").iterdir())
    assert len(schemas) == 10
    for path in schemas:
        assert set() < keys(path) <= keys(ROOT / "docs" / "schemas" / path.name), path.name


def differences(old, new, place=()):
    """The places of the old values that the new data lack or change."""
    if isinstance(old, dict | list) and type(old) is type(new):
        pairs = old.items() if isinstance(old, dict) else enumerate(old)
        others = new if isinstance(new, dict) else dict(enumerate(new))
        return [
            found
            for key, own in pairs
            for found in differences(own, others.get(key), (*place, key))
        ]
    is_same = new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old)
    return [] if is_same else [(place, old, new)]


def test_its_scenario_files_keep_every_value_and_default(first_release, tree, tmp_path):
    paths = sorted(map(str, tree.glob("scenarios/bundled/*/*.yaml")))
    dump = f"import json, kappagrid; print(json.dumps([kappagrid.load(p).data() for p in {paths}]))"
    old = json.loads(run(["env", f"PYTHONPATH={tree}", sys.executable, "-c", dump], tmp_path))
    assert len(old) == 26
    assert differences(old, [kappagrid.load(path).data() for path in paths]) == []


def test_a_file_with_no_format_gives_its_results_and_its_folder_opens(first_release, tmp_path):
    path = write(tmp_path / "s.json", busy(**QUIET))
    done = cli("run", path, "--coupling", "inprocess", "--out", tmp_path / "old", env=first_release)
    assert done.returncode == 0, done.stderr
    old, new = kappagrid.open_result(tmp_path / "old"), simulate(path)
    assert (old.summary["versions"]["kappagrid"], old.trend, old.violations) == ("0.1.0", None, [])
    # The bus frequency and the grid's power are measured in other ways, which are more right.
    for name in old.units.keys() - {"pcc.f", "grid.p"}:
        assert new[name] == pytest.approx(old[name], rel=1e-6, abs=1e-4), name
    assert_same_bits(simulate(old.scenario), new)
    assert (old.save(tmp_path / "copy").folder / "report.html").exists()
