"""How far along my feeder is a fault felt?

`kappagrid import` turns pandapower's CIGRE low-voltage network into a scenario. Before the fault,
the simulated voltages are those of pandapower's power flow. Then a three-phase fault begins at the
far end of the residential feeder. The voltage falls along that feeder, and the transformer's bus
keeps most of it.
"""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandapower
import pandapower.networks

import kappagrid

command = ["import", "cigre_lv", "--out", "cigre.yaml", "--overwrite"]
subprocess.run([sys.executable, "-m", "kappagrid", *command], check=True)
fault = {"at": "0.1 s", "fault": "Bus R18", "resistance": "20 mohm"}
scenario = kappagrid.load("cigre.yaml", {"duration": "0.3 s", "events": [fault]})
result = kappagrid.run(scenario, coupling="inprocess")

network = pandapower.networks.create_cigre_network_lv()
pandapower.runpp(network, numba=False)
power_flow = network.res_bus.vm_pu.set_axis(network.bus.name)

labels = [f"R{n}" for n in (*range(1, 11), 18)]
buses = [f"Bus {label}" for label in labels]
before, during = ([result.at(f"{bus}.v", t) for bus in buses] for t in (0.09, 0.29))

figure, axis = plt.subplots(figsize=(7, 3.6), layout="constrained")
axis.plot(labels, before, label="before the fault")
axis.plot(labels, power_flow[buses], "kx", label="pandapower")
axis.plot(labels, during, "o-", label="during the fault at R18")
axis.set(xlabel="Bus, from the transformer to the far end", ylabel="Voltage (pu)", ylim=(0, 1.05))
axis.legend()
figure.savefig("imported_feeder.png", dpi=120)

difference = abs(before - power_flow[buses]).max()
print(f"The largest difference from pandapower is {difference:.1e} pu")
assert difference < 1e-4
assert (np.diff(during) < 0).all()
