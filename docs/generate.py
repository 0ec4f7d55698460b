"""Writes the reference pages and JSON Schemas from the code: python docs/generate.py [--check]"""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any, get_args, get_type_hints

from gallery import EXAMPLES
from pydantic import TypeAdapter
from typer.main import get_command

from kappagrid.agents.policies import SHIPPED, SHIPPED_AGENT_POLICIES
from kappagrid.cli.main import app
from kappagrid.interop.schemas import NAMES, json_schema

DOCS = Path(__file__).parent
NOTICE = "<!-- From here on, written by docs/generate.py. -->\n"
Schema = dict[str, Any]


def prose(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def kind(schema: Schema, inline: bool = False) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return name if inline else f"[{name}](#{name.lower()})"
    if "anyOf" in schema:
        choices = [
            kind(choice, inline) for choice in schema["anyOf"] if choice.get("type") != "null"
        ]
        return " or ".join(dict.fromkeys(choices))
    if "x-unit" in schema:
        return schema["x-unit"].replace("*", "·") or "number"
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    if "prefixItems" in schema:
        return "[" + ", ".join(kind(item, inline) for item in schema["prefixItems"]) + "]"
    if schema.get("type") == "array":
        return f"list of {kind(schema['items'], inline)}"
    plain = {
        "['string', 'integer']": "name",
        "['string', 'array']": "file name, pairs",
        "['string', 'number']": "text or number",
        "object": "mapping",
        "string": "text",
    }
    return plain.get(str(schema.get("type")), str(schema.get("type", "any")))


def keys(schema: Schema, inline: bool = False) -> str:
    rows = ["| Key | Value | Default | Meaning |", "| --- | --- | --- | --- |"]
    for key, entry in schema["properties"].items():
        if key == "$schema":
            continue
        shown = "required" if key in schema.get("required", ()) else ""
        if isinstance(default := entry.get("default"), str | int | float) and default != "":
            rounded = float(f"{default:.6g}") if isinstance(default, float) else default
            shown = f"`{default if isinstance(default, str) else json.dumps(rounded)}`"
        about = prose(entry.get("description", ""))
        rows.append(f"| `{key}` | {kind(entry, inline)} | {shown} | {about} |")
    return "\n".join(rows) + "\n"


def without_repeats(table: str, earlier: dict[str, str]) -> str:
    """Eight or more rows that an earlier section has too become a link to it."""
    rows = table.splitlines(keepends=True)
    for name, other in earlier.items():
        if len(same := [row for row in rows[2:] if row in other]) >= 8:
            names = ", ".join(row.split()[1] for row in same)
            rest = "".join(row for row in rows if row not in same)
            return f"{rest}\nIt also has these keys of [{name}](#{name.lower()}): {names}.\n"
    return table


def scenario_keys() -> str:
    schema = json_schema("scenario")
    text, tables = f"\n## Top level\n\n{keys(schema)}", dict[str, str]()
    while new := [
        name for name in dict.fromkeys(re.findall(r"\[(\w+)\]\(#", text)) if name not in tables
    ]:
        for name in new:
            entry = schema["$defs"][name]
            text += f"\n## {name}\n\n{prose(entry['description'])}\n\n"
            text += without_repeats(keys(entry), tables)
            tables[name] = keys(entry)
    return text


def policy_parameters() -> str:
    text = ""
    for name, policy in (SHIPPED | SHIPPED_AGENT_POLICIES).items():
        policy.__pydantic_config__ = {"use_attribute_docstrings": True}  # type: ignore[attr-defined]
        about = "\n\n".join(map(prose, str(policy.__doc__).split("\n\n")))
        text += f"\n### `{name}`\n\n{about}\n\n{keys(TypeAdapter(policy).json_schema(), True)}"
    return text


def choices(hint: Any) -> list[str]:
    """The words of a Literal, also where it may be None."""
    return [
        word
        for part in get_args(hint)
        for word in ([part] if isinstance(part, str) else choices(part))
    ]


def argument(parameter: Any, hint: Any) -> str:
    flag = parameter.opts[0]
    usage = parameter.metavar or "|".join(choices(hint)) or parameter.name.upper()
    if flag.startswith("-"):
        usage = flag if hint is bool else f"{flag} {usage}"
    default = f"`{parameter.default}`" if parameter.default else ""
    default = "required" if parameter.required else default
    return f"| `{prose(usage)}` | {default} | {prose(parameter.help or '')} |\n"


def commands() -> str:
    """An option that is the same in three or more commands is described once."""
    listed = get_command(app).commands  # type: ignore[attr-defined]
    shown = {name: command for name, command in listed.items() if not command.hidden}
    rows = {
        name: [argument(one, get_type_hints(command.callback)[one.name]) for one in command.params]
        for name, command in shown.items()
    }
    uses = Counter(row for table in rows.values() for row in table if row.startswith("| `--"))
    shared = [row for row, count in uses.items() if count >= 3]
    header = "\n| Argument | Default | Meaning |\n| --- | --- | --- |\n"
    text = f"\n## Shared options\n{header}{''.join(shared)}"
    for name, command in shown.items():
        text += f"\n## kappagrid {name}\n\n{prose(command.help)}\n"
        if special := [row for row in rows[name] if row not in shared]:
            text += header + "".join(special)
        if flags := [re.findall(r"--[\w-]+", row)[0] for row in rows[name] if row in shared]:
            text += f"\n[Shared options](#shared-options): `{'`, `'.join(flags)}`.\n"
    return text


def gallery() -> str:
    text = "\n| Question | Figure |\n| --- | --- |\n"
    for example in EXAMPLES:
        link = f"[{example.question}](../examples/gallery/{example.path.name})"
        figure = f'<img src="images/gallery/{example.name}.png" width="380" alt="Its figure">'
        text += f"| {link} | {figure} |\n"
    return text


def main() -> None:
    files = {
        DOCS / "schemas" / f"{name}.json": json.dumps(
            json_schema(name), indent=1, ensure_ascii=False
        )
        + "\n"
        for name in NAMES
    }
    for name, write in (
        ("scenario-keys", scenario_keys),
        ("policies", policy_parameters),
        ("command-line", commands),
        ("gallery", gallery),
    ):
        path = DOCS / f"{name}.md"
        files[path] = path.read_text(encoding="utf-8").partition(NOTICE)[0] + NOTICE + write()
    for path, text in files.items():
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path} is out of date; run: python docs/generate.py")


if __name__ == "__main__":
    main()
