"""How evenly the inverters on a frequency droop share their island's load."""

from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array

from ..kernel.flows import read_means
from ..plant import Plant

_LEAST_POWER = 0.01
"""Of the largest rating. Less than that in all has no shares to speak of."""
_LEAST_NET = 0.1
"""Nor have powers that cancel, to less than this share of their sizes."""


class Shares(NamedTuple):
    """Each inverter at one moment, from means over the last cycle."""

    power: Array
    drooping: Array
    """What its droop acts on, in watts. For a law with modes that is the active current."""
    slope: Array
    """In W for each rad/s. It is 0 with no droop."""


class Sharing:
    def __init__(self, plant: Plant) -> None:
        self._plant, scenario, units = plant, plant.scenario, plant.scenario.inverters
        self._ratings = np.array([unit.rating for unit in units])
        fixed = [((not u.law.has_modes and u.law.program.slope) or 0) / u.copies for u in units]
        self._fixed = np.array(fixed, float)
        self._per_kappa = np.array(
            [1.5 / u.copies * scenario.unit_peak_voltage(u) ** 2 for u in units]
        )

    def read(self) -> Shares:
        read_means(circuit := self._plant.circuit)
        flows = circuit.flows[: len(self._fixed)]
        p, is_fixed = flows["p"].copy(), self._fixed != 0
        slope = np.where(is_fixed, self._fixed, self._per_kappa * flows["kappa_theta"])
        drooping = np.where(is_fixed, p, p / np.maximum(flows["v"], 1e-9))
        return Shares(p, drooping, slope)

    def error(self, powers: Array, slopes: Array, island: Array) -> float | None:
        """The largest gap between a unit's share of its island's power and of that's droop."""
        has_share = slopes > 0
        if has_share.sum() < 2:
            return None
        island = island[self._plant.circuit.flows["bus"][: len(slopes)]][has_share]
        powers, slopes, largest = powers[has_share], slopes[has_share], np.zeros(island.max() + 1)
        np.maximum.at(largest, island, self._ratings[has_share])
        count, total, gross, droop = (
            np.bincount(island, weights)[island] for weights in (None, powers, abs(powers), slopes)
        )
        least = np.maximum(_LEAST_POWER * largest[island], _LEAST_NET * gross)
        if not (counts := (count > 1) & (abs(total) >= least)).any():
            return None
        return float(abs(powers[counts] / total[counts] - (slopes / droop)[counts]).max())
