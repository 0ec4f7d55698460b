"""Writing into a folder that may hold the user's files, or another run's.

A hidden ledger in the folder lists what each command wrote there, with a digest. Only such a file
is ever deleted. One that has changed since is set aside, and any other is refused.
"""

import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from kappagrid.errors import InputError, first_few
from kappagrid.scenarios.saved_files import saved_tables

from .folder import REPORT, SUMMARY, fresh_folder, lock, write_json, writing

LEDGER, _DRAFTS, _ASIDE = ".kappagrid-files.json", ".kappagrid-drafts", "replaced"
_UNFINISHED = "unfinished"
"""In place of the digest of a file that is still being written."""
_HASHED_BYTES = 2**24
_PAGE = REPORT, rb'<link rel="icon" href="data:,">'
_MARKS = {
    "run": (SUMMARY, rb'"format": 1,\s+"status"'),
    "sweep": ("sweep.json", rb'"format": 1,\s+"cases"'),
    "compose": ("docker-compose.yml", rb"Written by `kappagrid compose`"),
    "codegen": ("law.h", rb"Written by kappagrid"),
    "analyze": _PAGE,
    "scan": _PAGE,
}
"""How to know each command's folder from releases 0.1 and 0.2, which kept no ledger."""


def _digest(path: Path) -> str | None:
    """Of a long file, only the size and the start count. Nobody edits one by hand."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                start = hashlib.sha256(file.read(_HASHED_BYTES))
            return f"{path.stat().st_size}:{start.hexdigest()[:32]}"
    return None


def is_same_file(source: object, path: Path) -> bool:
    with suppress(OSError, ValueError):
        return isinstance(source, str | os.PathLike) and path.samefile(source)
    return False


class OwnFolder:
    """One command's files in a folder. While it is entered, no other command writes there."""

    def __init__(self, path: Path, command: str, failure: type[Exception] = InputError) -> None:
        self.path, self.command, self._failure = path, command, failure
        self._ledger: dict[str, dict[str, str]] = {}
        self._unfinished: set[str] = set()

    def __enter__(self) -> Self:
        with ExitStack() as held, writing(self.path, self._failure):
            if self.path.is_file():
                raise InputError(f"{self.path} is a file; give --out a new or empty folder")
            self.path.mkdir(parents=True, exist_ok=True)
            with suppress(PermissionError):  # Windows cannot open a folder.
                held.callback(os.close, descriptor := os.open(self.path, os.O_RDONLY))
                if not lock(descriptor):
                    raise still_going_on(self.path)
            with suppress(OSError, ValueError, TypeError, AttributeError):
                found = json.loads((self.path / LEDGER).read_bytes())
                self._ledger = {command: dict(files) for command, files in found.items()}
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._held, suppress(OSError):
            if self._unfinished:
                ended = {name: _digest(self.path / name) for name in self._unfinished}
                files = {name: digest for name, digest in (self._files | ended).items() if digest}
                self._write_ledger(files)

    @property
    def _files(self) -> dict[str, str]:
        return self._ledger.get(self.command, {})

    @property
    def predates_ledgers(self) -> bool:
        name, mark = _MARKS[self.command]
        with suppress(OSError):
            return not self._ledger and bool(re.search(mark, (self.path / name).read_bytes()))
        return False

    @property
    def was_written(self) -> bool:
        """Whether this command has written here before."""
        return any((self.path / name).exists() for name in self._files) or self.predates_ledgers

    def names(self) -> list[str]:
        """All that the folder holds, whoever wrote it."""
        return sorted({*os.listdir(self.path)} - {LEDGER, _DRAFTS})

    def check(self, names: Iterable[str], overwrite: bool = True) -> None:
        """Refuse what is in the way of these files."""
        present = [name for name in names if os.path.lexists(self.path / name)]
        foreign = [name for name in present if name not in self._files]
        if foreign and not self.predates_ledgers:
            raise InputError(
                f"{self.path} has a {foreign[0]} that {self.command} did not write; "
                "move it away, or give --out a new or empty folder"
            )
        if present and not overwrite:
            raise InputError(
                f"{self.path / present[0]} exists; choose another --out, or pass --overwrite"
            )

    @contextmanager
    def replacing(
        self,
        overwrite: bool = True,
        *,
        later: Collection[str] = (),
        outdated: Collection[str] = (),
        source: object = None,
        keep_others: bool = False,
    ) -> Iterator[Path]:
        """Gives an empty folder for drafts, which then take the place of the command's files.

        After an error, such as a full disk, nothing has changed. `later` names the files that will
        be written in place. `outdated` is set aside. If the scenario's `source` is a file, that
        must not change.
        """
        drafts = self.path / _DRAFTS
        with writing(self.path, self._failure):
            shutil.rmtree(drafts, ignore_errors=True)
            drafts.mkdir()
            try:
                yield drafts
                self._commit(drafts, overwrite, later, outdated, source, keep_others)
            finally:
                shutil.rmtree(drafts, ignore_errors=True)

    def reopen(self, names: Iterable[str]) -> None:
        """These files will be written in place. One that the user has changed stays the user's."""
        if self._files:
            self._unfinished |= {
                name for name in names if self._is_ours(name) or not (self.path / name).exists()
            }
            with suppress(OSError):
                self._write_ledger(self._files | dict.fromkeys(self._unfinished, _UNFINISHED))

    def clear(self) -> None:
        """Delete the command's files, and the folder too if that leaves it empty."""
        self._delete([name for name in self._files if self._is_ours(name)])
        if not self.names():
            shutil.rmtree(self.path)

    def _commit(
        self,
        drafts: Path,
        overwrite: bool,
        later: Collection[str],
        outdated: Collection[str],
        source: object,
        keep_others: bool,
    ) -> None:
        places = {path.relative_to(drafts).as_posix(): path for path in sorted(drafts.rglob("*"))}
        new = {name: digest for name, path in places.items() if (digest := _digest(path))}
        new |= dict.fromkeys(later, _UNFINISHED)
        same = {name for name, digest in new.items() if _digest(self.path / name) == digest}
        if any(is_same_file(source, self.path / name) for name in new.keys() - same):
            raise InputError(
                f"{source} is the scenario that you have named, and {self.command} would "
                "replace it; choose another --out, or move the scenario out of that folder"
            )
        ours = {name for name in self._files if self._is_ours(name)}
        is_old = self.predates_ledgers
        if overwrite and not is_old:  # It already has the right content, and stays the user's.
            new = {name: digest for name, digest in new.items() if name not in same - ours}
        self.check(new, overwrite)

        doubtful = {name for name in new.keys() - ours if os.path.lexists(self.path / name)}
        if any(name.endswith(".yaml") for name in doubtful):
            tables = {path.name for path in saved_tables(self.path)}
            doubtful |= tables if is_old else tables & ours
        stale = set() if keep_others else ours - new.keys()
        kept = {name: digest for name, digest in self._files.items() if name not in stale}
        self._write_ledger(kept | new)
        self._unfinished |= {*later}
        self._set_aside({*doubtful, *outdated})
        self._delete(stale | {*later})
        for name, draft in places.items():
            if draft.is_dir() and not (self.path / name).is_dir():
                (self.path / name).mkdir()
                shutil.copymode(draft, self.path / name)
            elif name in new:
                os.replace(draft, self.path / name)

    def _is_ours(self, name: str) -> bool:
        """A scenario that a killed run left unfinished may have been edited since."""
        path, listed = self.path / name, self._files.get(name)
        if not (listed and path.resolve().is_relative_to(self.path.resolve())):
            return False
        return path.suffix != ".yaml" if listed == _UNFINISHED else listed == _digest(path)

    def _set_aside(self, names: Iterable[str]) -> None:
        """Move these files or folders to a new folder, as they may hold the user's work."""
        if not (names := sorted(name for name in names if os.path.lexists(self.path / name))):
            return
        aside = fresh_folder(self.path, _ASIDE)
        for name in names:
            if os.path.lexists(self.path / name):  # It may have gone with its folder.
                (aside / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(self.path / name, aside / name)
        print(
            f"Note: {aside} keeps the earlier {first_few(names)}, which you may have edited.",
            file=sys.stderr,
        )

    def _delete(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)
            with suppress(OSError):
                for folder in Path(name).parents[:-1]:
                    (self.path / folder).rmdir()

    def _write_ledger(self, files: dict[str, str]) -> None:
        write_json(self.path / LEDGER, ledger := self._ledger | {self.command: files})
        self._ledger = ledger


def still_going_on(folder: Path) -> InputError:
    return InputError(
        f"a run or another command in {folder} is still going on; "
        "stop it, wait for its end, or choose another folder"
    )
