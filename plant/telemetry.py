"""What the plant reports: its buses and breakers at each tick."""

import cmath

from kappagrid.broker.mqtt.messages import Breaker, PlantTelemetry, Reading

from .kernel.flows import read_means
from .plant import Plant


class Reporter:
    def __init__(self, plant: Plant, run: str) -> None:
        self.plant, self.run = plant, run

    def report(self, absent: list[str] | None = None, dropped: int = 0) -> PlantTelemetry:
        plant = self.plant
        meters = plant.circuit.meters
        phasors = meters["phasor"].tolist()
        frequencies = meters["frequency"].tolist()
        readings = [_reading(phasor, f) for phasor, f in zip(phasors, frequencies, strict=True)]
        read_means(plant.circuit)
        flows = plant.circuit.flows[["on", "p", "q", "i"]].tolist()
        breakers = {}
        for (name, part), (closed, p, q, i) in zip(plant.parts.items(), flows, strict=True):
            sides = None
            if part.meters:
                near, far = part.meters
                sides = readings[near], readings[far]
                if (shift := plant.shift(name)) != 1:
                    sides = _reading(phasors[near] * shift, frequencies[near]), readings[far]
            breakers[name] = Breaker(closed=closed, sides=sides, p=p, q=q, i=i)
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
