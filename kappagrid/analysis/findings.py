"""What the linear analysis of a microgrid has found."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.errors import InputError, suggest
from kappagrid.model.linear.modes import Mode
from kappagrid.scenarios.schema.scenario import Scenario

from . import transitions
from .inverter import InverterLoop
from .secondary.margin import DelayMargin


@dataclass(frozen=True)
class Findings:
    """What `analyze` finds."""

    scenario: Scenario
    at: float
    modes: list[Mode]
    """Each mode's `pole`, `frequency`, `damping` and `participation`, rightmost first. It is empty
    where the microgrid itself has no steady state."""
    verdict: str
    """`stable`, `marginal`, `unstable`, or `no steady state`, with the secondary loop closed."""
    delay_margin: DelayMargin | None
    """The secondary loop's margin. None without such a loop, or if the microgrid is unstable."""
    inverters: dict[str, InverterLoop]
    """The loop of each unified inverter, at its κ of that time."""
    closed_loop_poles: Array | None = None
    """The poles with the secondary loop in 1/s, rightmost first. None if no loop is included."""
    not_included: list[str] = field(default_factory=list)
    """For each policy that the verdict does not cover: which, and why."""
    notes: list[str] = field(default_factory=list)
    """What a balanced twin and the closed loop approximate or leave out."""
    unbalance: float | None = None
    """The real microgrid's largest V2/V1. None unless a balanced twin stands for it."""

    @property
    def poles(self) -> Array:
        """The sampled system's poles in 1/s, with the secondary layer's commands held constant."""
        return np.array([mode.pole for mode in self.modes], complex)

    def inverter(self, name: str) -> InverterLoop:
        """The paper's transfer functions and conditions for one unified inverter."""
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
            "changes": self.scenario._changes,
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
