"""The power in each line and load, measured now and then for displays."""

import time
from collections.abc import Callable

import numpy as np

from ..components.source import Source
from ..plant import Plant

_EVERY = 0.5
"""In wall seconds. The kernel must stop for each sample, so a fast run is measured seldom."""
_SAMPLES = 8
"""Over half a cycle. Their mean is free of the ripple of unbalance and of low odd harmonics."""


class FlowMeter:
    """It only reads the circuit, so when it does so changes no result."""

    def __init__(self, plant: Plant, report: Callable[[dict[str, float]], None]) -> None:
        self.plant, self._report = plant, report
        assembly = plant.assembly
        specs = [spec for spec in plant.scenario.components if not isinstance(spec, Source)]
        self._names = [spec.name for spec in specs]
        rows = [
            (n, assembly.buses[spec.buses[0]], branch)
            for n, spec in enumerate(specs)
            for branch in np.r_[plant.parts[spec.name].branches]
        ]
        self._part, self._bus, self._branch = np.array(rows, int).reshape(-1, 3).T
        self._bus_of_node = np.array(
            [assembly.buses[node.bus] if len(node.name) == 1 else -1 for node in assembly.nodes]
        )
        """Only a bus's own conductors count, and neither the ground nor a part's inner nodes."""
        self._taken: list[list[float]] | None = None
        self._due = 0.0

    def measure_if_due(self) -> None:
        if self._taken is not None or time.monotonic() < self._due:
            return
        plant, scenario = self.plant, self.plant.scenario
        self._taken, self._due = [], time.monotonic() + _EVERY
        spacing = 0.5 / scenario.system.frequency / _SAMPLES / scenario.step
        for n in range(1, _SAMPLES + 1):
            plant.agenda.plan(plant.step + round(n * spacing), self._sample)

    def _sample(self) -> None:
        assert self._taken is not None
        self._taken.append(self._powers())
        if len(self._taken) == _SAMPLES:
            means, self._taken = np.mean(self._taken, axis=0), None
            if np.isfinite(means).all():
                self._report(dict(zip(self._names, means.tolist(), strict=True)))

    def _powers(self) -> list[float]:
        """What each part draws from its first bus at this instant."""
        circuit, own = self.plant.circuit, self._branch
        branches, demands = circuit.branches, circuit.demands
        current = branches["i"] * branches["closed"]
        for phase in range(3):
            varying = demands[demands["count"] > phase]
            current[varying["branch"] + phase] *= varying["multiplier"]
        voltage = np.zeros(len(own))
        for end in "abcd":
            nodes = branches[end][own]
            at_bus = self._bus_of_node[nodes] == self._bus
            voltage += at_bus * branches[f"k_{end}"][own] * circuit.voltages[nodes]
        return np.bincount(self._part, voltage * current[own], len(self._names)).tolist()
