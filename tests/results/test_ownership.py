"""No command loses a file of the user's, or takes the folder of a live run."""

import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import KAPPAGRID, LONG, ROOT, free_port, on_grid, simulate, unit, wait_for, write
from typer.testing import CliRunner

import kappagrid
from kappagrid.cli.main import app
from kappagrid.results.folder import is_being_written
from kappagrid.runtime.finalize import finalize

SHORT = on_grid(unit(), duration=0.05)
RUN = "run", "--coupling", "inprocess"
SWEEP = "sweep", "s.json", "--workers", "1", "--keep", "pcc.v"


@pytest.fixture(autouse=True)
def in_a_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "s.json", SHORT)


def command(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(why, *words):
    before = contents()
    with pytest.raises(kappagrid.InputError, match=why):
        command(*words, "--overwrite")
    assert contents() == before


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ((*RUN, "s.json"), "scenario.yaml"),
        ((*RUN, "s.json"), "report.html"),
        ((*RUN, "s.json"), "summary.json"),
        ((*RUN, "s.json"), "commands.jsonl"),
        (SWEEP, "results.csv"),
        (SWEEP, "sweep.json"),
        (("analyze", "s.json"), "report.html"),
        (("scan", "s.json"), "impedance.csv"),
        (("compose", "s.json"), "scenario.yaml"),
        (("compose", "s.json"), "docker-compose.yml"),
        (("compose", "s.json"), "image/pyproject.toml"),
    ],
)
def test_overwrite_refuses_a_file_that_the_command_did_not_write(words, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("mine")
    assert_refused(f"has a {name} that {words[0]} did not write", *words, "--out", ".")


def test_the_scenario_that_is_being_run_never_changes():
    write(Path("scenario.yaml"), SHORT)
    assert_refused("scenario that you have named", *RUN, "scenario.yaml", "--out", ".")
    command(*RUN, "s.json", "--out", "out")
    again = *RUN, "out/scenario.yaml", "--out", "out"
    assert command(*again, "--overwrite").exit_code == 0
    assert_refused("scenario that you have named", *again, "--set", "duration=0.1")
    with pytest.raises(kappagrid.InputError, match="scenario that you have named"):
        kappagrid.run("out/scenario.yaml", out="out", overwrite=True, realtime=True)


def test_an_edited_scenario_is_set_aside_with_its_tables_and_still_runs(capsys):
    trace = [[n / 7, n % 5 / 300] for n in range(3000)]
    simulate(SHORT | {"communication": {"trace": trace}}, out="out")
    with open("out/scenario.yaml", "a") as file:
        file.write("# my note\n")
    simulate(SHORT, out="out", overwrite=True)
    assert "replaced keeps the earlier scenario.yaml" in capsys.readouterr().err
    assert Path("out/replaced/scenario.yaml").read_text().endswith("# my note\n")
    assert len(kappagrid.load("out/replaced/scenario.yaml").communication.trace) == 3000
    assert not [*Path("out").glob("table-*")]


def test_a_result_of_the_first_release_is_set_aside_whole():
    shutil.copytree(released := ROOT / "tests" / "results" / "stored" / "0.1.0-format-1", "out")
    assert simulate(SHORT, out="out", overwrite=True).status == "finished"
    assert sorted(contents("out/replaced").values()) == sorted(contents(released).values())


def test_what_we_wrote_is_replaced_without_a_trace():
    simulate(SHORT).save("saved")
    simulate(SHORT, out="finished")
    os.remove("finished/report.html")
    command("finish", "finished")
    simulate(SHORT, out="live", realtime=True)
    for folder in ("saved", "finished", "live"):
        simulate(SHORT, {"duration": 0.1}, out=folder, overwrite=True)
        assert not {"replaced", "requested.yaml"} & {*os.listdir(folder)}


def test_a_stack_keeps_the_users_files_and_drops_its_own_old_ones():
    Path("p.py").write_text("class P:\n    def step(self, seen): pass\n")
    Path("results").mkdir()
    Path("results/.gitignore").write_text("*.csv")
    command("compose", "s.json", "--out", ".", "--policy", "p.py:P")
    Path("user-code/notes.txt").write_text("mine")
    command("compose", "s.json", "--out", ".", "--overwrite")
    assert os.listdir("user-code") == ["notes.txt"]
    assert Path("results/.gitignore").read_text().split() == ["*.csv", "*.login"]


def test_a_command_for_one_file_replaces_neither_its_input_nor_a_neighbour():
    simulate(SHORT, out="out")
    for name in ("fault.dat", "kappagrid.schema.json", "net.json"):
        Path(name).write_text("mine")
    assert_refused("fault.dat is not from", "export", "out", "--out", "fault.cfg")
    assert_refused("not kappagrid's schema", "new", "grid.yaml")
    assert_refused("what this command reads", "import", "net.json", "--out", "net.json")
    onto_its_own = "--format", "csv", "--out", "out/signals.parquet"
    assert_refused("what this command reads", "export", "out", *onto_its_own)


@pytest.mark.parametrize(
    "words",
    [
        ("run", "long.json"),
        ("plant", "long.json", "--listen", "127.0.0.1:{port}", "--broker", "{broker}"),
    ],
    ids=["a run", "a plant that waits for its agents"],
)
def test_a_live_run_keeps_its_folder(words, start, mosquitto):
    write(Path("long.json"), LONG)
    words = [word.format(port=free_port(), broker=mosquitto.url) for word in words]
    first = start("kappagrid", *words, "--out", "out", env={"KAPPAGRID_TOKEN": "secret"})
    wait_for(Path("out/signals.stream" if words[0] == "run" else "out/summary.json").exists)
    for second in ((*RUN, "s.json", "--overwrite", "--out"), ("finish",)):
        with pytest.raises(kappagrid.InputError, match="still going on"):
            command(*second, "out")
    assert kappagrid.open_result("out").scenario.duration == LONG["duration"]
    first.kill()
    wait_for(lambda: not is_being_written(Path("out")))
    assert simulate(SHORT, out="out", overwrite=True).status == "finished"
    assert not Path("out/replaced").exists()


def test_a_run_keeps_its_folder_until_its_report_is_written(monkeypatch):
    def and_a_second_run(*arguments):
        result = finalize(*arguments)
        monkeypatch.undo()
        with pytest.raises(kappagrid.InputError, match="still going on"):
            simulate(SHORT, out=result.folder, overwrite=True)
        return result

    monkeypatch.setattr("kappagrid.runtime.run.finalize", and_a_second_run)
    simulate(SHORT, out="out")


def test_a_sweep_holds_its_folder_and_replaces_only_its_own_cases():
    def sweep(duration, **more):
        vary = {"duration": [duration]}
        return kappagrid.sweep(SHORT, vary, out="out", keep="pcc.v", workers=1, **more)

    def a_second_sweep(*_):
        with pytest.raises(kappagrid.InputError, match="still going on"):
            sweep(0.1, overwrite=True)

    (row,) = sweep(0.05, progress=a_second_sweep)
    mine = [Path(row["folder"], "scenario.yaml"), Path("out/cases/notes.txt")]
    for path in (*mine, Path("out/results.csv")):
        path.write_text("mine")
    sweep(0.06, overwrite=True)
    assert {path.read_text() for path in (*mine, Path("out/replaced/results.csv"))} == {"mine"}
    assert len([*Path("out/cases").rglob("signals.parquet")]) == 1
    assert len([*Path("out/cases").glob("*.json")]) == 1


def with_files_up_to(size):
    """A write beyond that size fails, as on a full disk. The output is a pipe, which is exempt."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    def run(*words):
        done = subprocess.run(
            [*KAPPAGRID, *words], preexec_fn=limit, capture_output=True, text=True, timeout=200
        )
        assert "File too large" in done.stderr
        assert "Traceback" not in done.stderr
        return done.returncode

    return run


def test_a_full_disk_leaves_the_last_good_table_page_and_export():
    sweep = "sweep", "s.json", "--seeds", "20", "--workers", "1", "--out", "out"
    command(*sweep)
    command("export", str(simulate(SHORT, out="run").folder))
    before = contents()
    size = len(before[Path("out/results.csv")])
    assert with_files_up_to(size - 1)(*sweep) == 1
    assert with_files_up_to(size)(*sweep) == 1
    assert with_files_up_to(100)("export", "run", "--overwrite") == 2
    assert contents() == before
