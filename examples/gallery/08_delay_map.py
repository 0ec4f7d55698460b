"""For which gains and delays is my secondary loop stable?

`stability_map` finds the rightmost pole of the microgrid together with its policy and its links. It
needs no simulation over time. The line is the closed form for an integrator: stability is lost when
the delay around the whole loop reaches π/(2·ki). With a one-way delay d that is a whole number of
ticks T, and a cycle C, that loop delay is 2·d + (T + C)/2.
"""

import matplotlib.pyplot as plt
import numpy as np

import kappagrid

delays, gains = np.arange(5) / 10, np.array([1.0, 2.0, 3.0, 5.0, 8.0])
poles = kappagrid.stability_map(
    "restore-island", "communication.delay", delays, "secondary.parameters.ki", gains
)


def highest_gain(delay: np.ndarray) -> np.ndarray:
    return np.pi / 2 / (2 * delay + (0.1 + 1 / 60) / 2)


figure, axis = plt.subplots(figsize=(7, 3.8), layout="constrained")
mesh = axis.pcolormesh(delays, gains, poles, cmap="RdBu_r", vmin=-3, vmax=3)
for (row, column), pole in np.ndenumerate(poles):
    colour = "white" if abs(pole) > 2 else "black"
    axis.text(delays[column], gains[row], f"{pole:+.1f}", ha="center", va="center", color=colour)
fine = np.linspace(0.02, 0.45)
axis.plot(fine, highest_gain(fine), "k", label="closed form")
axis.set(xlabel="One-way delay (s)", ylabel="ki (1/s)", ylim=(0.5, 9.5))
axis.legend(loc="upper right")
figure.colorbar(mesh, label="Real part of the rightmost pole (1/s)", extend="both")
figure.savefig("delay_map.png", dpi=120)

print(poles.round(2))
assert np.array_equal(poles < 0, gains[:, None] < highest_gain(delays))
