"""How much does the communication graph matter to my distributed policy?

The policy below runs inside each of six agents. Only the first one integrates the frequency error.
The others copy the offsets of their neighbours. On a chain, the offset must travel through five
links, so the first inverter carries too much of the load for a long time. With more links, the
units share the load step sooner. The frequency follows the mean offset, so it is the same on every
graph, and its three curves lie on each other.
"""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

import kappagrid
from kappagrid import AgentObservation, AgentPolicy, Command, Scenario, Send


class FollowTheFirst(AgentPolicy):
    def start(self, scenario: Scenario, name: str) -> None:
        self.period, self.offset = scenario.secondary.period, 0.0
        self.ki = 6.0 if name == "inv1" else 0.0

    def step(self, seen: AgentObservation) -> Iterator[Command | Send]:
        gap = sum(self.offset - message.values["offset"] for message in seen.neighbours.values())
        self.offset += self.period * (self.ki * (50 - seen.own.f) - 4 * gap)
        yield Command(frequency_offset=self.offset)
        yield Send(offset=self.offset)


names = [f"inv{n}" for n in range(1, 7)]
unit = {"bus": "pcc", "rating": "25 kVA", "mode": "gfm", "setpoint": {"p": "10 kW"}}
island = {
    "format": 2,
    "duration": "10 s",
    "system": {"voltage": "400 V", "frequency": "50 Hz"},
    "buses": ["pcc"],
    "loads": [
        {"name": "town", "bus": "pcc", "power": "60 kW"},
        {"name": "pump", "bus": "pcc", "power": "30 kW", "connected": False},
    ],
    "inverters": [{"name": name, **unit} for name in names],
    "communication": {"delay": "10 ms"},
    "events": [{"at": "0.5 s", "close": "pump"}],
}

figure, (upper, lower) = plt.subplots(2, figsize=(7, 4.2), sharex=True, layout="constrained")
worst = {}
for graph in ("chain", "ring", "complete"):
    scenario = island | {"secondary": {"period": "20 ms", "agents": {"graph": graph}}}
    result = kappagrid.run(scenario, agent_policy=FollowTheFirst, coupling="inprocess")
    spread = np.ptp([result[f"{name}.p"] for name in names], axis=0) / 1000
    upper.plot(result.t, result["pcc.f"], label=graph)
    lower.plot(result.t, spread)
    worst[graph] = spread.max()
    print(f"{graph}: the powers differ by up to {worst[graph]:.1f} kW")
    assert abs(result.at("pcc.f", 10) - 50) < 0.005
upper.set(ylabel="Frequency (Hz)")
upper.legend()
lower.set(xlabel="Time (s)", ylabel="Spread of power (kW)")
figure.savefig("agent_policy.png", dpi=120)

assert worst["chain"] > worst["ring"] > worst["complete"]
