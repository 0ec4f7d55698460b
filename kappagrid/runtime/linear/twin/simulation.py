"""The twin as a simulation, which takes over what the real run has come to.

The real microgrid is what runs up to the moment, so events, policies and trips need no translation.
"""

from kappagrid.errors import first_few
from kappagrid.plant.plant import Plant

from ...simulation import Simulation
from .inverters import Scale
from .outline import Outline

_SAME = (
    *("phase", "failed", "last_delta_omega", "omega_offset", "voltage_offset"),
    *("u_v", "u_theta", "set_p", "set_q", "loading", "energising"),
)
_KAPPAS = "kappa_v", "kappa_theta", "target_kappa_v", "target_kappa_theta"
_PLACES = "branch", "node", "column"


class Twin(Simulation):
    """`real` must have its ramps frozen."""

    def __init__(self, real: Simulation, outline: Outline) -> None:
        super().__init__(outline.scenario(real.scenario))
        self.outline = outline
        self.real_agents = real.group.agents.copy()
        self.scales = {unit.name: Scale.of(real.scenario, unit) for unit in real.scenario.inverters}
        self.unbalance = 0.0
        """The real microgrid's largest V2/V1."""
        self.findings: list[str] = []
        """Clauses on how the real microgrid compares."""
        self._take_plant(real.plant)
        self._take_agents()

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
        for field in (field for field in old.sources.dtype.names or () if field not in _PLACES):
            new.sources[field] = old.sources[field]
        phases = [new.sources[f"v_{p}"]["target"] for p in "abc"]
        phases[0][:] = phases[1][:] = phases[2][:] = sum(phases) / 3
        new.bridges["dc"], new.bridges["reach"] = old.bridges["dc"], old.bridges["reach"]
        new.memory[:] = old.memory
        for field in ("phasor", "frequency"):
            new.meters[field] = old.meters[field]
        for name, part in self.plant.parts.items():
            theirs = old.demands[real.parts[name].demands][:1]
            for demand in (new.demands[n] for n in part.demands if len(theirs)):
                demand["profile"] = theirs["profile"][0]
                own = slice(demand["branch"], demand["branch"] + demand["count"])
                new.branches["weight"][own] = old.branches["weight"][theirs["branch"][0]]

    def _take_agents(self) -> None:
        old, new, scales = self.real_agents, self.group.agents, self.scales.values()
        for field in _SAME:
            new[field] = old[field]
        new["protection"]["tripped"] = old["protection"]["tripped"]
        for field in _KAPPAS:
            new[field] = old[field] * [scale.siemens for scale in scales]
        for field in ("set_id", "set_iq"):
            new[field]["target"] = old[field]["target"] * [scale.amperes for scale in scales]


def scale_of(simulation: Simulation, name: str) -> Scale:
    """The scale of an inverter, in a twin or in a real simulation."""
    return simulation.scales[name] if isinstance(simulation, Twin) else Scale()


def notes_of(simulation: Simulation) -> list[str]:
    return simulation.notes if isinstance(simulation, Twin) else []
