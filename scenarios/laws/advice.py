"""Input that a control law does not use, and what laws say of their own parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..schema.events import Dispatch
from ..schema.inverter import Inverter, Setpoint
from ..schema.scenario import Scenario
from .catalogue import SHIPPED

_MOST_NOTES = 3
OFFSETS = {"frequency_offset": "omega_offset", "voltage_offset": "voltage_offset"}


def on_laws(scenario: Scenario) -> Iterator[str]:
    units, used = scenario.inverters, {unit.control.type for unit in scenario.inverters}
    yield from [*dict.fromkeys(text for unit in units for text in unit.law.advice)][:_MOST_NOTES]
    for name, source in scenario._laws.items():
        if name not in used:
            yield unused_law(name)
        elif name in SHIPPED:
            yield f"'{name}' is {source.label} here, so a replay without it runs the shipped law"
    unused = [text for unit in units for text in _unused_keys(unit)]
    for event in scenario.events:
        if isinstance(event, Dispatch):
            unit = scenario.inverter(event.dispatch)
            unused += [*_unused_setpoint(unit, event.setpoint), *_unused_offsets(unit, vars(event))]
    yield from [*dict.fromkeys(unused)][:_MOST_NOTES]


def unused_law(name: str) -> str:
    return f"no inverter has the law '{name}'; write `control: {{type: {name}}}` for one"


def _unused(unit: Inverter, what: str) -> str:
    return (
        f"{what} of '{unit.name}' has no effect, as the law '{unit.control.type}' does not use it"
    )


def _unused_keys(unit: Inverter) -> Iterator[str]:
    if not unit.law.has_modes and unit.mode != "gfl":
        yield _unused(unit, "the mode")
    yield from _unused_setpoint(unit, unit.setpoint)


def _unused_setpoint(unit: Inverter, setpoint: Setpoint | None) -> Iterator[str]:
    for axis, keys, kind in (("d", ("id", "p"), "active"), ("q", ("iq", "q"), "reactive")):
        is_used = unit.law.reads("i0", axis) or unit.law.reads("s0", axis)
        if not is_used and any(getattr(setpoint, key, None) for key in keys):
            yield _unused(unit, f"the {kind} set-point")


def _unused_offsets(unit: Inverter, offsets: Mapping[str, Any]) -> Iterator[str]:
    for key, name in OFFSETS.items():
        if offsets.get(key) and not unit.law.reads(name):
            yield _unused(unit, f"the {key}")


def on_commanded_offsets(scenario: Scenario, reports: list[dict[str, Any]]) -> list[str]:
    """From the last telemetry of a run: what a policy commanded in vain."""
    unused = [
        text for own in reports for text in _unused_offsets(scenario.inverter(own["name"]), own)
    ]
    return unused[:_MOST_NOTES] if scenario.secondary.policy or scenario.graph else []
