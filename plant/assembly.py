"""From a scenario to the plant's arrays. Each kind of component has one method here."""

import cmath
import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kappagrid.cycle import POINTS
from kappagrid.jit import Array, Record, records
from kappagrid.scenarios.schema.base import per_phase
from kappagrid.scenarios.schema.events import Fault
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.scenarios.schema.network import Generator, Grid, Line, Load, Transformer
from kappagrid.scenarios.schema.scenario import Scenario

from . import devices
from .kernel import state
from .kernel.observing import INVERTER_SIGNALS
from .kernel.state import Circuit

LEAST_RESISTANCE = 1e-7
"""Stands in for a stiff grid, a switch or a bolted fault, in ohms."""
PHASE = np.exp(-2j * np.pi / 3 * np.arange(3))
TO_PHASES = np.stack([PHASE.real, -PHASE.imag], axis=1)
"""Turns a space vector's two components into three phase values."""
_GROUND = np.iinfo(state.Index).max
_ROW_BUFFER_VALUES = 1 << 18


class Series(NamedTuple):
    """One phase of a component: its nodes with their coefficients, and its elements."""

    terminals: list[tuple[int, float]]
    resistance: float = 0.0
    inductance: float = 0.0
    capacitance: float = math.inf
    present: bool = True


@dataclass
class Part:
    """Where a named component is in the arrays."""

    branches: range = range(0)
    bridge: int | None = None
    source: int | None = None
    demand: int | None = None
    meters: tuple[int, int] | None = None
    """Those on the two sides of its breaker."""


class Assembly:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.buses = {bus.name: n for n, bus in enumerate(scenario.buses)}
        self.nodes = 3 * len(self.buses)
        self.parts: dict[str, Part] = {}
        self.columns = {"t": "s"}
        self._branches: list[Array] = []

    def build(self) -> Circuit:
        scenario = self.scenario
        bridges = records(len(scenario.inverters), state.BRIDGE)
        for n, unit in enumerate(scenario.inverters):
            self._inverter(unit, bridges[n])
            self.parts[unit.name] = Part(bridge=n)
        meters = records(len(self.buses) + len(scenario.sources), state.METER)
        for bus, meter in zip(scenario.buses, meters, strict=False):
            meter.per_unit = 1 / scenario.peak_voltage(bus.name)
            meter.column = self._record(bus.name, {"v": "pu", "f": "Hz"})
            meter.waveforms = self._waveforms(bus.name, v="V")
        sources = records(len(scenario.sources), state.SOURCE)
        for n, source in enumerate(scenario.sources):
            self._source(source, n, sources[n])
            meters[len(self.buses) + n].per_unit = sources[n].per_unit
        for line in scenario.lines:
            self._line(line)
        for transformer in scenario.transformers:
            self._transformer(transformer)
        demands = [d for load in scenario.loads if (d := self._load(load)) is not None]
        varying = (load for load in scenario.loads if load.constant_power or load.profile)
        for n, load in enumerate(varying):
            self.parts[load.name].demand = n
        for signal in ("estimates", "in_order"):
            meters[signal] = scenario.system.frequency
        probes = self._all_probes()
        # The rows of two samples may be waiting for the agents' replies.
        waiting = 2 * scenario.substeps // scenario.steps(scenario.record.every)
        rows = max(8 + waiting, _ROW_BUFFER_VALUES // len(self.columns))
        return Circuit(
            clock=self._clock(),
            voltages=np.zeros(self.nodes + 1),
            branches=self.grounded(joined(self._branches, state.BRANCH)),
            bridges=bridges,
            sources=sources,
            harmonics=records(0, state.HARMONIC),
            demands=joined(demands, state.DEMAND),
            eliminations=records(0, state.ELIMINATION),
            pivots=np.zeros(self.nodes),
            meters=meters,
            probes=probes,
            rows=np.zeros((rows, len(self.columns))),
        )

    def _clock(self) -> Array:
        scenario, clocks = self.scenario, records(1, state.CLOCK)
        clock, angle = clocks[0], scenario.omega_0 * scenario.step
        clock.h, clock.omega_0 = scenario.step, scenario.omega_0
        clock.turn = cmath.exp(1j * angle)
        clock.half_turn = cmath.exp(0.5j * angle)
        clock.substeps = scenario.substeps
        clock["sampler"]["spacing"] = math.tau / angle / POINTS
        clock.row_stride = round(scenario.record.every / scenario.step)
        return clocks

    def _record(self, name: str, signals: dict[str, str]) -> int:
        first = len(self.columns)
        self.columns |= {f"{name}.{signal}": unit for signal, unit in signals.items()}
        return first

    def _waveforms(self, name: str, **quantities: str) -> int:
        wanted = self.scenario.record.waveforms
        if not (name in wanted if isinstance(wanted, list) else wanted):
            return state.NOT_RECORDED
        return self._record(name, {q + p: unit for q, unit in quantities.items() for p in "abc"})

    def _all_probes(self) -> Array:
        found = [
            (part.branches[0], column, -1 if part.demand is None else part.demand)
            for name, part in self.parts.items()
            if part.branches and (column := self._waveforms(name, i="A"))
        ]
        probes = records(len(found), state.PROBE)
        probes[:] = found
        return probes

    def _node(self, bus: str, phase: int = 0) -> int:
        return 3 * self.buses[bus] + phase % 3

    def _star(self, grounded: bool) -> int:
        self.nodes += not grounded
        return _GROUND if grounded else self.nodes - 1

    def branches(self, phases: list[Series], closed: bool) -> Array:
        h = self.scenario.step
        branches = records(len(phases), state.BRANCH)
        for branch, series in zip(branches, phases, strict=True):
            terminals = [*series.terminals, (_GROUND, 0.0)]
            (branch.a, branch.k_a), (branch.b, branch.k_b), (branch.c, branch.k_c) = terminals[:3]
            branch.z_l = 2 * series.inductance / h
            branch.z_c = h / (2 * series.capacitance)
            branch.r = max(series.resistance, LEAST_RESISTANCE - branch.z_l - branch.z_c)
            branch.weight, branch.present = 1, series.present
            branch.closed = closed and series.present
        return branches

    def grounded(self, branches: Array) -> Array:
        """Number the ground node, which is last and so is known last."""
        for end in "abc":
            branches[end][branches[end] == _GROUND] = self.nodes
        return branches

    def _add(self, name: str, phases: list[Series], closed: bool) -> Part:
        first = next((p.branches.stop for p in reversed(self.parts.values()) if p.branches), 0)
        self._branches.append(self.branches(phases, closed))
        self.parts[name] = Part(range(first, first + len(phases)))
        return self.parts[name]

    def _inverter(self, unit: Inverter, bridge: Record) -> None:
        devices.configure_bridge(bridge, unit, self.scenario)
        bridge.node = self._node(unit.bus)
        signals = INVERTER_SIGNALS | ({"v_dc": "V"} if bridge.has_dc else {})
        bridge.column = self._record(unit.name, signals | ({"soc": "1"} if unit.battery else {}))
        bridge.waveforms = self._waveforms(unit.name, v="V", i="A")

    def _source(self, spec: Grid | Generator, n: int, source: Record) -> None:
        star = self._star(spec.grounded)
        phases = [
            Series([(star, 1), (self._node(spec.bus, p), -1)], spec.resistance, spec.inductance)
            for p in range(3)
        ]
        part = self._add(spec.name, phases, spec.connected)
        part.source = n
        part.meters = (len(self.buses) + n, self.buses[spec.bus])
        devices.configure_source(source, spec, self.scenario)
        source.branch = part.branches[0]
        source.node = self._node(spec.bus)
        source.column = self._record(spec.name, {"p": "W", "q": "var", "f": "Hz"})

    def _line(self, line: Line) -> None:
        resistance = per_phase(line.resistance)
        inductance = per_phase(line.inductance)
        phases = [
            Series(
                [(self._node(line.start, p), 1), (self._node(line.end, p), -1)],
                resistance[p],
                inductance[p],
            )
            for p in range(3)
        ]
        phases += [
            Series([(self._node(bus, p), 1), (_GROUND, -1)], capacitance=line.capacitance / 2)
            for bus in (line.start, line.end)
            for p in range(3)
            if line.capacitance
        ]
        self._add(line.name, phases, line.connected).meters = (
            self.buses[line.start],
            self.buses[line.end],
        )

    def _transformer(self, spec: Transformer) -> None:
        """Each limb is its leakage impedance on the `to` side, driven by its other winding."""
        scenario = self.scenario
        ohms = scenario.voltage(spec.end) ** 2 / spec.rating
        ratio = spec.ratio * scenario.voltage(spec.end) / scenario.voltage(spec.start)
        hour = spec.clock_number
        phases = []
        for p in range(3):
            # The two or one terminals whose voltage has the angle that the clock number asks for.
            along = (PHASE / (PHASE[p] * cmath.exp(-1j * math.pi / 6 * hour))).real
            winding = [
                (
                    self._node(spec.start, x),
                    ratio * math.copysign(1, along[x]) / math.sqrt(3) ** (hour % 2),
                )
                for x in range(3)
                if abs(along[x]) > 0.75
            ]
            terminals = [(self._node(spec.end, p), -1.0), *winding]
            phases.append(
                Series(terminals, spec.resistance * ohms, spec.reactance * ohms / scenario.omega_0)
            )
        self._add(spec.name, phases, spec.connected).meters = (
            self.buses[spec.start],
            self.buses[spec.end],
        )

    def _load(self, load: Load) -> Array | None:
        """Adds the load's branches, and returns its demand record if it varies."""
        omega_0 = self.scenario.omega_0
        delta = load.connection == "delta"
        volts_squared = self.scenario.voltage(load.bus) ** 2 / (1 if delta else 3)
        star = self._star(load.connection != "floating")
        phases, watts = [], 0.0
        for p, letter in enumerate("abc"):
            terminals = [
                (self._node(load.bus, p), 1.0),
                (self._node(load.bus, p + 1) if delta else star, -1.0),
            ]
            elements = (
                _load_elements(load, p, volts_squared, omega_0) if letter in load.phases else None
            )
            phases.append(
                Series(terminals, *(elements or (1.0, 0.0, math.inf)), present=bool(elements))
            )
            if elements and elements[0]:
                reactance = omega_0 * elements[1] - 1 / (omega_0 * elements[2])
                watts += volts_squared * (1 / complex(elements[0], reactance)).real
        part = self._add(load.name, phases, load.connected)
        if not (load.constant_power or load.profile):
            return None
        demands = records(1, state.DEMAND)
        demand = demands[0]
        demand.branch = part.branches[0]
        demand.node = self._node(load.bus)
        demand.constant_power, demand["profile"]["target"] = load.constant_power, 1
        demand.rate = -math.expm1(-self.scenario.step / load.response_time)
        demand.per_watt = watts and 1 / watts
        demand.per_square = 1 / (volts_squared * max(sum(phase.present for phase in phases), 1))
        return demands

    def fault(self, fault: Fault) -> Array:
        nodes = [self._node(fault.fault, "abc".index(letter)) for letter in fault.phases]
        paths = [(node, _GROUND) for node in nodes] if fault.ground else combinations(nodes, 2)
        phases = [Series([(a, 1), (b, -1)], fault.resistance) for a, b in paths]
        return self.grounded(self.branches(phases, closed=False))


def joined(pieces: list[Array], dtype: np.dtype[np.void]) -> Array:
    """Like `np.concatenate`, which would drop the records' alignment."""
    whole, start = records(sum(map(len, pieces)), dtype), 0
    for piece in pieces:
        whole[start : start + len(piece)] = piece
        start += len(piece)
    return whole


def _load_elements(
    load: Load, p: int, volts_squared: float, omega_0: float
) -> tuple[float, float, float] | None:
    """One phase's series R, L and C, or None where it draws nothing."""
    if load.power is None and load.reactive_power is None:
        return (
            per_phase(load.resistance or 0.0)[p],
            per_phase(load.inductance or 0.0)[p],
            per_phase(load.capacitance or math.inf)[p],
        )
    active, reactive = (
        value[p] if isinstance(value, tuple) else (value or 0.0) / len(load.phases)
        for value in (load.power, load.reactive_power)
    )
    if not active and not reactive:
        return None
    z = volts_squared / complex(active, -reactive)
    if z.imag < 0:
        return z.real, 0.0, -1 / (omega_0 * z.imag)
    return z.real, z.imag / omega_0, math.inf
