"""What the names of the linear model's states mean."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from kappagrid.marks import Variable
from kappagrid.model.state import meanings
from kappagrid.plant.components.base import Component
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario


def meaning(scenario: Scenario, name: str) -> str:
    """What a state such as `inv1.k_2` is. A law or a component explains its own states."""
    owner, _, state = name.rpartition(".")
    part = scenario.part(owner)
    if isinstance(part, Inverter):
        declared = _declared(part.law.source.kind)
        other = f"A state of the control law '{part.law.name}'"
    else:
        declared, other = _of_devices(scenario, part), "A state of the part itself"
    texts = (text for key, text in declared.items() if fnmatchcase(state, key))
    return next(texts, None) or meanings(isinstance(part, Inverter)).get(state, other)


def _of_devices(scenario: Scenario, part: object) -> dict[str, str]:
    devices = part.devices(scenario) if isinstance(part, Component) else []
    found = {name: text for device in devices for name, text in _declared(type(device)).items()}
    for name, mark in (item for device in devices for item in device.marks.items()):
        if isinstance(mark, Variable) and mark.meaning:
            found[mark.name or name] = mark.meaning
    return found


def _declared(kind: type | None) -> dict[str, str]:
    bases = reversed(kind.__mro__) if kind else ()
    return {k: text for base in bases for k, text in vars(base).get("state_meanings", {}).items()}


def glossary(scenario: Scenario, names: Iterable[str]) -> dict[str, str]:
    """By the last part of each name. Where that means several things, it has them all."""
    found: dict[str, dict[str, None]] = {}
    for name in names:
        found.setdefault(name.rpartition(".")[2], {})[meaning(scenario, name)] = None
    return {state: "; or: ".join(texts) for state, texts in sorted(found.items())}
