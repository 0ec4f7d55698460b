"""Can an inverter keep its current free of ripple during an unbalanced sag?

Yes, with a resonant term at twice the grid's frequency. Phase a falls to half its voltage at 0.2 s.
The negative sequence then puts a ripple of 120 Hz on the dq current of a droop unit, and on that of
the plain unified controller. The resonant term removes almost all of it.
"""

import matplotlib.pyplot as plt
import numpy as np

import kappagrid

scenario = kappagrid.load("line-to-ground", {"duration": "1 s", "events.1.at": "1 s"})
result = kappagrid.run(scenario, coupling="inprocess")

figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
shown = (result.t > 0.18) & (result.t < 0.4)
for name in ("droop", "unified", "resonant"):
    axis.plot(result.t[shown], result[f"{name}.id"][shown], linewidth=1, label=name)
axis.set(xlabel="Time (s)", ylabel="Active current id (A)")
axis.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
figure.savefig("unbalanced_sag.png", dpi=120)

late = (result.t > 0.9) & (result.t < 1)
ripple = {name: np.ptp(result[f"{name}.id"][late]) / 2 for name in ("droop", "unified", "resonant")}
print({name: f"{amperes:.2f} A" for name, amperes in ripple.items()})
assert ripple["resonant"] < ripple["unified"] / 20
