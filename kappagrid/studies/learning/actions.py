"""What a learner may command, and how its numbers from -1 to 1 become commands."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from kappagrid.broker.mqtt.messages import Command
from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.laws.advice import OFFSETS
from kappagrid.scenarios.schema.base import POSITIVE, Hertz, PerUnit
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, BaseCommand
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

Actions = str | Sequence[str] | Mapping[str, float | str | None]
"""Kinds of action, each of which may come with the size that an action of 1 commands."""

PAIRS = {
    "kappa": ("kappa_v", "kappa_theta"),
    "setpoint": ("p", "q"),
    "offsets": ("frequency_offset", "voltage_offset"),
}
KINDS = [kind for pair in PAIRS.values() for kind in pair]
_KIND_OF = {"id": "p", "iq": "q"}
"""A current's set-point replaces the power's."""
_SETPOINT_KEYS = tuple(Setpoint.model_fields)
_FREQUENCY_OFFSET, _VOLTAGE_OFFSET = 0.02, 0.1
"""The usual sizes, in per unit."""


class Controls:
    """The numbers that the learner gives to one inverter: for each kind, what 1 commands."""

    def __init__(self, scenario: Scenario, unit: Inverter, sizes: dict[str, float]) -> None:
        self.unit, self.ramp = unit, scenario.secondary.period / 2
        bases = {
            "kappa_v": unit.support.kappa_v,
            "kappa_theta": unit.support.kappa_theta,
            "p": unit.rating,
            "q": unit.rating,
        }
        self.sizes = {
            kind: size * bases.get(kind, 1.0)
            for kind, size in sizes.items()
            if _follows(scenario, unit, kind)
        }
        try:
            reason = scenario.refuse_command(unit.name, self.command([1.0] * len(self.sizes)))
        except ValidationError as error:
            reason = one_line(error)
        if reason:
            raise InputError(f"actions: a size is too large for '{unit.name}': {reason}")

    def command(self, numbers: Iterable[float]) -> Command:
        keys: dict[str, Any] = {
            kind: ((number + 1) / 2 if kind in PAIRS["kappa"] else number) * size
            for (kind, size), number in zip(self.sizes.items(), numbers, strict=True)
        }
        return self._command(keys | {"ramp": self.ramp})

    def without_controlled(self, command: Command) -> tuple[Command | None, list[str]]:
        """What is left of a policy's command once the learner's kinds are taken out, and those."""
        said: dict[str, Any] = command.content()
        if (mode := command.mode) and self.sizes.keys() & PAIRS["kappa"]:
            del said["mode"]
            said = dict(zip(PAIRS["kappa"], self.unit.kappa(mode), strict=True)) | said
        said |= said.pop("setpoint", {})
        taken = [_KIND_OF.get(key, key) for key in said if _KIND_OF.get(key, key) in self.sizes]
        if not taken:
            return command, []
        left = {key: value for key, value in said.items() if _KIND_OF.get(key, key) not in taken}
        return self._command(left) if left.keys() - {"ramp"} else None, taken

    def _command(self, keys: dict[str, Any]) -> Command:
        if setpoint := {key: keys.pop(key) for key in _SETPOINT_KEYS if key in keys}:
            keys["setpoint"] = Setpoint(**setpoint)
        return Command(inverter=self.unit.name, **keys)


def _follows(scenario: Scenario, unit: Inverter, kind: str) -> bool:
    if kind in PAIRS["offsets"] and not unit.law.reads(OFFSETS[kind]):
        return False
    keys = {"setpoint": {kind: 0}} if kind in PAIRS["setpoint"] else {kind: 0}
    return scenario.refuse_command(unit.name, BaseCommand.model_validate(keys)) is None


def choose_controls(
    scenario: Scenario, inverters: Sequence[str] | None, actions: Actions | None
) -> dict[str, Controls]:
    """For each inverter that the learner commands, those of the actions that its law follows."""
    sizes = _sizes(scenario, ("kappa", "setpoint") if actions is None else actions)
    known = [unit.name for unit in scenario.inverters]
    names = known if inverters is None else [inverters] if isinstance(inverters, str) else inverters
    chosen = {}
    for name in names:
        if name not in known:
            raise InputError(f"inverters: there is no inverter '{name}'; {suggest(name, known)}")
        if name in chosen:
            raise InputError(f"inverters: '{name}' is there twice; remove one")
        chosen[name] = controls = Controls(scenario, scenario.inverter(name), sizes)
        if inverters is not None and not controls.sizes:
            raise InputError(
                f"inverters: '{name}' has a {controls.unit.control.type} controller, "
                f"which follows no {' or '.join(sizes)}; "
                "leave it out, or add 'setpoint' to the actions"
            )
    if not chosen:
        raise InputError(f"inverters: there is no inverter to act on in {scenario.name}; add one")
    if actions is None and inverters is None:
        return {
            name: controls for name, controls in chosen.items() if "kappa_v" in controls.sizes
        } or chosen
    for kind in sizes if actions is not None else ():
        if not any(kind in controls.sizes for controls in chosen.values()):
            raise InputError(f"actions: none of {', '.join(chosen)} follows {kind}; leave it out")
    return {name: controls for name, controls in chosen.items() if controls.sizes}


def _sizes(scenario: Scenario, actions: Actions) -> dict[str, float]:
    """The single kinds in the order given, with sizes in Hz or in per unit."""
    usual = {
        "frequency_offset": min(
            _FREQUENCY_OFFSET * scenario.system.frequency, MAX_FREQUENCY_OFFSET
        ),
        "voltage_offset": _VOLTAGE_OFFSET,
    }
    sizes = {}
    for word in [actions] if isinstance(actions, str) else actions:
        if word not in (words := [*PAIRS, *KINDS]):
            raise InputError(f"actions: there is no kind '{word}'; {suggest(str(word), words)}")
        size = actions[word] if isinstance(actions, Mapping) else None
        if word == "offsets" and size is not None:
            raise InputError(
                "actions.offsets: give frequency_offset and voltage_offset a size each"
            )
        for kind in PAIRS.get(word, (word,)):
            if kind in sizes:
                raise InputError(f"actions: {kind} is there twice; remove one")
            sizes[kind] = usual.get(kind, 1.0) if size is None else _read(word, size)
    if not sizes:
        raise InputError(f"actions: name at least one of {', '.join(PAIRS)}")
    return sizes


def _read(word: str, size: object) -> float:
    quantity: Any = Hertz if word == "frequency_offset" else Annotated[PerUnit, POSITIVE]
    try:
        return float(TypeAdapter(quantity).validate_python(size))
    except ValidationError as error:
        raise InputError(f"actions.{word}: {one_line(error)}") from None
