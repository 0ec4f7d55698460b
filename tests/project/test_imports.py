"""The help and the agents start quickly, because they import no heavy package."""

import subprocess
import sys

import pytest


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
