"""Reading and running the blocks of a page of the manual."""

import os
import re
import subprocess
import sys
from pathlib import Path

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def blocks(page):
    """Fenced blocks as (language, file name or nothing, text). `console` blocks are only shown."""
    return re.findall(
        r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```',
        page.read_text(encoding="utf-8"),
        re.DOTALL | re.MULTILINE,
    )


def run(command, folder):
    done = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=250
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}\n{done.stderr}"
    return done.stdout


def has_code(page):
    return any(kind in ("sh", "python") and not name for kind, name, _ in blocks(page))


def follow(page, folder):
    """Save its files in the folder and run its commands there, in order."""
    for kind, name, text in blocks(page):
        if name:
            (folder / name).write_text(text, encoding="utf-8")
        elif kind in ("sh", "python"):
            run(["sh", "-ec", text] if kind == "sh" else [sys.executable, "-c", text], folder)
