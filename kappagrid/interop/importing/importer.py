"""From another tool's file to a scenario file that has checked itself."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError
from kappagrid.results.folder import replacing
from kappagrid.scenarios import limits
from kappagrid.scenarios.files.document import dump_yaml, parse_yaml
from kappagrid.scenarios.loader import load

from .import_result import Imported, one_line
from .voltage_check import verdict


def read(source: str, constant_impedance: bool) -> Imported:
    if Path(source).suffix.lower() == ".dss":
        from .opendss.reader import read_feeder

        return read_feeder(source, constant_impedance)
    from .pandapower.reader import read_network

    return read_network(source, constant_impedance)


def write(imported: Imported, source: str, path: Path, say: Callable[[str], None]) -> None:
    """The file is written before it is checked, and gets the verdict afterwards."""
    name = one_line(Path(source).stem)[: limits.NAME_LENGTH]
    data = {"format": 2, "name": name, "duration": 1.0} | imported.scenario
    data = _tidy({key: value for key, value in data.items() if value})
    text = dump_yaml(data)
    try:
        if len(text.encode()) > 0.99 * limits.FILE_BYTES:
            raise InputError("its file would be too large to read; import a part of the network")
        scenario = load(parse_yaml(text, path.name).data)
    except InputError as error:
        raise InputError(f"{source} cannot be made into a scenario:\n{error}") from None
    lines = [f"Note: {note}" for note in imported.notes]

    def save() -> None:
        comments = "".join(f"# {one_line(line)}\n" for line in lines)
        with replacing(path) as draft:
            draft.write_text(comments + text, encoding="utf-8")

    save()
    for line in (*lines, f"Wrote {path}"):
        say(line)
    lines.insert(0, verdict(imported, scenario))
    save()
    say(lines[0])


def _tidy(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: _tidy(item) for key, item in value.items() if (key, item) != ("connected", True)
        }
    if isinstance(value, list | tuple):
        return [_tidy(item) for item in value]
    return float(f"{value:.9g}") + 0.0 if isinstance(value, float) else value
