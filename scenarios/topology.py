"""Which buses hang together, for a state of the breakers."""

from collections.abc import Mapping

from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .schema.scenario import Scenario


def islands(scenario: Scenario, closed: Mapping[str, bool]) -> dict[str, int]:
    """The number of each bus's island."""
    index = {bus.name: n for n, bus in enumerate(scenario.buses)}
    links = sparse.lil_array((len(index), len(index)))
    for part in scenario.joins:
        links[index[part.start], index[part.end]] += closed[part.name]
    return dict(zip(index, connected_components(links, directed=False)[1].tolist(), strict=True))
