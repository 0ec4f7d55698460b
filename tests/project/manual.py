"""Following a page of the manual, and comparing what it shows with what is really printed."""

import os
import re
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
_BLOCK = r'^```(?P<kind>\w+)(?: title="(?P<name>[^"]+)")?\n(?P<text>.*?)^```'
_NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\.?\d)"
_FIGURE = rf"(?P<figure>{_NUMBER})<!--(?P<context>[^#>]*#[^>]*)-->"
_TABLE = r"^<!-- printed -->\n+\|[^\n]*\n[^\n]*\n(?P<rows>(?:\|[^\n]*\n)+)"
_PIECES = re.compile("|".join((_BLOCK, _FIGURE, _TABLE)), re.DOTALL | re.MULTILINE)


def blocks(page):
    """Fenced blocks as (language, file name or nothing, text). `console` blocks are only shown."""
    return re.findall(_BLOCK, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def has_code(page):
    return any(kind in ("sh", "python") and not name for kind, name, _ in blocks(page))


def run(command, folder, errors=subprocess.PIPE):
    """What a new process prints."""
    streams = {"stdout": subprocess.PIPE, "stderr": errors}
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, text=True, timeout=250, **streams)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr or ''}"
    return done.stdout


def as_in_a_terminal(command, folder):
    return run(command, folder, subprocess.STDOUT)


def _commands(kind, text):
    if kind == "python":
        return [[sys.executable, "-c", text]]
    lines = text.replace("\\\n", " ").splitlines()
    if all(re.fullmatch(r"kappagrid [^$|&;<>]*", line) for line in lines):
        return [shlex.split(line, comments=True) for line in lines]
    return [["sh", "-ec", text]]


def _pattern(words):
    pieces = (r"\s+".join(map(re.escape, re.split(r"\s+", part))) for part in words)
    return ".*?".join(pieces)


def compare(shown, printed):
    """`…` stands for any text, and a number for all that round to it. Spacing does not count."""
    between = re.split(_NUMBER, shown.strip(" \n…"))
    pattern = f"({_NUMBER})".join(_pattern(re.split(r"\s*…\s*", text)) for text in between)
    found = re.search(pattern, printed, re.DOTALL | re.IGNORECASE)
    assert found, f"the page shows\n{shown}\nbut that is not in\n{printed}"
    for ours, real in zip(re.findall(_NUMBER, shown), found.groups(), strict=True):
        last_digit = Decimal(10) ** Decimal(ours).as_tuple().exponent
        assert abs(Decimal(ours) - Decimal(real)) <= last_digit / 2, (
            f"the page shows {ours} where {real} is printed, in\n{found[0]}"
        )


def follow(page, folder, execute=as_in_a_terminal):
    """Save its files in the folder, run its commands there in order, and check what it shows."""
    printed = None
    for piece in _PIECES.finditer(page.read_text(encoding="utf-8")):
        kind, name, text = piece.group("kind", "name", "text")
        if name:
            (folder / name).write_text(text, encoding="utf-8")
        elif kind in ("sh", "python"):
            printed = "".join(execute(command, folder) for command in _commands(kind, text))
        elif kind == "text" and printed is not None:
            compare(text, printed)
        elif piece["figure"]:
            compare(piece["context"].replace("#", piece["figure"]), printed)
        elif piece["rows"]:
            compare(re.sub("[|`]", " ", piece["rows"].replace("\n| |", "…")), printed)
