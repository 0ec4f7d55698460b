"""The package, installed as a user would into a clean environment."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import assert_same_bits, simulate

import kappagrid


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.mark.timeout(600)
def test_an_installed_copy_runs_a_bundled_scenario_from_another_folder(clone, tmp_path):
    shutil.copytree(clone, tmp_path / "source", symlinks=True)
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, tmp_path / "source")
    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    folders = "agents", "broker", "kappagrid", "plant", "scenarios"
    assert packed == {
        name if name.startswith("kappagrid/") else f"kappagrid/{name}"
        for name in call("git", "ls-files", *folders, cwd=clone).splitlines()
        if not (clone / name).is_symlink()
    }
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    install = sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"
    call(*install, "--constraint", clone / "constraints.txt", f"git+{clone.as_uri()}")
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert [name for name in packed if not (site / name).is_file()] == []

    # A user's own `agents` package must not get in the way.
    (elsewhere := tmp_path / "elsewhere" / "agents").mkdir(parents=True)
    (elsewhere / "__init__.py").write_text("raise ImportError('the wrong agents')")
    # This copy must compile its kernels, so it can try those of the portable link at no cost.
    env = os.environ | {"PYTHONPATH": str(elsewhere.parent), "KAPPAGRID_PORTABLE": "1"}
    call(python.with_name("kappagrid"), "run", "black-start", cwd=elsewhere.parent, env=env)
    result = kappagrid.open_result(elsewhere.parent / "results" / "black-start")
    assert result.verdict == "settled"
    assert_same_bits(result, simulate("black-start"))
    plot = subprocess.run(
        [python.with_name("kappagrid"), "plot", "results/black-start"],
        cwd=elsewhere.parent,
        capture_output=True,
        text=True,
    )
    assert (plot.returncode, "pip install '.[plot]'" in plot.stderr) == (1, True)
