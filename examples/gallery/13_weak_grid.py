"""How weak may the grid be for my grid-following inverter?

`analyze` gives the poles of one inverter that delivers 88 % of its rated current, on grids of
falling strength. A conventional unit with a fast phase-locked loop loses its stability on a weak
grid. With a slower loop it stays stable, and so does a grid-forming unit.
"""

import math

import matplotlib.pyplot as plt

import kappagrid

RATIOS = [10, 5, 3, 2, 1.6, 1.3]
unit = {"name": "inv", "bus": "pcc", "rating": "100 kVA", "setpoint": {"id": "180 A"}}
CHOICES = {
    "pll at 60 Hz": {"control": {"type": "pll", "pll_bandwidth": "60 Hz"}},
    "pll at 10 Hz": {"control": {"type": "pll", "pll_bandwidth": "10 Hz"}},
    "unified in gfm": {"mode": "gfm"},
}


def least_damping(keys: dict, ratio: float) -> float:
    """The smallest damping ratio among the poles below 300 Hz."""
    scenario = {
        "format": 2,
        "duration": "1 s",
        "system": {"voltage": "400 V", "frequency": "50 Hz"},
        "buses": ["pcc"],
        "grid": {"bus": "pcc", "short_circuit_ratio": ratio, "x_over_r": 5},
        "inverters": [unit | keys],
    }
    poles = kappagrid.analyze(scenario).poles
    return min(-pole.real / abs(pole) for pole in poles if abs(pole.imag) < math.tau * 300)


figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
damping = {name: [least_damping(keys, r) for r in RATIOS] for name, keys in CHOICES.items()}
for name, ratios in damping.items():
    axis.plot(RATIOS, ratios, "o-", label=name)
    print(f"{name}: {[round(float(ratio), 2) for ratio in ratios]}")
axis.axhline(0, color="k", linewidth=0.8)
axis.set(xscale="log", xlabel="Short-circuit ratio", ylabel="Least damping ratio")
axis.set_xticks(RATIOS, map(str, RATIOS))
axis.minorticks_off()
axis.legend()
figure.savefig("weak_grid.png", dpi=120)

assert damping["pll at 60 Hz"][0] > 0 > damping["pll at 60 Hz"][-1]
assert min(damping["unified in gfm"]) > 0
