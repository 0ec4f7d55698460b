"""The scoreboard between runs of the kernel: setting it up, and reading an event's figures."""

import math
from typing import Any

import numpy as np

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Array, address_of, records
from kappagrid.scenarios.topology import island_numbers

from ..circuit.assembly import PHASE
from ..kernel.flows import read_means
from ..kernel.state import MEDIAN_POINTS
from ..plant import Plant
from . import state
from .kernel import HIGHEST_PU, LOWEST_PU, score
from .state import SETTLED_HZ, SETTLED_POWER, SETTLED_PU, Scoreboard
from .tracks import FEWEST_TURNS

ROCOF_WINDOW = MEAN_TIME = 0.1
FREQUENCY_RANGE, MOST_LOADING = 0.02, 1.02
"""As shares of the nominal frequency, and of a rating."""
_RIPPLE_CYCLES, _NOISE_CYCLES = 3, 4
_VISITS, _SLOTS = (1 << 17, 64, 1024), (1 << 18, 32, 2048)
"""How many there are for all signals together, and the fewest and most for one."""


def _share(sizes: tuple[int, int, int], signals: int) -> int:
    """A power of two."""
    total, fewest, most = sizes
    return min(max(1 << (total // max(signals, 1)).bit_length() >> 1, fewest), most)


class Board:
    """The plant must have taken its first point. From now on its kernel adds each further one."""

    def __init__(self, plant: Plant) -> None:
        self.plant, scenario, circuit = plant, plant.scenario, plant.circuit
        self.interval = 1 / (POINTS * scenario.system.frequency)
        buses, units = len(scenario.buses), len(scenario.inverters) + len(scenario.sources)
        self._unit_bus = circuit.flows["bus"][:units].astype(int)
        self.hosts = np.array([*dict.fromkeys(self._unit_bus.tolist())], int)
        tracks = 2 * len(self.hosts) + len(scenario.inverters)
        lag, bins = round(ROCOF_WINDOW / self.interval), _share(_VISITS, buses)
        self._watts = np.array([part.demanded(scenario) for part in scenario.components])
        self.arrays = Scoreboard(
            tally=records(1, state.Tally),
            buses=records(buses, state.BusScore),
            rotors=records(len(scenario.sources), state.RotorScore),
            frequencies=np.zeros((lag, buses + len(scenario.sources))),
            voltages=np.zeros((min(_RIPPLE_CYCLES * POINTS, lag // POINTS * POINTS), buses)),
            visits=records(2 * buses * bins, state.Visit).reshape(-1, bins),
            wants=records(int(np.count_nonzero(self._watts)), state.Want),
            bus_spells=records(3 * buses, state.Spell).reshape(-1, 3),
            loadings=records(units, state.Spell),
            ratings=np.array(
                [unit.rating for unit in scenario.inverters]
                + [math.inf] * len(scenario.grids)
                + [machine.rating for machine in scenario.generators]
            ),
            tracks=records(tracks, state.Track),
            history=np.zeros((_share(_SLOTS, tracks), 3 * tracks)),
        )
        self.tally: state.Tally = self.arrays.tally[0]
        places = {name: n for n, name in enumerate(plant.parts)}
        self._joints = np.array([places[part.name] for part in scenario.series_elements], int)
        self._ends = np.array(
            [plant.parts[p.name].meters for p in scenario.series_elements], int
        ).reshape(-1, 2)
        self._topology = b"unknown"
        self.island = self._centre = np.zeros(buses, int)
        self._configure()
        self.follow_breakers()
        self._take_first_point()
        circuit.code["score"], circuit.code["scoreboard"] = address_of(score), self.arrays.address

    def _configure(self) -> None:
        scenario, arrays, tally = self.plant.scenario, self.arrays, self.tally
        tally.interval, tally.nominal = self.interval, scenario.system.frequency
        tally.span = round(MEAN_TIME / self.interval)
        off = FREQUENCY_RANGE * tally.nominal
        arrays.bus_spells["low"] = 0, LOWEST_PU, tally.nominal - off
        arrays.bus_spells["high"] = 1 - 0.5 / tally.span, HIGHEST_PU, tally.nominal + off
        arrays.loadings["high"] = MOST_LOADING
        arrays.bus_spells["value"] = arrays.loadings["value"] = math.nan
        powers = [SETTLED_POWER * unit.rating for unit in scenario.inverters]
        arrays.tracks["place"] = np.r_[self.hosts, self.hosts, np.arange(len(powers))]
        arrays.tracks["calm"] = np.r_[np.repeat([SETTLED_PU, SETTLED_HZ], len(self.hosts)), powers]
        loads = np.flatnonzero(self._watts)
        specs = [scenario.components[n] for n in loads]
        self._settable = [(n, spec.name) for n, spec in enumerate(specs) if spec.settable]
        parts = (self.plant.parts[spec.name] for spec in specs)
        arrays.wants["flow"] = len(scenario.inverters) + loads
        arrays.wants["demand"] = [part.demands[0] if part.demands else -1 for part in parts]
        self._watts = self._watts[loads]

    def _take_first_point(self) -> None:
        """The time before the start is taken to have been like the start."""
        arrays, circuit = self.arrays, self.plant.circuit
        buses, meters = arrays.buses, circuit.meters[: len(arrays.buses)]
        buses["voltage_from"] = buses["frequency_from"] = np.where(buses["live"], 0, NEVER)
        vectors = 2 / 3 * circuit.voltages[: 3 * len(buses)].reshape(-1, 3) @ PHASE.conj()
        means = abs(meters["phasors"]).mean(axis=1)
        buses["voltage"] = np.where(meters["gain"] == 0, abs(vectors) * meters["per_unit"], means)
        buses["level"] = arrays.voltages[:] = means if self.tally.ripples else buses["voltage"]
        buses["voltage_sum"] = len(arrays.voltages) * buses["level"]
        counts = buses["live"] & (buses["voltage"] > READABLE_VOLTAGE) & (meters["frequency"] > 0)
        buses["frequency"] = np.where(counts, meters["frequency"], math.nan)
        arrays.frequencies[:] = np.r_[buses["frequency"], circuit.sources["speed"] / math.tau]
        read_means(circuit)
        powers = circuit.flows["p"][: len(circuit.bridges)]
        arrays.tracks["value"] = np.r_[
            buses["level"][self.hosts], meters["frequency"][self.hosts], powers
        ]

    @property
    def point(self) -> int:
        """The number of the last one that was taken."""
        return int(self.plant.clock["sampler"]["count"]) - 1

    def follow_breakers(self) -> None:
        """After any change to the circuit. The spike that this may cause is not scored."""
        plant, arrays, circuit = self.plant, self.arrays, self.plant.circuit
        self.tally.spike_until = plant.step / plant.clock["sampler"]["spacing"] + 1 - 1e-6
        self.tally.ripples = plant.clock.distorted or plant.has_sensor_errors
        self.tally.smoothing = 1 / POINTS / (_NOISE_CYCLES if plant.has_sensor_errors else 1)
        for n, name in self._settable:
            self._watts[n] = plant.specs[name].demanded(plant.scenario)
        on, inverters = circuit.flows["on"], len(circuit.bridges)
        arrays.wants["watts"] = self._watts * (
            on[arrays.wants["flow"]] | (arrays.wants["watts"] != 0)
        )
        self.feeds = feeds = on[: len(self._unit_bus)].copy()
        """Whether each inverter and source is switched in and runs."""
        feeds[:inverters] &= circuit.bridges["running"]
        if self._topology == (topology := feeds.tobytes() + on[self._joints].tobytes()):
            return
        self._topology, buses = topology, arrays.buses
        self.island = island_numbers(len(buses), self._ends[on[self._joints]])
        live = np.isin(self.island, self.island[self._unit_bus[feeds]])
        # A bus that comes to life counts once its meter has forgotten the time before.
        reads_phasors = circuit.meters["gain"][: len(buses)] != 0
        waits = {"voltage_from": 2 + 1.5 * POINTS * reads_phasors, "frequency_from": MEDIAN_POINTS}
        for field, wait in waits.items():
            first = np.where(buses["live"], buses[field], self.point + np.int64(wait))
            buses[field] = np.where(live, first, NEVER)
        buses["live"] = live

    def _weigh_rotors(self) -> None:
        """Only machines with windings count, on islands that no grid holds."""
        plant, rotors, grids = self.plant, self.arrays.rotors, len(self.plant.scenario.grids)
        self._centre = np.full(len(self.island), -1)
        machines = [m.inertia * m.rating * bool(m.windings) for m in plant.scenario.generators]
        if not any(machines):
            return
        sources = slice(len(plant.circuit.bridges), len(self._unit_bus))
        island, on = self.island[self._unit_bus[sources]], plant.circuit.flows["on"][sources]
        weights = (
            np.r_[np.zeros(grids), machines] * on * ~np.isin(island, island[:grids][on[:grids]])
        )
        for n in np.flatnonzero(weights):
            rotors["leader"][island == island[n]] = self._centre[self.island == island[n]] = n
        rotors["weight"] = weights / np.maximum(np.bincount(island, weights)[island], 1e-30)

    def begin_entry(self) -> None:
        """Its extremes begin with the last point before it, on the buses that are still live."""
        tally, buses = self.tally, self.arrays.buses
        v = buses["voltage"][buses["voltage_from"] <= self.point]
        f = buses["frequency"][buses["frequency_from"] <= self.point]
        tally.voltage_min, tally.voltage_max = v.min(initial=math.inf), v.max(initial=-math.inf)
        tally.nadir = np.fmin.reduce(f, initial=math.inf)
        tally.zenith = np.fmax.reduce(f, initial=-math.inf)
        buses["change"], self.arrays.rotors["change"] = -1, 0
        self._weigh_rotors()
        bridges = self.plant.circuit.bridges
        flows = self.plant.circuit.flows[: len(bridges)]
        flows["row_peak"] = np.maximum(flows["row_peak"], bridges["peak_squared"])
        flows["peak"] = bridges["peak_squared"] = 0

    def extremes(self) -> dict[str, Any]:
        """Since `begin_entry`. What nothing has counted towards is infinite or NaN."""
        tally, changes = self.tally, self.arrays.buses["change"]
        # As a machine's flux settles, its bus drifts in angle against the rotor for a while.
        changes = np.minimum(changes, np.r_[self.arrays.rotors["change"], math.inf][self._centre])
        window = len(self.arrays.frequencies) * self.interval
        return {
            "nadir": tally.nadir,
            "zenith": tally.zenith,
            "rocof": changes.max() / window if changes.max() >= 0 else math.nan,
            "voltage_min": tally.voltage_min,
            "voltage_max": tally.voltage_max,
            "voltage_excursion": max(1 - tally.voltage_min, tally.voltage_max - 1),
        }

    def peak_currents(self) -> Array:
        """Of each bridge, at any step since `begin_entry`."""
        bridges = self.plant.circuit.bridges
        squares = np.maximum(
            self.plant.circuit.flows["peak"][: len(bridges)], bridges["peak_squared"]
        )
        return np.maximum(np.sqrt(squares), abs(bridges["i_l"]))

    def settled_at(self) -> float:
        """The time from which the live buses have stayed near their present values."""
        buses, visits = self.arrays.buses, self.arrays.visits
        levels = np.where(buses["voltage_from"] <= self.point, buses["level"], math.nan)
        bands = np.repeat([SETTLED_PU, SETTLED_HZ], len(buses))
        away = abs(visits["value"] - np.r_[levels, buses["frequency"]][:, None]) > bands[:, None]
        return max(int(self.tally.unsettled), visits["until"][away].max(initial=0)) * self.interval

    def restart_history(self) -> None:
        """Its first slot has the values from before the event. An oscillation's train goes on."""
        tally, tracks = self.tally, self.arrays.tracks
        tally.slots, tally.slot_size, tally.in_slot = 1, 1, 0
        self.arrays.history[0] = np.repeat(tracks["value"], 3)
        ends = tracks["unexplained"] <= FEWEST_TURNS - 1
        tracks["direction"][ends], tracks["turns"][ends] = 1, 0
        tracks["extreme"][ends] = tracks["value"][ends]
