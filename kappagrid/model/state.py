"""Every number that carries over from one sample to the next, as one vector."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kappagrid.agents.inverter.primary import slots
from kappagrid.broker.fastlink.buffers import Reply
from kappagrid.compiler.jit import Array, KernelRecord, marks
from kappagrid.errors import InputError
from kappagrid.marks import Variable
from kappagrid.plant.circuit.parts import Part
from kappagrid.plant.kernel.state import BUS_VOLTAGE, FLUX, BranchState, Bridge, SourceState

from .simulation import Simulation


def _floats(view: Array) -> Array:
    """A field of one record, or one value of each of three, as writable real numbers."""
    flat = view.reshape(-1)
    return flat.view(float) if flat.dtype == complex else flat


def _moving(
    kind: type[KernelRecord], records: Array, facts: dict[str, Any]
) -> Iterator[tuple[str, Variable, Array]]:
    for path, mark in marks.variables(kind):
        beside = marks.at(records, path[:-1])
        if all(facts[key] if key in facts else beside[key][0] for key in mark.when):
            yield path[-1], mark, beside[path[-1]]


def meanings(of_inverter: bool) -> dict[str, str]:
    """Of the states that no law and no device declares, by the last part of their names."""
    kinds = (Bridge, Reply) if of_inverter else (BranchState, SourceState)
    found = [(path[-1], mark) for kind in kinds for path, mark in marks.variables(kind)]
    found += slots.VARIABLES.items() if of_inverter else [("v", BUS_VOLTAGE), ("flux", FLUX)]
    return {mark.name or field: mark.meaning for field, mark in found if mark.meaning}


class State:
    """Dead islands are left out: a charge that is trapped there is no mode of the microgrid."""

    def __init__(self, simulation: Simulation, island_of: Array) -> None:
        self.names: list[str] = []
        self.turning: list[tuple[int, int, int]] = []
        """Position, size and island of each quantity in the stationary frame. The size is 2 for a
        vector, 3 for the phases, and 1 for a zero sequence or a neutral."""
        self.angles: dict[int, int] = {}
        """For each island, the position of one unit vector that can serve as its reference."""
        self.electrical: list[int] = []
        """The positions of the circuit's own currents and voltages."""
        self.coils: dict[int, float] = {}
        """For the position of each coil's current in the network: its size, as 2L/h."""
        self.fluxes: list[int] = []
        """Those that magnetise a core."""
        self._volts: dict[int, float] = {}
        self._before: list[Array] = []
        self._after: list[Array] = []
        self._simulation, self._island_of = simulation, island_of
        bridges, sources = simulation.plant.circuit.bridges, simulation.plant.circuit.sources
        closed = simulation.plant.circuit.branches["closed"][sources["branch"]]
        fed = np.r_[bridges["node"][bridges["running"]], sources["node"][closed]]
        self._live = np.isin(island_of, island_of[fed // 3])
        for n in range(len(bridges)):
            self._add_inverter(n)
        self._add_network()

    def read(self, after: bool = False) -> Array:
        """`after` is for when an odd number of samples has passed since this was made."""
        return np.concatenate([np.zeros(0), *(self._after if after else self._before)])

    def write(self, values: Array) -> None:
        ends = np.cumsum([len(view) for view in self._before])
        for view, part in zip(self._before, np.split(values, ends), strict=False):
            view[:] = part

    def cells(self) -> list[tuple[Array, int, float]]:
        """Each number's place, and its size. A voltage near 0 still has that of its bus."""
        places = [(view, n) for view in self._before for n in range(len(view))]
        return [
            (view, n, max(abs(view[n]), self._volts.get(k, 1.0 if abs(view[n]) > 1 else 0.1)))
            for k, (view, n) in enumerate(places)
        ]

    def _add(self, owner: str, node: int, field: str, mark: Variable, view: Array) -> range:
        values, island = _floats(view), int(self._island_of[node // 3])
        places = range(len(self.names), len(self.names) + len(values))
        if mark.frame != "own":
            self.turning.append((places.start, len(values), island))
        if mark.frame == "angle":
            self.angles.setdefault(island, places.start)
        if mark.scale:
            self.electrical += places
        if mark.scale == "volts":
            self._volts |= dict.fromkeys(places, float(self._simulation.plant.node_voltage[node]))
        self.names += [f"{owner}.{mark.name or field}"] * len(values)
        self._before.append(values)
        self._after.append(values)
        return places

    def _add_inverter(self, n: int) -> None:
        simulation = self._simulation
        unit, controllers = simulation.scenario.inverters[n], simulation.group.controllers
        bridge = simulation.plant.circuit.bridges[n : n + 1]
        node, running = int(bridge["node"][0]), bridge["running"][0]
        if not (bridge["connected"][0] and self._live[node // 3]):
            return
        curtailed = running and controllers.view(n, "dc_curtailed")[0]
        facts = {"running": running, "four_wire": unit.neutral, "curtailed": curtailed}
        for found in _moving(Bridge, bridge, facts):
            self._add(unit.name, node, *found)
        if not running:
            return
        # The two slots of the replies take turns.
        replies, slot = simulation.buffers.replies, simulation.plant.sample % 2
        for field, mark, view in _moving(Reply, replies[n : n + 1, 1 - slot], facts):
            self._add(unit.name, node, field, mark, view)
            self._after[-1] = _floats(replies[field][n : n + 1, slot])
        for field, mark in slots.VARIABLES.items():
            if all(facts[key] for key in mark.when):
                self._add(unit.name, node, field, mark, controllers.view(n, field))
        for state, view in controllers.states(n).items():
            if state in unit.law.program.moving_states:
                self._add(unit.name, node, state, Variable(), view)

    def _add_network(self) -> None:
        plant, measured = self._simulation.plant, set()
        circuit = plant.circuit
        for name, part in (*plant.parts.items(), *plant.assembly.groundings.items()):
            if part.wiring and circuit.branches["closed"][part.poles].any():
                node = 3 * int(plant.node_bus[circuit.branches["a"][part.first]])
                if self._live[node // 3] and self._add_part(name, part, node):
                    measured.add(node)
        for node in sorted(measured):
            bus = plant.scenario.buses[node // 3].name
            self._add(bus, node, "v", BUS_VOLTAGE, circuit.voltages[node : node + 3])
            if "n" in plant.scenario.conductors(bus):
                neutral = circuit.meters["neutral"][node // 3]
                self._add(bus, node, "v", BUS_VOLTAGE, circuit.voltages[neutral:][:1])

    def _add_part(self, name: str, part: Part, node: int) -> bool:
        """Returns whether it measures its voltage and current, which makes those states too."""
        circuit = self._simulation.plant.circuit
        source = circuit.sources[part.source :][: part.source is not None]
        facts = {"machine": source["machine"].any()}
        measures = bool(part.demands or any(d.port.spots for d in part.devices))
        assert part.wiring
        for phases in part.wiring.sets:
            branches = circuit.branches[part.branches][phases.start : phases.stop]
            facts["remembers"] = measures or branches["z_l"][0] or branches["z_c"][0]
            is_core = phases == part.wiring.magnetising
            for field, mark, view in _moving(BranchState, branches, facts):
                places = self._add(
                    name, node, field, replace(mark, name="flux") if is_core else mark, view
                )
                if mark.scale == "amperes" and branches["z_l"][0] > 0:
                    self.coils |= zip(places, branches["z_l"].tolist(), strict=True)
                    self.fluxes += places if is_core else ()
        found = [*_moving(SourceState, source, facts)] if facts["machine"] else []
        for device in part.devices:
            if device.traced.drives_from_readings:
                raise InputError(
                    f"'{name}' has no linear model, because what it reads of other parts moves its "
                    "voltage; analyse the microgrid without it"
                )
            found += device.variables()
        for variable in found:
            self._add(name, node, *variable)
        return measures
