"""What `kappagrid check` can tell of a run before it starts."""

from itertools import groupby
from typing import Any

from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kappagrid.errors import InputError
from kappagrid.scenarios.schema.events import Close, Dispatch, Event, Open
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .linear import linearise
from .modes import MARGINAL, poles
from .operating import operating_point

MOST_INVERTERS, MOST_BUSES = 60, 150


def start_warnings(scenario: Scenario) -> list[str]:
    if len(scenario.inverters) > MOST_INVERTERS or len(scenario.buses) > MOST_BUSES:
        return [
            "the start's stability was not checked, as the microgrid is large; "
            "`kappagrid analyze` does that"
        ]
    simulation = operating_point(scenario, 0.0)
    if simulation.steady.notes:
        return simulation.steady.notes
    try:
        found = poles(linearise(simulation))
    except InputError:
        return ["the start's stability was not checked, as it is unbalanced or has harmonics"]
    if len(found) and found[0].real > MARGINAL:
        return [
            f"the starting point is unstable, with a pole at {found[0].real:+.3g} ± "
            f"{abs(found[0].imag):.3g}j 1/s; see `kappagrid analyze`"
        ]
    return []


def _supports(
    unit: Inverter, order: Inverter | Dispatch, before: tuple[bool, bool]
) -> tuple[bool, bool]:
    """Whether a unit supports voltage, and frequency, after an order."""
    if unit.control.type != "unified":
        return (unit.control.type == "droop",) * 2
    kappa_v, kappa_theta = unit.kappa(order.mode) if order.mode else before
    return bool(kappa_v if order.kappa_v is None else order.kappa_v), bool(
        kappa_theta if order.kappa_theta is None else order.kappa_theta
    )


def island_warnings(scenario: Scenario) -> list[str]:
    """Islands that the scenario's own events make, and that lack voltage or frequency support."""
    parts: list[Any] = [*scenario.joins, *scenario.sources, *scenario.inverters]
    closed = {part.name: part.connected for part in parts}
    support = {unit.name: _supports(unit, unit, (False, False)) for unit in scenario.inverters}
    delayed = [
        (
            e.at
            + (
                scenario.communication.channel("dispatcher", e.dispatch).delay
                if isinstance(e, Dispatch)
                else 0
            ),
            e,
        )
        for e in scenario.events
    ]
    moments: dict[float, list[Event]] = {0.0: []} | {
        at: [e for _, e in group]
        for at, group in groupby(sorted(delayed, key=lambda e: e[0]), lambda e: e[0])
    }
    warnings: list[str] = []
    known: set[str] = set()
    for at, events in moments.items():
        for event in events:
            if isinstance(event, Dispatch):
                support[event.dispatch] = _supports(
                    scenario.inverter(event.dispatch), event, support[event.dispatch]
                )
            elif isinstance(event, Open | Close):
                closed[event.open if isinstance(event, Open) else event.close] = isinstance(
                    event, Close
                )
        found = _lacking(scenario, closed, support)
        unless = (
            f", unless the policy {scenario.secondary.policy} provides it in time"
            if scenario.secondary.policy
            else ""
        )
        warnings += [f"from {at:g} s {text}{unless}" for text in found if text not in known]
        known = set(found)
    return warnings


def _lacking(
    scenario: Scenario, closed: dict[str, bool], support: dict[str, tuple[bool, bool]]
) -> list[str]:
    index = {bus.name: n for n, bus in enumerate(scenario.buses)}
    links = sparse.lil_array((len(index), len(index)))
    for part in scenario.joins:
        links[index[part.start], index[part.end]] += closed[part.name]
    island = connected_components(links, directed=False)[1]
    fed = {island[index[source.bus]] for source in scenario.sources if closed[source.name]}
    members: dict[int, list[Inverter]] = {}
    for unit in scenario.inverters:
        if closed[unit.name] and island[index[unit.bus]] not in fed:
            members.setdefault(island[index[unit.bus]], []).append(unit)
    return [
        f"the island at {units[0].bus} has no {kind} support; put an inverter in {mode} or gfm"
        for units in members.values()
        for n, (kind, mode) in enumerate((("voltage", "statcom"), ("frequency", "ess")))
        if not any(support[unit.name][n] for unit in units)
    ]
