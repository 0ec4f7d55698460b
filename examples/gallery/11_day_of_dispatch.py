"""What does a battery earn in a day of economic dispatch?

The policy `economic` plans the powers again and again, from prices and from the state of charge. It
charges the battery while the grid is cheap, and discharges it at other times. It does not look
ahead, so it empties the battery at night. In the afternoon it curtails some solar power to keep a
reserve for islanding, and for a while it jumps between two plans that cost almost the same.

To keep this example short, an hour lasts 10 s. The battery's capacity and the policy's horizon are
scaled by the same factor. With `HOUR = 3600` it runs the whole day at full length.
"""

import matplotlib.pyplot as plt
import numpy as np

import kappagrid

HOUR = 10
SCALE = HOUR / 3600


def over_the_day(*points: tuple[float, float]) -> list[tuple[float, float]]:
    return [(hour * HOUR, value) for hour, value in points]


sun = over_the_day((6, 0), (9, 0.6), (12, 1), (15, 0.7), (19, 0))
demand = over_the_day((0, 0.4), (5, 0.4), (8, 0.8), (15, 0.6), (19, 1), (24, 0.4))
price = over_the_day((0, 0.2), (10, 0.2), (10, 0.08), (16, 0.08), (16, 0.4), (22, 0.4), (22, 0.2))
battery = {"capacity": f"{150 * SCALE} kWh", "soc": 0.3}
day = {
    "format": 2,
    "duration": 24 * HOUR,
    "sample_period": "100 us",
    "record": {"every": HOUR / 100},
    "system": {"voltage": "400 V", "frequency": "50 Hz"},
    "buses": ["pcc"],
    "grid": {"bus": "pcc", "short_circuit_power": "2 MVA", "x_over_r": 3, "price": price},
    "loads": [{"name": "town", "bus": "pcc", "power": "40 kW", "profile": demand}],
    "inverters": [
        {"name": "solar", "bus": "pcc", "rating": "50 kVA", "pv": {"power": 45e3, "profile": sun}},
        {"name": "battery", "bus": "pcc", "rating": "60 kVA", "battery": battery},
    ],
    "secondary": {
        "policy": "economic",
        # The battery charges while the grid's price is below its cost, and discharges above it.
        "parameters": {"costs": {"battery": 0.15}, "horizon": HOUR, "interval": HOUR / 20},
    },
}
result = kappagrid.run(day, coupling="inprocess")

hours, prices = result.t / HOUR, [point[1] for point in price]
figure, (power, charge, money) = plt.subplots(3, figsize=(7, 5), sharex=True, layout="constrained")
for name in ("solar", "battery", "grid"):
    power.plot(hours, result[f"{name}.p"] / 1000, label=name)
power.set(ylabel="Power (kW)")
power.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
charge.plot(hours, 100 * result["battery.soc"], "C1")
charge.set(ylabel="Charge (%)", ylim=(0, 100))
money.plot([t / HOUR for t, _ in price] + [24], [*prices, prices[-1]], "C2")
money.set(xlabel="Hour", ylabel="Price of a kWh", xticks=range(0, 25, 3))
figure.savefig("day_of_dispatch.png", dpi=120)

# What it earns is the grid's price times its power, summed over the day.
price_now = np.interp(result.t, *zip(*price, strict=True))
earned = np.trapezoid(price_now * result["battery.p"] / 1000, hours)
bill = result.summary["metrics"]["cost"] / SCALE
print(f"The battery earns {earned:.2f}, and the grid's bill is {bill:.2f}")
assert result.at("battery.p", 12 * HOUR) < 0 < result.at("battery.p", 17 * HOUR)
assert earned > 0
