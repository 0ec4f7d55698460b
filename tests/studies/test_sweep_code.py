"""The user's code in a sweep: it reaches the workers, and an edit never meets a stale case."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import island, unit
from laws.swing import Swing

import kappagrid
from kappagrid.studies.sweeps.code import pack
from kappagrid.studies.sweeps.fingerprint import fingerprint
from kappagrid.studies.sweeps.metrics import find_metric

ISLAND = island(
    unit("inv1", mode="gfm"), unit("inv2", mode="gfm"), duration=0.3, secondary={"period": 0.05}
)
PROJECT = {
    "lift.py": """
import kappagrid

class Lift(kappagrid.AgentPolicy):
    def step(self, seen):
        from tuning.gains import offset
        yield kappagrid.Command(frequency_offset=offset())
""",
    "tuning/__init__.py": "",
    "tuning/gains.py": "from .base import BASE\ndef offset():\n    return 2 * BASE\n",
    "tuning/base.py": "BASE = 0.05\n",
    "scores.py": """
import scale
def lifted(result):
    return scale.FACTOR * result["inv1.frequency_offset"][-1]
""",
    "scale.py": """
from pathlib import Path
FACTOR = float(Path(__file__).with_name("factor.txt").read_text())
""",
    "factor.txt": "10",
}
SCRIPT = """
import dataclasses, functools, sys
import kappagrid

GAIN = 0.1

def scaled(value):
    return GAIN * value

@dataclasses.dataclass
class Lift(kappagrid.Policy):
    size: float = 1.0
    names = {"inv1", "inv2", "inv3"}

    def start(self, scenario):
        self.started = getattr(self, "started", 0) + 1

    def step(self, seen):
        if seen.plant is not None and "inv1" in {"inv1", "inv2", "inv3"}:
            yield kappagrid.Command(inverter="inv1", frequency_offset=scaled(self.size))

policies = [Lift, Lift(2.0)]
metrics = {"offset": lambda result: result["inv1.frequency_offset"][-1]}
for _ in range(2):
    ran = []
    rows = kappagrid.sweep(
        SCENARIO, policies=policies, metrics=metrics, out="out", scheduler=sys.argv[1],
        progress=lambda *_: ran.append(1),
    )
    print(bool(ran), *(row["offset"] for row in rows))
""".replace("SCENARIO", repr(ISLAND))


def make(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def scheduler(start_dask):
    address, _ = start_dask(workers=1, threads=2)
    return address


def test_siblings_reach_a_worker_without_the_folder_and_it_forgets_them(scheduler, tmp_path):
    def sweep(files, **options):
        make(project, files)

        def hide(*_):  # The first call comes before any case is sent.
            if project.exists():
                project.rename(tmp_path / "hidden")

        rows = kappagrid.sweep(
            ISLAND,
            seeds=[0, 1],
            agent_policy=f"{project / 'lift.py'}:Lift",
            metrics=[f"{project / 'scores.py'}:lifted"],
            out=tmp_path / "out",
            scheduler=scheduler,
            progress=hide,
            **options,
        )
        (tmp_path / "hidden").rename(project)
        return [row["lifted"] or row["reason"] for row in rows]

    project = tmp_path / "project"
    assert sweep(PROJECT) == pytest.approx([10 * 2 * 0.05] * 2)
    with pytest.raises(kappagrid.InputError, match=r"\(you have edited tuning/base.py\)"):
        sweep({"tuning/base.py": "BASE = 0.125\n"})
    assert sweep({}, overwrite=True) == pytest.approx([10 * 2 * 0.125] * 2)
    assert {"scale", "tuning"}.isdisjoint(sys.modules)


def test_an_axis_compares_laws_and_an_edit_to_one_is_never_missed(scheduler, tmp_path, capsys):
    @dataclasses.dataclass
    class Stiff(Swing):
        droop: float = 0.01

    def droops(droop, **options):
        text = "from machine import Swing as Base\nfrom dataclasses import dataclass\n"
        text += "import slope\n@dataclass\nclass Own(Base):\n    droop: float = slope.DROOP\n"
        machine = Path(inspect.getfile(Swing)).read_text()
        make(tmp_path, {"own.py": text, "machine.py": machine, "slope.py": f"DROOP = {droop}"})
        rows = kappagrid.sweep(
            island(unit(control={"type": "own"}), duration=0.05, record={"states": True}),
            {"inverters.inv.control.type": ["own", "stiff"]},
            laws={"own": f"{tmp_path / 'own.py'}:Own", "stiff": Stiff, "spare": Swing},
            metrics={"droop": lambda result: -result["inv.speed"][-1] * 5000 / result["inv.p"][-1]},
            keep="inv.speed",
            out=tmp_path / "out",
            scheduler=scheduler,
            **options,
        )
        assert "inv.speed" in kappagrid.open_result(rows[1]["folder"])
        return [row["droop"] or row["reason"] for row in rows]

    assert droops(0.03) == pytest.approx([0.03, 0.01], rel=1e-4)
    said = capsys.readouterr().err
    assert ("law 'spare'" in said, "law 'stiff'" in said) == (True, False)
    with pytest.raises(kappagrid.InputError, match=r"you have edited slope\.py"):
        droops(0.04)
    assert droops(0.04, overwrite=True) == pytest.approx([0.04, 0.01], rel=1e-4)


def test_a_policy_in_the_script_resumes_in_another_session_until_it_is_edited(scheduler, tmp_path):
    def run(text):
        (tmp_path / "script.py").write_text(text)
        command = [sys.executable, "script.py", scheduler]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)

    first = run(SCRIPT)
    assert first.stdout.splitlines() == ["True 0.1 0.2", "False 0.1 0.2"], first.stderr
    assert run(f"# A comment moves every line.\n{SCRIPT}").stdout == "False 0.1 0.2\n" * 2
    assert "code differ" in run(SCRIPT.replace("GAIN = 0.1", "GAIN = 0.2")).stderr


def digest(source):
    return pack({"the metric": source}, lambda _, text: find_metric(text)).digest


CELL = """
import functools
LIMIT = 1
@functools.cache
def helper(x, power=2):
    return x**power
class Base:
    gain = 3
class Mine(Base):
    @property
    def size(self):
        return 4
    @staticmethod
    def step(seen):
        return [helper(n) + LIMIT for n in (5, 6)]
def make(hidden):
    return lambda result: Mine.step(result)[hidden]
thing = functools.partial(lambda inner, weight, result: inner(result), make(1), 7)
"""


@pytest.mark.parametrize(
    "edit",
    ["LIMIT = 1", "power=2", "gain = 3", "return 4", "(5, 6", "make(1", "), 7"],
)
def test_any_edit_in_a_notebook_counts_but_running_the_cell_again_does_not(edit):
    def of_cell(text, name):
        exec(compile(text, name, "exec"), names := {"__name__": "notebook"})
        return fingerprint(names["thing"])[0]

    assert of_cell(CELL, "<cell 1>") == of_cell(f"\n\n{CELL}", "<cell 2>")
    assert of_cell(CELL, "<cell 1>") != of_cell(CELL.replace(edit, f"{edit}9"), "<cell 1>")


@pytest.mark.parametrize(
    ("head", "needed"),
    [
        ("import scale", "factor.txt"),
        ("from tuning import gains", "tuning/base.py"),
        ("from tuning import *", "tuning/base.py"),
        ("import importlib; importlib.import_module('sca' + 'le')", "scale.py"),
        ("import sys; sys.path.append(__file__[:-7] + 'tuning'); import base", "tuning/base.py"),
    ],
)
def test_an_edit_counts_in_whatever_a_file_imports(head, needed, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    make(tmp_path, PROJECT | {"mine.py": f"{head}\ndef score(result):\n    return 1\n"})
    before = digest(source := f"{tmp_path / 'mine.py'}:score")
    make(tmp_path, {"notes.txt": "This is not code."})
    assert digest(source) == before
    make(tmp_path, {needed: PROJECT[needed] + "\n"})
    assert digest(source) != before


def test_an_imported_function_brings_its_module_and_only_what_that_needs(tmp_path, monkeypatch):
    make(tmp_path, PROJECT)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        from scores import lifted

        code = pack({"the metric": lambda result: lifted(result)}, None)
    finally:
        del sys.modules["scores"], sys.modules["scale"]
    assert sorted(code.files.content) == ["factor.txt", "scale.py", "scores.py"]


def test_two_folders_may_each_have_a_sibling_of_one_name(tmp_path):
    for name, value in (("a", 1), ("b", 2)):
        files = {"mine.py": "from gain import K\ndef score(result):\n    return K\n"}
        make(tmp_path / name, files | {"gain.py": f"K = {value}\n"})
    found = []
    for name in "ab":
        code = pack({"it": f"{tmp_path / name / 'mine.py'}:score"}, lambda _, t: find_metric(t))
        with code.opened() as sources:
            found.append(find_metric(sources["it"])(None))
    assert found == [1, 2]
