"""Paths in messages. A result keeps those and is passed on, so they must not show this machine."""

import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

COPIES = "kappagrid-copies-"
"""The prefix of the temporary folder in which a worker keeps the user's files."""
_PACKAGE = Path(__file__).absolute().parents[1]
_typed: dict[str, str] = {}


def show_as(folder: str | Path, typed: str) -> None:
    """Remember how the user wrote an absolute folder. The first call for a folder counts."""
    _typed.setdefault(str(folder), typed)


def without_folders(text: str) -> str:
    """Each path in a text as the user typed it, or from the working folder or its import root."""
    with suppress(OSError):
        temporary = re.escape(os.path.join(tempfile.gettempdir(), ""))
        text = re.sub(rf"{temporary}{COPIES}\w+[/\\]", "", text)
        text = re.sub(rf"{temporary}kappagrid-\w{{8}}(?![\w-])", "$TMPDIR", text)
    shown = dict.fromkeys([*sys.path, str(_PACKAGE.parent)], "") | _typed
    with suppress(OSError):
        here = Path.cwd()
        if here.name:
            outside = (folder for folder in shown if not Path(folder).is_relative_to(here))
            shown = {folder: shown[folder] for folder in outside} | {str(here): ""}
    folders = [one for one in shown if os.path.isabs(one) and Path(one).name]
    longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    return re.sub(
        rf"(?<![\w./\\-])({longest_first})(?:([/\\])|(?![\w.-]))",
        lambda found: os.path.join(shown[found[1]], "") if found[2] else shown[found[1]] or ".",
        text,
    )


def file_as_shown(file: str) -> str:
    """Only its name if its folder is unknown, as for a notebook's cell or another host's script."""
    shown = without_folders(file)
    is_typed = any(os.path.isabs(typed) and shown.startswith(typed) for typed in _typed.values())
    return Path(shown).name if os.path.isabs(shown) and not is_typed else shown
