"""Installs kappagrid with its lowest versions, and on the newest Python, and tries each briefly.

    python tests/project/versions.py [NEWEST_PYTHON]

It also checks that the pinned versions have wheels for other systems. It needs uv.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).parents[2]
UV = shutil.which(
    "uv", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
PINNED_FOR = {
    "x86_64-apple-darwin": ("3.11", "3.13"),
    "aarch64-apple-darwin": ("3.11", "3.14"),
    "x86_64-pc-windows-msvc": ("3.11", "3.14"),
    "x86_64-manylinux_2_28": ("3.14",),
}
WHEELS_ONLY = "--quiet", "--only-binary", ":all:"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    return done.stdout


def require_wheels(project, python, system, *more):
    target = "--python-version", python, "--python-platform", system
    pins = "--constraint", project / "constraints.txt"
    call(UV, "pip", "compile", *WHEELS_ONLY, *target, *pins, *more, project / "pyproject.toml")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def install(folder, python, resolution):
    """From a copy, as a build writes into its source."""
    for name in ("agents", "broker", "kappagrid", "plant", "scenarios"):
        shutil.copytree(ROOT / name, folder / "source" / name, symlinks=True)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    call(UV, "venv", "--no-python-downloads", "--python", python, folder / "env")
    into = "--python", folder / "env", "--resolution", resolution
    call(UV, "pip", "install", *WHEELS_ONLY, *into, "-r", folder / "source" / "pyproject.toml")
    call(UV, "pip", "install", "--python", folder / "env", "--no-deps", folder / "source")
    return folder / "env" / "bin"


def try_out(folder, programs):
    """A new scenario as processes, on its own broker, and on another with a dashboard."""
    kappagrid, broker, page = programs / "kappagrid", free_port(), f"127.0.0.1:{free_port()}"
    call(kappagrid, "new", "mine.yaml")
    call(kappagrid, "run", "mine.yaml", "--out", "own")
    url = "--broker", f"mqtt://127.0.0.1:{broker}"
    servers = [
        subprocess.Popen([kappagrid, *words], stderr=subprocess.DEVNULL)
        for words in (["broker", "--port", str(broker)], ["dashboard", *url, "--listen", page])
    ]
    try:
        call(kappagrid, "run", "mine.yaml", "--out", "other", *url)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{page}/events", timeout=30) as events:
            assert json.loads(
                next(line for line in events if line.startswith(b"data")).partition(b":")[2]
            )["broker"]
    finally:
        for server in servers:
            server.kill()
            server.wait()
    first, other = ((folder / name / "signals.parquet").read_bytes() for name in ("own", "other"))
    assert first == other
    call(kappagrid, "export", "own")

    call(kappagrid, "compose", "mine.yaml", "--out", "stack")
    image = re.search(r"PYTHON: '?([\d.]+)", Path("stack/docker-compose.yml").read_text())[1]
    require_wheels(folder / "stack" / "image", image, "x86_64-manylinux_2_28")
    return json.loads(Path("own/summary.json").read_text())["versions"]


def main(newest=None):
    os.environ.pop("PYTHONPATH", None)
    os.environ["MACOSX_DEPLOYMENT_TARGET"] = "14.0"
    for system, pythons in PINNED_FOR.items():
        for python in pythons:
            require_wheels(ROOT, python, system, "--extra", "plot")
    print("The pinned versions have wheels for", ", ".join(PINNED_FOR), flush=True)
    for python, resolution in (
        (sys.executable, "lowest-direct"),
        (newest or sys.executable, "highest"),
    ):
        began, python = time.monotonic(), os.path.abspath(ROOT / (shutil.which(python) or python))
        with tempfile.TemporaryDirectory() as name:
            os.chdir(name)
            os.environ["KAPPAGRID_CACHE"] = os.path.join(name, "cache")
            versions = try_out(Path(name), install(Path(name), python, resolution))
            os.chdir(ROOT)
        print(f"{resolution} works, in {time.monotonic() - began:.0f} s: {versions}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
