"""Machine code on disk. A file that is damaged or cannot be written only costs time."""

import errno
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_CHECKSUM = hashlib.sha256().digest_size
_has_told = False


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' sources, or None where there is none.

    numba itself watches only the file of the outermost function, and would run stale code after
    an edit to a callee.
    """
    root = Path(__file__).parents[2]
    setting = numba.__version__, llvmlite.__version__, os.environ.get("KAPPAGRID_PORTABLE")
    digest = hashlib.sha256(repr(setting).encode())
    for package in ("compiler", "agents", "plant", "broker", "model", "runtime"):
        folder = root / package if (root / package).is_dir() else root.parent / package
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if b"kappagrid.compiler" in source or package == "compiler":
                digest.update(source)
    # The kernels hold the positions of a law's inputs.
    digest.update((root / "law.py").read_bytes())
    homes = [
        os.environ.get("KAPPAGRID_CACHE"),
        os.path.join(
            os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "kappagrid"
        ),
        os.path.join(tempfile.gettempdir(), f"kappagrid-cache-{_user()}"),
    ]
    for home in filter(None, homes):
        folder = Path(home, digest.hexdigest()[:16])
        try:
            Path(home).mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is unpickled, so a folder that another user planted is not trusted.
            if home == homes[-1] and Path(home).stat().st_uid != _user():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                _tell_unwritable(Path(home), error)
            continue
        return folder
    return None


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _tell_unwritable(folder: Path, error: OSError) -> None:
    """Once in each process. This may be deep inside a run, where no caller takes notes."""
    global _has_told
    if not _has_told:
        _has_told = True
        with suppress(OSError):
            print(
                f"Note: cannot write to the compile cache {folder}: {error.strerror or error}. "
                "Runs start slowly until you free some space there, "
                "or set KAPPAGRID_CACHE to another folder.",
                file=sys.stderr,
            )


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read_cached(path: Path) -> bytes | None:
    """None unless it is whole. Damaged machine code would crash, or give wrong numbers."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_CHECKSUM] == _checksum(path, content := stored[_CHECKSUM:]):
            return content
    return None


def write_cached(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    except OSError as error:
        _tell_unwritable(path.parent, error)
    finally:
        with suppress(OSError):
            draft.unlink()


def _short(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """Takes the place of numba's cache, which trusts what it reads and fails on a full disk."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        source = Path(function.__code__.co_filename)
        origin = _short(source, source.read_bytes(), sys.implementation.cache_tag)
        self._folder, self._name = folder, f"{function.__name__}-{origin}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        return self._folder / f"{self._name}-{_short(signature, codegen.magic_tuple())}.kernel"

    def is_filled(self) -> bool:
        return any(map(read_cached, self._folder.glob(f"{self._name}-*.kernel")))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        stored = read_cached(self._path(sig, target_context.codegen()))
        return CompileResult._rebuild(target_context, *pickle.loads(stored)) if stored else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # Such an address is valid only in this process.
            write_cached(self._path(sig, cres.codegen), dumps(cres._reduce()))
