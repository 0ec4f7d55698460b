"""`kappagrid.analyze`: the poles of a microgrid and its secondary loop, and inverters' loops."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.model.linear.modes import modes, verdict_of
from kappagrid.model.linear.operating_point import Policies
from kappagrid.scenarios.laws.catalogue import Laws
from kappagrid.scenarios.loader import Source, load

from .findings import Findings
from .inverter import InverterLoop
from .point import linearised
from .report import render
from .secondary.margin import delay_margin


class Analysis(Findings):
    """The findings, with a method that writes their page."""

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the poles, Bode plots and conditions as one self-contained page."""
        Path(path).write_text(render(self, self.data()), encoding="utf-8")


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
                float(point.controllers.view(n, "kappa_v")[0]),
                float(point.controllers.view(n, "kappa_theta")[0]),
                loaded.omega_0,
                loaded.unit_peak_voltage(unit),
                loaded.rated_current(unit),
            )
            for n, unit in enumerate(loaded.inverters)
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
