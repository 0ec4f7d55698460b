"""Checks that need the whole scenario with its defaults."""

from pydantic import ValidationError

from kappagrid.plant.components.base import Component, missing_conductors
from kappagrid.plant.components.entry import Entry
from kappagrid.plant.components.grid import refuse_frequency
from kappagrid.plant.components.source import Source
from kappagrid.scenarios import limits
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.units import as_time
from kappagrid.usercode.discovery import blaming

from ..events import BaseCommand, Close, Dispatch, Fault, SetSource
from ..inverters.inverter import Inverter, Setpoint
from ..microgrid import Microgrid
from .references import Found

_MOST_SETPOINT = 10.0
_FEWEST_STEPS, _FEWEST_SAMPLES = 24, 16
"""Both are counted in one cycle."""


def refuse_command(scenario: Microgrid, unit: Inverter, command: BaseCommand) -> str | None:
    """Why an inverter cannot follow a command, if it cannot."""
    if command.moves_kappa and not unit.law.has_modes:
        return f"'{unit.name}' has a {unit.control.type} controller, which has no mode or κ"
    return _refuse_setpoint(scenario, unit, command.setpoint) if command.setpoint else None


def _refuse_setpoint(scenario: Microgrid, unit: Inverter, setpoint: Setpoint) -> str | None:
    if (share := scenario.share_of_rating(unit, setpoint)) > _MOST_SETPOINT:
        return f"the set-point is {share:.3g} times the rating; check its unit"
    return None


def check_consistency(scenario: Microgrid) -> Found:
    yield from (of_clock := list(check_clock(scenario)))
    for n, unit in enumerate(scenario.inverters):
        yield from ((("inverters", n, key), text) for key, text in _check_unit(scenario, unit))
    for n, group in enumerate(scenario.sharing):
        for name in group.shares:
            if not scenario.inverter(name).law.has_modes:
                fix = "only a law with modes has κ; set the droop under its `control` instead"
                yield ("sharing", n, "shares", name), fix
    for place, entry in () if of_clock else scenario.entries():
        with blaming(type(entry).__module__):
            mistakes = list(entry.mistakes(scenario))
        yield from (((*place, key) if key else place, text) for key, text in mistakes)
    for n, event in enumerate(scenario.events):
        if reason := refuse_event(scenario, event):
            yield ("events", n), reason


def refuse_event(scenario: Microgrid, event: object) -> str | None:
    """Why an event whose names are right cannot happen, if it cannot."""
    if isinstance(event, Dispatch):
        return refuse_command(scenario, scenario.inverter(event.dispatch), event)
    if isinstance(event, SetSource):
        return _refuse_setting(scenario, event)
    if isinstance(event, Fault):
        if "n" in event.phases and "n" not in scenario.conductors(event.fault):
            return f"the bus '{event.fault}' has no neutral conductor; use `ground: true`"
        return missing_conductors(scenario, event.fault, event.phases)
    if isinstance(event, Close) and event.sync_check and event.close not in scenario.two_sided:
        return "only a grid, generator, line or transformer takes a sync_check; remove it"
    return None


def _refuse_setting(scenario: Microgrid, event: SetSource) -> str | None:
    part = scenario.part(event.set)
    assert isinstance(part, Entry)
    if isinstance(part, Source) and not event.to:
        if isinstance(event.voltage, tuple) and getattr(part, "regulator", None):
            return "a voltage regulator has one reference for all phases; give one voltage"
        return refuse_frequency(scenario, event.frequency) if event.frequency else None
    if isinstance(part, Source):
        return "a source takes no `to`; write voltage, frequency, phase_jump or harmonics"
    if not part.settable:
        fix = "open it, and close another" if isinstance(part, Component) else "remove the event"
        return f"nothing of '{part.name}' can be set during a run; {fix}"
    if not event.to or not event.to.keys() <= set(part.settable):
        return (
            f"write `to: {{{part.settable[0]}: VALUE}}`; only {', '.join(part.settable)} can be set"
        )
    try:
        changed = part.changed(event.to, scenario)
    except ValidationError as error:
        return one_line(error, type(part))
    if wrong := next((f"{key}: {text}" for key, text in changed.mistakes(scenario)), None):
        return wrong
    if _circuit_of(changed, scenario) != _circuit_of(part, scenario):
        return (
            f"this would change a node or an impedance of '{part.name}', which a run cannot do; "
            "open it, and close another"
        )
    return None


def _circuit_of(part: Entry, scenario: Microgrid) -> list[object]:
    """Its branches, without the weights of their terminals."""
    branches = part.wired(scenario).branches if isinstance(part, Component) else []
    return [([node for node, _ in branch.terminals], branch[1:]) for branch in branches]


def is_multiple(span: float, step: float) -> bool:
    return round(span / step) >= 1 and abs(span / step - round(span / step)) <= 1e-6


def nearest_multiple(span: float, step: float) -> float:
    return span if is_multiple(span, step) else max(1, round(span / step)) * step


def _roughly(seconds: float) -> str:
    return as_time(float(f"{seconds:.2g}"))


def check_clock(scenario: Microgrid) -> Found:
    step, period, cycle = scenario.step, scenario.sample_period, 1 / scenario.system.frequency
    if step > cycle / _FEWEST_STEPS:
        key = "step" if scenario.was_given("step") or step == 20e-6 else "sample_period"
        most = cycle / _FEWEST_STEPS
        yield (
            (key,),
            f"{as_time(step)} is too long for a waveform; write a `{key}` below {_roughly(most)}",
        )
        return
    if not is_multiple(period, step) or scenario.substeps > limits.SUBSTEPS:
        parts = min(max(1, round(period / step)), limits.SUBSTEPS)
        text = f"it must divide sample_period into 1 to {limits.SUBSTEPS} equal parts"
        yield ("step",), f"{text}; try {as_time(period / parts)}"
        return
    if period > cycle / _FEWEST_SAMPLES:
        most = cycle / _FEWEST_SAMPLES
        yield (
            ("sample_period",),
            f"{as_time(period)} is too long for a waveform; keep below {_roughly(most)}",
        )
        return
    if scenario.duration / step > limits.STEPS:
        yield ("duration",), f"that is more than {limits.STEPS:.0e} steps; shorten it"
        return
    for place, span, size, what in (
        (("record", "every"), scenario.record.every, step, "steps"),
        (("secondary", "period"), scenario.secondary.period, period, "samples"),
    ):
        if not is_multiple(span, size):
            text = f"{as_time(span)} is not a whole number of {what} of {as_time(size)}"
            yield place, f"{text}; try {as_time(nearest_multiple(span, size))}"
    flows = sum(scenario.records_flows(part.name) for part in scenario.components)
    columns = max(20 * len(scenario.inverters) + 5 * len(scenario.buses), 4 * flows)
    if columns * scenario.duration / scenario.record.every > limits.RECORDED_VALUES:
        text = f"that could record over {limits.RECORDED_VALUES:.0e} values; record less often"
        yield ("record", "every"), text


def _check_unit(scenario: Microgrid, unit: Inverter) -> list[tuple[str, str]]:
    found = []
    if text := _refuse_setpoint(scenario, unit, unit.setpoint):
        found.append(("setpoint", text))
    if text := missing_conductors(scenario, unit.bus, unit.phases):
        found.append(("phases" if unit.was_given("phases") else "bus", text))
    if unit.is_single_phase and unit.law.traced and not unit.law.serves_single_phase:
        fix = "use `unified`, or declare `serves_single_phase = True` in a law of your own"
        found.append(("control", f"'{unit.control.type}' is a three-phase law; {fix}"))
    if unit.switching:
        found += [("switching", text) for text in unit.switching.mistakes(scenario.step)]
    if unit.reach < scenario.unit_peak_voltage(unit):
        least = unit.dc_voltage * scenario.unit_peak_voltage(unit) / unit.reach
        found.append(
            ("dc_voltage", f"the bridge needs over {least:.0f} V to reach the bus voltage")
        )
    if not unit.law.has_modes:
        if (unit.kappa_v, unit.kappa_theta, unit.commands.fallback) != (None, None, None):
            found.append(("control", "only a law with modes takes κ or a fallback mode"))
        return found
    kappa_v, kappa_theta = unit.first_kappa()
    if kappa_v > unit.commands.max_kappa_v or kappa_theta > unit.commands.max_kappa_theta:
        found.append(("mode", "its κ is above commands.max_kappa_v or max_kappa_theta; lower it"))
    return found
