"""What the plant reports: its buses and breakers at each tick."""

import cmath

from kappagrid.broker.mqtt.messages import Breaker, PlantTelemetry, Reading
from kappagrid.cycle import POINTS

from .plant import Plant

_PLAIN = {True: Breaker(closed=True), False: Breaker(closed=False)}


class Reporter:
    def __init__(self, plant: Plant, run: str) -> None:
        self.plant, self.run = plant, run

    def closed(self) -> dict[str, bool]:
        """Whether each breaker is closed and has not been told to open."""
        circuit = self.plant.circuit
        poles = circuit.branches["closed"].tolist()
        waiting = circuit.branches["pole"].tolist()
        connected = circuit.bridges["connected"].tolist()
        return {
            name: connected[part.bridge]
            if part.bridge is not None
            else any(poles[(own := slice(part.poles[0], part.poles[-1] + 1))])
            and not any(waiting[own])
            for name, part in self.plant.parts.items()
        }

    def report(self, absent: list[str] | None = None, dropped: int = 0) -> PlantTelemetry:
        plant = self.plant
        meters = plant.circuit.meters
        phasors = meters["phasor"].tolist()
        frequencies = meters["frequency"].tolist()
        readings = [_reading(phasor, f) for phasor, f in zip(phasors, frequencies, strict=True)]
        powers = [sum(points) / POINTS for points in plant.circuit.sources["powers"].tolist()]
        breakers = {}
        for name, closed in self.closed().items():
            part = plant.parts[name]
            if part.meters is None:
                breakers[name] = _PLAIN[closed]
                continue
            near, far = part.meters
            first = readings[near]
            if (shift := plant.shift(name)) != 1:
                first = _reading(phasors[near] * shift, frequencies[near])
            power = {}
            if part.source is not None:
                power = {"p": powers[part.source].real, "q": powers[part.source].imag}
            breakers[name] = Breaker(closed=closed, sides=(first, readings[far]), **power)
        return PlantTelemetry(
            run=self.run,
            step=plant.step,
            t=plant.scenario.time(plant.step),
            buses=dict(zip(plant.assembly.buses, readings, strict=False)),
            breakers=breakers,
            absent=absent or [],
            dropped=dropped,
        )


def _reading(phasor: complex, frequency: float) -> Reading:
    return Reading(v=abs(phasor), angle=cmath.phase(phasor), f=frequency)
