"""How do I give the unified controller more inertia?

Lower its `inertia_bandwidth`, which is ωJ in the paper. Here the grid's frequency steps up by
0.1 Hz at 0.1 s. With 5 Hz, the inverter's own frequency follows more slowly than with 20 Hz, like a
heavier rotor. A larger `inertia_damping` lowers the overshoot.
"""

import matplotlib.pyplot as plt

import kappagrid

result = kappagrid.run("inertia", coupling="inprocess")

figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
rise_time = {}
for bandwidth, colour in ((5, "C0"), (20, "C1")):
    for damping, dashes in ((2, "--"), (10, "-")):
        frequency = result[f"gfl-{bandwidth}Hz-{damping}.f"]
        label = f"ωJ = {bandwidth} Hz, damping {damping}"
        axis.plot(result.t, frequency, dashes, color=colour, label=label)
        rise_time[bandwidth, damping] = result.t[frequency > 60.09][0] - 0.1
        print(f"{label}: 90 % of the step after {1000 * rise_time[bandwidth, damping]:.0f} ms")
axis.set(xlim=(0.05, 0.6), xlabel="Time (s)", ylabel="The inverter's frequency (Hz)")
axis.legend()
figure.savefig("inertia.png", dpi=120)

assert rise_time[5, 10] > 3 * rise_time[20, 10]
