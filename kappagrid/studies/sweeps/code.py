"""The user's policies, laws and metrics, packed so that a worker on another host can run them."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from kappagrid.errors import InputError
from kappagrid.usercode.file_loader import LoadedFile
from kappagrid.usercode.modules import Files

from .fingerprint import fingerprint, home_digest


class InFile(NamedTuple):
    """`FILE.py:NAME`, where the file is one of those that travel."""

    place: str
    name: str


@dataclass(frozen=True)
class Code:
    pieces: dict[str, str | InFile | bytes]
    """By what each is for, such as "the policy": a name, a part of a file, or a pickle."""
    files: Files
    digest: str
    """Changes with any edit to the pieces or to the user's modules that they import."""

    @contextmanager
    def opened(self, at_hand: Mapping[str, object] | None = None) -> Iterator[dict[str, Any]]:
        """Gives each piece as `run` takes it. Those `at_hand` need not be unpickled."""
        with self.files.installed() as paths:
            sources: dict[str, Any] = {}
            for role, piece in self.pieces.items():
                if isinstance(piece, InFile):
                    sources[role] = f"{paths[piece.place]}:{piece.name}"
                elif isinstance(piece, bytes):
                    sources[role] = at_hand[role] if at_hand else pickle.loads(piece)
                else:
                    sources[role] = piece
            yield sources


def pack(sources: Mapping[str, object], find: Callable[[str, Any], object]) -> Code:
    """`find` loads what a text stands for, given its role, and raises if it stands for nothing."""
    first = _pack(sources, find)
    with first.opened(sources) as opened:
        for role, piece in first.pieces.items():
            if isinstance(piece, InFile):
                find(role, opened[role])
    # A file may extend `sys.path` as it loads, and only then can its imports be followed.
    return _pack(sources, find)


def _pack(sources: Mapping[str, object], find: Callable[[str, Any], object]) -> Code:
    pieces: dict[str, str | InFile | bytes] = {}
    files, digests = Files(), []
    for role, source in sources.items():
        file, _, name = source.rpartition(":") if isinstance(source, str) else ("", "", "")
        if file.endswith(".py") and os.path.isfile(file):
            source = LoadedFile.read(file, name)
        if isinstance(source, LoadedFile):
            _merge(files, source.files)
            pieces[role] = InFile(source.place, source.name)
            digests.append(f"{role} {source.place}:{source.name}")
            continue
        thing = find(role, source) if isinstance(source, str) else source
        pieces[role] = source if isinstance(source, str) else _pickled(role, thing)
        digest, modules = fingerprint(thing)
        for module in sorted(modules):
            files.add_imported(module)
        digests.append(f"{role} {digest} {home_digest(thing)}")
    whole = hashlib.sha256(repr([*digests, files.digest()]).encode())
    return Code(pieces, files, whole.hexdigest())


def _merge(files: Files, more: Files) -> None:
    for place, content in more.content.items():
        if files.content.setdefault(place, content) != content:
            raise InputError(
                f"{files.origins[place]} and {more.origins[place]} have the same name but not the "
                "same text, and one case needs both; rename one, or load the scenario again"
            )
        files.origins.setdefault(place, more.origins[place])
    files.importable |= more.importable


def _pickled(role: str, thing: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        raise InputError(
            f"{role} cannot be sent to the workers ({error}); "
            "create what cannot be pickled inside it, once it runs"
        ) from None
