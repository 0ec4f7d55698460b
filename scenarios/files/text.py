"""The one place where bytes from a user's file become text."""

import math
import warnings
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from kappagrid.errors import InputError

from .. import limits

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
"""Among all encodings, a lone µ or € is often taken for a part of a Chinese or Cyrillic text."""


def read_bytes(path: Path, most_bytes: int | None, count: int | None = None) -> bytes:
    """A file's first `count` bytes, or all of them."""
    if not path.is_file():
        what = "is not a plain file" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}; check the path")
    if most_bytes and path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 10**6} MB")
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: Path, most_bytes: int | None = limits.FILE_BYTES) -> str:
    return decode(read_bytes(path, most_bytes), path)


def _rank(match: CharsetMatch) -> tuple[bool, bool, bool]:
    """The library ranks by language, and a table of numbers with an Ω has none."""
    is_certain = match.bom or (match.encoding == "utf_8" and match.multi_byte_usage > 0)
    has_lines = "\n" in str(match)
    return is_certain, has_lines, not has_lines and match.encoding == "utf_8"


def decode(content: bytes, path: Path) -> str:
    """With plain spaces and line ends, and with no end-of-file mark."""
    best = max(
        from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf), key=_rank, default=None
    )
    if best is None:
        raise InputError(f"{path}: this is not readable text; save it as UTF-8")
    if best.encoding == "cp1252":
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252; "
            "if names look wrong, save it as UTF-8",
            stacklevel=1,
        )
    text = str(best).lstrip("\ufeff").rstrip("\x1a\0").replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
