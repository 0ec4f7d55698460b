format: 1
name: droop-and-sharing
description: Three units share a rise of 0.1 pu and 0.1 Hz by given ratios, beside a default one.
duration: 4.5 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
  - {<<: *unit, name: default}
sharing:
  - {shares: {inv1: 0.22, inv2: 0.33, inv3: 0.45}, frequency_droop: 2 %, voltage_droop: 50 %}
events:
  - {at: 0.5 s, set: grid, voltage: 1.1}
  - {at: 2.5 s, set: grid, frequency: 60.1 Hz}
