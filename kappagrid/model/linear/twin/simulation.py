"""The twin as a simulation, which takes over what the real run has come to.

The real microgrid is what runs up to the moment, so events, policies and trips need no translation.
"""

from typing import get_args

from kappagrid import marks
from kappagrid.compiler.jit.marks import carry
from kappagrid.errors import first_few
from kappagrid.plant.kernel.state import Bridge, SourceState
from kappagrid.plant.plant import Plant

from ...simulation import Simulation
from .inverters import Scale
from .outline import Outline


class Twin(Simulation):
    """`real` must have its ramps frozen."""

    def __init__(self, real: Simulation, outline: Outline) -> None:
        super().__init__(outline.scenario(real.scenario))
        self.outline = outline
        self.real_controllers = real.group.controllers.copy()
        self.scales = {unit.name: Scale.of(real.scenario, unit) for unit in real.scenario.inverters}
        self.unbalance = 0.0
        """The real microgrid's largest V2/V1."""
        self.findings: list[str] = []
        """Clauses on how the real microgrid compares."""
        self._take_plant(real.plant)
        scales = self.scales.values()
        factors = {key: [getattr(scale, key) for scale in scales] for key in get_args(marks.Scale)}
        self.group.controllers.take_given(self.real_controllers, factors)

    @property
    def notes(self) -> list[str]:
        """Clauses: that this is a twin and how near it is, and what was approximated."""
        done = (
            f"{text} ({first_few(names, quoted=True)})"
            for text, names in self.outline.approximations.items()
        )
        return [*self.findings, *(["in the twin, " + text] if (text := "; ".join(done)) else [])]

    def _take_plant(self, real: Plant) -> None:
        for fault in (fault for fault in real.faults() if fault.phases[:3] == "abc"):
            self.plant.apply(fault.model_copy(update={"phases": "abc"}))
        old, new = real.circuit, self.plant.circuit
        new.clock[:] = old.clock
        carry(SourceState, old.sources, new.sources)
        carry(Bridge, old.bridges, new.bridges)
        phases = [new.sources[f"v_{p}"]["target"] for p in "abc"]
        phases[0][:] = phases[1][:] = phases[2][:] = sum(phases) / 3
        self.plant.devices.carry(real.devices)
        for field in ("phasor", "frequency"):
            new.meters[field] = old.meters[field]
        for name, part in self.plant.parts.items():
            theirs = old.demands[real.parts[name].demands][:1]
            for demand in (new.demands[n] for n in part.demands if len(theirs)):
                demand["profile"] = theirs["profile"][0]
                branches = slice(demand["branch"], demand["branch"] + demand["count"])
                new.branches["weight"][branches] = old.branches["weight"][theirs["branch"][0]]


def scale_of(simulation: Simulation, name: str) -> Scale:
    """The scale of an inverter, in a twin or in a real simulation."""
    return simulation.scales[name] if isinstance(simulation, Twin) else Scale()


def notes_of(simulation: Simulation) -> list[str]:
    return simulation.notes if isinstance(simulation, Twin) else []
