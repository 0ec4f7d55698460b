"""Numbers that are legal, but surely lack a prefix or a percent sign, and parts with no supply."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from .. import units
from ..files.explain import dotted, written_at
from ..laws.keys import key_units
from ..schema.base import Model, Place
from ..schema.events import Dispatch
from ..schema.scenario import Scenario
from ..topology import islands

_MOST_OF_A_KEY = 3
_MOST_SETPOINT = 2.0
_LEAST_AMPERES = 0.5
"""A rated current below this is probably a mistake."""
_LEAST_FAULT_AMPERES = 10.0
"""A short-circuit current below this, through a grid or a line, is probably a mistake."""
_MOST_PER_UNIT: dict[str, dict[str, float]] = {
    "inverters": {"current_limit": 20},
    "sharing": {"frequency_droop": 0.5, "voltage_droop": 1},
}


class _Suspect(NamedTuple):
    place: Place
    meaning: str
    """What the bare number stands for."""
    unit: str
    """The one that was probably meant."""


def on_magnitudes(scenario: Scenario) -> Iterator[str]:
    data = scenario._origin.data if scenario._origin else None
    counts = Counter[object]()
    for suspect in chain(
        _per_unit(scenario), _sizes(scenario), _coils(scenario), _delays(scenario)
    ):
        # Whoever wrote a unit has said what they mean.
        if _is_bare(typed := written_at(data, suspect.place)):
            counts[suspect.place[-1]] += 1
            if counts[suspect.place[-1]] <= _MOST_OF_A_KEY:
                yield (
                    f"{dotted(suspect.place, data)}: {typed} means {suspect.meaning}; "
                    f"you may mean `{typed} {suspect.unit}`"
                )
    yield from [*_on_droops(scenario, data)][:_MOST_OF_A_KEY]
    yield from [*_on_millivars(data, data)][:_MOST_OF_A_KEY]
    yield from [*_on_setpoints(scenario)][:_MOST_OF_A_KEY]
    yield from [*_on_supply(scenario)][:_MOST_OF_A_KEY]


def _is_bare(typed: object) -> bool:
    try:
        return bool(units.parse(typed, ""))
    except ValueError:
        return False


def _parts(scenario: Scenario) -> list[tuple[Place, Any]]:
    inverters = [(("inverters", n), unit) for n, unit in enumerate(scenario.inverters)]
    return [*scenario.places(), *inverters]


def _number(part: Model | None, key: str) -> float:
    """0 where it has no such key, or several values."""
    value = vars(part).get(key) if part else None
    return value if isinstance(value, float) else 0.0


def _per_unit(scenario: Scenario) -> Iterator[_Suspect]:
    groups: list[tuple[Place, Any]] = [
        (("sharing", n), group) for n, group in enumerate(scenario.sharing)
    ]
    for place, part in (*_parts(scenario), *groups):
        largest = _MOST_PER_UNIT.get(str(place[0])) or part.largest_per_unit
        for key, most in largest.items():
            if (value := _number(part, key)) > most:
                yield _Suspect((*place, key), f"{100 * value:.6g} %", "%")


def _sizes(scenario: Scenario) -> Iterator[_Suspect]:
    buses: list[tuple[Place, Any]] = [(("buses", n), bus) for n, bus in enumerate(scenario.buses)]
    for place, level in ((("system",), scenario.system), *buses):
        if level.voltage < 40:
            yield _Suspect((*place, "voltage"), f"{level.voltage:g} V", "kV")
    for place, part in _parts(scenario):
        volts = min(map(scenario.voltage, [part.bus] if place[0] == "inverters" else part.buses))
        least = 3**0.5 * volts * _LEAST_AMPERES
        if 0 < (rating := _number(part, "rating")) < least:
            yield _Suspect((*place, "rating"), f"{rating:g} VA", "kVA")
        if (
            0
            < (power := _number(part, "short_circuit_power"))
            < 3**0.5 * volts * _LEAST_FAULT_AMPERES
        ):
            yield _Suspect((*place, "short_circuit_power"), f"{power:g} VA", "MVA")
        if 0 < (joules := _number(getattr(part, "battery", None), "capacity")) < 0.1 * rating:
            yield _Suspect((*place, "battery", "capacity"), f"{joules:g} J", "kWh")


def _coils(scenario: Scenario) -> Iterator[_Suspect]:
    """Inductances and capacitances of sources, series elements and inverters that are too big."""
    omega_0, found = scenario.omega_0, list[tuple[Place, Model, float]]()
    two_sided = set(scenario.two_sided)
    for place, part in scenario.places():
        volts = scenario.voltage(part.buses[0])
        most = volts / 3**0.5 / _LEAST_FAULT_AMPERES
        if place[0] == "grid" and scenario.inverters:
            most = min(most, 5 * volts**2 / scenario.inverter_rating)
        if place[0] == "generators":
            most = 2 * volts**2 / _number(part, "rating")
        if part.name in two_sided:
            found.append((place, part, most))
    for n, unit in enumerate(scenario.inverters):
        ohms = scenario.unit_voltage(unit) ** 2 / unit.three_phase_rating
        found += [
            (("inverters", n, key), getattr(unit, key), 2 * ohms) for key in ("filter", "line")
        ]
    for place, coil, most in found:
        if (ohms := omega_0 * (henries := _number(coil, "inductance"))) > most:
            yield _Suspect((*place, "inductance"), f"{henries:g} H, which is {ohms:.3g} ohm", "mH")
        if (farads := _number(coil, "capacitance")) > 0.02 and omega_0 * farads * most > 10:
            yield _Suspect((*place, "capacitance"), f"{farads:g} F", "uF")


def _delays(scenario: Scenario) -> Iterator[_Suspect]:
    for place, rule in scenario.communication.rules():
        for key in ("delay", "jitter"):
            if (seconds := _number(rule, key)) >= min(5, max(scenario.duration, 1)):
                yield _Suspect((*place, key), f"{seconds:g} s", "ms")


def _on_droops(scenario: Scenario, data: Any) -> Iterator[str]:
    """A law's droops are slopes in SI units, where data sheets have percent or per unit."""
    for n, inverter in enumerate(scenario.inverters):
        if not (kind := inverter.law.source.kind):
            continue
        unit = inverter.law.unit
        slopes = {
            "rad/s/W": ("frequency", unit.omega_0, 0.2),
            "V/var": ("voltage", unit.line_voltage, 0.5),
        }
        for key, symbol in key_units(kind).items():
            place = ("inverters", n, "control", key)
            if symbol not in slopes or not _is_bare(typed := written_at(data, place)):
                continue
            what, nominal, most = slopes[symbol]
            slope, base = units.parse(typed, ""), nominal / unit.rating
            if slope > most * base:
                percent = slope if slope >= 0.5 else 100 * slope
                yield (
                    f"{dotted(place, data)}: {typed} means {typed} {symbol}, which is "
                    f"{100 * slope / base:,.0f} % of the {what} at the rating; "
                    f"for {percent:g} %, write `{percent / 100 * base:.4g} {symbol}`"
                )


def _on_millivars(data: Any, value: Any, place: Place = ()) -> Iterator[str]:
    """`mw` is an error, but `mvar` cannot be one, because files of format 1 may hold it."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _on_millivars(data, item, (*place, key))
    elif isinstance(value, str) and (match := re.fullmatch(r"(.*[\d.] *)m(?i:var) *", value)):
        yield f"{dotted(place, data)}: {value} is in millivar; you may mean `{match[1]}Mvar`"


def _on_setpoints(scenario: Scenario) -> Iterator[str]:
    asked = [(f"inverters.{unit.name}", unit, unit.setpoint) for unit in scenario.inverters]
    asked += [
        (f"events.{n}", scenario.inverter(event.dispatch), event.setpoint)
        for n, event in enumerate(scenario.events)
        if isinstance(event, Dispatch) and event.setpoint
    ]
    for key, unit, setpoint in asked:
        if (share := scenario.share_of_rating(unit, setpoint)) > _MOST_SETPOINT:
            yield f"{key}.setpoint is {share:.3g} times the rating of '{unit.name}'; check both"


def _on_supply(scenario: Scenario) -> Iterator[str]:
    island = islands(scenario, {part.name: True for part in scenario.series_elements})
    fed = {island[part.bus] for part in (*scenario.sources, *scenario.inverters)}
    two_sided = set(scenario.two_sided)
    for bus, name in {
        part.buses[0]: part.name for part in scenario.components if part.name not in two_sided
    }.items():
        if island[bus] not in fed:
            yield (
                f"nothing joins the bus '{bus}' to a grid, generator or inverter, "
                f"so '{name}' never draws power; add a line, or move it"
            )
