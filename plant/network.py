"""The circuit as events leave it: its breakers, its faults, and the values that were set."""

import cmath
import itertools
import json
import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from kappagrid.compiler.jit import KernelRecord, plain, records
from kappagrid.compiler.vectors import aim
from kappagrid.scenarios.schema.base import per_phase
from kappagrid.scenarios.schema.events import Close, Fault, Open, PlantEvent, SetSource, SyncCheck
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from . import breakers
from .agenda import AUTOMATIC, Agenda
from .circuit.assembly import Assembly, joined, spans
from .circuit.parts import Part, probes, terms
from .components.base import Dynamic, Series
from .components.source import Source
from .kernel.state import BranchState, Clock, Harmonic
from .synchronism import SyncChecks

DAMPED_STEPS = 2
"""Steps of backward Euler after a discontinuity, at which the trapezoidal rule would ring."""
MOST_LOGGED = 100_000


class Network:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.assembly = Assembly(scenario)
        self.circuit = self.assembly.build()
        self.parts, self.columns = self.assembly.parts, self.assembly.columns
        self.devices = self.assembly.devices
        self.clock: Clock = self.circuit.clock[0]
        self._clock = plain(self.circuit.clock)[0]
        self._flows = dict(zip(self.parts, plain(self.circuit.flows), strict=True))
        self.switched: list[tuple[float, str, bool]] = []
        """When a source, line or transformer was opened or closed, and whether it was closed."""
        self._two_sided = set(scenario.two_sided)
        self.specs = {spec.name: spec for spec in scenario.components}
        """Each component with the values that events have set."""
        buses = [node.bus for node in self.assembly.nodes][:-1]
        self.node_bus = np.array([self.assembly.buses[bus] for bus in buses])
        self.node_voltage = np.array([scenario.voltage(bus) for bus in buses])
        """Each node's nominal voltage, which is that of its bus."""
        self.agenda = Agenda()
        self._opening: list[tuple[Part, int]] = []
        self._sync_checks = SyncChecks(self.assembly)
        self._faults: dict[str, list[Part]] = {}
        self._stale = self._rewired = self._jumped = False
        """Whether the matrix, the phases' balance, and any load or breaker have changed."""
        for n, grid in enumerate(scenario.grids):
            self._set_harmonics(n, grid.harmonics)

    @property
    def step(self) -> int:
        return int(self._clock["step"])

    @property
    def armed(self) -> list[str]:
        """The breakers whose closing waits for its synchronism check."""
        return list(self._sync_checks.armed)

    def energy_meters(self) -> list[tuple[Source | Inverter, KernelRecord]]:
        """The grid, the generators and the inverters, each with its meter."""
        specs: list[Source | Inverter] = [*self.scenario.sources, *self.scenario.inverters]
        meters = [*self.circuit.sources["energy"], *self.circuit.bridges["energy"]]
        return list(zip(specs, meters, strict=True))

    def is_closed(self, name: str) -> bool:
        """Whether a breaker is closed and has not been told to open."""
        return bool(self._flows[name]["on"])

    def closed(self) -> dict[str, bool]:
        """`is_closed` for every part."""
        return dict(zip(self.parts, self.circuit.flows["on"].tolist(), strict=True))

    @cached_property
    def has_sensor_errors(self) -> bool:
        return any(unit.sensors.noise or unit.sensors.offset for unit in self.scenario.inverters)

    def is_fed(self) -> bool:
        """Whether any bridge runs, or any source is on its bus."""
        circuit = self.circuit
        closed = circuit.branches["closed"][circuit.sources["branch"]]
        return bool(circuit.bridges["running"].any() or closed.any())

    def faults(self) -> list[Fault]:
        """Those that are on now."""
        closed = self.circuit.branches["closed"]
        return [
            Fault(at=0, **json.loads(keys))
            for keys, alike in self._faults.items()
            for part in alike
            if closed[part.poles].any()
        ]

    def is_unbalanced(self, while_opening: bool = True) -> bool:
        """Whether the sources or the parts that are switched in treat the phases differently.

        Without `while_opening`, a breaker whose poles open one by one does not count.
        """
        circuit = self.circuit
        amplitudes = np.stack([circuit.sources[f"v_{p}"]["target"] for p in "abc"], axis=1)
        closed, connected = circuit.branches["closed"].tolist(), circuit.bridges["connected"]
        for part in (*self.parts.values(), *itertools.chain(*self._faults.values())):
            poles = [closed[n] for n in part.poles]
            is_in = any(poles) if part.bridge is None else connected[part.bridge]
            if is_in and not (part.is_balanced and (all(poles) or not while_opening)):
                return True
        return bool(np.ptp(amplitudes, axis=1).any())

    def is_distorted(self) -> bool:
        """Whether unbalance, harmonics or switching now put a ripple on the dq quantities."""
        circuit = self.circuit
        switches = circuit.bridges["modulator"]["per_step"].any()
        return bool(switches or circuit.harmonics["amplitude"].any() or self.is_unbalanced())

    def is_news(self, event: PlantEvent) -> bool:
        """A switching that would change nothing is no event."""
        match event:
            case Open():
                return self.is_closed(event.open) or event.open in self.armed
            case Close():
                is_waiting = event.sync_check and event.close in self.armed
                return not (self.is_closed(event.close) or is_waiting)
        return True

    def apply(self, event: PlantEvent) -> None:
        match event:
            case Open():
                self._sync_checks.disarm(event.open)
                self._open(self.parts[event.open], event.instant)
                self._log_switching(event.open, closed=False)
            case Close(sync_check=SyncCheck() as limits):
                self._sync_checks.arm(self.circuit, event.close, limits)
            case Close():
                self._sync_checks.disarm(event.close)
                self._close(self.parts[event.close])
                self._log_switching(event.close, closed=True)
            case SetSource(to=dict() as values):
                self._set_values(event.set, values)
            case SetSource():
                self._set_source(event)
            case Fault():
                self._fault(event)

    def _open(self, part: Part, instant: bool = False) -> None:
        breakers.begin_opening(self.circuit, part)
        cycle = self.scenario.steps(1 / self.scenario.system.frequency)
        self._opening.append((part, self.step + (0 if instant else cycle)))

    def finish_opening(self) -> None:
        """Open at once whatever waits for a current zero."""
        self._opening = [(part, self.step) for part, _ in self._opening]
        self._open_due_poles()

    def _open_due_poles(self) -> None:
        waiting = []
        for part, deadline in self._opening:
            moved, left = breakers.open_due_poles(self.circuit, part, self.step >= deadline)
            self._stale |= moved
            self._rewired |= moved
            if left:
                waiting.append((part, deadline))
        self._opening, self.clock.opening = waiting, bool(waiting)

    def _close(self, part: Part) -> None:
        self._opening = [entry for entry in self._opening if entry[0] is not part]
        self.clock.opening = bool(self._opening)
        if breakers.close(self.circuit, part):
            self._stale = self._rewired = True

    def _log_switching(self, name: str, closed: bool) -> None:
        self._jumped |= self.is_closed(name) != closed
        self._flows[name]["on"] = closed
        if name in self._two_sided and len(self.switched) < MOST_LOGGED:
            self.switched.append((self.scenario.time(self.step), name, closed))

    def shift(self, name: str) -> complex:
        """The per-unit ratio across a part at no load. It is 1 but for a transformer."""
        spec = self.specs[name]
        return spec.no_load_ratio() if isinstance(spec, Series) else 1

    def _set_values(self, name: str, values: dict[str, Any]) -> None:
        if not (part := self.parts.get(name)):
            device = next(device for device in self.devices.placed if device.spec.name == name)
            device.take_keys(device.spec.changed(values, self.scenario))
            return
        self.specs[name] = spec = self.specs[name].changed(values, self.scenario)
        for device, changed in zip(part.devices, spec.devices(self.scenario), strict=True):
            device.take_keys(changed)
        if isinstance(spec, Dynamic):
            return
        part.wiring = spec.wired(self.scenario)
        rewired = self.assembly.branches(part.wiring.branches)
        for weight in ("k_a", "k_b", "k_c", "k_d"):
            self.circuit.branches[weight][part.branches] = rewired[weight]
        self.circuit.probes[:] = probes(self.parts.values())
        self.circuit.terms[:] = terms(self.scenario.components, self.parts, self.circuit.flows)
        part.is_balanced = spec.is_balanced(self.scenario)
        self._stale = self._rewired = True

    def _set_source(self, event: SetSource) -> None:
        n = self.parts[event.set].source or 0
        source = self.circuit.sources[n]
        steps = self.scenario.steps(event.ramp)
        self._rewired = True
        if event.voltage is not None and source.regulated:
            aim(source["voltage"], per_phase(event.voltage)[0], self.step, steps)
        elif event.voltage is not None:
            for p, voltage in zip("abc", per_phase(event.voltage), strict=True):
                aim(source[f"v_{p}"], voltage / source.per_unit, self.step, steps)
        if event.frequency is not None:
            aim(
                source["reference"],
                math.tau * event.frequency - self.clock.omega_0,
                self.step,
                steps,
            )
        if event.phase_jump:
            source.rotor *= cmath.exp(1j * event.phase_jump)
        if event.harmonics is not None:
            self._set_harmonics(n, event.harmonics)
        if event.voltage is not None or event.phase_jump:
            self.clock.damped_steps = DAMPED_STEPS

    def _set_harmonics(self, n: int, amplitudes: dict[int, float]) -> None:
        others = self.circuit.harmonics[self.circuit.harmonics["source"] != n]
        new = records(len(amplitudes), Harmonic)
        new[:] = [
            (n, order, size / self.circuit.sources[n].per_unit)
            for order, size in amplitudes.items()
        ]
        if len(others) + len(new) + len(self.circuit.harmonics):
            self.circuit = self.circuit.replace(harmonics=joined([others, new], Harmonic))
            self.clock.damped_steps = DAMPED_STEPS

    def _fault(self, event: Fault) -> None:
        """A fault's branches exist only from its first occurrence, and are used again."""
        alike = self._faults.setdefault(event.model_dump_json(exclude={"at", "duration"}), [])
        branches = self.circuit.branches
        part = next((p for p in alike if not branches["closed"][p.branches].any()), None)
        if part is None:
            part, added = self.assembly.fault(event, len(branches))
            grown, circuit = joined([branches, added], BranchState), self.circuit
            stepped = spans(grown, circuit.bundles, circuit.cores)
            self.circuit = circuit.replace(branches=grown, spans=stepped)
            alike.append(part)
        self._close(part)
        if event.duration:
            clearing = self.step + max(1, self.scenario.steps(event.duration))
            self.agenda.plan(clearing, partial(self._open, part), AUTOMATIC)
