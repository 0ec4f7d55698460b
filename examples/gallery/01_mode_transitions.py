"""What happens when inverters change their mode, and then lose the grid?

This is the paper's main experiment. Three inverters start as grid-following units on a grid whose
voltage is low. At 2 s `inv3` begins to support the voltage, and at 6 s `inv2` begins to support the
frequency. At 8 s the grid's breaker opens. No inverter is told about that, and the island survives,
because one unit holds the voltage and another one holds the frequency.
"""

import kappagrid

result = kappagrid.run("on-grid-transitions", coupling="inprocess")
result.plot().savefig("mode_transitions.png", dpi=120)

voltage, frequency = result.at("pcc.v", 9.9), result.at("pcc.f", 9.9)
print(f"In the island: {voltage:.3f} pu and {frequency:.2f} Hz")
assert result.verdict == "settled"
assert voltage > 0.88 and abs(frequency - 60) < 1
