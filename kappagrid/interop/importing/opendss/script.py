"""A .dss script, fed to OpenDSS line by line, so that only what builds and solves is run.

OpenDSS never learns the script's folder, as it would write its reports there.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError
from kappagrid.scenarios.files.text import read_text

_RUN = re.compile(
    r"new|edit|batchedit|more|m|~|select|enable|disable|open|close|remove|set|var|clear(all)?|"
    r"reset|init|next|sample|solve(all)?|_initsnap|_solve.*|_samplecontrols|_docontrolactions|"
    r"calcvoltagebases|setkvbase|setloadandgenkv|buildy|makebuslist|reprocessbuses|makeposseq|"
    r"allocateloads|capacity|reduce|reconductor|rephase|updatestorage|cleanup|finishtimestep"
)
_VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^]]*]|\{[^}]*}|[^\s,)\]}"']+)"""
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|(?!//)[^!])*""")
_COMMAND = re.compile(r"(~|[^\s,=]+)[\s,]*(.*)")
_FIRST_VALUE = re.compile(rf"(?:\w+\s*=\s*)?{_VALUE}")
_DATA_FILE = re.compile(rf"\b((?:sng|dbl|csv|pqcsv)?file\s*=\s*){_VALUE}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bda(?:t|ta|tap\w*)?\s*=\s*{_VALUE}", re.IGNORECASE)
_LIBRARY = re.compile(r"\b(userm\w*|shaftm\w*|dynadl\w*)\s*=\s*(?!none\b|\"\"|'')\S", re.IGNORECASE)


class Script:
    def __init__(self, dss: Any, reached: Callable[[str], None]) -> None:
        self._dss, self._reached = dss, reached
        count = dss.Executive.NumCommands()
        self._commands = [dss.Executive.Command(n + 1).lower() for n in range(count)]
        self._folder, self._within = Path(), list[Path]()
        self.skipped: list[str] = []

    def run(self, path: Path) -> None:
        self._folder = path.parent
        self._within.append(path.resolve())
        for number, line in _lines(path):
            self._reached(place := f"{path}:{number}")
            try:
                included = self._run_line(line)
            except (self._dss.DSSException, InputError) as error:
                raise InputError(f"{place}: {engine_message(error)}") from None
            if included:
                folder, (other, comes_back) = self._folder, included
                self.run(other)
                self._folder = folder if comes_back else other.parent
        self._within.pop()

    def _run_line(self, line: str) -> tuple[Path, bool] | None:
        """Returns the file to go on with, and whether the present folder comes back after it."""
        match = _COMMAND.match(line)
        word, rest = match.groups() if match else ("", "")
        command = "" if rest.startswith("=") else self._command(word.lower())
        if command in ("redirect", "compile"):
            return self._included(rest), command == "redirect"
        if command == "cd":
            self._change_folder(rest)
        elif command and not _RUN.fullmatch(command):
            self.skipped += [] if command in self.skipped else [command]
        elif library := _LIBRARY.search(line):
            raise InputError(f"`{library[1]}` would run a program's code; remove it")
        else:
            if command in ("set", "solve") and (folder := _DATA_PATH.search(line)):
                self._change_folder(folder[1])
                line = _DATA_PATH.sub("", line)
            self._dss.Text.Command(_DATA_FILE.sub(self._with_whole_path, line))
        return None

    def _command(self, word: str) -> str:
        """OpenDSS takes any beginning of a command's name."""
        begun = (name for name in self._commands if word and name.startswith(word))
        return word if word in self._commands else next(begun, "")

    def _change_folder(self, text: str) -> None:
        """A folder of the author's own machine is passed over."""
        self._folder = self._find(self._name(text)) or self._folder

    def _included(self, text: str) -> Path:
        name = self._name(text)
        path = self._find(name) or self._find(f"{name}.dss")
        if path is None or not path.is_file():
            raise InputError(f"there is no file '{name}' in {self._folder}")
        if path.resolve() in self._within:
            raise InputError(f"'{name}' includes itself")
        return path

    def _with_whole_path(self, match: re.Match[str]) -> str:
        name = self._name(match[2])
        if (path := self._find(name)) is None:
            raise InputError(f"there is no file '{name}' in {self._folder}")
        is_in_quotes = match.string.count('"', 0, match.start()) % 2
        quote = "'" if is_in_quotes else '"'
        return f"{match[1]}{quote}{path.absolute()}{quote}"

    def _name(self, text: str) -> str:
        name = match[1] if (match := _FIRST_VALUE.match(text)) else ""
        name = name[1:-1].strip() if name[:1] in "\"'([{" else name
        if variable := re.match(r"@[^.^]+", name):
            self._dss.Text.Command(f"var {variable[0]}")
            name = self._dss.Text.Result() + name[variable.end() :]
        return name

    def _find(self, name: str) -> Path | None:
        """Most scripts come from Windows, so any case and either slash will do."""
        path = self._folder
        for part in Path(name.replace("\\", "/")).parts:
            if (path / part).exists():
                path /= part
                continue
            others = sorted(path.iterdir()) if path.is_dir() else []
            if not (alike := [entry for entry in others if entry.name.lower() == part.lower()]):
                return None
            path = alike[0]
        return path


def engine_message(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())[:400]


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Without comments and empty lines."""
    with warnings.catch_warnings(action="ignore"):
        text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        elif (code := _CODE.match(line)) and code[0].strip():
            yield number, code[0].strip()
