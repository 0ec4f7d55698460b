"""Do inverters share a disturbance in the ratios that I ask for?

The key `sharing` asks three grid-forming units for the ratios 22, 33 and 45 %, and works out their
κ values. The grid's voltage rises by 0.1 pu at 0.5 s, which moves the reactive currents. Its
frequency rises by 0.1 Hz at 2.5 s, which moves the active currents. Both changes are shared in
those ratios, with no communication.
"""

import numpy as np

import kappagrid

result = kappagrid.run("droop-and-sharing", coupling="inprocess")
result.plot("inv?.iq", "inv?.id").savefig("sharing.png", dpi=120)

for current, before, after in (("iq", 0.4, 2.4), ("id", 2.4, 4.5)):
    signals = [f"inv{n}.{current}" for n in (1, 2, 3)]
    changes = np.array([result.at(name, after) - result.at(name, before) for name in signals])
    shares = changes / changes.sum()
    print(f"Shares of the change in {current}: {shares.round(3)}")
    assert np.allclose(shares, [0.22, 0.33, 0.45], atol=0.005)
