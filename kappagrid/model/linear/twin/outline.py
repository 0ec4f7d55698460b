"""The twin's scenario: each part's balanced equivalent, as that part is at this moment."""

from collections import defaultdict
from typing import Any, NamedTuple

from kappagrid.plant.components.base import Component
from kappagrid.plant.components.grid import Grid
from kappagrid.plant.plant import Plant
from kappagrid.scenarios.schema.microgrid import Record
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import Secondary

from . import inverters

_SINGLE = "single-phase inverters are three-phase ones, which may overstate the damping"


class Outline(NamedTuple):
    components: dict[str, Component]
    closed: dict[str, bool]
    """The real breakers."""
    approximations: dict[str, list[str]]
    """What was done, with the names of the parts that are switched in and had it done."""
    lacking: list[str]
    """The parts that are switched in and have no equivalent."""

    def scenario(self, real: Scenario) -> Scenario:
        """It has no events and no policy. Loading it anew would work the defaults out again."""
        keys: dict[str, Any] = {key: getattr(real, key) for key in Scenario.model_fields}
        keys |= {section: [] for section in Scenario.sections()}
        for (section, *_), part in real.places():
            keys[str(section)].append(self.components[part.name])
        units = [
            inverters.equivalent(real, unit, self.closed[unit.name]) for unit in real.inverters
        ]
        keys |= {
            "start": "black",
            "events": [],
            "inverters": units,
            "record": Record(every=real.record.every),
            "secondary": Secondary(period=real.secondary.period),
        }
        return Scenario.model_construct(**keys)


def outline(plant: Plant) -> Outline:
    scenario, closed = plant.scenario, plant.closed()
    found = Outline({}, closed, defaultdict(list), [])
    parts = [_as_it_is(plant, spec, closed[name]) for name, spec in plant.specs.items()]
    banks: dict[tuple[type, tuple[str, ...]], list[Component]] = defaultdict(list)
    for part in (part for part in parts if part.connected):
        banks[type(part), part.buses].append(part)
    for part in parts:
        twin = part.balanced(scenario, banks[type(part), part.buses] if part.connected else [part])
        found.components[part.name] = twin.component if twin else part
        if part.connected and not twin:
            found.lacking.append(part.name)
        elif part.connected and twin and twin.approximation:
            found.approximations[twin.approximation].append(part.name)
    for unit in (unit for unit in scenario.inverters if closed[unit.name]):
        if not inverters.has_equivalent(unit):
            found.lacking.append(unit.name)
        if unit.is_single_phase:
            found.approximations[_SINGLE].append(unit.name)
        if unit.switching:
            found.approximations["bridges are averaged, with no dead time"].append(unit.name)
    return found


def _as_it_is(plant: Plant, spec: Component, closed: bool) -> Component:
    """Events and policies set a grid's voltages in its record, and not in its keys."""
    values: dict[str, object] = {"connected": closed}
    if isinstance(spec, Grid):
        n, harmonics = plant.parts[spec.name].source, plant.circuit.harmonics
        source, of_source = plant.circuit.sources[n], harmonics[harmonics["source"] == n]
        values["voltage"] = tuple(source[f"v_{p}"]["target"] * source.per_unit for p in "abc")
        values["harmonics"] = dict(
            zip(of_source["order"], of_source["amplitude"] * source.per_unit, strict=True)
        )
    return spec.model_copy(update=values)
