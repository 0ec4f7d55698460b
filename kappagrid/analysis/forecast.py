"""What `kappagrid check` can tell of a run before it starts."""

from typing import Any, NamedTuple

from kappagrid.errors import InputError
from kappagrid.model.linear.jacobian import linearise
from kappagrid.model.linear.modes import poles, unstable_pole
from kappagrid.model.linear.operating_point import operating_point
from kappagrid.model.linear.stepsize import is_small, step_notes
from kappagrid.model.linear.twin.simulation import notes_of
from kappagrid.scenarios.schema.events import Close, Dispatch, Event, Open, asked_kappa
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import DISPATCHER
from kappagrid.scenarios.topology import islands


class StartForecast(NamedTuple):
    warnings: list[str]
    notes: list[str]
    """On the balanced twin, if one was judged."""


def start_forecast(scenario: Scenario) -> StartForecast:
    unchecked = "the start's stability was not checked"
    if not is_small(scenario):
        large = f"{unchecked}, as the microgrid is large; `kappagrid analyze` does that"
        return StartForecast([large], [])
    try:
        simulation = operating_point(scenario, 0.0)
        found = StartForecast([*simulation.steady.notes], notes_of(simulation))
        if not simulation.steady.found:
            return found
        pole = unstable_pole(poles(linearise(simulation)))
    except InputError as error:
        return StartForecast([f"{unchecked}: {error}"], [])
    if pole:
        found.warnings.append(
            f"the starting point is unstable, with {pole}; see `kappagrid analyze`"
        )
    found.warnings.extend(step_notes(scenario, 0.0, stable=not pole))
    return found


def _supports(
    unit: Inverter, command: Inverter | Dispatch, before: tuple[bool, bool]
) -> tuple[bool, bool]:
    """Whether a unit supports voltage, and frequency, after a command."""
    if not unit.law.has_modes:
        return (unit.law.forms_grid,) * 2
    v, theta = asked_kappa(unit, command)
    return before[0] if v is None else v > 0, before[1] if theta is None else theta > 0


def island_warnings(scenario: Scenario) -> list[str]:
    """Islands that the scenario's own events make, and that lack voltage or frequency support."""
    parts: list[Any] = [*scenario.series_elements, *scenario.sources, *scenario.inverters]
    closed = {part.name: part.connected for part in parts}
    support = {unit.name: _supports(unit, unit, (False, False)) for unit in scenario.inverters}
    moments: dict[float, list[Event]] = {0.0: []}
    for event in scenario.events:
        at = event.at
        if isinstance(event, Dispatch):
            at += scenario.communication.channel(DISPATCHER, event.dispatch).delay
        moments.setdefault(at, []).append(event)
    policy = scenario.secondary.policy
    unless = f", unless the policy {policy} provides it in time" if policy else ""
    warnings: list[str] = []
    known: set[str] = set()
    for at in sorted(moments):
        for event in moments[at]:
            if isinstance(event, Dispatch):
                name = event.dispatch
                support[name] = _supports(scenario.inverter(name), event, support[name])
            elif isinstance(event, Open):
                closed[event.open] = False
            elif isinstance(event, Close):
                closed[event.close] = True
        found = _lacking(scenario, closed, support)
        warnings += [f"from {at:g} s {text}{unless}" for text in found if text not in known]
        known = set(found)
    return warnings


def _lacking(
    scenario: Scenario, closed: dict[str, bool], support: dict[str, tuple[bool, bool]]
) -> list[str]:
    island = islands(scenario, closed)
    fed = {island[source.bus] for source in scenario.sources if closed[source.name]}
    members: dict[int, list[Inverter]] = {}
    for unit in scenario.inverters:
        if closed[unit.name] and island[unit.bus] not in fed:
            members.setdefault(island[unit.bus], []).append(unit)
    return [
        f"the island at {units[0].bus} has no {kind} support; put an inverter in {mode} or gfm"
        for units in members.values()
        for n, (kind, mode) in enumerate((("voltage", "statcom"), ("frequency", "ess")))
        if not any(support[unit.name][n] for unit in units)
    ]
