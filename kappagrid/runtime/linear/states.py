"""Every number that carries over from one sample to the next, by name."""

import numpy as np

from kappagrid.jit import Array

from ..simulation import Simulation

_EXCITATION = ("transient", "subtransient", "integral", "v_measured", "q_measured")


def _floats(view: Array) -> Array:
    """A field of one record, or one value of each of three, as writable real numbers."""
    flat = view.reshape(-1)
    return flat.view(float) if flat.dtype == complex else flat


class States:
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

    def read(self, after: bool) -> Array:
        return np.concatenate([np.zeros(0), *(self._after if after else self._before)])

    def cells(self) -> list[tuple[Array, int, float]]:
        """Each number's place, and its size. A voltage near 0 still has that of its bus."""
        places = [(view, n) for view in self._before for n in range(len(view))]
        return [
            (view, n, max(abs(view[n]), self._volts.get(k, 1.0 if abs(view[n]) > 1 else 0.1)))
            for k, (view, n) in enumerate(places)
        ]

    def _add(
        self, name: str, view: Array, node: int | None = None, after: Array | None = None
    ) -> None:
        values = _floats(view)
        if node is not None:
            self.turning.append((len(self.names), len(values), int(self._island_of[node // 3])))
        self.names += [name] * len(values)
        self._before.append(values)
        self._after.append(values if after is None else _floats(after))

    def _add_electrical(self, name: str, view: Array, node: int) -> None:
        first = len(self.names)
        self._add(name, view, node)
        self.electrical += range(first, len(self.names))
        if not name.rpartition(".")[2].startswith("i"):
            volts = float(self._simulation.plant.node_voltage[node])
            self._volts |= dict.fromkeys(range(first, len(self.names)), volts)

    def _add_angle(self, name: str, view: Array, node: int) -> None:
        self.angles.setdefault(int(self._island_of[node // 3]), len(self.names))
        self._add(name, view, node)

    def _add_inverter(self, n: int) -> None:
        simulation = self._simulation
        unit, sample = simulation.scenario.inverters[n], simulation.plant.sample
        bridge = simulation.plant.circuit.bridges[n : n + 1]
        controllers = simulation.group.controllers
        name, node = unit.name, int(bridge["node"][0])
        if not (bridge["connected"][0] and self._live[node // 3]):
            return
        for field in ("v_c", "i_g", "v_line"):
            self._add_electrical(f"{name}.{field}", bridge[field], node)
        for field in ("v_c", "i_g", "v_line", "i_l") if unit.neutral else ():
            self._add_electrical(f"{name}.{field}", bridge["zero"][field], node)
        if not bridge["running"][0]:
            return
        self._add_electrical(f"{name}.i_l", bridge["i_l"], node)
        for field in ("i_l", "v_c", "i_g") if unit.sensors.bandwidth else ():
            self._add(f"{name}.sensors", bridge["sensors"][field], node)
        modulation = simulation.buffers.replies["modulation"]
        slots = [modulation[n, slot % 2 :][:1] for slot in (sample - 1, sample)]
        self._add(f"{name}.modulation", slots[0], node, slots[1])
        self._add_angle(f"{name}.theta", controllers.view(n, "frame"), node)
        self._add(f"{name}.v_filtered", controllers.view(n, "v_filtered"))
        if controllers.view(n, "dc_curtailed")[0]:
            self._add(f"{name}.v_dc", bridge["dc"]["energy"])
            self._add(f"{name}.v_dc", bridge["reach"])
            for field in ("curtailed", "integral", "power"):
                self._add(f"{name}.curtailed", controllers.view(n, f"dc_{field}"))
        for state, view in controllers.states(n).items():
            if state in unit.law.program.moving_states:
                self._add(f"{name}.{state}", view)

    def _add_network(self) -> None:
        plant, watched = self._simulation.plant, set()
        circuit, traced = plant.circuit, plant.assembly.traced
        for name, part in (*plant.parts.items(), *plant.assembly.groundings.items()):
            if not (part.wiring and circuit.branches["closed"][part.poles].any()):
                continue
            node = 3 * int(plant.node_bus[circuit.branches["a"][part.first]])
            if not self._live[node // 3]:
                continue
            machine = part.source is not None and circuit.sources["machine"][part.source]
            measured = bool(machine or part.demands or part.dynamic is not None)
            for own in part.wiring.sets:
                branches = circuit.branches[part.branches][own.start : own.stop]
                inductive, capacitive = branches["z_l"][0] > 0, branches["z_c"][0] != 0
                wanted = {
                    "i": inductive or capacitive or measured,
                    "v_l": inductive,
                    "v_c": capacitive,
                    "emf": machine,
                }
                if not branches["closed"][0]:
                    continue
                first, is_core = len(self.names), own == part.wiring.magnetising
                if inductive:
                    self.coils |= enumerate(branches["z_l"].tolist(), first)
                    self.fluxes += range(first, first + is_core * len(own))
                for field in (field for field in wanted if wanted[field]):
                    self._add_electrical(f"{name}.{field}", branches[field], node)
                if is_core:
                    self.names[first:] = [f"{name}.flux"] * (len(self.names) - first)
            if measured:
                watched.add(node)
            for n in (n for n in part.demands if circuit.demands["exponent"][n] < 2):
                self._add(f"{name}.level", circuit.demands["level"][n:][:1])
            if machine:
                self._add_machine(name, circuit.sources[part.source :][:1], node)
            for state in () if part.dynamic is None else traced.specs[part.dynamic].states:
                view = traced.view(part.dynamic or 0, state)
                self._add(f"{name}.{state}", view, node if len(view) == 2 else None)
        for node in sorted(watched):
            bus, neutral = (
                plant.scenario.buses[node // 3].name,
                circuit.meters["neutral"][node // 3],
            )
            self._add_electrical(f"{bus}.v", circuit.voltages[node : node + 3], node)
            if "n" in plant.scenario.conductors(bus):
                self._add_electrical(f"{bus}.v", circuit.voltages[neutral:][:1], node)

    def _add_machine(self, name: str, source: Array, node: int) -> None:
        self._add_angle(f"{name}.theta", source["rotor"], node)
        for field in ("speed", "p_mechanical", "angle_lag"):
            self._add(f"{name}.{field}", source[field])
        for field in _EXCITATION if source["regulated"][0] else ():
            self._add(f"{name}.{field}", source["excitation"][field])
