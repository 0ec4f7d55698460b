"""`kappagrid.analyze`: the poles of a microgrid and its secondary loop, and inverters' loops."""

import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.errors import InputError, suggest
from kappagrid.jit import Array
from kappagrid.runtime.linear.modes import Mode, modes, verdict_of
from kappagrid.runtime.linear.operating import Policies
from kappagrid.scenarios.laws.catalogue import Laws
from kappagrid.scenarios.loading import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

from . import transitions
from .inverter import InverterLoop
from .point import linearised
from .secondary.margin import DelayMargin, delay_margin


@dataclass(frozen=True)
class Analysis:
    scenario: Scenario
    at: float
    modes: list[Mode]
    """From the rightmost pole. Empty where the microgrid itself has no steady state."""
    verdict: str
    """`stable`, `marginal`, `unstable`, or `no steady state`, with the secondary loop closed."""
    delay_margin: DelayMargin | None
    """Where the secondary loop is included, and the microgrid is stable without it."""
    inverters: dict[str, InverterLoop]
    """The unified ones, at their κ of that time."""
    closed_loop_poles: Array | None = None
    """In 1/s, from the rightmost, with the secondary loop. None where no loop is included."""
    not_included: list[str] = field(default_factory=list)
    """For each policy that the verdict does not cover: which, and why."""
    notes: list[str] = field(default_factory=list)
    """What a balanced twin and the closed loop approximate or leave out."""
    unbalance: float | None = None
    """The real microgrid's largest V2/V1. None unless a balanced twin stands for it."""

    @property
    def poles(self) -> Array:
        """Of the sampled system with the secondary layer's commands held, in 1/s."""
        return np.array([mode.pole for mode in self.modes], complex)

    def inverter(self, name: str) -> InverterLoop:
        if name not in self.inverters:
            raise InputError(
                f"there is no unified inverter '{name}'; {suggest(name, list(self.inverters))}"
            )
        return self.inverters[name]

    def transition(
        self,
        inverter: str,
        start: str = "gfl",
        end: str = "gfm",
        max_frequency_deviation: float = 0.1,
    ) -> transitions.Transition:
        """How fast an inverter may move between two modes, by the bound and by simulation."""
        loop = self.inverter(inverter)
        return transitions.transition(
            self.scenario,
            self.scenario.inverter(inverter),
            loop,
            start,
            end,
            max_frequency_deviation,
        )

    def data(self, max_frequency_deviation: float = 0.1) -> dict[str, Any]:
        """What `kappagrid analyze --json` prints."""
        known: dict[str, dict[str, Any]] = {}
        for loop in self.inverters.values():
            if repr(loop) not in known:
                known[repr(loop)] = _describe(loop, max_frequency_deviation)
        closed = self.closed_loop_poles
        return {
            "name": self.scenario.name,
            "at": self.at,
            "verdict": self.verdict,
            "poles": [[mode.pole.real, mode.pole.imag] for mode in self.modes],
            "closed_loop_poles": None
            if closed is None
            else [[pole.real, pole.imag] for pole in closed.tolist()],
            "not_included": self.not_included,
            "notes": self.notes,
            "unbalance": self.unbalance,
            "modes": [
                {
                    "pole": [mode.pole.real, mode.pole.imag],
                    "frequency": mode.frequency,
                    "damping": mode.damping,
                    "participation": mode.participation,
                    "zero_sequence": mode.zero_sequence,
                }
                for mode in self.modes
                if mode.pole.imag >= 0
            ],
            "delay_margin": self.delay_margin and asdict(self.delay_margin),
            "inverters": {name: known[repr(loop)] for name, loop in self.inverters.items()},
        }

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the poles, Bode plots and conditions as one self-contained page."""
        from .report import render

        Path(path).write_text(render(self, self.data()), encoding="utf-8")


def _describe(loop: InverterLoop, max_frequency_deviation: float) -> dict[str, Any]:
    responses = loop.responses()
    return {
        "kappa_v": loop.kappa_v,
        "kappa_theta": loop.kappa_theta,
        "mode": loop.mode(),
        "droop": loop.droop(),
        "margins": {axis: loop.margins(axis)._asdict() for axis in "dq"},
        "conditions": [
            condition._asdict() for condition in loop.conditions(max_frequency_deviation)
        ],
        "peak_epsilon": float(responses["epsilon"].max()),
        "peak_condition_number": float(responses["condition"].max()),
        "peak_T_theta": float(abs(responses["T_theta"]).max()),
    }


def analyze(
    scenario: Source,
    at: float = 0.0,
    *,
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
    laws: Laws | None = None,
) -> Analysis:
    """Linearise a scenario in the steady state of time `at`, events at that time included.

    `poles` are those with the secondary layer's commands held as they then are. The verdict and
    `closed_loop_poles` include each smooth policy, about the point at which it has settled.
    Under slight unbalance, harmonics or switching, a balanced twin is linearised; see `notes`.
    """
    loaded = with_policy(load(scenario, laws=laws), policy, agent_policy)
    with linearised(loaded, at, Policies(policy, agent_policy)) as point:
        loops = {
            unit.name: InverterLoop(
                unit.control,
                unit.line,
                float(agent.kappa_v),
                float(agent.kappa_theta),
                loaded.omega_0,
                float(agent.v0),
                float(agent.rated_current),
            )
            for unit, agent in zip(loaded.inverters, point.agents, strict=True)
            if unit.law.has_paper_loops
        }
        notes = [*map(sentence, point.approximations)]
        found = Analysis(
            loaded, at, [], "no steady state", None, loops, None, [], notes, point.unbalance
        )
        if not (point.linear and point.is_fed):
            return found
        found = replace(found, modes=modes(point.linear), not_included=point.secondary.left_out)
        if point.secondary.unsettled:
            return found
        held = verdict_of(found.modes[0].pole.real if found.modes else -np.inf)
        if not (loop := point.secondary.loop):
            return replace(found, verdict=held)
        return replace(
            found,
            delay_margin=delay_margin(loop) if held == "stable" else None,
            verdict=verdict_of(point.growth()),
            closed_loop_poles=loop.poles,
            notes=[*notes, *loop.notes],
        )


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
