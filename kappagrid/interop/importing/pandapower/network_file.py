"""Finding a network: one that pandapower ships, or the plain data of a JSON file."""

import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError, suggest
from kappagrid.extras import require
from kappagrid.scenarios.files.text import read_text

from ..import_result import Imported, printable

_SHORT_NAMES = {"cigre_lv": "create_cigre_network_lv", "cigre_mv": "create_cigre_network_mv"}
_PLAIN_TYPES = re.compile(r"bool|boolean|u?int\d+|float\d+", re.IGNORECASE)
_SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "std_types", "user_pf_options")
_DRAWING = ("geo", "coords")


def shipped() -> dict[str, Callable[[], Any]]:
    """The networks that need no arguments, with and without `create_` in their names."""
    found: dict[str, Callable[[], Any]] = {
        name: make
        for name, make in vars(require("pandapower.networks", "import")).items()
        if inspect.isfunction(make)
        and make.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            parameter.default is not parameter.empty
            or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            for parameter in inspect.signature(make).parameters.values()
        )
    }
    short = {name: found[long] for name, long in _SHORT_NAMES.items()}
    return found | {name.removeprefix("create_"): make for name, make in found.items()} | short


def open_network(source: str, imported: Imported) -> Any:
    pandapower, path = require("pandapower", "import"), Path(source)
    if not path.exists():
        if source not in (known := shipped()):
            hint = suggest(source, list(known))
            raise InputError(f"{source} is neither a file nor a known network; {hint}")
        return known[source]()
    fix = "save the network with pandapower.to_json"
    if path.suffix.lower() != ".json":
        raise InputError(f"{path} is neither a .json nor a .dss file; {fix}")
    text = read_text(path)
    try:
        net = pandapower.create_empty_network()
        net.update(_contents(json.loads(text), imported))
        pandapower.convert_format(net)
    except Exception as error:
        raise InputError(f"{path} is not a pandapower network ({error!s:.100}); {fix}") from None
    return net


def _contents(document: Any, imported: Imported) -> dict[str, Any]:
    """pandapower's reader builds whatever classes a file names, so it never sees the file."""
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise ValueError("it holds something else")
    entries = document["_object"]
    entries = json.loads(entries) if isinstance(entries, str) else entries
    kept = {key: _plain(entries[key]) for key in _SETTINGS if key in entries}
    if "version" in kept:
        kept.setdefault("format_version", kept["version"])
    for name, value in entries.items():
        key = printable(name)
        if key in _SETTINGS or key.startswith(("res_", "_")) or key.endswith("geodata"):
            continue
        if isinstance(value, dict) and value.get("_class") == "DataFrame":
            table = _table(value)
            if "object" not in table:
                kept[key] = table
            elif len(table):
                imported.note("left out, as the table holds objects and not data", key)
        elif isinstance(value, dict) and "_module" in value and _plain(value) is None:
            imported.note("left out, as it is an object and not data", key)
    return kept


def _table(entry: dict[str, Any]) -> Any:
    pandas, parts = require("pandas", "import"), json.loads(entry["_object"])
    if entry.get("orient") == "split":
        rows = [[_plain(cell) for cell in row] for row in parts["data"]]
        index = None if entry.get("is_multiindex") else parts["index"]
        table = pandas.DataFrame(rows, index, [*map(str, parts["columns"])], dtype=object)
    else:
        table = pandas.DataFrame(_plain(parts), dtype=object)
    types = entry.get("dtype")
    for column, kind in types.items() if isinstance(types, dict) else ():
        if column in table and _PLAIN_TYPES.fullmatch(str(kind)):
            try:
                if kind != "bool" or table[column].map(type).eq(bool).all():
                    table[column] = table[column].astype(kind)
            except (TypeError, ValueError, OverflowError):
                continue  # `check_and_fill` names the cell, if it matters.
    if entry.get("orient") == "split" and table.empty:
        table.index = table.index.astype("int64")
    return table.assign(**{column: None for column in _DRAWING if column in table})


def _plain(value: Any) -> Any:
    """NumPy's numbers become Python's, and any other object None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _plain(item) for key, item in value.items()}
    kind, inner = str(value.get("_class")), value.get("_object")
    if value["_module"] != "numpy" or not _PLAIN_TYPES.match(kind):
        return None
    return str(inner).lower() == "true" if kind.startswith("bool") else float(str(inner))
