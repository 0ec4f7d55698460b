"""The one place where bytes from a user's file become text."""

import codecs
import re
import warnings
from pathlib import Path

from kappagrid.errors import InputError

from .. import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_start(path: Path, count: int | None) -> bytes:
    """A file's first bytes, or with None all of them."""
    if not path.is_file():
        what = "is not a plain file" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}; check the path")
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_bytes(path: Path, most_bytes: int | None) -> bytes:
    if most_bytes and path.is_file() and path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 10**6} MB")
    return read_start(path, None)


def read_text(path: Path, most_bytes: int | None = limits.FILE_BYTES) -> str:
    return decode(read_bytes(path, most_bytes), path)


def decode(content: bytes, path: Path) -> str:
    try:
        text = _decode(content, path)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not readable text; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\N{NO-BREAK SPACE}", " ")
    if "\r\r" not in text:
        return text.replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"\r+\n?", lambda end: "\n" if end[0][-1] == "\n" else "\n" * len(end[0]), text)


def _decode(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:200]
    if start.count(0) > len(start) // 4:
        return content.decode(
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252")
    warnings.warn(
        f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
        stacklevel=1,
    )
    return text
