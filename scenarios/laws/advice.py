"""Input that a control law does not use, and what laws say of their own parameters."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ..schema.events import Dispatch
from ..schema.inverters.inverter import Inverter, Setpoint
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
    yield from _on_edits(scenario)
    unused = [text for unit in units for text in _unused_keys(unit)]
    unused += [text for unit in units for text in _on_frequency(scenario, unit)]
    for event in scenario.events:
        if isinstance(event, Dispatch):
            unit = scenario.inverter(event.dispatch)
            unused += [*_unused_setpoint(unit, event.setpoint), *_unused_offsets(unit, vars(event))]
    yield from [*dict.fromkeys(unused)][:_MOST_NOTES]


def digests(scenario: Scenario, name: str) -> dict[str, str]:
    """Hashes of the keys of a law's inverters, and of the trace that its code gives."""
    units = [unit for unit in scenario.inverters if unit.law.name == name and unit.law.traced]
    texts = {
        "keys": [(unit.law.unit, unit.control.model_dump_json()) for unit in units],
        "trace": [unit.law.program.digest for unit in units],
    }
    return {
        key: hashlib.sha256(repr(parts).encode()).hexdigest()[:16] for key, parts in texts.items()
    }


def _on_edits(scenario: Scenario) -> list[str]:
    """For a scenario from a result's folder: the laws whose code has changed since that run."""
    edited = []
    if scenario._origin and any(not unit.law.source.is_shipped for unit in scenario.inverters):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            summary = json.loads((scenario._origin.tables.folder / "summary.json").read_bytes())
            for name, then in summary["laws"].items():
                now = digests(scenario, name)
                edited += [name] * (now["keys"] == then["keys"] and now["trace"] != then["trace"])
    return [
        f"the code of the law '{name}' has changed since that result was made" for name in edited
    ]


def _on_frequency(scenario: Scenario, unit: Inverter) -> Iterator[str]:
    law = unit.law
    if law.source.is_shipped or not law.traced:
        return
    if law.program.has_fixed_frequency and (law.reads("s0") or law.reads("i0")) and law.forms_grid:
        yield f"'{law.name}' gives a constant Δω, so its `.f` never moves; an angle belongs in Δω"
    elif scenario.secondary.policy and law.program.slope and not law.follows_offsets:
        yield f"'{law.name}' does not read now.omega_offset, so no policy restores its frequency"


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
    """From a run's last telemetry: offsets that a policy commanded and the law does not use."""
    unused = [
        text
        for report in reports
        for text in _unused_offsets(scenario.inverter(report["name"]), report)
    ]
    return unused[:_MOST_NOTES] if scenario.secondary.policy or scenario.graph else []
