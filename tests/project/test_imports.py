"""The help and the agents start quickly, because they import no heavy package."""

import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("kappagrid.cli.main", "numpy pydantic"),
        ("kappagrid.runtime.processes.supervisor", "typer rich plotly starlette pyarrow pandas"),
    ],
)
def test_a_module_loads_no_heavy_package(module, heavy):
    command = [sys.executable, "-P", "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert module in loaded
    assert set(heavy.split()) & set(loaded) == set()


def test_the_benchmark_finds_all_that_it_imports():
    code = "from benchmarks import __main__, empty_exchange, programs; print(*__main__.PARTS)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "protection" in done.stdout, done.stderr
