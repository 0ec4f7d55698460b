"""What does an attacker achieve by changing one number on one link?

Four agents restore the frequency with `dapi`. From 6 s on, an attacker adds a bias b to the offset
that `inv2` receives from `inv1`. The agents never agree again, and their integrators move the whole
island. For N units and a link of weight 1, the frequency ends b/N away from its nominal value.
The units also stop sharing the load equally.
"""

import kappagrid

BIAS, UNITS = 0.2, 4
attack = {"from": "inv1", "to": "inv2", "tamper": [{"value": "offset", "at": "6 s", "bias": BIAS}]}
changes = {"communication.links": [attack], "events.0.at": "0.5 s"}
result = kappagrid.run(kappagrid.load("link-failure", changes), coupling="inprocess")
result.plot("pcc.f", "inv?.p").savefig("tampered_data.png", dpi=120)

shift = result.at("pcc.f", 16) - 50
print(f"The frequency ends {1000 * shift:.1f} mHz high; b/N is {1000 * BIAS / UNITS:.1f} mHz")
assert abs(shift - BIAS / UNITS) < 0.001
