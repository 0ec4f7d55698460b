"""Which buses are connected to each other, for a state of the breakers."""

from collections.abc import Mapping

from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .schema.scenario import Scenario


def islands(scenario: Scenario, closed: Mapping[str, bool]) -> dict[str, int]:
    """The number of each bus's island."""
    index = {bus.name: n for n, bus in enumerate(scenario.buses)}
    links = sparse.lil_array((len(index), len(index)))
    for part in scenario.series_elements:
        links[index[part.start], index[part.end]] += closed[part.name]
    return dict(zip(index, connected_components(links, directed=False)[1].tolist(), strict=True))


def zones(scenario: Scenario) -> dict[str, int]:
    """The number of each bus's zone: the buses that wires join, with all breakers closed."""
    return islands(scenario, {part.name: not part.isolates for part in scenario.series_elements})


def ungrounded(scenario: Scenario) -> set[str]:
    """The buses that no wire joins to a grounded star, a load's too, or to a four-wire inverter."""
    zone = zones(scenario)
    held = {zone[bus] for part in scenario.components for bus in part.grounds()}
    held |= {zone[unit.bus] for unit in scenario.inverters if unit.neutral}
    held |= {
        zone[load.bus] for load in scenario.loads if load.connection in ("grounded", "neutral")
    }
    return {bus for bus, own in zone.items() if own not in held}
