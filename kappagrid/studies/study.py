"""A study: the plan of a sweep, as a file."""

from pathlib import Path

from pydantic import JsonValue, ValidationError

from kappagrid.errors import InputError
from kappagrid.scenarios.files.document import read_document
from kappagrid.scenarios.files.explain import dotted, explain
from kappagrid.scenarios.loader import bundled
from kappagrid.scenarios.schema.base import Model, Name


class Study(Model):
    """A sweep as a file."""

    format: int = 1
    name: Name
    description: str = ""
    scenario: str
    vary: dict[str, str | list[JsonValue] | dict[str, dict[str, JsonValue]]] = {}
    seeds: list[int] | None = None
    keep: list[str] = []
    compare: Name | None = None
    """The inverter whose laws the axis `law` compares."""


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.yaml"))}


def find_study(source: str) -> Study | None:
    """The study that a name or a path stands for; None where it may be a scenario's."""
    path = Path(source) if Path(source).is_file() else bundled_studies().get(source)
    if path is None:
        return None
    document = read_document(path)
    if not isinstance(data := document.data, dict) or "scenario" not in data:
        return None
    if "metrics" in data:
        raise InputError(
            f"{path}:{document.line(('metrics',))}: metrics: a study never runs code; "
            "pass each as --metric FILE.py:FUNCTION"
        )
    try:
        study = Study.model_validate({"name": path.stem} | data)
    except ValidationError as error:
        problems = (
            f"{path}:{document.line(at)}: {dotted(at)}: {text}"
            for at, text in explain(error, Study, data)
        )
        raise InputError("\n".join(problems)) from None
    beside = path.parent / study.scenario
    return (
        study.model_copy(update={"scenario": str(beside)})
        if beside.is_file() or study.scenario not in bundled()
        else study
    )
