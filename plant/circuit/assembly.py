"""From a scenario to the plant's arrays. What each component is made of is in `components/`."""

import cmath
import math
from itertools import combinations
from typing import TypeVar

import numpy as np

from kappagrid.broker.fastlink.buffers import NEVER, SLOTS
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import KernelRecord, Records, records
from kappagrid.errors import InputError
from kappagrid.scenarios.schema.events import Fault
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from ..components.base import Dynamic, Regulation, Series
from ..components.source import Source
from ..components.wiring import (
    GROUND,
    MOST_TERMINALS,
    PHASORS,
    Branch,
    Demand,
    Node,
    Wiring,
    between,
)
from ..converter.lanes import ConverterLanes
from ..devices.placement import Placement
from ..kernel import state
from ..kernel.converters import ARRAY
from ..kernel.observations import FLOW_SIGNALS, INVERTER_SIGNALS
from ..kernel.state import (
    BranchState,
    Bridge,
    Bundle,
    Circuit,
    Clock,
    CoreState,
    DemandState,
    Elimination,
    Flow,
    Harmonic,
    Meter,
    SourceState,
    Span,
)
from . import coefficients
from .kernel_addresses import Linked
from .parts import Part, filled, probes, terms

LEAST_RESISTANCE = 1e-7
"""Stands in for a stiff grid, a switch or a bolted fault, in ohms."""
PHASE = np.exp(-2j * np.pi / 3 * np.arange(3))
TO_PHASES = np.stack([PHASE.real, -PHASE.imag], axis=1)
"""Turns a space vector's two components into three phase values."""
_ROW_BUFFER_VALUES = 1 << 18
_DRAFTS = 8
"""Two samples span at most three points and two rows, and a mean needs the draft before those."""
_SAMPLED = {"on", "kappa_v", "kappa_theta", "i_bridge", "soc"}
Kind = TypeVar("Kind", bound=KernelRecord)


class Assembly:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.buses = {bus.name: n for n, bus in enumerate(scenario.buses)}
        self.parts = {
            unit.name: Part(bridge=n, is_balanced=not unit.is_single_phase)
            for n, unit in enumerate(scenario.inverters)
        }
        self.groundings: dict[str, Part] = {}
        self.columns = {"t": "s"}
        self._sampled: set[str] = set()
        self.demands: list[Demand] = []
        self._wired: list[tuple[Part, Wiring, bool]] = []
        self._count = 0
        self._wire_all()
        self.nodes = self._number_nodes()
        """Each node's number. The ground's is the last."""

    def _wire_all(self) -> None:
        scenario = self.scenario
        for spec in scenario.components:
            part = self._place(spec.wired(scenario), spec.connected)
            part.is_balanced, self.parts[spec.name] = spec.is_balanced(scenario), part
            if isinstance(spec, Series):
                part.meters = self.buses[spec.start], self.buses[spec.end]
        for bus, impedance in scenario.groundings.items():
            terminals, wiring = between(Node(bus, "n"), GROUND), Wiring(scenario, bus)
            wiring.add_poles([Branch(terminals, impedance.resistance, impedance.inductance)])
            self.groundings[bus] = self._place(wiring, True)

    def _place(self, wiring: Wiring, closed: bool) -> Part:
        demands = range(len(self.demands), len(self.demands) + len(wiring.demands))
        self._wired.append((part := Part(wiring, self._count, demands=demands), wiring, closed))
        self._count += len(wiring.branches)
        self.demands += wiring.demands
        return part

    def _number_nodes(self) -> dict[Node, int]:
        nodes = [Node(bus, letter) for bus in self.buses for letter in "abc"]
        nodes += [Node(bus, "n") for bus in self.buses if "n" in self.scenario.conductors(bus)]
        for _, wiring, _ in self._wired:
            ends = (node for branch in wiring.branches for node, _ in branch.terminals)
            nodes += [node for node in ends if node.bus]
        return {node: n for n, node in enumerate(dict.fromkeys([*nodes, GROUND]))}

    def _node(self, bus: str, conductor: str = "a") -> int:
        """A neutral that is no conductor of its own is the ground."""
        return self.nodes.get(Node(bus, conductor), self.nodes[GROUND])

    def build(self) -> Circuit:
        scenario, nodes = self.scenario, len(self.nodes) - 1
        bridges = records(len(scenario.inverters), Bridge)
        for unit, bridge in zip(scenario.inverters, bridges, strict=True):
            self._inverter(unit, bridge)
        meters = records(len(self.buses) + len(scenario.sources), Meter)
        for bus, meter in zip(self.buses, meters, strict=False):
            self._bus(bus, meter)
        sources = self._sources()
        meters["per_unit"][len(self.buses) :] = sources["per_unit"]
        meters["estimates"] = meters["in_order"] = scenario.system.frequency
        placement = Placement(scenario, self.parts, sources, self._record)
        self.devices = placement.lanes
        for part, wiring, _ in self._wired:
            part.waveforms = self._waveforms(wiring.name, [*wiring.waveforms])
        flows = self._flows()
        branches = self.branches(
            [branch for _, wiring, _ in self._wired for branch in wiring.branches]
        )
        for part, _, closed in self._wired:
            branches["closed"][part.branches] = branches["present"][part.branches] & closed
        bundles, cores = self._bundles(branches), self._cores()
        # The rows of two samples may be waiting for the agents' replies.
        waiting = 2 * scenario.substeps // scenario.steps(scenario.record.every)
        width, channels = len(self.columns), state.CHANNELS * len(flows)
        rows = np.zeros((max(8 + waiting, _ROW_BUFFER_VALUES // width), width))
        sampled = [n for n, name in enumerate(self.columns) if name in self._sampled]
        rates = {device.spec.every for device in self.devices.placed if device.spec.reads}
        self.converters, self.linked = ConverterLanes(bridges), Linked(scenario, rates)
        return Circuit(
            clock=self._clock(),
            voltages=np.zeros(nodes + 1),
            injected=np.zeros(nodes + 1),
            branches=branches,
            spans=spans(branches, bundles, cores),
            bundles=bundles,
            cores=cores,
            devices=self.devices.batches,
            memory=self.devices.memory,
            gauges=placement.gauges(),
            step_gauges=placement.step_gauges,
            bridges=bridges,
            sources=sources,
            harmonics=records(0, Harmonic),
            demands=self._demands(),
            eliminations=records(0, Elimination),
            pivots=np.zeros(nodes),
            meters=meters,
            probes=probes(self.parts.values()),
            flows=flows,
            terms=terms(scenario.components, self.parts, flows),
            recorded_flows=np.flatnonzero(flows["columns"].any(axis=1)).astype(np.uint32),
            past=np.zeros((state.PAST_POINTS, nodes + 1 + 3 * len(bridges))),
            flow_points=np.zeros((state.FLOW_POINTS, channels)),
            flow_sums=np.zeros((2, channels)),
            rows=rows,
            drafts=np.zeros((_DRAFTS, width)) if scenario.rows_are_means else rows,
            sampled_columns=np.array(sampled, np.uint32),
            converters=self.converters.batches,
            lanes=self.converters.memory,
            addresses=np.zeros((SLOTS, len(ARRAY)), np.int64),
            code=self.linked.code,
        )

    def _clock(self) -> Records[Clock]:
        scenario, clocks = self.scenario, records(1, Clock)
        clock, angle = clocks[0], scenario.omega_0 * scenario.step
        clock.h, clock.omega_0 = scenario.step, scenario.omega_0
        clock.span = scenario.step
        clock.turn = clock.span_turn = cmath.exp(1j * angle)
        clock.half_turn = cmath.exp(0.5j * angle)
        clock.substeps = scenario.substeps
        clock["sampler"]["spacing"] = math.tau / angle / POINTS
        clock.row_stride = round(scenario.record.every / scenario.step)
        clock.rows_are_means = scenario.rows_are_means
        clock.open_draft_step = clock.kappa_step = NEVER
        return clocks

    def _record(self, name: str, signals: dict[str, str]) -> int:
        first = len(self.columns)
        if twice := [signal for signal in signals if f"{name}.{signal}" in self.columns]:
            raise InputError(f"'{name}' has two signals '{twice[0]}'; rename that in `units`")
        self.columns |= {f"{name}.{signal}": unit for signal, unit in signals.items()}
        self._sampled |= {f"{name}.{signal}" for signal in _SAMPLED & signals.keys()}
        return first

    def _waveforms(self, name: str, signals: list[str]) -> int:
        wanted = self.scenario.record.waveforms
        if not signals or not (name in wanted if isinstance(wanted, list) else wanted):
            return state.NOT_RECORDED
        return self._record(name, {key: "V" if key[0] == "v" else "A" for key in signals})

    def _bus(self, bus: str, meter: Meter) -> None:
        """With two phases it is read between them, and with one against the neutral."""
        conductors = self.scenario.conductors(bus)
        meter.per_unit = 1 / self.scenario.peak_voltage(bus)
        meter.column = self._record(bus, {"v": "pu", "f": "Hz"})
        meter.waveforms = self._waveforms(bus, [f"v{letter}" for letter in conductors])
        meter.conductors = sum(1 << "abcn".index(letter) for letter in conductors)
        meter.neutral = self._node(bus, "n")
        if conductors[:3] != "abc":
            plus, minus = conductors[0], (conductors + "n")[1]
            meter.plus, meter.minus = self._node(bus, plus), self._node(bus, minus)
            meter.gain = 2 / (PHASORS[plus] - PHASORS[minus])

    def _inverter(self, unit: Inverter, bridge: Bridge) -> None:
        coefficients.configure_bridge(bridge, unit, self.scenario)
        bridge.node, bridge.live = self._node(unit.bus), self._node(unit.bus, unit.phases[0])
        bridge.neutral = self._node(unit.bus, unit.phases[1] if len(unit.phases) == 2 else "n")
        signals = INVERTER_SIGNALS | ({"v_dc": "V"} if bridge.has_dc else {})
        bridge.column = self._record(unit.name, signals | ({"soc": "1"} if unit.battery else {}))
        letters = [unit.phases] if unit.is_single_phase else unit.phases
        quantities = ("v", "i", "bridge_i")[: 3 if unit.switching else 2]
        bridge.waveforms = self._waveforms(unit.name, [q + p for q in quantities for p in letters])

    def _sources(self) -> Records[SourceState]:
        sources = records(len(self.scenario.sources), SourceState)
        for n, (spec, source) in enumerate(zip(self.scenario.sources, sources, strict=True)):
            part = self.parts[spec.name]
            part.source, part.meters = n, (len(self.buses) + n, self.buses[spec.bus])
            spec.configure(source, self.scenario)
            source.branch, source.node = part.first, self._node(spec.bus)
            part.column = self._record(spec.name, {"p": "W", "q": "var"})
            source.column = self._record(spec.name, {"f": "Hz"})
        return sources

    def _flows(self) -> Records[Flow]:
        scenario, flows = self.scenario, records(len(self.parts), Flow)
        places = [(self.buses[unit.bus], unit.connected) for unit in scenario.inverters]
        count = len(places)
        places += [(self.buses[spec.buses[0]], spec.connected) for spec in scenario.components]
        flows["bus"], flows["on"] = np.reshape(places, (-1, 2)).T
        flows["node"] = 3 * flows["bus"]
        flows["node"][:count] = len(self.nodes) + 3 * np.arange(count)
        for spec, flow in zip(scenario.components, flows[count:], strict=True):
            # A source's and a motor's power are recorded in any case, and a device's signals win.
            always = ("p", "q") if isinstance(spec, Dynamic) else ()
            wanted = FLOW_SIGNALS if scenario.records_flows(spec.name) else always
            for k, (signal, unit) in enumerate(FLOW_SIGNALS.items()):
                if isinstance(spec, Source) and signal in "pq":
                    flow["columns"][k] = self.parts[spec.name].column + k
                elif signal in wanted and f"{spec.name}.{signal}" not in self.columns:
                    flow["columns"][k] = self._record(spec.name, {signal: unit})
        return flows

    def branches(self, wired: list[Branch]) -> Records[BranchState]:
        """The records of these branches, all of them open."""
        h, branches = self.scenario.step, records(len(wired), BranchState)
        spare = [(GROUND, 0.0)] * MOST_TERMINALS
        terminals = [[end for end in branch.terminals if end[0].bus] + spare for branch in wired]
        if any(len(ends) > 2 * MOST_TERMINALS for ends in terminals):
            raise ValueError(f"a branch has at most {MOST_TERMINALS} nodes beside the ground")
        for k, end in enumerate("abcd"):
            branches[end] = [self.nodes[ends[k][0]] for ends in terminals]
            branches[f"k_{end}"] = [ends[k][1] for ends in terminals]
        branches["z_l"] = [2 * branch.inductance / h for branch in wired]
        branches["z_c"] = [h / (2 * branch.capacitance) for branch in wired]
        least = LEAST_RESISTANCE - branches["z_l"] - abs(branches["z_c"])
        branches["r"] = np.maximum([branch.resistance for branch in wired], least)
        branches["weight"], branches["present"] = 1, [branch.present for branch in wired]
        return branches

    def _bundles(self, branches: Records[BranchState]) -> Records[Bundle]:
        couplings = [
            (part, coupling) for part, wiring, _ in self._wired for coupling in wiring.couplings
        ]
        bundles = records(len(couplings), Bundle)
        for (part, coupling), bundle in zip(couplings, bundles, strict=True):
            first, count = part.first + coupling.branches.start, len(coupling.branches)
            bundle["first"], bundle["count"] = first, count
            coupled, diagonal = branches[first : first + count], np.diag_indices(count)
            r, z_l = bundle["r"][:count, :count], bundle["z_l"][:count, :count]
            r[:], z_l[:] = (
                coupling.resistance,
                np.multiply(coupling.inductance, 2 / self.scenario.step),
            )
            r[diagonal], z_l[diagonal] = coupled["r"], coupled["z_l"]
            # One sequence may have no impedance, though each conductor has.
            r[diagonal] += max(LEAST_RESISTANCE - np.linalg.eigvalsh(r + z_l)[0], 0)
        return bundles

    def _cores(self) -> Records[CoreState]:
        found = [
            (part.first + core.linear, part.first + core.saturated, core.knee_current)
            for part, wiring, _ in self._wired
            for core in wiring.cores
        ]
        return filled(found, CoreState)

    def _demands(self) -> Records[DemandState]:
        demands = records(len(self.demands), DemandState)
        for part, wiring, _ in self._wired:
            for n, spec in zip(part.demands, wiring.demands, strict=True):
                demand, varying = demands[n], [wiring.branches[k] for k in spec.branches]
                demand["branch"], demand["count"] = part.first + spec.branches.start, len(varying)
                demand["node"] = self._node(varying[0].terminals[0][0].bus)
                demand["per_watt"] = spec.watts and 1 / spec.watts
                demand["per_square"] = 1 / (spec.volts**2 * max(sum(b.present for b in varying), 1))
        demands["profile"]["target"] = demands["factor"] = demands["most_factor"] = 1
        for device in self.devices.of(Regulation):
            demands["most_factor"][device.port.spots[0].first] = device.spec.factor(0.0)
        return demands

    def fault(self, fault: Fault, first: int) -> tuple[Part, Records[BranchState]]:
        """A fault's part and its branches. `first` is the number that the first branch gets."""
        wiring = Wiring(self.scenario, fault.fault)
        nodes = [wiring.node(fault.fault, letter) for letter in fault.phases]
        paths = [(node, GROUND) for node in nodes] if fault.ground else [*combinations(nodes, 2)]
        phases = [Branch(between(*path), fault.resistance) for path in paths]
        if fault.phases == "abc" and not fault.ground:
            phases[1:] = phases[2], Branch(between(nodes[2], nodes[0]), fault.resistance)
        wiring.add_poles(phases)
        part = Part(wiring, first, is_balanced=fault.phases == "abc")
        return part, self.branches(wiring.branches)


def spans(
    branches: Records[BranchState], bundles: Records[Bundle], cores: Records[CoreState]
) -> Records[Span]:
    """The runs of branches that are stepped one by one."""
    stepped = branches["present"].copy()
    stepped[cores["saturated"]] = True
    for first, count in zip(bundles["first"], bundles["count"], strict=True):
        stepped[first : first + count] = False
    edges = np.flatnonzero(np.diff(stepped, prepend=False, append=False))
    return filled([*map(tuple, edges.reshape(-1, 2))], Span)


def joined(pieces: list[Records[Kind]], kind: type[Kind]) -> Records[Kind]:
    """Like `np.concatenate`, which would drop the records' alignment."""
    whole, start = records(sum(map(len, pieces)), kind), 0
    for piece in pieces:
        whole[start : start + len(piece)] = piece
        start += len(piece)
    return whole
