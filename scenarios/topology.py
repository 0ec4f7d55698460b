"""Which buses are connected to each other, for a state of the breakers."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .schema.scenario import Scenario


def island_numbers(buses: int, joints: NDArray[np.int_]) -> NDArray[np.int_]:
    """The number of each bus's island. Each row of `joints` has two buses that are joined."""
    links = sparse.coo_array((np.ones(len(joints)), joints.T), shape=(buses, buses))
    return connected_components(links, directed=False)[1] if len(joints) else np.arange(buses)


def islands(scenario: Scenario, closed: Mapping[str, bool]) -> dict[str, int]:
    """The same by name, with these breakers."""
    index = {bus.name: n for n, bus in enumerate(scenario.buses)}
    joints = [(index[p.start], index[p.end]) for p in scenario.series_elements if closed[p.name]]
    numbers = island_numbers(len(index), np.array(joints, int).reshape(-1, 2))
    return dict(zip(index, numbers.tolist(), strict=True))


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
    return {bus for bus, group in zone.items() if group not in held}
