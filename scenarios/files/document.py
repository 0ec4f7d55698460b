"""YAML, JSON and TOML as plain data, with the line on which each key stands.

A YAML scalar stays text, and the schema decides what it means. So `20e-6` is a number where a
number belongs, and `no` or `1` is a name where a name belongs.
"""

import json
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from kappagrid.errors import InputError

from .. import limits
from ..schema.base import Place
from .syntax import syntax_mistake, toml_mistake
from .text import read_text

_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Document:
    label: str
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    problems: list[tuple[int, Place, str]] = field(default_factory=list)

    def line(self, place: Place) -> int:
        """The line of a place, or of the nearest thing around it; 0 where none is known."""
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place, 0)


def read_document(path: Path, most_bytes: int | None = limits.FILE_BYTES) -> Document:
    text, label = read_text(path, most_bytes), str(path)
    try:
        if path.suffix.lower() == ".toml":
            return Document(label, tomllib.loads(text), _toml_lines(text))
        if path.suffix.lower() == ".json":
            # YAML is a superset that tells lines and repeated keys, but it is not as strict.
            data = json.loads(text)
            document = parse_yaml(re.sub(r"\\u[dD]...", "?", text.replace("\t", " ")), label)
            document.data = data
            return document
    except tomllib.TOMLDecodeError as error:
        line, fix = toml_mistake(error, text)
        raise InputError(f"{label}:{line}: this is not valid TOML: {fix}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}:{error.lineno}: this is not JSON from column {error.colno} on; "
            "check the commas, double quotes and brackets up to there"
        ) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: this is not valid {path.suffix[1:].upper()}: {error}") from None
    return parse_yaml(text, label)


def parse_yaml(text: str, label: str, place: Place = ()) -> Document:
    try:
        return _Builder(text, label).build(place)
    except yaml.MarkedYAMLError as error:
        line, fix = syntax_mistake(error, text)
        raise InputError(f"{label}:{line}: {fix}") from None
    except yaml.YAMLError:
        raise InputError(f"{label}: it holds control characters; save it as plain text") from None


class _Builder:
    """Builds data from the parser's events, so that the limits hold before anything is expanded."""

    def __init__(self, text: str, label: str) -> None:
        self.events = yaml.parse(text, _Parser)
        self.document = Document(label)
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliases = self.repeated = 0

    def build(self, place: Place) -> Document:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.node(event, place)) is not None:
                if self.document.data is not None:
                    raise self.refuse(event, "a second document starts here; keep one in a file")
                self.document.data = value
        return self.document

    def refuse(self, event: Any, text: str) -> InputError:
        return InputError(f"{self.document.label}:{_line(event)}: {text}")

    def node(self, event: Any, place: Place) -> Any:
        # An inline table may have millions of cells, so a cell on its row's line gets no entry.
        if self.document.lines.get(place[:-1]) != (line := _line(event)):
            self.document.lines.setdefault(place, line)
        if len(place) > limits.NESTING:
            raise self.refuse(event, f"nesting is deeper than the limit of {limits.NESTING}")
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.refuse(event, "a scenario is plain data; remove the tag")
        before = self.values
        self.values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, place)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.node(item, (*place, len(value))))
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self.refuse(
                event,
                f"*{event.anchor} repeats a value, but no &{event.anchor} is complete above it; "
                "add that, or put the text in quotes",
            )
        value, size = self.anchors[event.anchor]
        self.values += size
        self.repeated += size
        self.aliases += 1
        if self.aliases > limits.ALIASES or self.repeated > limits.VALUES:
            raise self.refuse(
                event,
                f"aliases pass the limit of {limits.ALIASES} uses or {limits.VALUES} values",
            )
        return value

    def mapping(self, place: Place) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self.refuse(key, "a key must be a plain word")
            here, line = (*place, key.value), _line(key)
            if key.value in written:
                text = f"this key is also on line {self.document.lines[here]}; keep one"
                self.document.problems.append((line, here, text))
            self.document.lines[here] = line
            value = self.node(next(self.events), here)
            if key.value != "<<":
                written[key.value] = value
                continue
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise self.refuse(key, "<< merges mappings only")
                merged = other | merged
        return merged | written


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _scalar(event: Any, place: Place) -> object:
    text = event.value
    if event.style or event.tag:
        return text
    if text in _NULLS:
        return None
    return typed(text) if "parameters" in place else text


def typed(text: str) -> object:
    """A value with no schema, such as a policy's parameter, gets the type that YAML 1.2 gives."""
    if re.fullmatch(r"[+-]?(0|[1-9]\d{0,17})", text):
        return int(text)
    if re.fullmatch(r"[+-]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][+-]?\d{1,2})?", text):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _toml_lines(text: str) -> dict[Place, int]:
    """The lines of TOML's tables and of the keys that start a line; `tomllib` keeps none."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.]+)\s*\]", line):
            table = ()
            keys = header[2].split(".")
            for n, key in enumerate(keys, 1):
                table = (*table, key)
                if header[1] == "[[" and n == len(keys):
                    counts[table] = counts.get(table, -1) + 1
                if table in counts:
                    table = (*table, counts[table])
            lines[table] = number
        elif pair := re.match(r"\s*([\w.]+)\s*=", line):
            lines.setdefault((*table, *pair[1].split(".")), number)
    return lines


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True


# Text that a YAML 1.2 reader would take for a number, such as 1e3, is quoted too.
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:int", re.compile(r"[+-]?\.?\d[\w.+-]*$"), list("+-.0123456789")
)


def dump_yaml(data: object) -> str:
    """YAML that gives the same data back, floats to the last bit."""
    return str(
        yaml.dump(
            data,
            Dumper=_Dumper,
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=100,
        )
    )
