"""The files that `kappagrid compose` writes."""

import os
import shutil
import subprocess
import sys

import yaml
from helpers import (
    KAPPAGRID,
    ROOT,
    add_entry_point,
    cli,
    island,
    unit,
    write,
)

import kappagrid
from kappagrid.deploy.stack import Stack
from kappagrid.runtime.options import Options


def test_the_root_compose_file_is_what_the_command_writes():
    stack = Stack(
        kappagrid.load("on-grid-transitions"), "on-grid-transitions", None, None, Options(), 1
    )
    assert (ROOT / "docker-compose.yml").read_text() == stack.text("."), (
        "run: kappagrid compose on-grid-transitions --out . --overwrite"
    )


def test_stacks_meet_the_compose_schema_and_publish_on_loopback_only(tmp_path):
    flags = "--realtime", "--on-agent-loss", "trip", "--agents-per-container", 3
    assert cli("compose", "cigre-residential", "--out", tmp_path, *flags).returncode == 0
    for path in (ROOT / "docker-compose.yml", tmp_path / "docker-compose.yml"):
        check = [
            sys.executable,
            "-m",
            "check_jsonschema",
            "--builtin-schema",
            "vendor.compose-spec",
            path,
        ]
        assert subprocess.run(check, capture_output=True).returncode == 0
        stack = yaml.safe_load(path.read_text())
        ports = [
            port for service in stack["services"].values() for port in service.get("ports", [])
        ]
        assert (
            len(ports),
            all(port.startswith("127.0.0.1:") for port in ports),
            "name" in stack,
        ) == (2, True, False)
    assert [name for name in stack["services"] if name.startswith("agent")] == [
        "agent-1",
        "agent-2",
    ]
    assert cli("compose", "four-droop", "--out", tmp_path).returncode == 2


def test_a_stack_gets_the_modules_of_a_law_that_is_installed_from_the_users_folder(tmp_path):
    add_entry_point(tmp_path, "kappagrid.laws", "swing = mylab:Swing")
    shutil.copy(ROOT / "tests" / "laws" / "swing.py", tmp_path / "mylab.py")
    path = write(tmp_path / "s.json", island(unit(control={"type": "swing"})))
    command = [*KAPPAGRID, "compose", path, "--out", tmp_path / "stack"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    (tmp_path / "mylab.py").unlink()
    stack = yaml.safe_load((tmp_path / "stack" / "docker-compose.yml").read_text())
    _, *words = stack["services"]["setup"]["command"][:4]
    outside = [word.replace("/stack/", f"{tmp_path}/stack/") for word in words]
    assert cli("check", *outside).returncode == 0


def test_bind_mounts_suit_selinux_and_a_windows_clone_keeps_unix_line_ends(clone, tmp_path):
    policy = f"{ROOT / 'examples' / 'my_policy.py'}:Integral"
    assert cli("compose", "four-droop", "--out", tmp_path, "--policy", policy).returncode == 0
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    binds = {mount for one in services.values() for mount in one["volumes"] if mount[0] == "."}
    assert [mount[-2:] in (":z", ",z") for mount in binds] == [True] * 3
    windows = ["git", "-c", "core.autocrlf=true", "clone", "-q", clone, tmp_path / "windows"]
    subprocess.run(windows, check=True)
    assert b"\r" not in (tmp_path / "windows" / "kappagrid" / "deploy" / "broker.sh").read_bytes()


NEEDY = """
from typing import TYPE_CHECKING
import json, numpy, kappagrid, helper
try:
    import optional
except ImportError:
    pass
if TYPE_CHECKING:
    import hints

class Needy:
    def step(self, seen):
        pass
"""


def test_imports_that_the_image_would_lack_are_named_when_the_stack_is_written(tmp_path):
    (tmp_path / "needy.py").write_text(NEEDY)
    (tmp_path / "helper.py").write_text("def late():\n    import pandas\n    import dateutil\n")

    def write_stack(*lines):
        (tmp_path / "wanted.txt").write_text("\n".join(lines))
        flags = "--policy", "needy.py:Needy", "--requirements", "wanted.txt"
        done = cli("compose", "four-droop", *flags, cwd=tmp_path)
        return done.returncode, done.stderr.replace(f"{tmp_path}/", "").splitlines()

    code, (first, second) = write_stack("toolz")
    assert (code, first.split(";")[0]) == (
        2,
        "error: helper.py:2: the stack's image has no module 'pandas'",
    )
    assert "list python-dateutil in a file" in second
    assert not (tmp_path / "four-droop-stack").exists()
    code, (line,) = write_stack("pandas", "-e ../mine")
    assert (code, line[:21]) == (2, "error: wanted.txt:2: ")
    assert write_stack("# It needs dateutil itself.", "Pandas >= 2  # tables") == (0, [])
