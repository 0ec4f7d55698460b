"""Does my own control law have the inertia that I gave it?

The law below is a swing equation. It feeds an island alone, and the load steps up at 0.2 s. For a
step ΔP in per unit, theory says that the frequency moves to its droop line with the time constant
2·H·droop. The dashed lines are that closed form, and the simulation lies on them.
"""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import kappagrid
from kappagrid.blocks import power


@dataclass
class Swing(kappagrid.ControlLaw):
    inertia: float = 2.0
    droop: float = 0.04
    states = {"speed": 0.0, "slow": 0j}
    forms_grid = True

    def step(self, x: Any, now: Any) -> tuple[Any, Any]:
        u = self.unit
        gap = (now.s0 - power(now)).real / u.rating
        x.speed += u.h / (2 * self.inertia) * (gap - x.speed / self.droop)
        x.slow += u.h * 60 * (now.i_l - x.slow)
        damping = u.omega_0 * u.l_i * (now.i_l - x.slow)
        return u.v0 - damping, u.omega_0 * x.speed


island = {
    "format": 2,
    "duration": "2.5 s",
    "system": {"voltage": "400 V", "frequency": "50 Hz"},
    "buses": ["pcc"],
    "loads": [
        {"name": "town", "bus": "pcc", "power": "20 kW"},
        {"name": "pump", "bus": "pcc", "power": "10 kW", "connected": False},
    ],
    "inverters": [{"name": "inv", "bus": "pcc", "rating": "50 kVA", "setpoint": {"p": "20 kW"}}],
    "events": [{"at": "0.2 s", "close": "pump"}],
}

figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
for inertia in (2, 4, 8):
    control = {"inverters.inv.control": {"type": "swing", "inertia": inertia}}
    scenario = kappagrid.load(island, control, laws={"swing": Swing})
    result = kappagrid.run(scenario, coupling="inprocess")
    step = (result["inv.p"][-1] - result["inv.p"][0]) / 50e3
    reached = 1 - np.exp(-np.maximum(result.t - 0.2, 0) / (2 * inertia * 0.04))
    theory = result["inv.f"][0] - 50 * 0.04 * step * reached
    axis.plot(result.t, result["inv.f"], linewidth=3, label=f"H = {inertia} s")
    axis.plot(result.t, theory, "k--", linewidth=1)
    error = abs(result["inv.f"] - theory).max()
    print(f"H = {inertia} s: at most {1000 * error:.1f} mHz from the closed form")
    assert error < 0.01
axis.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
axis.legend()
figure.savefig("control_law.png", dpi=120)
