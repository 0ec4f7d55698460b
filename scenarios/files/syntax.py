"""Syntax errors in YAML and TOML, reworded for the person who typed the file."""

import re
import tomllib

import yaml

_KEY = r"[\s-]*[^\W\d][\w.]*"
_OF_A_LINE = (
    (rf"{_KEY}:[^\s:]", "put a space after the colon"),
    (r"\s*-[^\W\d][\w.]*:", "put a space after the dash"),
    (rf"{_KEY}\s*=", "write a colon after the key, not `=`"),
    (rf"{_KEY}\s*[：;]", "write a plain colon and a space after the key"),
)
_CLOSERS = {"flow mapping": "{ here has no }", "flow sequence": "[ here has no ]"}


def syntax_mistake(error: yaml.MarkedYAMLError, text: str) -> tuple[int, str]:
    """The mistake's line, counted from 1, and the fix."""
    lines = text.split("\n")
    context, problem = error.context or "", error.problem or ""
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    begun = min(error.context_mark.line, at) if error.context_mark else at
    if "\t" in re.split(r"\S", lines[at])[0]:
        return at + 1, "indent with spaces, not tabs"
    if lines[at].startswith("```"):
        return at + 1, "``` marks code in a text, and is no part of the file; remove this line"
    if "quoted" in context:
        if "escape" in problem or "hex" in problem:
            return at + 1, "in double quotes a \\ has a meaning; write / or use single quotes"
        return begun + 1, "a quote here is not closed; close it"
    if "any token" in problem:
        return at + 1, "a value here begins with a sign such as % or @; put it in quotes"
    if opened := next((words for kind, words in _CLOSERS.items() if kind in context), None):
        return begun + 1, f"a {opened}, or lacks a comma between its items; add it"
    # The parser stumbles only on the line after a key that it has taken for text.
    before = next((n for n in range(at - 1, -1, -1) if lines[n].strip()[:1] not in ("", "#")), at)
    for n in [begun] if "simple key" in context else [at, before]:
        for pattern, fix in _OF_A_LINE:
            if re.match(pattern, lines[n]):
                return n + 1, fix
    if "simple key" in context:
        return begun + 1, "this line is no `key: value`; add the colon, or start a comment with #"
    if re.match(rf"{_KEY}:\s+([@%`&*!|>]|[^\s'\"{{\[].*:(\s|$))", lines[at]):
        return at + 1, "this value has a colon or begins with a sign; put it in quotes"
    return at + 1, "this line does not fit those above; check the indents, colons and brackets"


_TOML_STRING = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'""")
# By the parser's words.
_OF_TOML = (
    ("overwrite|Duplicate|mutate|redefine", "this key is given twice; remove one"),
    ("declare", "this table is given twice; join them, or write [[name]] for each item of a list"),
    (
        r"Unescaped|escape|hex value",
        "in double quotes a \\ has a meaning; write / or use single quotes",
    ),
    ("table declaration|array declaration", "write a table's name as in [system] or [[loads]]"),
)
# By the line, without its strings and its comment.
_OF_A_TOML_LINE = (
    (r"^```", "``` marks code in a text, and is no part of the file; remove this line"),
    (r"[“”„‘’]", 'these quotes are typographic; write plain ones, as in "5 kW"'),
    (r"[\"']", "a quote here is not closed; close it"),
    (r"(^|[{,])[\s-]*[\w.]+\s*:", "write `=` after a key, not a colon"),
    (r"^\s*(//|;)", "start a comment with #"),
    (r"=\s*($|[,}])", "a key here has no value; add one, or remove the key"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
    (r"=\s*[+-]?\d+,\d", "write a decimal point and no thousands separator"),
    (
        r"[=\[,]\s*[+-]?(\.\d|\d+\.(?!\d)|0\d+\s*($|[,}\]]))",
        "write a number as in 0.5 or 5, with a digit on each side of a point",
    ),
)
_TOML_VALUE = re.compile(r"(?:=\s*\[*|,)\s*([^\s=,{}\[\]][^=,{}\[\]]*?)\s*(?=$|[,}\]])")


def toml_mistake(error: tomllib.TOMLDecodeError, text: str) -> tuple[int, str]:
    """The mistake's line, counted from 1, and the fix."""
    lines, problem = text.rstrip().split("\n"), str(error)
    place = re.search(r"at line (\d+)", problem)
    at = min(int(place[1]), len(lines)) if place else len(lines)
    bare = [_TOML_STRING.sub("0", line).partition("#")[0].strip() for line in lines[:at]]
    for pattern, fix in _OF_TOML:
        if re.search(pattern, problem):
            return at, fix
    if not place and re.search("string|'''", problem):
        opened = (n for n in range(at, 0, -1) if re.search("[\"']", bare[n - 1]))
        return next(opened, at), "a quote here is not closed; close it"
    for pattern, fix in _OF_A_TOML_LINE:
        if re.search(pattern, bare[-1]):
            return at, fix
    for value in _TOML_VALUE.findall(bare[-1]):
        if "0 0" not in value and not _is_toml_value(value):
            return at, f'put text, and a number with a unit, in quotes: "{value[:40]}"'
    if (
        "inline table" in problem
        or bare[-1].count("{") > bare[-1].count("}")
        or re.search(r",\s*}", bare[-1])
    ):
        return at, "write { and } on one line, with commas only between its items"
    if "array" in problem or (not place and "[" in "".join(bare) and "=" not in problem):
        opened = (n for n in range(at, 0, -1) if bare[n - 1].count("[") > bare[n - 1].count("]"))
        return next(opened, at), "a [ here has no ], or lacks a comma between its items; add it"
    return (
        at,
        "write one `key = value` on a line, with no space in the key; a comment starts with #",
    )


def _is_toml_value(text: str) -> bool:
    try:
        return bool(tomllib.loads(f"key = {text}"))
    except tomllib.TOMLDecodeError:
        return False
