"""How fast does my central policy bring the frequency back?

The policy below runs in the dispatcher. It integrates the frequency error with the gain ki, and
sends the result to all inverters as an offset. After the load step at 1 s, theory says that the
error decays as exp(-ki·t). It is a little faster than that, because the loop has a delay.
"""

import matplotlib.pyplot as plt
import numpy as np

import kappagrid


class Integral(kappagrid.Policy):
    def __init__(self, ki: float) -> None:
        self.ki, self.offset = ki, 0.0

    def start(self, scenario: kappagrid.Scenario) -> None:
        self.period = scenario.secondary.period

    def step(self, seen: kappagrid.Observation) -> list[kappagrid.Command]:
        if seen.inverters:  # It is empty until the first telemetry has arrived.
            frequency = np.mean([report.f for report in seen.inverters.values()])
            self.offset += self.ki * self.period * (60 - frequency)
        return [kappagrid.Command(inverter=n, frequency_offset=self.offset) for n in seen.inverters]


scenario = kappagrid.load("restore-island", {"secondary.parameters": {}})
figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
for ki in (0.25, 0.5, 1.0):
    result = kappagrid.run(scenario, policy=Integral(ki), coupling="inprocess")
    axis.plot(result.t, result["pcc.f"], label=f"ki = {ki} 1/s")
    rate = np.log((60 - result.at("pcc.f", 3)) / (60 - result.at("pcc.f", 5))) / 2
    print(f"With ki = {ki}, the error decays at {rate:.3f} 1/s")
    assert ki < rate < 1.3 * ki
axis.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
axis.legend()
figure.savefig("central_policy.png", dpi=120)
