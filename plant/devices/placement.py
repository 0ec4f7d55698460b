"""Finding a scenario's devices, their ports, and the gauges for what they read."""

from collections.abc import Callable, Mapping

import numpy as np

from kappagrid.compiler.jit import Indices, Records, records
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from ..circuit.parts import Part
from ..components.base import Component, Dynamic, Regulation
from ..components.device import Device
from ..components.source import Drive
from ..kernel.state import Gauge, SourceState
from .lanes import DeviceLanes, Placed
from .ports import DemandPort, Port, SourcePort, VoltagePort
from .readings import Spot, Target, names_read


class Placement:
    """`record` adds columns under a name, and returns the first."""

    def __init__(
        self,
        scenario: Scenario,
        parts: Mapping[str, Part],
        sources: Records[SourceState],
        record: Callable[[str, dict[str, str]], int],
    ) -> None:
        self._scenario, self._parts, self._sources = scenario, parts, sources
        self._buses = {bus.name: n for n, bus in enumerate(scenario.buses)}
        self._flows = {name: n for n, name in enumerate(parts)}
        self._targets: dict[str, Target] = {}
        specs = [device for part in scenario.components for device in part.devices(scenario)]
        placed = [
            Placed(spec, self._port(spec), Spot("row", record(spec.name, spec.units)))
            for spec in (*specs, *scenario.devices)
        ]
        at_steps = set[int]()
        for device in placed:
            if part := parts.get(device.spec.name):
                part.devices.append(device)
            if device.port.shared:
                device.record = sources[device.port.spots[0].first :][:1]
            for target in map(self._target, names_read(device.spec)):
                if device.spec.every == "step":
                    at_steps |= {target.gauge, *(bus.gauge for bus in target.buses)}
        self.step_gauges: Indices = np.array(sorted(at_steps), np.uint32)
        self.lanes = DeviceLanes(placed, self._targets, scenario)

    def _port(self, spec: Device) -> Port:
        if isinstance(spec, Dynamic):
            return VoltagePort(self._parts[spec.name].first, 3 * self._buses[spec.bus])
        if isinstance(spec, Drive):
            source = self._sources[n := self._parts[spec.name].source or 0]
            return SourcePort(n, int(source.branch), int(source.node))
        if isinstance(spec, Regulation):
            part = self._parts[spec.name]
            assert part.wiring
            branch = part.first + part.wiring.demands[spec.demand].branches.start
            return DemandPort(part.demands[spec.demand], branch)
        return Port()

    def _target(self, name: str) -> Target:
        if name in self._targets:
            return self._targets[name]
        if isinstance(spec := self._scenario.part(name), Component | Inverter):
            names = spec.buses if isinstance(spec, Component) else (spec.bus,)
            buses, source = tuple(map(self._target, names)), self._parts[name].source
            inner = None if source is None else len(self._buses) + source
            self._targets[name] = Target(self._flows[name], len(self._targets), buses, inner)
        else:
            self._targets[name] = Target(self._buses[name], len(self._targets))
        return self._targets[name]

    def gauges(self) -> Records[Gauge]:
        gauges = records(len(self._targets), Gauge)
        for gauge, target in zip(gauges, self._targets.values(), strict=True):
            gauge.flow = target.number if target.buses else -1
            gauge.bus = (*target.buses, target)[0].number
        return gauges
