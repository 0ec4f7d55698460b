"""The microgrid at rest under the policies' commands, and what its telemetry then says."""

import math
from collections import defaultdict
from typing import Any

from kappagrid.agents.inverter.primary import ramps, state
from kappagrid.broker.mqtt.messages import Observation, PlantTelemetry, Telemetry
from kappagrid.scenarios.schema.events import BaseCommand
from kappagrid.scenarios.schema.inverters.inverter import Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

from ...simulation import Simulation
from ..equilibrium import come_to_rest
from ..jacobian import Linear, linearise
from ..ports import FLOWS, MEASURED, Ports, Signal
from ..twin.simulation import Twin, scale_of
from .probes import ECHOED, HELD, ProbeBench, Values
from .refusal import Unsettled
from .sampled_plant import SampledPlant


class Microgrid:
    """`simulation` must rest in its operating point, and is moved from there."""

    def __init__(self, scenario: Scenario, simulation: Simulation) -> None:
        self.scenario, self.simulation = scenario, simulation
        self._first = simulation.group.controllers.copy()
        self.moved = False
        self._linearise()

    def _linearise(self) -> None:
        self.ports = Ports(self.simulation)
        self.linear: Linear = linearise(self.simulation, self.ports)
        self._sampled: SampledPlant | None = None

    @property
    def sampled(self) -> SampledPlant:
        self._sampled = self._sampled or SampledPlant(self.scenario, self.linear, self.ports)
        return self._sampled

    def commands(self) -> Values:
        return {c.signal: float(c.view[c.at]) / c.per_unit_of_signal for c in self.ports.commands}

    def apply(self, commands: Values, modes: dict[str, str]) -> None:
        group, keys = self.simulation.group, defaultdict[str, dict[str, Any]](dict)
        for signal, value in commands.items():
            keys[signal.name][signal.field] = value * scale_of(self.simulation, signal.name).factor(
                signal.field
            )
        for name in {*keys, *modes}:
            echoed = {field: keys[name].pop(field, None) for field in ECHOED}
            setpoint = Setpoint.model_construct(**keys[name])
            command = BaseCommand.model_construct(mode=modes.get(name), setpoint=setpoint, **echoed)  # type: ignore[arg-type]
            unit = self.simulation.scenario.inverter(name)
            state.apply_command(group.controllers, group.index[name], unit, command, 0)
        group.controllers.act(ramps.finish_ramps)
        self.moved = True
        come_to_rest(self.simulation)
        if not self.simulation.steady.found:
            raise Unsettled("it drives the microgrid to where that has no steady state")
        self._linearise()

    def go_back(self) -> None:
        """To the commands that it had at first."""
        if self.moved:
            self.simulation.group.controllers.restore(self._first)
            self.apply({}, {})
            self.moved = False

    def _telemetry(self) -> tuple[PlantTelemetry, dict[str, Telemetry]]:
        """A twin's is given with the real breakers, and in the real inverters' amperes."""
        simulation = self.simulation
        plant = simulation.reporter.report()
        inverters = {report.name: report for report in simulation.group.telemetry(plant.step)}
        if not isinstance(simulation, Twin):
            return plant, inverters
        for name, closed in simulation.outline.closed.items():
            plant.breakers[name] = plant.breakers[name].model_copy(update={"closed": closed})
        for name, scale in simulation.scales.items():
            report, fields = inverters[name], ("id", "iq", "kappa_v", "kappa_theta")
            values = {field: getattr(report, field) / scale.factor(field) for field in fields}
            inverters[name] = report.model_copy(update=values)
            amperes = {"i": (plant.breakers[name].i or 0.0) / scale.amperes}
            plant.breakers[name] = plant.breakers[name].model_copy(update=amperes)
        return plant, inverters

    def show(self, bench: ProbeBench) -> None:
        """Put the telemetry on the bench."""
        simulation, scenario = self.simulation, self.scenario
        plant, inverters = self._telemetry()
        bench.seen = Observation(
            run=plant.run, step=plant.step, t=plant.t, inverters=inverters, plant=plant
        )
        bench.values |= self.commands()
        bench.sizes = sizes = {command.signal: command.size for command in self.ports.commands}
        for name, report in inverters.items():
            bench.reported[name] = []
            for field in (*MEASURED, *ECHOED, *HELD):
                if (value := getattr(report, field)) is not None:
                    like = Signal("command", name, "p" if field == "available" else field)
                    bench.values[signal := Signal("inverter", name, field)] = value
                    sizes[signal] = sizes.get(like, 1.0)
                    bench.reported[name].append(signal)
        bench.readings = {("bus", name): reading for name, reading in plant.buses.items()}
        watts, buses = scenario.inverter_rating, simulation.plant.circuit.flows["bus"].tolist()
        for (name, breaker), bus in zip(plant.breakers.items(), buses, strict=True):
            if breaker.sides:
                meters = simulation.plant.parts[name].meters or ()
                bench.meters[name] = tuple(self.ports.meters[n] for n in meters)
            if simulation.plant.parts[name].source is not None and breaker.sides:
                bench.readings["emf", name] = breaker.sides[0]
            amperes = watts / (math.sqrt(3) * scenario.buses[bus].voltage)
            for field, size in zip(FLOWS, (watts, watts, amperes), strict=True):
                bench.values[signal := Signal("part", name, field)] = getattr(breaker, field)
                sizes[signal] = size
        for meter, reading in bench.readings.items():
            for field, value in reading:
                bench.values[signal := Signal(*meter, field)], sizes[signal] = value, 1.0

    def free_angles(self) -> list[set[Signal]]:
        """The angles of each island whose frequency no grid imposes."""
        islands = defaultdict(set)
        for meter, turn in zip(self.ports.meters, self.linear.reference_turn, strict=True):
            if turn.any():
                islands[turn.tobytes()].add(Signal(*meter, "angle"))
        return list(islands.values())
