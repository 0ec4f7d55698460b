"""Python's values as C's text. All of it is ASCII."""

import math
import textwrap
from collections.abc import Iterable

WIDTH = 100
_LEAST_FLOAT, _MOST_FLOAT = 1.2e-38, 3.4e38


def double(value: float) -> str:
    """With the digits that give the same bits."""
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")


def real(value: float) -> str:
    """A number beyond the range of 32 bits is written for both sizes of `kg_real`."""
    if value and math.isfinite(value) and not _LEAST_FLOAT <= abs(value) <= _MOST_FLOAT:
        nearest = math.copysign(min(max(abs(value), _LEAST_FLOAT), _MOST_FLOAT), value)
        return f"KG_EITHER({double(value)}, {double(nearest)})"
    return f"KG({double(value)})"


def string(text: str) -> str:
    """A C literal of its UTF-8 bytes. `?` is escaped, because two could begin a trigraph."""

    def escaped(byte: int) -> str:
        if chr(byte) in '"\\?':
            return "\\" + chr(byte)
        return chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}"

    return '"' + "".join(map(escaped, text.encode())) + '"'


def comment(*paragraphs: str) -> str:
    """Any text can go in: what would end the comment, or draw a warning, is pulled apart."""
    lines: list[str] = []
    for paragraph in paragraphs:
        plain = paragraph.encode("ascii", "backslashreplace").decode()
        for pair in ("*/", "/*", "??", "??"):
            plain = plain.replace(pair, " ".join(pair))
        indent = " " * (len(plain) - len(plain.lstrip()))
        lines += textwrap.wrap(plain, WIDTH - 6, subsequent_indent=2 * indent) or [""]
    if len(lines) == 1:
        return f"/* {lines[0]} */"
    return "\n".join([f"/* {lines[0]}", *(f" * {line}".rstrip() for line in lines[1:]), " */"])


def statement(text: str) -> str:
    """Inside a function, folded at its spaces."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=" " * 4,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )


def header(name: str, about: str, *parts: str) -> str:
    guard = f"KG_{name.upper()}_H"
    return "\n\n".join([f"{about}\n#ifndef {guard}\n#define {guard}", *parts, "#endif\n"])


def struct(name: str, about: str, members: Iterable[str]) -> str:
    inside = [f"    {member}" for member in members]
    return "\n".join([comment(about), "typedef struct {", *inside, f"}} {name};"])


def definition(signature: str, lines: list[str], arguments: Iterable[str]) -> str:
    return "\n".join([signature, "{", *(lines or [f"    (void){a};" for a in arguments]), "}"])
